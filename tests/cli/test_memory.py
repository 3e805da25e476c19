"""Memory is bounded by what a design needs, and running out of it is one line."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import offsetjax as oj
from offsetjax.cli import main
from offsetjax.datasets import precode_file
from offsetjax.datasets._running import chunks, run

LINK = {"sinr_db": 6, "noise_power": 1, "error_variance": 0.01}


def working_bytes(function, *shapes):
    arrays = [jax.ShapeDtypeStruct(shape, "complex64") for shape in shapes]
    return jax.jit(function).lower(*arrays).compile().memory_analysis().temp_size_in_bytes


@pytest.mark.slow
@pytest.mark.parametrize(
    "function",
    [
        lambda h, w: oj.precode(h, **LINK, offset=2, directions="optimal"),
        lambda h, w: oj.precode(h, **LINK, offset=2, directions="one_shot"),
        lambda h, w: oj.precode(h, **LINK, outage=0.1, outage_model="exact"),
        lambda h, w: oj.simulate_outage(jax.random.key(0), h, w, **LINK),
        lambda h, w: oj.refine(h, w, **LINK),
    ],
    ids=["optimal", "one_shot", "exact", "simulate_outage", "refine"],
)
def test_a_matrix_for_each_user_is_not_held_for_a_whole_batch(function):
    one_for_each_user = 512**3 * 8
    assert working_bytes(function, *[(32, 512, 512)] * 2) < 12 * one_for_each_user


@pytest.fixture
def chunk_size(tmp_path, monkeypatch):
    monkeypatch.setattr(run.Run, "to_file", lambda self: self.job.layout.size)

    def of(shape, directions):
        np.save(tmp_path / "h.npy", np.ones(shape, np.complex64))
        return precode_file(tmp_path / "h.npy", tmp_path / "r.npz", **LINK, directions=directions)

    return of


def test_chunks_are_sized_by_the_design(chunk_size):
    sizes = [chunk_size((512, 32, 32), rule) for rule in ("zf", "optimal")]
    assert sizes == [512, 2**24 // (8 * 32**3)]


def test_a_design_that_will_take_hours_says_so(chunk_size):
    with pytest.warns(UserWarning, match="optimal takes time in the fourth power"):
        chunk_size((256, 256), "optimal")


@pytest.mark.parametrize(
    "greedy",
    [
        lambda: np.empty(2**58, "u1"),
        lambda: jnp.zeros((2**24, 2**24)).block_until_ready(),
        lambda: np.asarray(jax.jit(lambda x: jnp.sort(jnp.outer(x, x))[::9].sum())(np.ones(2**23))),
    ],
    ids=["numpy", "result", "working"],
)
def test_running_out_is_one_line_and_leaves_nothing(tmp_path, monkeypatch, capsys, greedy):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", np.ones((2, 2, 4), np.complex64))
    monkeypatch.setattr(chunks, "design", lambda *_: greedy())
    flags = ["-o", "out.npz", "--noise-power", "1", "--error-variance", "0"]
    assert main(["precode", "h.npy", *flags]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: out of memory") and "--chunk-size" in line
    assert [path.name for path in tmp_path.iterdir()] == ["h.npy"]
