"""Short runs in the real simulators. benchmarks/exports.py has the long ones."""

import numpy as np
import pytest

from tests.exporting import cases, simulators
from tests.neuro.cells import cell


def needing(tool):
    if simulators.python_with(tool) is None:
        pytest.skip(f"{simulators.MODULES[tool]}, or a program that it needs, is not installed")


@pytest.mark.parametrize("tool", simulators.MODULES)
def test_every_form_of_the_language_with_awkward_names_and_text(tool, tmp_path):
    needing(tool)
    ours, theirs = simulators.both_runs(*cases.language(), tool, tmp_path)
    assert (ours["y"].min(), ours["y"].max()) == (0, 1)
    for name, values in ours.items():
        # Fixed steps overshoot a limit by one step, and jNeuroML's outputs are a step or two apart.
        tolerance = 0.015 if tool == "neuroml" or (tool, name) == ("brian2", "y") else 1e-6
        np.testing.assert_allclose(theirs[name], values, rtol=0, atol=tolerance, err_msg=name)


@pytest.mark.parametrize("tool", simulators.MODULES)
def test_spike_times(tool, tmp_path):
    needing(tool)
    fitted, recording = cases.in_volts(12)
    runs = simulators.both_runs(fitted, recording, tool, tmp_path)
    spikes, difference = simulators.spike_difference(fitted.model, recording.time, *runs)
    assert spikes >= 2
    assert difference < 0.005


@pytest.mark.parametrize("tool", ["neuron", "myokit"])
def test_a_kinetic_scheme_under_a_clamp(tool, tmp_path):
    needing(tool)
    ours, theirs = simulators.both_runs(*cases.clamp(), tool, tmp_path)
    assert np.ptp(ours["I_K"]) > 5
    np.testing.assert_allclose(theirs["I_K"], ours["I_K"], atol=0.002)


def test_the_standard_neuroml_cell(tmp_path):
    needing("neuroml")
    fitted, recording = cases.builtin("hh_channel_noise", 20)
    runs = simulators.both_runs_of_standard_cell(fitted, recording, tmp_path)
    spikes, difference = simulators.spike_difference(fitted.model, recording.time, *runs)
    assert spikes >= 1
    assert difference < 0.005


def test_myokit_follows_the_files_own_protocol(tmp_path):
    needing("myokit")
    fitted, recording = cases.in_volts(12)
    simulators.write(fitted, recording, "myokit", tmp_path)
    program = (
        "import myokit; model, protocol, _ = myokit.load('cell.mmt'); v = model.label('membrane_potential');"
        "run = myokit.Simulation(model, protocol); run.set_tolerance(1e-9, 1e-9);"
        "print(*run.run(11.95, log_interval=0.1)[v])"
    )
    theirs = np.array(simulators.run("myokit", "-c", program, folder=tmp_path).split(), float)
    np.testing.assert_allclose(theirs, simulators.table(tmp_path / "cell_predicted.csv")[-1], atol=1e-4)


def test_neuron_takes_a_power_in_a_derivative(tmp_path):
    needing("neuron")
    fitted = cell('[states.x]\ndrift = "-x^2"\ninitial = 1\n[observations.y]\nmean = "x"\nsd = 1')
    time = np.arange(0, 2, 0.1)
    _, theirs = simulators.both_runs(fitted, fitted.stimulus(time, {}), "neuron", tmp_path)
    np.testing.assert_allclose(theirs["y"], 1 / (1 + time), atol=1e-5)
