"""The vector functions against numpy's, which work in the widest floats that this machine has."""

import itertools

import numpy as np
import pytest

from pmsossm.kernels.layout import DTYPE
from tests.kernels.probes import apply

precisions = pytest.mark.parametrize("precision", ["double", "single"])
COUNT = 100_000
# Relative errors; for sin and cos, absolute ones.
BOUNDS = {
    "exp": {"double": 2e-12, "single": 1e-6},
    "exp, whole range": {"double": 2e-12, "single": 6e-6},
    "log": {"double": 1e-15, "single": 4e-7},
    "log near 1": {"double": 1e-15, "single": 4e-7},
    "sin": {"double": 1e-13, "single": 5e-7},
    "cos": {"double": 1e-13, "single": 5e-7},
    "power": {"double": 2e-12, "single": 5e-6},
}
SPECIAL = {
    "exp": [0, -0.0, 710, 1e4, 1e30, np.inf, -746, -1e4, -1e30, -np.inf, np.nan],
    "log": [1, 0, -0.0, -1e-30, -1, np.inf, -np.inf, np.nan],
    "sin": [0, np.inf, -np.inf, np.nan],
    "cos": [np.inf, -np.inf, np.nan],
}


def largest_error(case, precision):
    rng, limits = np.random.default_rng(0), np.finfo(DTYPE[precision])
    unit, name = rng.uniform(-1, 1, COUNT), case.split()[0].strip(",")
    low, high = np.log(float(limits.tiny)) + 1e-3, np.log(float(limits.max)) - 1e-3
    x = {
        "exp": 10 * unit,
        "exp, whole range": rng.uniform(low, high, COUNT),
        "log": np.exp(rng.uniform(np.log(float(limits.smallest_subnormal)), high, COUNT)),
        "log near 1": 1 + np.sign(unit) * 10 ** rng.uniform(-6, -0.2, COUNT),
        "sin": 1000 * unit,
        "cos": 1000 * unit,
        "power": 100**unit,
    }[case].astype(limits.dtype)
    operands = [x, rng.uniform(-4, 4, COUNT).astype(x.dtype)] if name == "power" else [x]
    exact = getattr(np, name)(*(each.astype(np.longdouble) for each in operands))
    error = np.abs(apply(name, precision, *operands) - exact)
    return float(np.max(error if name in ("sin", "cos") else error / np.abs(exact)))


@precisions
@pytest.mark.parametrize("case", BOUNDS)
def test_accuracy(case, precision):
    assert largest_error(case, precision) < BOUNDS[case][precision]


@precisions
@pytest.mark.parametrize(("name", "x"), SPECIAL.items())
def test_special_values(name, x, precision):
    x = np.array(x, DTYPE[precision])
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(apply(name, precision, x), getattr(np, name)(x))


@precisions
def test_special_powers(precision):
    pairs = itertools.product([0, 1, -1, 2, -2, 0.5, np.inf, np.nan], [0, 1, 2, 3, -1, -3, 1.5, -0.5])
    base, exponent = np.array(list(pairs), DTYPE[precision]).T
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(apply("power", precision, base, exponent), base**exponent, rtol=1e-6)


@precisions
def test_exp_fades_to_zero_below_the_normal_numbers(precision):
    tiny = float(np.finfo(DTYPE[precision]).tiny)
    found = apply("exp", precision, np.log(tiny) - np.linspace(0.01, 100, 1000))
    assert ((found >= 0) & (found < tiny)).all()
    assert found[-1] == 0
