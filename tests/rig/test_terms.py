"""The terms against SciPy, what files say of a rig, and what `[rig]` refuses."""

import h5py
import numpy as np
import pytest
from scipy import signal

from pmsossm.data.formats.nwb import _cutoff
from pmsossm.errors import InputError
from pmsossm.neuro.rig.electrode import measure_electrode
from pmsossm.neuro.rig.found import Rig
from pmsossm.neuro.rig.prediction import predict_through
from pmsossm.neuro.rig.sites import sites_of
from pmsossm.neuro.rig.terms import _noise_gain, bessel_poles
from pmsossm.pipeline.rig import with_known_rig
from pmsossm.pipeline.run import read_run
from tests.data.helpers import SHARED
from tests.rig import passive
from tests.smoother.passes import model_of, recording_of

CELL = model_of(passive.MODEL)


@pytest.mark.parametrize("poles", [1, 4, 5, 8])
def test_the_filters_gain_for_noise(poles):
    frequencies = np.append(0, np.geomspace(1e-3, 1e6, 20_000))
    response = signal.freqs(*signal.bessel(poles, 1, analog=True, norm="mag"), frequencies)[1]
    assert _noise_gain(bessel_poles(poles)) == pytest.approx(
        np.trapezoid(abs(response) ** 2, frequencies) / np.pi, rel=1e-3
    )


def test_a_filtered_step():
    time = np.arange(100) * 0.1
    recording = recording_of(passive.MODEL, time, I_ext=0.5)
    rig = Rig(("filter",), 3, {"filter cutoff": 0.5, "filter unfiltered_noise": 0.1})
    found = predict_through(rig, CELL, passive.TRUE, recording, 0.005, "exponential").observations["V"]
    above, below = signal.bessel(3, 2 * np.pi * 0.5, analog=True, norm="mag")
    exact = signal.step((50 * above, np.polymul(below, [10, 1])), T=time)[1]
    np.testing.assert_allclose(found, exact - 70, atol=0.005)


def test_an_electrode_is_measured_from_noise():
    recorded = passive.signals(1, 20_000, resistance=30, hum=0.3)[0]
    recorded["V"] -= 40 * recorded["I_ext"]
    found = measure_electrode([recording_of(passive.MODEL, **recorded)], sites_of(CELL)[0])
    assert found == pytest.approx({"resistance": -10, "bridge": 40, "time_constant": 0.2}, rel=0.06)


def test_a_step_does_not_measure_an_electrode():
    recording = recording_of(passive.MODEL, np.arange(1000.0), I_ext=np.arange(1000) > 500, V=-70)
    with pytest.raises(InputError, match="measured with a noise current"):
        measure_electrode([recording], sites_of(CELL)[0])


@pytest.mark.skipif(not SHARED.is_dir(), reason="the real recordings are not here")
@pytest.mark.parametrize(("file", "cutoff"), [("abf/File_axon_5.abf", 3), ("raphe/DRN164_5ht_aec.abf", 10)])
def test_the_cutoff_that_pyabf_reads(file, cutoff):
    run = read_run({"model": "generic", "recordings": [{"file": SHARED / file}]})
    assert run.load(run.settings.recordings, "{}")[0].rig == {"filter cutoff": cutoff}


@pytest.mark.parametrize(
    ("text", "cutoff"),
    [
        ("4-pole Bessel, 2.4 kHz", 2.4),
        ("10000Hz", 10),
        ("1 Hz high-pass", None),
        ("1 Hz to 5 kHz", None),
        ("2,5 kHz", None),
    ],
)
def test_the_cutoff_in_nwbs_free_text(tmp_path, text, cutoff):
    with h5py.File(tmp_path / "text.h5", "w") as file:
        assert _cutoff(file.create_dataset("filtering", data=text)) == cutoff


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"rig": {"filter": 3000}}, "0.01 to 200 kHz"),
        ({"rig": {"drift": 1}}, 'true, false or "auto"'),
        ({"rig": {"electrode": False, "electrode_recording": {"file": "a.abf"}}}, "leaves out"),
        ({"rig": {"hum": True}, "refine": {"enabled": False}}, r"rig.hum: .*needs refine.enabled"),
        ({"rig": {"hum": True}, "refine": {"goal": "prediction"}}, r"rig.hum: .*refine.goal"),
        ({"rig": {"simulator": True}, "model": "motoneuron"}, "rig.simulator: .*one membrane potential"),
    ],
)
def test_what_cannot_be_fitted_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        with_known_rig(read_run({"model": "hh", "parameters": {"G_K": "free"}} | table), [])
