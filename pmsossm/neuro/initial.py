"""The states that a free run starts from, chosen with the first 100 ms of a recording and nothing later.

A model file's initial values are a prior for the smoother: a gate may be anywhere in [0, 1]. Started
from the middle of that, a slow gate would spoil a second or more of the prediction. So several starts
are tried, and the one whose free run best follows the opening stretch is kept.
"""

from collections.abc import Mapping

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.model import graph
from pmsossm.model.definition import TIME, Model, first_sample
from pmsossm.neuro.fitted import FittedModel, States
from pmsossm.neuro.signals import resting_inputs

OPENING_MS = 100.0
_BASELINE_MS = 5.0
_CLEARLY_BETTER = 0.8  # of the misfit; a smaller gain is more likely noise than a better start
_WORTH_TUNING = 0.5  # tuning has many degrees of freedom, so it must gain more
_TUNING_RUNS = 100
_RIDGE = 1e-3


def starting_states(fitted: FittedModel, recording: Recording) -> States:
    opening = _opening(recording)
    own = {name: float(path[0]) for name, path in fitted.states(opening).items()}
    seen = {name: values for name, values in opening.observations.items() if np.isfinite(values).any()}
    if not seen:
        return own if _start_is_stated(fitted.model) else _rest(fitted, opening, own)

    misfit = _Misfit(fitted, opening, seen)
    candidates = [*_steady_starts(fitted, opening, seen, own), _rest(fitted, opening, own)]
    candidates.insert(0 if _start_is_stated(fitted.model) else len(candidates), own)
    best, least = candidates[0], misfit(candidates[0])
    for candidate in candidates[1:]:
        if (value := misfit(candidate)) < _CLEARLY_BETTER * least:
            best, least = candidate, value
    tuned = _tuned(misfit, best, candidates)
    return tuned if misfit(tuned) < _WORTH_TUNING * least else best


def _opening(recording: Recording) -> Recording:
    # The margin keeps out the sample at 100 ms, however its time was rounded.
    samples = int(np.searchsorted(recording.time, recording.time[0] + OPENING_MS - 1e-6))
    return recording.part(slice(samples))


def _start_is_stated(model: Model) -> bool:
    """Whether the model file gives one definite start, with no range and no use of the data."""
    samples = {first_sample(name) for name in model.observations}
    return all(
        low is high and not graph.symbols(low) & samples
        for low, high in (state.initial for state in model.states.values())
    )


def _rest(fitted: FittedModel, opening: Recording, fallback: States) -> States:
    rest = fitted.settled(resting_inputs(fitted.model, opening), float(opening.time[0]))
    return rest if np.isfinite(list(rest.values())).all() else fallback


def _steady_starts(
    fitted: FittedModel, opening: Recording, seen: Mapping[str, Floats], own: States
) -> list[States]:
    """Hidden states at equilibrium with the observed ones: as the recording starts, and on its average."""
    observed = {
        item.mean.name: seen[name]
        for name, item in fitted.model.observations.items()
        if name in seen and item.mean.op == "symbol" and item.mean.name in own
    }
    first, early, typical = {}, {}, {}
    for name, values in observed.items():
        time, values = opening.time[np.isfinite(values)], values[np.isfinite(values)]
        first[name] = float(values[0])
        early[name] = float(np.median(values[time <= time[0] + _BASELINE_MS]))
        typical[name] = float(np.median(values))
    known = {**fitted.parameters, TIME: float(opening.time[0])}
    known |= {name: float(values[0]) for name, values in opening.inputs.items()}
    hidden = {name: value for name, value in own.items() if name not in observed}
    levels = [early, typical, first] if observed else [early]
    return [_equilibrium(fitted.model, hidden, known | held) | first for held in levels]


