"""Every name, argument, flag and pickle of a release keeps working."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from released.surface import surface

import offsetjax as oj
from offsetjax import datasets
from offsetjax._problem.error import Error
from offsetjax._problem.options import chosen_directions

HERE = Path(__file__).parent
RELEASED = {
    (release, name): parameters
    for release in ("0.1.0", "0b7c19d")
    for name, parameters in json.loads((HERE / f"surface_{release}.json").read_text()).items()
}
TODAY = surface()


def positional(parameters):
    return [each for each in parameters if each.startswith("positional")]


@pytest.mark.parametrize(("release", "name"), RELEASED)
def test_a_released_call_is_still_a_call(release, name):
    then, now = RELEASED[release, name], TODAY[name]
    # None stands for the released default wherever a released call gives the error.
    then = [re.sub("(directions)='constant_offset'", r"\1=None", each) for each in then]
    # An argument that was required may have gained a default.
    optional = [each.partition("=")[0] for each in now]
    assert [each for each in then if each not in now and each not in optional] == []
    assert positional(now)[: len(positional(then))] == positional(then)
    assert [each for each in now if each not in then and "=" not in each] == []


@pytest.mark.parametrize(
    ("argument", "words"),
    [
        ("directions", "constant_offset hardening zf rzf mrt one_shot optimal error_aware"),
        ("loading", "full simplified"),
        ("outage_model", "gaussian cantelli exact"),
    ],
)
def test_released_options_are_still_taken(argument, words):
    link = {"sinr_db": 0, "noise_power": 1, "error_variance": 0.001, "outage": 0.1}
    for word in words.split():
        assert oj.reference.precode(np.ones((1, 1)), **link, **{argument: word}).ok


@pytest.mark.parametrize(
    "error", [Error(variance=1), Error(nmse_db=-20), Error(covariance=np.eye(2))]
)
def test_released_forms_of_the_error_keep_their_directions(error):
    assert chosen_directions(None, error) == "constant_offset"


def test_released_pickles_load():
    precoder, summary, inspection = pickle.loads((HERE / "objects_0.1.0.pickle").read_bytes())
    assert isinstance(precoder, oj.Precoder) and isinstance(summary, datasets.Summary)
    assert precoder.ok.tolist() == [True, False] and precoder.w.shape == (2, 4, 2)
    np.testing.assert_allclose(precoder.power, [[1, 1], [0, 0]], rtol=1e-3)
    with pytest.raises(RuntimeError, match="1 of 2 realizations failed"):
        precoder.raise_on_failure()
    assert summary.as_dict() == datasets.report(HERE / "format_1/result.npz").as_dict()
    assert "Feasible" in str(summary)
    assert inspection.shapes == {None: (2, 2, 4)} and inspection.command in str(inspection)


def test_pickles_of_the_second_release_load():
    rates, layers, learnt, summary, inspection = pickle.loads(
        (HERE / "objects_0b7c19d.pickle").read_bytes()
    )
    np.testing.assert_allclose(rates.sinr, [1, 1], rtol=1e-4)
    assert layers._fields == ("rows", "combiners") and layers.rows.shape == (1, 2)
    assert learnt._fields == ("gain", "error_variance", "error_factor")
    np.testing.assert_allclose(learnt.gain, [2, 2])
    assert summary.goodput == pytest.approx(11.33437) and "Goodput" in str(summary)
    assert inspection.shapes == {None: (5, 3)} and inspection.command in str(inspection)
