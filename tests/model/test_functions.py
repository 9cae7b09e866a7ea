"""Each composed function against numpy or scipy, in both precisions."""

import numpy as np
import pytest
from scipy.special import expit, exprel

from pmsossm.model import graph
from pmsossm.model.calculus import derivative
from pmsossm.model.functions import FUNCTIONS

MAGNITUDES = np.concatenate([np.logspace(-30, 1.6, 300), np.linspace(0.2, 0.3, 41)])
POINTS = np.concatenate([-MAGNITUDES, [0], MAGNITUDES])
REFERENCES = {"exprel": exprel} | {
    name: getattr(np, name) for name in FUNCTIONS if FUNCTIONS[name].arguments == 1 and name != "exprel"
}


def evaluate(name, x, exp_error=0.0):
    """In the precision of `x`, with an exp that is off by `exp_error` as a vector one may be."""
    result = FUNCTIONS[name].build(graph.symbol("x"))
    operations = graph.OPERATIONS | {"exp": lambda a: np.exp(a) * (1 + exp_error)}
    known = {graph.symbol("x"): x}
    with np.errstate(all="ignore"):
        for node in graph.ordered([result]):
            if node.op != "symbol":
                value = operations[node.op](*(known[a] for a in node.args)) if node.args else node.value
                known[node] = np.asarray(value, x.dtype)
    return known[result]


@pytest.mark.parametrize("name", REFERENCES)
@pytest.mark.parametrize(
    ("dtype", "exp_error", "tolerance"),
    [("float64", 0, 1e-13), ("float64", 1e-12, 1e-11), ("float32", 0, 2e-6)],
)
def test_relative_error(name, dtype, exp_error, tolerance):
    x = POINTS.astype(dtype)
    with np.errstate(all="ignore"):
        expected = REFERENCES[name](x.astype(float))
    np.testing.assert_allclose(evaluate(name, x, exp_error), expected, rtol=tolerance)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_far_out(dtype):
    x = np.array([-1e6, 1e6], dtype)
    assert list(evaluate("tanh", x)) == [-1, 1]
    assert list(evaluate("expm1", x)) == [-1, np.inf]
    assert list(evaluate("exprel", x)) == pytest.approx([1e-6, np.inf])


@pytest.mark.parametrize("steepness", [0.1, 30, 1e4])
def test_a_sigmoids_slope_is_right_and_stays_finite_where_its_exponential_overflows(steepness):
    x, points = graph.symbol("x"), np.linspace(-1, 1, 11)
    slope = derivative(3 * x / (graph.apply("exp", steepness * x) + 2), "x")
    share = expit(np.log(2) - steepness * points)  # 2 / (exp(...) + 2)
    expected = 1.5 * share * (1 - points * steepness * (1 - share))
    np.testing.assert_allclose(graph.evaluate(slope, {"x": points}), expected, rtol=1e-9, atol=1e-9)
