"""Joining a run file's parameters to a model's."""

import re

import numpy as np
import pytest

from pmsossm.errors import InputError
from pmsossm.model.load import parse_model
from pmsossm.settings.load import parse_settings
from pmsossm.settings.parameters import resolve_parameters

MODEL = """
[parameters]
gain = { value = 2, bounds = [0, 5] }
tau = { bounds = [1, 100], log = true }
sigma = 1
[inputs]
drive = {}
[states.x]
drift = "(gain * drive - x) / tau"
initial = 0
[observations.level]
mean = "x"
sd = "sigma"
"""


def resolve(*overrides):
    settings = parse_settings('model = "m.toml"', "run.toml", overrides)
    return resolve_parameters(settings, parse_model(MODEL, "m.toml"), "run.toml")


def test_unlisted_parameters_keep_their_value_or_are_free():
    space = resolve()
    assert (space.fixed, space.free) == ({"gain": 2, "sigma": 1}, ("tau",))


def test_free_parameters_follow_the_models_order():
    space = resolve("parameters.sigma=[0.5,3]", "parameters.gain=free")
    assert (space.fixed, space.free) == ({}, ("gain", "tau", "sigma"))
    assert (list(space.lower), list(space.upper)) == ([0, 1, 0.5], [5, 100, 3])
    natural = np.array([[0, np.e, 2], [-1, 1, 3]])
    np.testing.assert_allclose(space.to_search(natural), [[0, 1, 2], [-1, 0, 3]])
    np.testing.assert_allclose(space.from_search(space.to_search(natural)), natural)
    assert natural[0, 1] == np.e


def test_nothing_free():
    space = resolve("parameters.tau=500")
    assert (space.fixed["tau"], space.free, space.to_search(space.lower).shape) == (500, (), (0,))


@pytest.mark.parametrize(
    ("overrides", "log"),
    [
        (["parameters.tau=[2,3]"], True),
        (["parameters.tau=[0,3]"], False),
        (["parameters.tau.log=false"], False),
        (["smoother.method=paper"], False),
        (["smoother.method=paper", "parameters.tau.log=true"], True),
    ],
)
def test_log_scale(overrides, log):
    assert list(resolve(*overrides).log) == [log]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        (
            "parameters.Gain=1",
            "run.toml: parameters: the model m.toml has no parameter 'Gain'; did you mean 'gain'?",
        ),
        ("parameters.sigma=free", "write sigma = [low, high]"),
        ("parameters.sigma=-1", "with sigma = -1, the sd of level"),
        ("parameters.gain.log=true", "needs bounds above 0"),
        ("simulate.parameters.tua=1", "did you mean 'tau'?"),
        ("simulate.stimulus.driv=1", "did you mean 'drive'?"),
        ("simulate.intervals.levl=1", "did you mean 'level'?"),
        ("simulate.observed=['x']", "no observation 'x'"),
    ],
)
def test_bad_parameters(override, message):
    with pytest.raises(InputError, match=re.escape(message)):
        resolve(override)
