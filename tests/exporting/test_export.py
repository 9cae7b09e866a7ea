"""What needs no simulator: the command, the files, the notes, and the formulas' meaning."""

import ast
import dataclasses
import math
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from pmsossm.errors import InputError
from pmsossm.model import graph
from pmsossm.model.exporters.channels import NotChannels, channels_of
from pmsossm.model.exporters.equations import equations_of
from pmsossm.model.exporters.syntax import Dialect, Writer
from pmsossm.model.exporters.text import safe_names
from pmsossm.model.load import parse_model
from pmsossm.neuro.fitted import FittedModel
from pmsossm.neuro.membrane import main_membrane
from pmsossm.pipeline.exporting import exported
from pmsossm.results.result import load_result
from tests.exporting import cases, simulators
from tests.fits import command
from tests.neuro.cells import cell
from tests.neuro.results import made_up_result

TOOLS = list(simulators.MODULES)
RELEASED = Path(__file__).parents[1] / "results/data/result-format-1.h5"


def parts(name):
    fitted, _ = cases.builtin(name, 1)
    values = dict.fromkeys(fitted.model.states | fitted.model.inputs, 0.0) | fitted.parameters
    return equations_of(fitted.model, values), main_membrane(fitted.model, fitted.parameters)


@pytest.mark.parametrize("tool", TOOLS)
def test_a_released_result_exports_with_its_own_free_run(tool, tmp_path):
    ended = command("export", RELEASED, "--to", tool, "-o", tmp_path / "new/folder")
    assert ended.status == 0, ended.err
    assert "noise" in ended.out
    assert Path(ended.out.split("python ")[-1].strip()).is_file()
    (table,) = (tmp_path / "new/folder").glob("*.csv")
    (expected,) = load_result(RELEASED).free_run[0].observed.values()
    np.testing.assert_allclose(simulators.table(table)[-1], expected, atol=1e-3)


def test_nothing_is_replaced_without_force(tmp_path):
    words = ("export", RELEASED, "--to", "myokit", "-o", tmp_path / "my cell.mmt")
    assert command(*words).status == command(*words).status == 0
    original = (tmp_path / "my cell.mmt").read_text()
    (tmp_path / "run_my cell.py").write_text("edited")
    (tmp_path / "my cell.mmt").unlink()
    ended = command(*words)
    assert (ended.status, (tmp_path / "my cell.mmt").exists()) == (2, False)
    assert "run_my cell.py: this file exists" in ended.err
    assert command(*words, "--force").status == 0
    assert (tmp_path / "my cell.mmt").read_text() == original


def test_refusals(tmp_path):
    (tmp_path / "file").write_text("kept")
    ended = command("export", RELEASED, "--to", "neuron", "-o", tmp_path / "file", "--force")
    assert (ended.status, (tmp_path / "file").read_text()) == (2, "kept")
    assert "it is a file" in ended.err
    made_up_result(tmp_path / "early.h5", done=0)
    assert (
        "no estimates yet" in command("export", tmp_path / "early.h5", "--to", "neuron", "-o", tmp_path).err
    )
    fitted, recording = cases.in_volts(5)
    with pytest.raises(InputError, match="diverges"):
        exported(dataclasses.replace(fitted, parameters={"C": 0.0}), recording, "neuron", "cell", [])


def test_a_fit_whose_own_steps_move_the_spikes_says_so():
    fitted, recording = cases.in_volts(12)
    notes = [
        " ".join(
            exported(
                FittedModel(fitted.model, fitted.parameters, dt, "euler"), recording, "myokit", "cell", []
            ).notes
        )
        for dt in (0.1, 0.001)
    ]
    assert ["will differ from `predict`" in each for each in notes] == [True, False]


@pytest.mark.parametrize("tool", TOOLS)
def test_a_users_text_stays_text(tool):
    for name, text in exported(*cases.language(), tool, "cell", [cases.HOSTILE]).files.items():
        if name.endswith(".py"):
            assert "exit" not in {node.id for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Name)}
        elif name.endswith(".xml"):
            assert ElementTree.fromstring(text).find(".//x") is None
        elif name.endswith(".mod"):
            assert text.isascii()
            assert "exit(3)" in text
            assert not re.search("VERBATIM|exit", re.sub(":.*", "", text))


