"""The reference on degenerate and bad input."""

import ast
from pathlib import Path

import numpy as np
import pytest

from offsetjax import Status, reference

pytestmark = pytest.mark.filterwarnings("error")

PROBLEM = {"sinr_db": 6.0, "noise_power": 0.01, "error_variance": 0.001, "outage": 0.05}


@pytest.fixture
def h():
    return np.random.default_rng(0).normal(size=(3, 8, 2)) @ [1, 1j]


@pytest.mark.parametrize("rule", ["constant_offset", "hardening", "zf", "rzf"])
def test_each_realization_gets_its_own_status(h, rule):
    batch = np.tile(h, (2, 3, 1, 1))
    batch[0, 1, 2] = 0
    batch[0, 2] = 0
    batch[1, 0, 1] = h[0]
    batch[1, 1, 0, 0] = np.nan
    batch[1, 2, 0, 0] = np.inf
    p = reference.precode(batch, **PROBLEM, directions=rule)
    assert p.status.dtype == np.int32
    assert p.status.tolist() == [
        [Status.OK, Status.PARTIAL, Status.INFEASIBLE],
        [Status.INFEASIBLE, Status.INVALID_INPUT, Status.INVALID_INPUT],
    ]
    assert p.served[0, 1].tolist() == [True, True, False]
    assert not p.served[~p.ok].any()
    for field in (p.w.mT, p.power, p.offset):
        assert not field[~p.served].any()
    np.testing.assert_allclose(p.w[0, 0], reference.precode(h, **PROBLEM, directions=rule).w)
    pair = reference.precode(h[:2], **PROBLEM, directions=rule)
    np.testing.assert_allclose(p.w[0, 1, :, :2], pair.w)


def test_inactive_users_are_ignored(h):
    h[1] = np.nan
    p = reference.precode(h, **PROBLEM | {"sinr_db": [6, np.nan, 6]}, active=[True, False, True])
    assert p.status == Status.OK
    np.testing.assert_allclose(p.w[:, ::2], reference.precode(h[::2], **PROBLEM).w)
    nobody = reference.precode(h, **PROBLEM, active=False)
    assert nobody.status == Status.OK
    assert not nobody.w.any()


def test_supplied_directions_keep_their_phase_but_not_their_length(h):
    w = reference.precode(h, **PROBLEM).w
    directions = np.stack([w * [1e-200j, 1e200j, 1j], w * [1, 0, 1], w * [1, np.nan, 1]])
    p = reference.precode(np.stack([h] * 3), **PROBLEM, directions=directions)
    assert p.status.tolist() == [Status.OK, Status.PARTIAL, Status.INVALID_INPUT]
    np.testing.assert_allclose(p.w[0], 1j * w)


@pytest.mark.parametrize(
    ("sinr_db", "status"), [(-6, Status.OK), (0, Status.INFEASIBLE), (6, Status.INFEASIBLE)]
)
def test_two_users_share_one_antenna_only_below_0_db(sinr_db, status):
    assert reference.precode([[1], [2]], **PROBLEM | {"sinr_db": sinr_db}).status == status


def test_nearly_parallel_users_are_separated_given_perfect_estimates(h):
    h[1] = h[0] + 1e-4 * h[1]
    p = reference.precode(h, **PROBLEM | {"error_variance": 0})
    np.testing.assert_allclose(reference.sinr(h, p.w, noise_power=0.01), 10**0.6, rtol=1e-6)


def test_an_empty_batch_keeps_its_shape():
    p = reference.precode(np.zeros((0, 3, 8)), **PROBLEM)
    assert (p.w.shape, p.power.shape, p.status.shape) == ((0, 8, 3), (0, 3), (0,))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"directions": "zf"}, "swapped"),
        ({"directions": "best"}, "directions must be one of"),
        ({"directions": np.ones((8, 3))}, "directions must have shape"),
        ({"loading": "quick"}, "loading must be one of"),
        ({"outage_model": "normal"}, "outage_model must be one of"),
        ({"offset": 2.0}, "exactly one of outage, offset"),
        ({"noise_power": 0.0}, "noise_power must be positive"),
    ],
)
def test_bad_arguments_are_named(h, change, message):
    with pytest.raises(ValueError, match=message):
        reference.precode(h.T, **PROBLEM | change)


CHECKS = ("estimate", "checks", "options", "error", "forecast", "band", "mcs", "nr_tables")


def test_it_shares_no_numerical_code_with_the_engine():
    imported = set()
    for path in Path(reference.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                imported |= {prefix + alias.name for alias in node.names}
    shared = (
        *(f"offsetjax._problem.{name}" for name in CHECKS),
        "offsetjax._result",
        "offsetjax.reference",
    )
    suspects = {name for name in imported if name.startswith(("jax", "offsetjax"))}
    assert suspects
    assert not {name for name in suspects if not name.startswith(shared)}
