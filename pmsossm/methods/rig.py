"""Find the terms that a rig adds to the model, and the likelihood's maximum with them."""

import dataclasses
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from pmsossm import constants
from pmsossm.arrays import Floats
from pmsossm.filters.censoring import uncensored
from pmsossm.filters.kalman import LOG_DENSITY, LOG_VARIANCE, KalmanFilter
from pmsossm.filters.pieces import Piece, samples_in
from pmsossm.kernels.kalman import kalman
from pmsossm.kernels.samples import usual_step
from pmsossm.methods import diagnosis, rig_outcome
from pmsossm.methods.intervals import PRIOR_INFORMATION, inverse
from pmsossm.methods.localisation import localise
from pmsossm.methods.method import Fit, Method, Step
from pmsossm.methods.objective import Objective
from pmsossm.methods.rig_choice import Choices, Terms, plain, screened_as
from pmsossm.methods.rig_climb import Climber
from pmsossm.methods.rig_pieces import FEW_SAMPLES, MANY_SAMPLES, counted_pieces, part_of
from pmsossm.methods.rig_screen import CELL, NOTICED, screen
from pmsossm.neuro.rig.sites import sites_of
from pmsossm.optimise.scoring import FisherScoring, Rules
from pmsossm.parallel.snapshot import Saved, Snapshot

_TRIAL_ITERATIONS = 25
_WEAK = 10.0  # standard deviations: a term whose size is nearer to 0 is tried without
_GROSS = 50.0  # a test this strong, after all terms, means a model that is far from the cell
_KEY_QUANTITIES = ("size", "resistance", "bridge", "cutoff", "step")
_SCREEN, _TRY, _POLISH, _DONE = "screen", "try", "polish", "done"


@dataclass
class _State:
    """`values` are those of the free parameters with the terms `kept`."""

    values: dict[str, float]
    phase: str = _SCREEN
    kept: Terms | None = None  # until the first trial of a level, which has no rival
    trial: Terms = field(default_factory=list)
    queue: list[Terms] = field(default_factory=list)
    tried: list[Terms] = field(default_factory=list)
    strengths: dict[str, float] = field(default_factory=dict)
    refused: dict[str, float] = field(default_factory=dict)  # at this level, and how strong their tests were
    frequency: float = 50.0
    level: int = 0
    changed: bool = False  # whether a term has come or gone at this level
    near: bool = False  # to the summit, so that Newton's steps will do
    halvings: int = 0
    settled: bool = False


