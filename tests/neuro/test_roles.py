"""Declared roles decide what is a membrane; units do only in a model that declares none."""

import re
from pathlib import Path

import numpy as np
import pytest

from pmsossm.model.load import builtin_names, load_model, parse_model
from pmsossm.neuro import signals
from pmsossm.neuro.characterise import characterise
from pmsossm.neuro.gating import gating_curves
from pmsossm.neuro.scoring import score_signals
from pmsossm.pipeline.preparation import model_checksum
from tests.neuro.cells import DT, cell, record

FILTERED = """
[inputs]
lamp = { unit = "nA", range = [0, 1] }
I = { unit = "nA", range = [0, 100], role = "injected_current" }
[states.V]
unit = "mV"
role = "membrane_potential"
drift = "I + lamp - 70 - V"
initial = -70
[states.F]
unit = "mV"
drift = "V - F"
initial = -70
[states.of_V]
drift = "1 / (1 + exp(-V / 9)) - of_V"
initial = 0
[states.of_F]
drift = "1 / (1 + exp(-F / 9)) - of_F"
initial = 0
[observations.V]
unit = "mV"
mean = "V"
sd = 1
[observations.F]
unit = "mV"
mean = "F"
sd = 1
"""
RELEASED = {  # SHA-256 of the files of version 1.0.0
    "b4": "f61d9200d0f2f6f3a704fe701e95008b7449db319ee6d3a7985cf760099bad00",
    "generic": "215984e72293c92955d1873c77fc31c07af5c640cfae90776fcb4f5865bd695b",
    "hh": "ef83de79ce3d72911f4a3a02e68630fa7f713dc90c8acdf32648c30caefe7134",
    "hh_channel_noise": "b83b120babb21814827fa545566b044b417ce8e003fcc045048c9827901a7e01",
    "motoneuron": "057787fb4777b10719241691bf364b45eb28b6a786c8308a6d9b3849159b10d7",
}


def without_roles(text):
    return re.sub(r',? ?role = "\w+"', "", text)


def test_only_a_membrane_potential_gets_spike_scores_and_curves():
    fitted, time = cell(FILTERED), np.arange(0, 100, 0.1)
    recording = record(fitted, time, {"I": 90.0 * (time % 20 > 10), "lamp": 0.0})
    scores = score_signals(fitted.model, recording, recording.observations)
    assert (scores["V"]["spikes_recorded"], scores["V"]["coincidence"]) == (5, pytest.approx(1))
    assert [scores["F"][key] for key in ("spikes_recorded", "spikes_predicted", "coincidence")] == [None] * 3
    assert scores["F"]["rmse"] == 0
    described = characterise(fitted.model, {}, [], [], DT)
    assert {name: each["input"] for name, each in described.items()} == {"V": "I"}
    following_V = gating_curves(fitted.model, {}, np.linspace(-80, 40, 9))
    assert [each.name for each in following_V] == ["F", "of_V"]


def test_without_roles_the_units_decide():
    model = parse_model(without_roles(FILTERED), "model.toml")
    assert signals.voltages(model) == signals.membrane_potentials(model) == {"V": 1, "F": 1}
    assert signals.injected_currents(model) == ["lamp", "I"]


@pytest.mark.parametrize(("unit", "factor"), [("V", {"V": 1000}), ("", {"V": 1}), ("counts", {})])
def test_an_observation_gives_its_role_and_unit_to_its_state(unit, factor):
    text = '[states.V]\ndrift = "-V"\ninitial = 0\n[observations.V]\nmean = "V"\nsd = 1\n'
    model = parse_model(text + f'role = "membrane_potential"\nunit = "{unit}"', "model.toml")
    assert signals.voltages(model) == signals.membrane_potentials(model) == factor


@pytest.mark.parametrize("name", builtin_names())
def test_the_built_in_roles_change_nothing(name):
    declared = load_model(name, Path())
    inferred = parse_model(without_roles(declared.text), name)
    assert all(item.role for item in (declared.inputs | declared.observations).values())
    for found in (signals.voltages, signals.membrane_potentials, signals.electrode_currents):
        assert found(declared) == found(inferred)


@pytest.mark.parametrize("name", RELEASED)
def test_released_checkpoints_of_built_in_models_keep_their_identity(name):
    assert model_checksum(load_model(name, Path())) == RELEASED[name]


def test_a_role_in_a_users_model_is_part_of_its_identity():
    texts = FILTERED, FILTERED.replace('role = "membrane_potential"\n', "")
    assert len({model_checksum(parse_model(text, "model.toml")) for text in texts}) == 2
