"""A removable 0/0 has its limit as its value and its slope, however it is written."""

import math
from pathlib import Path

import numpy as np
import pytest

from pmsossm.kernels.trajectory import simulate_states
from pmsossm.model import load
from pmsossm.model.calculus import derivative
from pmsossm.model.graph import evaluate
from tests.smoother.passes import recording_of

MODEL = """
[parameters]
a = 0.04
half = -23.0
k = 25.0
z = 2.0
[inputs]
u = {{ value = 0 }}
[expressions]
x = "V - half"
[functions]
"trap(w, y)" = "w / (exp(w / y) - 1)"
[states.V]
drift = "{drift}"
noise = "{other}"
initial = -10
[observations.y]
mean = "{other}"
sd = 1
"""
VALUES = {"a": 0.04, "half": -23.0, "k": 25.0, "z": 2.0, "u": 0.0}
# Each with its value and its slope at V = -23, from its Taylor series.
FORMS = {
    "(V + 23) / (1 - exp(-0.04 * (V + 23)))": (25, 0.5),
    "(0.1 * V + 2.3) / (1 - exp(-0.04 * V - 0.92))": (2.5, 0.05),
    "a * x / (1 - exp(-a * x))": (1, 0.02),
    "a * x / (1 - exp(a * half - a * V))": (1, 0.02),
    "(half - V) / (exp((half - V) / k) - 1)": (25, 0.5),
    "x * (1 / (-1 + exp(x / k)))": (25, -0.5),
    "3 / (exp(x / k) - 1) * z * x": (150, -3),
    "x * (exp(x / k) - 1)**-1": (25, -0.5),
    "trap(x, k)": (25, -0.5),
    "x / expm1(x / k)": (25, -0.5),
    "x / (z - z * exp(-x / k))": (12.5, 0.25),
    "x / (exp(x / k) - exp(-x / k))": (12.5, 0),
    "x / (2**x - 1)": (1 / math.log(2), -0.5),
    "(exp(a * x) - 1) / x": (0.04, 0.0008),
    "(1 - exp(-x)) / (1 - exp(-2 * x))": (0.5, 0.25),
    "x**2 / (1 - exp(-x))**2": (1, 1),
    "z**2 * a * x * (3 - 5 * exp(-z * a * x)) / (1 - exp(-z * a * x))": (-4, 0.64),
    "(3 * x - 5 * x * exp(-x)) / (1 - exp(-x))": (-2, 4),
    "x / sinh(x / k)": (25, 0),
    "x / tanh(x / k)": (25, 0),
    "sin(a * x) / x": (0.04, 0),
    "log(1 + a * x) / x": (0.04, -0.0008),
    "log1p(a * x) / x": (0.04, -0.0008),
    "x / (exp(min(x / k, 50)) - 1)": (25, -0.5),
    "(1 - cos(x)) / x**2": (0.5, 0),
    "(1 - cos(a * x)) / x": (0, 0.0008),
    "(exp(x) - 1 - x) / x**2": (0.5, 1 / 6),
    "(k * (exp(x / k) - 1) - x) / (V - half)**2": (1 / 50, 1 / 3750),
    "x**2 / (cosh(x / k) - 1)": (1250, 0),
    "(x - sin(x)) / x**3": (1 / 6, 0),
    "(exp(x) - 1 - x) / (1 - cos(x / k))": (625, 625 / 3),
    "(1 - exp(-x) - x * exp(-x)) / (1 - exp(-x))**2": (0.5, 1 / 6),
}


def parsed(form):
    return load.parse_model(MODEL.format(drift=form, other=form), "model.toml")


@pytest.mark.parametrize("form", FORMS)
def test_the_limit_and_its_slope(form):
    model, at = parsed(form), VALUES | {"V": -23 + np.array([0, 1e-14, -1e-11, 1e-9])}
    for node in (model.states["V"].drift, model.states["V"].noise, model.observations["y"].mean):
        np.testing.assert_allclose(evaluate(node, at), FORMS[form][0], rtol=1e-7, atol=1e-11)
        np.testing.assert_allclose(evaluate(derivative(node, "V"), at), FORMS[form][1], atol=1e-7)
        assert np.isfinite(evaluate(derivative(derivative(node, "V"), "half"), at)).all()


@pytest.mark.parametrize(
    "form", [*FORMS, "(V + 22) / (1 - exp(-x))", "a / (1 - exp(-a * x))", "(2 - cos(x)) / x**2"]
)
def test_no_other_value_changes(form, monkeypatch):
    at = VALUES | {"V": np.linspace(-45.3, 80, 200)}
    rewritten = evaluate(parsed(form).states["V"].drift, at)
    monkeypatch.setattr(load, "without_removable_singularities", lambda model: model)
    np.testing.assert_allclose(rewritten, evaluate(parsed(form).states["V"].drift, at), rtol=1e-9)


@pytest.mark.parametrize("name", load.builtin_names())
def test_a_model_without_one_is_left_as_written(name, monkeypatch):
    model = load.load_model(name, Path())
    monkeypatch.setattr(load, "without_removable_singularities", lambda model: model)
    assert model.states == load.load_model(name, Path()).states


def test_a_voltage_falls_through_the_singularity():
    from scipy.integrate import solve_ivp
    from scipy.special import exprel

    text = MODEL.format(drift="-0.007 * (V + 23) / (1 - exp(-0.04 * (V + 23)))", other=0)
    time = np.arange(0, 140.1, 0.5)
    data = recording_of(text, time, u=0 * time)
    found = simulate_states(load.parse_model(text, ""), VALUES, data, dt=0.025)["V"]
    exact = solve_ivp(
        lambda _, v: -0.175 / exprel(-0.04 * (v + 23)), (0, 140), [-10], t_eval=time, rtol=1e-10
    )
    np.testing.assert_allclose(found, exact.y[0], atol=1e-4)
    assert found[-1] == pytest.approx(-34.53, abs=0.01)