class RigSelection(Method):
    """Stepwise selection by the Bayesian information criterion. Then it halves the step, like refinement."""

    name, stage, clock = "rig selection", "refining", "refine"

    @staticmethod
    def applies(fit: Fit) -> bool:
        if fit.goal != "parameters" or diagnosis.obstacle(fit.problem):
            return False
        return bool(fit.settings.rig.forced or Choices(fit.problem, fit.settings.rig).optional)

    def __init__(self, fit: Fit, saved: Saved | None) -> None:
        assert fit.findings.refinement is not None and fit.findings.outcome is not None
        self._fit, self._before, self._choices = (
            fit,
            fit.findings.refinement,
            Choices(fit.problem, fit.settings.rig),
        )
        self._dt, recordings = usual_step(fit.problem.time, fit.settings.smoother.dt), fit.problem.recordings
        self._levels = [part_of(recordings, samples) for samples in (FEW_SAMPLES, MANY_SAMPLES)]
        self._all = counted_pieces(fit.problem)
        self._levels = self._levels[self._levels[0] == self._levels[1] :]
        self._smoothed = dict(
            zip(fit.problem.space.free, fit.findings.outcome.estimate.tolist(), strict=True)
        )
        self._state = _State(dict(zip(fit.problem.space.free, self._before.estimate.tolist(), strict=True)))
        self._scoring = FisherScoring.at(np.zeros((1, 1)))
        if saved and (state := _saved_state(saved)):
            self._state = state
            arrays = {name: saved.shared(f"scoring/{name}").copy() for name in vars(self._scoring)}
            self._scoring = FisherScoring(**arrays | {"iteration": int(arrays["iteration"])})  # type: ignore[arg-type]
            self._aim()

    def snapshot(self) -> Snapshot:
        state = np.frombuffer(json.dumps(vars(self._state)).encode(), np.uint8)
        scoring = {f"scoring/{name}": np.asarray(value) for name, value in vars(self._scoring).items()}
        return Snapshot(scoring | {"rig/state": state})

    @property
    def progress(self) -> float:
        state = self._state
        if state.phase == _DONE:
            return 1.0
        if state.phase == _POLISH:
            return 1 - 0.3 * 0.5**state.halvings
        return 0.7 * (state.level + 1 - 0.8 ** len(state.tried)) / len(self._levels)

    def run(self, interrupt: Callable[[], int]) -> Step:
        state = self._state
        if state.phase == _SCREEN:
            self._screen()
        elif self._scoring.waiting.any():
            state.near = state.near and self._climber.newton(self._scoring, self._rules())
            if not state.near:
                self._objective.climb(self._scoring, self._rules())
        elif state.phase == _POLISH:
            self._halve_step()
        else:
            self._judge()
        return Step(interrupt(), detail=f"the rig: {', '.join(plain(state.trial)) or 'no term'}")

    def finish(self) -> None:
        state, findings = self._state, self._fit.findings
        if state.kept:
            search = rig_outcome.Search(
                self._scoring.converged, state.settled, state.strengths.get(CELL, 0) > NOTICED
            )
            found = rig_outcome.refined(
                self._fit, self._choices, state.kept, self._objective, self._scoring.point, search
            )
            findings.refinement = found = self._fit.ranks.broadcast(found)
            others = [each for each in findings.warnings if each not in self._before.warnings]
            findings.warnings[:] = [*others, *found.warnings]

    @property
    def _objective(self) -> Objective:
        return self._climber.objective

    def _objective_of(self, terms: Terms, pieces: list[Piece], dt: float) -> Objective:
        problem, ranks = self._choices.problem(terms, self._state.frequency), self._fit.ranks
        return Objective(KalmanFilter(problem, ranks), pieces, dt, ranks)

    def _aim(self) -> None:
        """Make the objective that the state calls for."""
        state = self._state
        if state.phase == _TRY:
            self._climber = Climber(self._objective_of(state.trial, self._levels[state.level], self._dt))
        elif state.phase != _SCREEN and state.kept:
            objective = self._objective_of(state.kept, self._all, self._dt / 2**state.halvings)
            self._climber = Climber(objective)
            objective.filter.censor(objective.cube.to_natural(_point(objective, state.values)), objective.dt)

    def _rules(self) -> Rules:
        state, most = self._state, self._fit.settings.refine.iterations
        if state.phase == _TRY:
            return Rules(constants.ROUGH_GAIN, min(most, _TRIAL_ITERATIONS), 1)
        # Under a gross misfit a gain means far less, and scoring slows to a crawl.
        return Rules(constants.ROUGH_GAIN if self._gross else constants.EXACT_GAIN, most, 1)

    @property
    def _gross(self) -> bool:
        return max(self._state.strengths.values()) > _GROSS

    def _screen(self) -> None:
        state, choices, first = self._state, self._choices, not self._state.strengths
        terms, forced = state.kept or [], sorted(choices.settings.forced)
        dt = self._before.dt if first and self._before.dt > 0 else self._dt / 2
        objective = self._objective_of(terms, self._all if first else self._levels[state.level], dt)
        point = _point(objective, state.values)
        localise(objective.filter, point, self._dt, self._fit.ranks)
        state.strengths, frequency, sds = screen(
            objective, point, sites_of(choices.cell.model), choices.mains
        )
        if first or ("hum" not in terms and state.strengths["hum"] > NOTICED):
            state.frequency = frequency
        state.queue = [
            each
            for each in choices.additions(terms, state.strengths, state.values)
            if self._strength(each) > state.refused.get(self._added(each), -1)
        ]
        if first and not (state.queue or forced):
            self._end_selection()
            return
        if first:
            state.queue = [forced]
        else:
            state.queue += choices.removals(terms, _weak(terms, objective, point, sds))
            state.queue += choices.swaps(terms) if state.changed else []
        self._next_trial()

    def _added(self, trial: Terms) -> str:
        return ", ".join(term for term in trial if term not in (self._state.kept or ()))

    def _strength(self, trial: Terms) -> float:
        """Of the test that calls for what `trial` adds."""
        return max(self._state.strengths[screened_as(term)] for term in self._added(trial).split(", "))

    def _next_trial(self) -> None:
        state = self._state
        state.queue = [terms for terms in state.queue if terms not in state.tried]
        # Slight flaws are not worth seeking beside a gross fault of the cell's model.
        if not state.queue and state.level + 1 < len(self._levels) and state.strengths[CELL] <= _GROSS:
            state.queue, state.tried, state.kept = [state.kept or []], [], None
            state.level, state.changed, state.refused = state.level + 1, False, {}
        if not state.queue:
            self._end_selection()
            return
        state.tried.append(trial := state.queue.pop(0))
        state.phase, state.trial, state.near = _TRY, trial, state.kept is None and state.level > 0
        self._aim()
        objective, known, starts = self._objective, self._choices.stated | state.values, []
        # A flaw can lead refinement astray, so the smoother's estimate is a second start for the first terms.
        first_terms = trial and not (state.kept or state.level)
        for values in [known, known | self._smoothed] if first_terms else [known]:
            grid = objective.cube.to_cube(self._choices.grid(objective.filter.problem, trial, values))
            starts.append(grid[objective.values(grid).argmax() if len(grid) > 1 else 0])
        self._scoring = FisherScoring.at(np.array(starts))

    def _judge(self) -> None:
        state, trial, point = self._state, self._objective, self._scoring.point
        if state.kept is not None:
            kept = self._objective_of(state.kept, trial.pieces, trial.dt)
            # A filter whose cut-off is stated has no free parameter to pay for it.
            added = len(point) - len(state.values) + ("filter" in state.trial) - ("filter" in state.kept)
            price = 0.5 * math.log(max(samples_in(trial.pieces), 1)) * added
            if not _gain(trial, point, kept, _point(kept, state.values)) > price:
                if set(state.trial) > set(state.kept):
                    state.refused[self._added(state.trial)] = self._strength(state.trial)
                self._next_trial()
                return
            state.changed = True
        state.kept, state.values, state.phase = state.trial, _values(trial, point), _SCREEN

    def _end_selection(self) -> None:
        state = self._state
        if state.kept and "simulator" in self._choices.optional:
            if state.strengths[CELL] > NOTICED:  # a model that is not the cell's would hide its faults in it
                state.kept = [term for term in state.kept if term != "simulator"]
            elif not kalman(self._fit.problem.model, "double").linear:
                # No living cell is fitted without a trace of misfit, so these data may be a simulator's.
                state.kept = sorted({*state.kept, "simulator"})
        if state.kept and state.strengths[CELL] > _GROSS:
            state.kept = sorted(plain(state.kept))  # such a model cannot overrule what was stated
        if self._choices.is_quiet(state.kept or [], state.values) and not self._gross:
            # Its error can seldom be shown, and yet it can be many times the estimates' own.
            state.kept = sorted([*(state.kept or ()), "simulator"])
        state.phase, state.trial = _POLISH if state.kept else _DONE, state.kept or []
        if state.kept:
            problem = self._choices.problem(state.kept, state.frequency)
            start = self._choices.grid(problem, state.kept, state.values)[0]
            self._polish(dict(zip(problem.space.free, start.tolist(), strict=True)))

    def _polish(self, values: dict[str, float]) -> None:
        state = self._state
        state.halvings, state.values, state.near = state.halvings + 1, values, True
        self._aim()
        self._scoring = FisherScoring.at(_point(self._objective, values)[None])

    def _halve_step(self) -> None:
        """Unless the last halving moved each of the cell's parameters by less than its standard deviation."""
        state, fine, point = self._state, self._objective, self._scoring.point
        here, coarse = self._climber.slopes(point), dataclasses.replace(fine, dt=2 * fine.dt).slopes(point)
        cell = self._fit.problem
        own = [
            at for at, name in enumerate(cell.space.free) if name not in diagnosis.noise_levels(cell.model)
        ]

        def settled() -> bool:
            if not np.isfinite([here.value, coarse.value]).all():
                return False
            inside = np.minimum(point, 1 - point) > 0
            information = np.nan_to_num(here.information) * np.outer(inside, inside)
            covariance = inverse(information + PRIOR_INFORMATION * np.eye(len(point)))
            move = covariance @ (np.nan_to_num(here.gradient - coarse.gradient) * inside)
            return bool((move**2 < np.diag(covariance))[own].all())

        state.settled = self._fit.ranks.on_root(settled)
        if state.settled or state.halvings == constants.MOST_HALVINGS:
            state.phase = _DONE
        else:
            self._polish(_values(fine, point))


