"""The shape of a whole fit's forecast. Its accuracy is measured by `python -m benchmarks.whole_fits`."""

import dataclasses

import numpy as np
import pytest

from pmsossm.cli import text
from pmsossm.methods import cost as refinement
from pmsossm.pipeline import forecast
from pmsossm.settings.schema import RefineSettings
from pmsossm.smoother import cost, timing
from tests.methods.cases import CONDUCTANCES
from tests.smoother.passes import problem_of, recording_of


@pytest.fixture
def schedule(monkeypatch):
    """On a machine whose speed is known."""
    monkeypatch.setattr(cost, "step_time", lambda _: timing.StepTime(50e-9, 9e-6, 0.3e-6))
    monkeypatch.setattr(cost, "seconds_per_byte", lambda _: 0.0)
    speed = refinement.FilterTime(4e-7, 2e-7, 2e-7, 4e-11)
    monkeypatch.setattr(forecast, "filter_time", lambda *_, timed: speed)

    def made(ranks=1, passes=1, **refine):
        data = recording_of("hh", 0.1 * np.arange(3000), I_ext=0, V=-65)
        problem = problem_of("hh", [data], CONDUCTANCES, passes=passes)
        return forecast.schedule(problem, RefineSettings(**refine), [], ranks)

    return made


def test_stages_that_do_not_run_take_no_time(schedule):
    assert min(dataclasses.astuple(schedule())) > 0
    found = schedule(enabled=False)
    assert (found.refine_seconds, found.resmooth_seconds, found.advised_starts) == (0, 0, None)


def test_further_passes_cost_less_than_the_first(schedule):
    assert 5 < schedule(passes=20).smoother_seconds / schedule().smoother_seconds < 20


@pytest.mark.parametrize("goal", ["parameters", "prediction"])
def test_a_larger_allocation_is_advised_a_wider_search_that_it_can_afford(schedule, goal):
    one, many = schedule(goal=goal), schedule(256, goal=goal)
    assert many.refine_seconds < one.refine_seconds
    assert one.advised_starts < 64 and many.advised_starts >= 256
    assert schedule(256, goal=goal, starts=many.advised_starts).refine_seconds < 1.26 * many.refine_seconds


def test_long_lists_of_names_are_summarised():
    names = [f"{kind}_{index}" for index in range(25) for kind in ("V", "m")]
    assert text._names([*names, "Ca_1", "Ca_2"]) == "V_0 to V_24 (25), m_0 to m_24 (25), Ca_1, Ca_2"
    assert text._names("a" * size for size in range(1, 31)).endswith(f"{'a' * 24} and 6 more")
    free = {f"G_{index}": {"bounds": [0, 1 + index], "unit": "nS", "log": False} for index in range(9)}
    assert text._free_rows(free) == [["G_0 to G_8 (9)", "various", "nS", ""]]
