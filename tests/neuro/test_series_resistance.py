"""A fit finds the series resistance of a recording that an ODE solver made."""

import numpy as np
import pytest
from scipy.integrate import odeint

import pmsossm
from tests.neuro.test_voltage_clamp import LEVELS, TIME, TRUE, protocol, rates

RESISTANCE, CAPACITANCE = 8.0, 30.0  # MOhm and pF


def sweep(level, rng):
    def slopes(x, _, command):
        (v, a, r), (k1, k2, k3, k4) = x, rates(x[0], TRUE)
        charging = (command - v) / RESISTANCE - TRUE["G"] * a * r * (v + 88.4)
        return [1000 * charging / CAPACITANCE, k1 - (k1 + k2) * a, k4 - (k3 + k4) * r]

    voltage, (k1, k2, k3, k4) = protocol(level), rates(-80, TRUE)
    path = [[-80, k1 / (k1 + k2), k4 / (k3 + k4)]]
    for part in np.split(voltage, np.flatnonzero(np.diff(voltage)) + 1):
        path += list(odeint(slopes, path[-1], 0.5 * np.arange(len(part) + 1), (part[0],), rtol=1e-9)[1:])
    v, a, r = np.array(path[:-1]).T
    current = TRUE["G"] * a * r * (v + 88.4) + rng.normal(0, 0.01, TIME.size)
    current[np.convolve(np.diff(voltage, prepend=-80) != 0, np.ones(4))[: TIME.size] > 0] = np.nan
    return {"time": TIME, "V": voltage, "I": current}


def test_the_resistance_and_the_kinetics_come_back_with_the_transients_blanked(tmp_path):
    rng = np.random.default_rng(0)
    run = {"model": "herg", "parameters": {"R_series": "free", "C_cell": CAPACITANCE}}
    run["smoother"] = {"particles": 64}
    result = pmsossm.fit(run, tmp_path / "fit.h5", recordings=[sweep(level, rng) for level in LEVELS])
    for name, true in (TRUE | {"R_series": RESISTANCE}).items():
        each = result.parameters[name]
        assert abs(each.estimate - true) < np.ptp(each.interval) < 0.2 * true, name
    assert result.warnings == []
    profile = pmsossm.profile(result, "R_series", points=2)["parameters"]["R_series"]
    assert profile["interval"] == pytest.approx(
        profile["fit_interval"], abs=0.1 * np.ptp(profile["interval"])
    )
