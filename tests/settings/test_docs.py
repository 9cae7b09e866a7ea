"""docs/run-files.md gives every key with its true default, and its examples work."""

import json
import shlex
import tomllib

import numpy as np
import pytest

import pmsossm
from pmsossm.model.load import load_model
from pmsossm.settings import schema
from pmsossm.settings.load import parse_settings, settings_from_dict
from pmsossm.settings.parameters import resolve_parameters
from pmsossm.toml_file import MAX_BYTES, MAX_NESTING
from tests.manual import blocks, page, rows

PAGE = page("run-files.md")
FIT, PARAMETERS, SIMULATE = blocks(PAGE, "toml")


def defaults(method):
    table = {"model": "hh", "smoother": {"method": method}, "simulate": {}}
    return json.loads(settings_from_dict(table, "table").model_dump_json())


def assert_states(cell, value):
    """A default in backticks is a value; one in words stands for none."""
    if cell.startswith("`"):
        assert tomllib.loads(f"value = {cell.strip('`')}")["value"] == value
    else:
        assert value in (None, {})


@pytest.mark.parametrize("table", ["smoother", "refine", "rig", "checkpoint", "simulate"])
def test_every_key_and_default(table):
    documented, plain, paper = (
        rows(PAGE, f"`[{table}]`"),
        defaults("default")[table],
        defaults("paper")[table],
    )
    assert set(documented) == set(plain)
    for key, (default, *with_paper, _) in documented.items():
        assert_states(default, plain[key])
        assert_states("".join(with_paper) or default, paper[key])


def test_the_other_keys():
    tables = {name for name in schema.Settings.model_fields if f"[{name}]" in PAGE}
    assert tables | set(rows(PAGE, "Top level")) == set(schema.Settings.model_fields)
    assert set(rows(PAGE, "`[parameters]`")) == set(schema.FreeParameter.model_fields)
    assert set(rows(PAGE, "Stimuli")) == {*schema.Steps.model_fields, *schema.Pulses.model_fields}


def test_limits():
    assert f"| {MAX_BYTES:,} |" in PAGE
    assert f"| {MAX_NESTING} |" in PAGE


def test_the_forms_of_a_parameter(tmp_path):
    settings = parse_settings(f'model = "hh"\n{PARAMETERS}', "page")
    space = resolve_parameters(settings, load_model("hh", tmp_path), "page")
    assert (space.free, list(space.log)) == (("G_L", "G_Na", "G_K"), [True, False, False])


def test_the_overrides():
    words = shlex.split(blocks(PAGE, "sh")[0])
    settings = parse_settings(FIT, "page", words[words.index("--set") + 1 :: 2])
    assert (settings.smoother.particles, settings.recordings[0].window) == (5000, (0, 200))


def test_the_fit(tmp_path):
    pmsossm.simulate({"model": "hh", "simulate": {"duration": 400}}, tmp_path / "cell.csv")
    (tmp_path / "run.toml").write_text(FIT)
    result = pmsossm.fit(tmp_path / "run.toml", tmp_path / "fit.h5")
    assert (result.values["G_Na"], result.values["G_K"]) == pytest.approx((120, 36), rel=0.05)
    assert len(result.validation[0].time) == 1000


def test_the_simulation():
    (recording,) = pmsossm.simulate(tomllib.loads(SIMULATE)).recordings
    assert list(recording.inputs["I_dend"][[0, 500, 1000]]) == [-1, 4, -1]
    assert np.isfinite(recording.observations["V_dend"]).sum() == 200