def _equilibrium(model: Model, start: States, known: Mapping[str, float]) -> States:
    """Where the states in `start` come to rest, by implicit steps of growing length.

    Unlike Newton's method, these leave alone a state without drift, and keep a conserved sum.
    """
    names, x = list(start), np.array(list(start.values()))
    low, high = _limits(model, names)
    drifts = [model.states[name].drift for name in names]
    nodes = graph.ordered(drifts)
    for step in np.geomspace(0.1, 1e6, 15) if names else ():
        nudge = 1e-6 * np.maximum(np.abs(x), 1e-3)
        points = x[:, None] + np.column_stack([np.zeros(len(x)), np.diag(nudge)])
        values = {**known, **dict(zip(names, points, strict=True))}
        found: dict[graph.Node, Floats | float] = {}
        with np.errstate(all="ignore"):
            for node in nodes:
                if node.args:
                    found[node] = graph.OPERATIONS[node.op](*(found[arg] for arg in node.args))
                else:
                    found[node] = values[node.name] if node.op == "symbol" else node.value
            rates = np.array([np.broadcast_to(found[drift], len(x) + 1) for drift in drifts])
            system = np.eye(len(x)) / step - (rates[:, 1:] - rates[:, :1]) / nudge
        if not np.isfinite(system).all():
            break
        try:
            x = np.clip(x + np.linalg.solve(system, rates[:, 0]), low, high)
        except np.linalg.LinAlgError:
            break
    return dict(zip(names, x.tolist(), strict=True))


def _limits(model: Model, names: list[str]) -> Floats:
    return np.array([model.states[name].limits or (-np.inf, np.inf) for name in names]).reshape(-1, 2).T


class _Misfit:
    """The mean square error of a free run over the opening stretch, each signal in its own spread."""

    def __init__(self, fitted: FittedModel, opening: Recording, seen: Mapping[str, Floats]) -> None:
        self.fitted, self.opening, self.seen = fitted, opening, seen
        self.spreads = {name: float(np.nanstd(values)) or 1.0 for name, values in seen.items()}

    def errors(self, start: States) -> Floats:
        signals = self.fitted.signals(self.opening, start)
        return np.concatenate(
            [((signals[name] - y) / self.spreads[name])[np.isfinite(y)] for name, y in self.seen.items()]
        )

    def __call__(self, start: States) -> float:
        value = float(np.mean(self.errors(start) ** 2))
        return value if np.isfinite(value) else np.inf


def _tuned(misfit: _Misfit, start: States, candidates: list[States]) -> States:
    """Gauss-Newton steps from `start`, for a recording that begins away from any equilibrium."""
    names, x = list(start), np.array(list(start.values()))
    tried = np.array([[candidate[name] for name in names] for candidate in candidates])
    least = misfit(start)
    if not np.isfinite(least) or not np.isfinite(tried).all():
        return start
    low, high = _limits(misfit.fitted.model, names)
    scale = np.where(high - low <= 1, high - low, np.maximum(np.ptp(tried, axis=0), 0.1 * np.abs(x)))
    scale[scale == 0] = 1.0

    def named(point: Floats) -> States:
        return dict(zip(names, point.tolist(), strict=True))

    for _ in range(min(6, _TUNING_RUNS // (len(x) + 3))):
        errors = misfit.errors(named(x))
        nudges = np.where(x + 1e-5 * scale > high, -1e-5, 1e-5)
        moved = x + np.diag(nudges * scale)
        slopes = np.array([misfit.errors(named(point)) - errors for point in moved]) / nudges[:, None]
        if not np.isfinite(slopes).all():
            break
        curvature = slopes @ slopes.T + _RIDGE * (errors @ errors) * np.eye(len(x))
        step = -scale * np.linalg.lstsq(curvature, slopes @ errors)[0]
        trials = [np.clip(x + fraction * step, low, high) for fraction in (1, 0.3)]
        value, index = min((misfit(named(trial)), index) for index, trial in enumerate(trials))
        if value > 0.95 * least:
            break
        x, least = trials[index], value
    return named(x)