def _saved_state(saved: Saved) -> _State | None:
    try:
        return _State(**json.loads(saved.shared("rig/state").tobytes()))
    except KeyError:  # a version without this method had gone on to the second pass, which then begins anew
        return None


def _point(objective: Objective, values: Mapping[str, float]) -> Floats:
    return objective.cube.to_cube(np.array([values[name] for name in objective.filter.problem.space.free]))


def _values(objective: Objective, point: Floats) -> dict[str, float]:
    return dict(
        zip(objective.filter.problem.space.free, objective.cube.to_natural(point).tolist(), strict=True)
    )


def _weak(terms: Terms, objective: Objective, point: Floats, sds: Floats) -> set[str]:
    sizes = np.abs(objective.cube.to_natural(point)) / (sds * objective.cube.slope(point))
    clear = {
        name.split()[0]
        for name, size in zip(objective.filter.problem.space.free, sizes, strict=True)
        if name.split()[-1] in _KEY_QUANTITIES and size > _WEAK
    }
    # A few phases say little of hum's usual size, but no other term can stand in for it.
    return set(terms) - clear - {"hum"}


def _gain(one: Objective, point: Floats, other: Objective, other_point: Floats) -> float:
    """Collective. In log-likelihood, over the samples at which both filters can be trusted."""
    total, recordings = 0.0, one.filter.problem.recordings
    for piece, *found in zip(one.pieces, one.innovations(point), other.innovations(other_point), strict=True):
        time = piece.cut_from(recordings).time
        first, second = (
            np.column_stack([uncensored(time, v) for v in each[LOG_VARIANCE].T]) for each in found
        )
        seen = np.isfinite(found[0][LOG_DENSITY]) | np.isfinite(found[1][LOG_DENSITY])
        densities = [np.nan_to_num(each[LOG_DENSITY], nan=-1e6, neginf=-1e6) for each in found]
        total += float((densities[0] - densities[1])[first & second & seen].sum())
    return total