@pytest.mark.parametrize("conditional", [None, "where({}, {}, {})"])
@pytest.mark.parametrize("functions", [(), ("exprel", "floor", "sinh", "tanh")])
def test_written_formulas_mean_what_they_did(functions, conditional):
    """They are read back as a model, in which ceil is a function of its own."""
    fitted, _ = cases.language()
    writer = Writer(Dialect(functions, "{}**{}", conditional), {name: name for name in ("x", "t", "odd")})
    names = [f"f{k}" for k in range(len(cases.FORMULAS))]
    for name in names:
        writer.define(name, fitted.model.observations[name].mean)
    lines = [
        f'{d.name} = "{f"where({d.condition}, {d.value}, {d.otherwise})" if d.condition else d.value}"'
        for d in writer.definitions
    ]
    rest = '[parameters]\nodd = 1\n[states.x]\ndrift = 0\ninitial = 0\n[observations.y]\nmean = "x"\nsd = 1'
    text = "\n".join(['[functions]\n"ceil(x)" = "-floor(-x)"\n[expressions]', *lines, rest])
    again, values = parse_model(text, "again"), {"x": np.arange(-12, 13) / 4, "t": 3.0, "odd": 0.5}
    for name in names:
        expected = graph.evaluate(fitted.model.observations[name].mean, values)
        np.testing.assert_allclose(graph.evaluate(again.expressions[name], values), expected, atol=1e-9)


def test_the_code_has_the_models_names_units_and_credit():
    mod = exported(*cases.builtin("hh_channel_noise", 5), "neuron", "cell", []).files["cell.mod"]
    for expected in (
        "Vavoulis, Straub, Aston and Feng (2012)",
        "G_Na = 120 (mS/cm2)",
        "a_m = 1 / exprel(-(v + 40) / 10)",
        "I_Na = G_Na * m_Na^3 * h_Na * (v - E_Na)",
        "i = 0.001 * (I_L + I_Na + I_K + I_syn)",
        "METHOD cnexp",
    ):
        assert expected in mod
    assert "sigma" not in mod


def test_a_new_name_is_never_anothers():
    names = safe_names(["v", "v_", "_v", "w"], lambda name: name == "v")
    assert len(set(names.values())) == 4
    assert (names["v_"], names["w"]) == ("v_", "w")
    assert not any(name == "v" or name.startswith("_") for name in names.values())


def test_a_whole_cell_becomes_channel_densities():
    equations, membrane = parts("b4")
    assert membrane.area == pytest.approx(289_000)  # 2.89 nF at 1 uF/cm^2
    found = {each.name: each for each in channels_of(equations, membrane)}
    microsiemens = {name: each.density * 2.89 for name, each in found.items()}
    assert microsiemens == pytest.approx({"I_L": 0.11, "I_Na": 24.9, "I_K": 21.5, "I_A": 23.3})
    assert [each.reversal for each in found.values()] == pytest.approx([-65, 35, -67, -67])
    gates = [(gate.name, gate.power, gate.tau is not None) for gate in found["I_Na"].gates]
    assert gates == [("instant", 3, False), ("h_Na", 1, True)]


@pytest.mark.parametrize(("name", "cause"), [("motoneuron", "Ca_soma|V_dend"), ("generic", "I_e")])
def test_other_models_are_not_forced_into_channels(name, cause):
    with pytest.raises(NotChannels, match=cause):
        channels_of(*parts(name))


@pytest.mark.parametrize("use", ["I * (v + 1)", "I + (I > 3)", "abs(I)", "-I"])
def test_only_a_plain_current_becomes_a_clamp(use):
    fitted = cell(cases.IN_VOLTS)
    plain = main_membrane(fitted.model, fitted.parameters)
    assert plain.only_charges
    assert math.isclose(plain.area, 2000)
    other = cell(cases.IN_VOLTS.replace('"(I - ', f'"({use} - '))
    assert not main_membrane(other.model, other.parameters).only_charges


def test_a_removable_singularity_is_cancelled_across_names():
    named = 'above = "0.2 * (V + 40)"\nopening = "above / (1 - exp(-(V + 40) / 12))"'
    fitted = cell(re.sub("opening = .*", named, cases.CLAMP))
    values = fitted.parameters | {"V": -40.0, "O": 0.0, "I": 0.0}
    equations = equations_of(fitted.model, values)
    for name, each in equations.expressions.items():
        values[name] = graph.evaluate(each.formula, values)
    assert graph.evaluate(equations.states["O"].formula, values) == pytest.approx(2.4)
    assert graph.symbols(equations.states["O"].formula) >= {"opening", "closing"}
