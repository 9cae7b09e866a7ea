"""Cables and kinetic schemes against the matrix exponential."""

import numpy as np
import pytest
from scipy.linalg import expm

from pmsossm.kernels.blocks import conserved_sums, find_blocks
from pmsossm.kernels.elimination import POLE, WEIGHTS
from pmsossm.kernels.free_run import FreeRun
from pmsossm.kernels.scheme import STEP, after, stages
from pmsossm.kernels.trajectory import simulate_states
from pmsossm.model import graph
from tests.kernels.linear_systems import model_text, scheme, tree
from tests.smoother.passes import model_of, recording_of

DT, LIMITS = 0.025, "limits = [0, 1]"


def substep(text):
    values = {}
    for stage in stages(model_of(text), "exponential"):
        values = after(stage, values)
    return values


def path(text, start, steps):
    """The integrator's own graph, evaluated in numpy, so that no case has to be compiled."""
    new, rows = substep(text), [start]
    nodes = graph.ordered(new.values())
    for _ in range(steps):
        given, known = {STEP.name: DT} | {f"x{i}": x for i, x in enumerate(rows[-1])}, {}
        for node in nodes:
            args = [known[arg] for arg in node.args]
            known[node] = graph.OPERATIONS[node.op](*args) if args else given.get(node.name, node.value)
        rows.append([known[new[f"x{i}"]] for i in range(len(start))])
    return np.array(rows)


def exact(matrix, start, steps):
    return np.array([expm(k * DT * matrix)[:-1] @ [*start, 1] for k in range(steps + 1)])


def test_the_rational_exponential():
    def rational(z):
        return 1 + z * sum(weight / (1 - POLE * z) ** j for j, weight in enumerate(WEIGHTS, 1))

    z = np.geomspace(1e-3, 1e7, 2000)
    assert np.abs(rational(-z) - np.exp(-z)).max() < 0.0031
    assert np.abs(rational(1j * z)).max() <= 1 + 1e-12
    assert abs(rational(-1e9)) < 1e-7
    assert abs(rational(-0.01) - np.exp(-0.01)) < 0.01**3


@pytest.mark.parametrize("seed", range(20))
def test_random_trees(seed):
    drifts, matrix, start = tree(seed, 2 + seed)
    expected = exact(matrix, start, 12)
    assert np.abs(path(model_text(drifts, start), start, 12) - expected).max() < 0.01 * np.abs(expected).max()


@pytest.mark.parametrize("limits", ["", LIMITS])
@pytest.mark.parametrize("seed", range(20))
def test_random_schemes(seed, limits):
    drifts, matrix, start = scheme(seed, 2 + seed // 2)
    found = path(model_text(drifts, start, limits), start, 12)
    assert np.abs(found - exact(matrix, start, 12)).max() < 0.01
    np.testing.assert_allclose(found.sum(axis=1), 1, atol=1e-13)
    assert found.min() >= (0 if limits else -0.003)


def test_a_scheme_with_one_state_left_out():
    drifts = ["20 * x1 - 200 * x0", "200 * x0 + 12 * (1 - x0 - x1) - 77.3 * x1"]
    found = path(model_text(drifts, [1, 0]), [1, 0], 80)
    assert found[-1, 1] == pytest.approx(0.1702, abs=1e-4)


def test_fast_binding_keeps_its_total_and_finds_its_balance():
    drifts = ["100 * x2 - 300 * x0 * x1"] * 2 + ["300 * x0 * x1 - 100 * x2"]
    free, buffer, bound = path(model_text(drifts, [1, 2, 0]), [1, 2, 0], 20)[-1]
    assert (free + bound, buffer + bound, 3 * free * buffer) == pytest.approx((1, 2, bound))


def test_the_cost_is_linear_in_the_compartments():
    def operations(size):
        drifts, _, start = tree(0, size)
        coupled = [drift.replace(" * (", " * sd * (") for drift in drifts]  # so that nothing folds
        return len(graph.ordered(substep(model_text(coupled, start)).values()))

    assert operations(160) / operations(40) < 4.2


def test_which_states_are_stepped_together():
    def together(text):
        return [[state.name for state in block] for block in find_blocks(model_of(text)) if len(block) > 1]

    assert together("hh") == together("hh_channel_noise") == []
    assert together("motoneuron") == [["V_soma", "V_dend"]]


@pytest.mark.parametrize("inflow", ["where(t > 100, 1, 0)", "max(x1 - 5, 0)", "1e-6 * sd"])
def test_a_sum_that_anything_can_change_is_not_held(inflow):
    drifts = ["400 * (x1 - x0)", "400 * (x0 - x1)"]
    assert conserved_sums(list(model_of(model_text(drifts, [0, 0])).states.values())) == [["x0", "x1"]]
    drifts[0] += f" + {inflow}"
    assert conserved_sums(list(model_of(model_text(drifts, [0, 0])).states.values())) == []


@pytest.mark.parametrize(("make", "limits"), [(tree, ""), (scheme, LIMITS)])
def test_compiled(make, limits):
    drifts, matrix, start = make(1, 4)
    text = model_text(drifts, start, limits)
    found = simulate_states(model_of(text), {"sd": 1}, recording_of(text, DT * np.arange(401)), dt=DT)
    expected = exact(matrix, start, 400)
    assert np.abs(np.column_stack(list(found.values())) - expected).max() < 0.01 * np.abs(expected).max()


@pytest.mark.parametrize("limits", ["", LIMITS])
def test_a_scheme_keeps_its_total_for_a_million_steps_in_single_precision(limits):
    drifts, matrix, start = scheme(3, 5)
    text = model_text(drifts, start, limits)
    run, states = FreeRun(model_of(text), "exponential", "single"), [f"x{i}" for i in range(5)]
    for _, rows in run.chunks({"sd": 1}, recording_of(text, 100.0 * np.arange(251)), DT, states):
        np.testing.assert_allclose(rows[:, :, 0].sum(axis=1), 1, atol=1e-5)
    np.testing.assert_allclose(rows[-1, :, 0], expm(1000 * matrix)[:-1] @ [*start, 1], atol=1e-4)
