"""Models that between them use the whole language, with their stimuli."""

# ruff: noqa: E501 (a formula of a model stays on one line)
import dataclasses
import json

import numpy as np

from tests.neuro.cells import cell

# Each is observed by itself, as x sweeps from -3 to 3.
FORMULAS = [
    "exprel(x) + exprel(x - x) + expm1(x / 2) + log1p(abs(x)) + log10(4 + x) + log(5 - x) + sqrt(x + 4)",
    "sin(x) + cos(2 * x) + tan(x / 4) + sinh(x / 2) - cosh(x / 3) + tanh(x) + pi",
    "min(x, 1, -x / 2) + max(x, 0.3) + clip(x, -1, 2) + sign(x) + floor(x) + x % 1.3",
    "-x**2 + (-x)**3 - 2**-x + (x + 4)**-2 + pow(x + 4, 1.5) + (x + 4)**(x / 5)**2 + x**7 / 1e3",
    "1 - (x - 2) - 3 / (x + 5) / 2 * 4 + 1 / (2 * (x + 5)) - -x * -2 + 3 / (4 / (x + 5)) + 1e-7 * x - 2e+16 / 1e16",
    "(x < 1) + 2 * (x >= -1) + 4 * (-2 < x <= 0.5) + 8 * (floor(x) == 1) + 16 * (floor(x) != 0)",
    "(x > 1 or x < -2) + 2 * (x > 0 and not x > 2) + 4 * ((x < -1 or x > 1) and floor(x)) + 8 * (not floor(x))",
    "(log(x) if x > 0.1 else where(x < -1, sqrt(-x), 7)) + twice(twice(x, 2), 3) + (t - 40) / 10",
    " + ".join(f"sin({k} * x / 40) / {k}" for k in range(1, 41)),
]
# Names that some simulator keeps for itself, and text that tries to leave its comment.
NAMES = "i j N e v dt area mV ms mM int double states rates x0 Dx exp_ id type H MSEC use name _a tau_pre i_"
NAMES = [*NAMES.split(), "STATE", "y1", "nrn_init", "cell", "gamma", "beta", "I", "S", "E", "time", "step"]
HOSTILE = "µ\"\"\"'''\\\nVERBATIM\nexit(3);\nENDVERBATIM\n]]>--><x> $table {0} */ ??/ coding: rot13 \\"
LANGUAGE = "\n".join(
    [
        f"description = {json.dumps(HOSTILE)}",
        "[parameters]",
        f"odd = {{ value = 0.5, unit = {json.dumps(') } ] ' + HOSTILE[:8])}, description = {json.dumps(HOSTILE)} }}",
        *(f"{name} = {index + 1}" for index, name in enumerate(NAMES)),
        '[inputs]\nu = { unit = "degC" }\nw = {}',
        '[functions]\n"twice(x, by)" = "inner(x) * by"\n"inner(x)" = "x * odd"',
        f'[expressions]\ntotal = "half * 2"\nhalf = "({" + ".join(f"{k} * {n}" for k, n in enumerate(NAMES, 1))}) / 2"',
        '[states.x]\ndrift = "0.6"\ninitial = -3.003',
        '[states.y]\ndrift = "u - w * y"\ninitial = 0.1\nlimits = [0, 1]',
        *(f'[observations.f{k}]\nmean = "{each}"\nsd = 1' for k, each in enumerate(FORMULAS)),
        *(f'[observations.{each}]\nmean = "{each}"\nsd = 1' for each in ("y", "total")),
        '[observations.an_input]\nmean = "u"\nsd = 1',
    ]
)
CLAMP = """
[parameters]
g = { value = 0.2, unit = "uS" }
E_K = { value = -85, unit = "mV" }
[inputs]
V = { unit = "mV", role = "membrane_potential" }
[expressions]
opening = "(V + 40) / 60 / (1 - exp(-(V + 40) / 12))"
closing = "0.1 * exp(-V / 35)"
inactivating = "0.3 if V > -20 else 0.02"
C = "1 - O - I"
[states.O]
drift = "opening * C - (closing + inactivating) * O + 0.1 * I"
initial = 0
[states.I]
drift = "inactivating * O - 0.1 * I"
initial = 0
[observations.I_K]
unit = "nA"
role = "membrane_current"
mean = "g * O * (V - E_K)"
sd = 0.01
"""
IN_VOLTS = """
[parameters]
C = { value = 20, unit = "pF" }
[inputs]
I = { unit = "pA" }
[states.v]
unit = "V"
drift = "(I - 40e3 * (v + 0.06) - 80e3 * (v - 0.12) * (1 + tanh((v + 0.0012) / 0.018)) / 2 - 160e3 * w * (v + 0.084)) / C / 1e3"
initial = -0.06
[states.w]
drift = "0.4 * ((1 + tanh((v - 0.002) / 0.03)) / 2 - w) * cosh((v - 0.002) / 0.06)"
initial = 0.01
[observations.v]
unit = "V"
mean = "v"
sd = 0.001
"""
_PULSES = {"hh": 10, "hh_channel_noise": 10, "motoneuron": 20, "b4": 4, "generic": 0.5}


def language():
    fitted, time = cell(LANGUAGE), 35 + np.arange(0, 10, 0.1)
    inputs = {"u": np.where(time % 5 < 2.45, 1.5, -1.0), "w": 0.1 + np.cos(time) ** 2 / 5}
    return dataclasses.replace(fitted, dt=0.001), fitted.stimulus(time, inputs)


def clamp(duration=40):
    fitted, time = cell(CLAMP), np.arange(0, duration, 0.1)
    levels = np.array([-80, -40, 20, -110.0])[(4 * time / duration).astype(int)]
    return fitted, fitted.stimulus(time, {"V": levels + np.sin(time) * (levels > 0) * 30})


def in_volts(duration=40):
    fitted, time = cell(IN_VOLTS), np.arange(0, duration, 0.1)
    return dataclasses.replace(fitted, dt=0.005), fitted.stimulus(time, {"I": 2200.0 * (time >= 3)})


def builtin(name, duration, noisy=False):
    """Under a pulse. A noisy one changes at every sample, as a recorded current does."""
    fitted, time = cell(name), np.arange(0, duration, 0.1)
    middles = {
        each.name: float(np.sqrt(np.prod(each.bounds)) if each.log else np.mean(each.bounds))
        for each in fitted.model.parameters.values()
        if each.value is None
    }
    fitted = dataclasses.replace(fitted, parameters=fitted.parameters | middles, dt=0.01)
    pulse = _PULSES[name] * ((time >= 0.1 * duration) & (time < 0.9 * duration))
    pulse = pulse + noisy * _PULSES[name] / 10 * np.random.default_rng(0).normal(size=len(time))
    inputs = {each: pulse / (1 + 9 * index) for index, each in enumerate(fitted.model.inputs)}
    return fitted, fitted.stimulus(time, inputs)
