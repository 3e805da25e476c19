"""Calls that overlap in two threads leave the process as they found it."""

import contextlib
import threading
import types
import warnings
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np

import offsetjax as oj
from offsetjax._engine.estimates import learn_error
from offsetjax.conic import _programs


class Overlap:
    """Two calls, of which the first to reach `inside` is also the first to end."""

    def __init__(self, patience=60):
        self.patience = patience
        self.first_in, self.second_in, self.first_out = (threading.Event() for _ in range(3))

    def inside(self):
        second = self.first_in.is_set()
        (self.second_in if second else self.first_in).set()
        (self.first_out if second else self.second_in).wait(self.patience)

    def run(self, call):
        with ThreadPoolExecutor(2) as pool:
            first = pool.submit(call)
            assert self.first_in.wait(60)
            second = pool.submit(call)
            first.exception()
            self.first_out.set()
            return first.result(), second.result()


def test_blas_gets_its_threads_back(monkeypatch):
    """With a stand-in, since how threadpoolctl treats a second thread depends on its version."""
    blas, overlap = types.SimpleNamespace(threads=8), Overlap(patience=0.2)

    @contextlib.contextmanager
    def limit(limits, user_api):
        before, blas.threads = blas.threads, limits
        yield
        blas.threads = before

    monkeypatch.setattr(learn_error, "_blas", lambda: types.SimpleNamespace(limit=limit))
    monkeypatch.setattr(learn_error, "_learn", lambda *_, **__: overlap.inside() or blas.threads)
    assert overlap.run(lambda: oj.learn_error(*np.ones((2, 5, 2, 4), "f"))) == (1, 1)
    assert blas.threads == 8


def test_a_solver_takes_away_its_own_warning_filter_and_no_other(monkeypatch):
    overlap, solve = Overlap(), cp.Problem.solve

    def slowly(program, **options):
        overlap.inside()
        warnings.warn("Solution may be inaccurate. Try another solver", stacklevel=1)
        solve(program, **options)
        warnings.filterwarnings("ignore", "added meanwhile")

    def call():
        x = cp.Variable()
        _programs._minimize(x, [x >= 1])

    call()  # what a first solve imports may add filters
    monkeypatch.setattr(cp.Problem, "solve", slowly)
    warnings.filterwarnings("error", "Solution may be")
    before = list(warnings.filters)
    overlap.run(call)
    assert warnings.filters[0][1].pattern == "added meanwhile" and warnings.filters[1:] == before
