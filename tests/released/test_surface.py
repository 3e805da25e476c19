"""Every name, argument and flag that a release's manual showed keeps working."""

import json
from pathlib import Path

import numpy as np
import pytest
from released.surface import surface

import offsetjax as oj

RELEASED = json.loads(Path(__file__).with_name("surface_503ce2f.json").read_text())
TODAY = surface()
# CHANGELOG.md has the upgrade step for each.
NEW_DEFAULTS = {
    "offsetjax.precode": "keyword outage_model",
    "offsetjax.reference.precode": "keyword outage_model",
    "offsetjax.datasets.precode_file": "keyword predict",
    "offsetjax precode": "switch --predict",
}


def positional(parameters):
    return [each for each in parameters if each.startswith("positional")]


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_call_is_still_a_call(name):
    then, now = RELEASED[name], TODAY[name]
    if changed := NEW_DEFAULTS.get(name):
        then = [changed if each.startswith(f"{changed}=") else each for each in then]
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
