import efel
import numpy as np
import pytest

from pmsossm.neuro.spikes import spike_times
from pmsossm.neuro.steps import find_steps, response
from tests.neuro.cells import cell, record


def test_step_responses_agree_with_efel():
    time, fitted, rates = np.arange(8000) * 0.05, cell("b4"), []
    for amplitude in (-2, 0.5, 4, 8):
        current = amplitude * ((time >= 50) & (time < 350))
        voltage = record(fitted, time, {"I_ext": current}).observations["V"]
        ((step,),) = find_steps([(time, current)])
        steady, rate = response(time, voltage, step)
        efel.reset()
        efel.set_setting("interp_step", 0.05)
        names = ["steady_state_voltage_stimend", "spike_count_stimint", "peak_time"]
        trace = {"T": time, "V": voltage, "stim_start": [50], "stim_end": [350]}
        found = efel.get_feature_values([trace], names, raise_warnings=False)[0]
        assert rate * 0.3 == pytest.approx(found["spike_count_stimint"][0])
        if rate:
            assert (np.abs(found["peak_time"] - spike_times(time, voltage) - 0.75) < 0.75).all()
        else:
            assert steady == pytest.approx(found["steady_state_voltage_stimend"][0], abs=0.01)
        rates.append(rate)
    assert rates[0] == 0 < rates[2] < rates[3]
