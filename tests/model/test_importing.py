"""Imported models, against equations worked by hand. tests/importing/ holds them to other simulators."""

import math

import numpy as np
import pytest

from pmsossm.errors import InputError
from pmsossm.model import graph
from pmsossm.pipeline.importing import import_model
from pmsossm.pipeline.run import read_run
from pmsossm.pipeline.simulation import simulate_run, true_parameters
from tests.importing.cases import OWN

CHANNEL = """<neuroml><ionChannel id="k" species="k"><gateHHrates id="n" instances="4">
<forwardRate type="HHExpRate" rate="100per_s" midpoint="-0.05V" scale="10mV"/>
<reverseRate type="HHSigmoidRate" rate="2per_ms" midpoint="-40mV" scale="5mV"/>
</gateHHrates></ionChannel></neuroml>"""
MOD = """NEURON { SUFFIX k NONSPECIFIC_CURRENT i }
STATE { c o }
ASSIGNED { v i a }
BREAKPOINT { SOLVE kin METHOD sparse  i = o * v }
KINETIC kin { rates(v)
~ c <-> o (a, 1)
CONSERVE c + o = 1 }
PROCEDURE rates(u) { if (u < 0) { a = 0.1 * exp((u + 50) / 10) } else { a = 9 } }
"""
MMT = """[[model]]
k.n = 0
[k]
t = 0 bind time
    in [s]
dot(n) = 100 * exp(1) * (1 - n) - 1000 * n
[[script]]
raise SystemExit
"""


def imported(folder, name, text):
    (folder / name).write_text(text)
    import_model(folder / name, folder / "run.toml")
    return read_run(folder / "run.toml")


@pytest.mark.parametrize(
    ("name", "text", "state", "extra"),
    [("k.nml", CHANNEL, "k_n", "math"), ("k.mod", MOD, "o", "neuron"), ("k.mmt", MMT, "n", "myokit")],
    ids=["neuroml", "nmodl", "myokit"],
)
def test_one_gate_in_each_format(tmp_path, name, text, state, extra):
    pytest.importorskip(extra)
    run = imported(tmp_path, name, text)
    point = true_parameters(run) | {"V": -40, state: 0.25, "c": 0.75}
    assert graph.evaluate(run.model.states[state].drift, point) == pytest.approx(0.075 * math.e - 0.25)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.nml", '<!DOCTYPE a [<!ENTITY b "c">]><neuroml/>', "line 1: XML entities"),
        ("a.nml", '<neuroml><include href="a.nml"/></neuroml>', "cycle"),
        ("a.nml", '<neuroml><include href="http://localhost/a"/></neuroml>', "no address is fetched"),
        ("a.nml", '<neuroml>\n<iafCell id="a"/></neuroml>', "line 2: <iafCell> 'a': .*events"),
        ("a.mod", MOD + "VERBATIM\nENDVERBATIM\n", "line 9: VERBATIM"),
    ],
)
def test_refusals_leave_nothing(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        imported(tmp_path, name, text)
    assert [each.name for each in tmp_path.iterdir()] == [name]


POOL = """<neuroml><fixedFactorConcentrationModel id="pool" ion="ca" restingConc="1e-4mM" decayConstant="20ms"
rho="5e-2mol_per_m_per_A_per_s"/></neuroml>"""
TYPE = """<neuroml><ComponentType name="fed" extends="baseIonChannel">
<Requirement name="dose" dimension="none"/>
<Dynamics><DerivedVariable name="fopen" exposure="fopen" dimension="none" value="0.5 + dose"/></Dynamics>
</ComponentType></neuroml>"""


def test_a_pool_alone_fills_as_its_equation_says(tmp_path):
    (made,) = simulate_run(imported(tmp_path, "pool.nml", POOL)).recordings
    inflow = 5e-2 * 0.01e-9 / 1000e-12 / 1000  # mM/ms
    before = 1e-4 + (5e-5 - 1e-4) * np.exp(-140 / 20)
    expected = before + 20 * inflow * (1 - np.exp(-90 / 20))
    assert np.interp(140, made.time, made.observations["concentration"]) == pytest.approx(expected, rel=1e-6)


def test_a_file_gets_what_it_lacks_from_the_simulation_that_includes_it(tmp_path):
    (tmp_path / "type.nml").write_text(TYPE)
    (tmp_path / "LEMS_other.xml").write_text('<Lems><Include file="type.nml"/><!-- c.nml --></Lems>')
    with pytest.raises(InputError, match="'fed' is not in the included files"):
        imported(tmp_path, "c.nml", '<neuroml><ionChannel id="c" type="fed"/></neuroml>')
    (tmp_path / "LEMS_run.xml").write_text('<Lems><Include file="type.nml"/><Include file="./c.nml"/></Lems>')
    _, notes = import_model(tmp_path / "c.nml", tmp_path / "run.toml")
    assert all(word in " ".join(notes) for word in ("LEMS_run.xml", "a cell would give dose"))
    run = read_run(tmp_path / "run.toml")
    point = true_parameters(run) | {"V": 10, "dose": 0.25}
    assert graph.evaluate(run.model.observations["I"].mean, point) == pytest.approx(0.75)


def test_a_missing_property_of_the_membrane_is_assumed_aloud(tmp_path):
    (tmp_path / "channels.nml").write_text((OWN / "channels.nml").read_text())
    (tmp_path / "c.nml").write_text((OWN / "tapered.nml").read_text().replace("<resistivity", "<notes"))
    _, (note,) = import_model(tmp_path / "c.nml", tmp_path / "run.toml")
    assert "lacks <resistivity>" in note
    assert read_run(tmp_path / "run.toml").model.parameters["resistivity"].value == 35.4


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("m = m + mexp", "m = m / 2 + mexp", "m: a step sets this state"),
        ("mexp * (minf - m)", "0.1 * (minf - m)", "m: a step sets this state"),
        ("(v - ena)", "(v - ena) * hexp", "depends on the time step"),
    ],
)
def test_a_procedure_that_is_no_differential_equation_is_refused(tmp_path, old, new, message):
    pytest.importorskip("neuron")
    with pytest.raises(InputError, match=message):
        imported(tmp_path, "a.mod", (OWN / "procedure.mod").read_text().replace(old, new))
