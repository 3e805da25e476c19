"""The reference's exact loading, optimal directions and refinement."""

import numpy as np
import pytest
import scipy.stats

from offsetjax import Status, reference

pytestmark = pytest.mark.filterwarnings("error")

LINK = {"sinr_db": 6.0, "noise_power": 0.01, "error_variance": 0.01}


def normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def offsets(h, w):
    q = np.einsum("kj,aj,bj->kab", np.where(np.eye(len(h)), 10**-0.6, -1), w, w.conj())
    image = np.einsum("ka,kab->kb", h, q)
    mean = (np.sum(image * h.conj(), 1) + 0.01 * np.einsum("kaa->k", q)).real - 0.01
    return mean / np.sqrt(0.02 * np.sum(abs(image) ** 2, 1) + 1e-4 * np.sum(abs(q) ** 2, (1, 2)))


@pytest.mark.parametrize("directions", ["zf", "optimal"])
def test_exact_loading_meets_each_target(directions):
    h, outage = normal(0, 3, 6), [0.3, 0.01, 1e-5]
    p = reference.precode(h, **LINK, outage=outage, outage_model="exact", directions=directions)
    np.testing.assert_allclose(reference.outage_probability(h, p, **LINK), outage, rtol=1e-6)
    np.testing.assert_allclose(p.offset, offsets(h, p.w), rtol=1e-6)


def test_exact_loading_serves_a_user_whom_the_gaussian_rule_cannot():
    link = {"sinr_db": 0, "noise_power": 1, "error_variance": 1, "outage": 0.01}
    assert reference.precode([[1.0]], **link, outage_model="gaussian").status == Status.INFEASIBLE
    p = reference.precode([[1.0]], **link, outage_model="exact")
    assert p.power[0] == pytest.approx(2 / scipy.stats.ncx2.ppf(0.01, 2, 2), rel=1e-6)


def test_exact_loading_at_the_extremes_of_the_error():
    h, link = normal(0, 2, 4), LINK | {"error_variance": [[0], [1e-20], [1]], "outage": 0.01}
    p = reference.precode(np.tile(h, (3, 1, 1)), **link, outage_model="exact", directions="zf")
    assert p.status.tolist() == [Status.OK, Status.OK, Status.INFEASIBLE]
    perfect = 0.01 * 10**0.6 * np.sum(abs(np.linalg.pinv(h)) ** 2, axis=0)
    np.testing.assert_allclose(p.power[:2], [perfect, perfect], rtol=1e-7)


def test_optimal_directions_close_their_gap_and_beat_the_other_rules():
    h = normal(1, 12, 3, 4)
    p = reference.precode(h, **LINK, offset=2.33, directions="optimal")
    assert (p.gap[p.ok] < 1e-5).all()
    for channel, w in zip(h[p.ok], p.w[p.ok], strict=True):
        np.testing.assert_allclose(offsets(channel, w), 2.33, rtol=1e-7)
    for rule in ("zf", "constant_offset", "one_shot"):
        other = reference.precode(h, **LINK, offset=2.33, directions=rule)
        assert other.gap is None and other.ok.any() and p.ok[other.ok].all()
        assert (p.power.sum(-1) < other.power.sum(-1))[other.ok].all()


def test_refinement_lowers_the_outage_at_the_same_power_and_keeps_zero_columns():
    h = normal(2, 3, 2)
    p = reference.precode(h, **LINK, offset=1, directions="zf", active=[True, True, False])
    refined = reference.refine(h, p, **LINK)
    before, after = (reference.outage_probability(h, x, **LINK)[:2].sum() for x in (p, refined))
    assert after < 0.99 * before
    assert refined.power.sum() == pytest.approx(p.power.sum())
    assert (refined.status, refined.power[2]) == (Status.PARTIAL, 0)
    np.testing.assert_allclose(refined.offset[:2], offsets(h, refined.w)[:2])


def test_refinement_brings_back_a_user_who_misses_for_sure():
    h, link = normal(4, 2, 2), LINK | {"error_variance": 1e-4}
    even = reference.precode(h, **link, offset=2, directions="zf").w
    w = even * [0.5, 1]
    w *= np.linalg.norm(even) / np.linalg.norm(w)
    assert reference.outage_probability(h, w, **link)[0] > 1 - 1e-9
    assert reference.outage_probability(h, reference.refine(h, w, **link), **link).max() < 0.05


def test_refinement_turns_a_lone_beam_to_the_matched_filter():
    h = normal(3, 1, 2)
    refined = reference.refine(h, 0.2 * h.conj().T + 0.05, **LINK | {"error_variance": 0.5})
    cosine = abs(h @ refined.w).item() / np.linalg.norm(h) / np.linalg.norm(refined.w)
    assert cosine == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"outage_model": "exact"}, "not offset"),
        ({"directions": "optimal", "loading": "simplified"}, "loading='full'"),
        (
            {"directions": "optimal", "error_variance": None, "error_covariance": np.eye(2)},
            "error_covariance",
        ),
    ],
)
def test_unsupported_combinations(options, cause):
    with pytest.raises(ValueError, match=cause):
        reference.precode(np.eye(2), **LINK | options, offset=2)
