"""The time that a whole fit will take on a number of ranks, stage by stage, once its kernels are compiled."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

from pmsossm import constants
from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.filters.particle import filtering
from pmsossm.filters.pieces import lively_pieces
from pmsossm.kernels.samples import usual_step
from pmsossm.methods.cost import USUAL_RUN_IN, RefinementCost, filter_time
from pmsossm.methods.diagnosis import obstacle
from pmsossm.methods.kalman_smoothing import is_large
from pmsossm.methods.prediction_cost import PredictionCost
from pmsossm.methods.smoothing import PARTICLES_PER_RANK, hastened
from pmsossm.methods.state_smoothing import passes_again
from pmsossm.methods.stretches import in_stretches
from pmsossm.settings.schema import RefineSettings
from pmsossm.smoother import cost
from pmsossm.smoother.problem import SmootherProblem
from pmsossm.smoother.timing import operations

_MOST_STARTS, _AFFORDABLE = 1024, 1.25  # more starts are advised while refinement takes less than this factor
_RUNS, _OWN_MS = 4, 10_000  # of the last stage: runs through the data, and its own steps of current
_SCORING_OPERATIONS = 1e10
_MOVING_SHARE = 0.25  # of the rest of an observation's work, that such a pass still does


@dataclass(frozen=True)
class Schedule:
    """The times have the names of a result's own."""

    smoother_seconds: float
    refine_seconds: float
    resmooth_seconds: float
    predict_seconds: float
    total_seconds: float
    most_useful_ranks: int  # for the smoother
    advised_starts: int | None


def schedule(
    problem: SmootherProblem, refine: RefineSettings, validation: Sequence[Recording], ranks: int
) -> Schedule:
    """Not collective, and it compiles nothing."""
    first, dt = cost.forecast(hastened(problem), ranks), usual_step(problem.time, problem.settings.dt)
    refines = refine.enabled and bool(problem.space.free) and not obstacle(problem)
    speed, refining, again, starts = filter_time(problem, dt, timed=refines), 0.0, 0.0, None
    if refines:
        predicts = (refine.goal or problem.model.goal) == "prediction"
        refinement = (PredictionCost if predicts else RefinementCost)(problem, dt, speed)
        refining, starts = refinement.seconds(refine, ranks), _advised(refinement, refine, ranks)
        refining += 0.0 if predicts else _checking(problem, ranks)
        if isinstance(refinement, RefinementCost) and is_large(problem.model):
            again = refinement.smoothing_seconds(ranks)
        else:
            again = _smoothing_again(problem, ranks)
        dt /= 2**refinement.halvings
    spans = [each.time[-1] - each.time[0] for each in (*problem.recordings, *validation)]
    ms = _RUNS * sum(spans) / min(ranks, len(spans)) + _OWN_MS
    predicting = ms / dt * speed.free_step + _SCORING_OPERATIONS * speed.operation
    stages = first.seconds * _in_passes(problem), refining, again, predicting
    return Schedule(*stages, sum(stages), first.most_useful_ranks, starts)


def _in_passes(problem: SmootherProblem) -> float:
    """All the passes, in units of one. Those between the first and the last seldom move the parameters."""
    passes, counts = problem.settings.passes if problem.space.free else 1, operations(problem)
    share = counts["dynamics"] / sum(counts.values())
    return min(passes, 2) + max(passes - 2, 0) * (share + (1 - share) * _MOVING_SHARE)


def _advised(refinement: RefinementCost | PredictionCost, refine: RefineSettings, ranks: int) -> int:
    """The widest search, by doubling, that these ranks make nearly free."""
    starts, limit = refine.starts, _AFFORDABLE * refinement.seconds(refine, ranks)
    while 2 * starts <= _MOST_STARTS:
        if refinement.seconds(refine.model_copy(update={"starts": 2 * starts}), ranks) > limit:
            break
        starts *= 2
    return starts


def _on_a_team(problem: SmootherProblem, ranks: int) -> float:
    return cost.forecast(problem, max(min(ranks, problem.particles // PARTICLES_PER_RANK), 1)).seconds


def _middle(problem: SmootherProblem) -> Floats:
    return (problem.space.lower + problem.space.upper) / 2


def _checking(problem: SmootherProblem, ranks: int) -> float:
    """The particle filter, twice at the refined estimate and once at the smoother's."""
    pieces = in_stretches(lively_pieces(problem.recordings, constants.COMPARED_SAMPLES, False), USUAL_RUN_IN)
    one = dataclasses.replace(
        problem.at(_middle(problem)), recordings=(pieces[0].cut_from(problem.recordings),)
    )
    tasks = 3 * len(pieces)
    return -(-tasks // ranks) * _on_a_team(filtering(one, problem.settings), ranks // tasks)


def _smoothing_again(problem: SmootherProblem, ranks: int) -> float:
    passes = passes_again(problem, _middle(problem))
    longest = max(passes, key=lambda each: each.steps)
    return _on_a_team(longest, ranks) * sum(each.steps for each in passes) / longest.steps
