"""docs/models.md names everything in the language, and its example works."""

import re
from pathlib import Path

import pytest

import pmsossm
from pmsossm.model import formula, names, schema, translate
from pmsossm.model.functions import FUNCTIONS
from pmsossm.model.load import builtin_names, load_model
from tests.manual import ROOT, blocks, page, rows

PAGE = page("models.md")


@pytest.mark.parametrize(
    ("heading", "table"),
    [
        ("`[parameters]`", schema.ParameterTable),
        ("`[inputs]`", schema.InputTable),
        ("`[states.NAME]`", schema.StateTable),
        ("`[observations.NAME]`", schema.ObservationTable),
    ],
)
def test_every_key(heading, table):
    assert {*rows(PAGE, heading), "unit", "description"} == set(table.model_fields)


def test_every_key_of_compartments():
    assert set(rows(PAGE, "`[compartments]`")) == set(schema.CompartmentsTable.model_fields)


def test_every_function():
    section = PAGE[PAGE.index("## Expressions") : PAGE.index("## Many compartments")]
    assert set(re.findall(r"`(\w+)\(", section)) == set(FUNCTIONS)


def test_limits():
    stated = [
        int(each.replace(",", "")) for each in re.findall(r"\| ([\d,]+) \|", PAGE.split("## Limits")[1])
    ]
    limits = names.MAX_NAMES, names.MAX_NAME_LENGTH, formula.MAX_CHARACTERS
    assert stated == [*limits, translate.MAX_DEPTH, translate.MAX_OPERATIONS]


def test_builtin_models():
    table = rows(PAGE, "Built-in models")
    assert sorted(table) == builtin_names()
    for name, (_, inputs, observed, states) in table.items():
        model = load_model(name, Path())
        assert re.findall(r"`(\w+)`", inputs + observed) == [*model.inputs, *model.observations]
        assert int(states) == len(model.states)


def test_every_example_is_listed():
    files = {
        path.name for path in (ROOT / "configs/examples").glob("*.toml") if ".model" not in path.suffixes
    }
    assert set(rows(PAGE, "Examples")) == files


def test_the_first_model_is_recovered(tmp_path):
    for name, text in zip(("cell.toml", "run.toml"), blocks(PAGE, "toml")[:2], strict=True):
        (tmp_path / name).write_text(text)
    found = pmsossm.fit(tmp_path / "run.toml", tmp_path / "fit.h5").values
    assert (found["G_L"], found["G_K"]) == pytest.approx((0.01, 0.05), rel=0.25)
