"""Imported models, against published spike times and equations worked by hand."""

import math

import numpy as np
import pytest

from pmsossm.errors import InputError
from pmsossm.model import graph
from pmsossm.pipeline.importing import import_model
from pmsossm.pipeline.run import read_run
from pmsossm.pipeline.simulation import simulate_run, true_parameters
from tests.manual import ROOT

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


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("LEMS_RS.xml", [320.554, 348.522, 387.944, 456.69, 592.105]),
        ("LEMS_pyrfull_in.xml", [134.24, 401.25]),
    ],
)
def test_published_spike_times(tmp_path, name, expected):
    source = next((ROOT.parent / "shared/models").rglob(name), None)
    if source is None:
        pytest.skip("the published models are absent")
    import_model(source, tmp_path / "run.toml")
    (made,) = simulate_run(read_run(tmp_path / "run.toml", ["simulate.dt=0.005"])).recordings
    crossings = np.diff((made.observations["V"] > 0).astype(int)) > 0
    np.testing.assert_allclose(made.time[1:][crossings], expected, rtol=0.005)
