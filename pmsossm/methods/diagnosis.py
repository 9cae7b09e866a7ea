"""What stands against a refined estimate or its intervals, in plain words."""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pmsossm import constants
from pmsossm.arrays import Floats
from pmsossm.methods.intervals import Uncertainty
from pmsossm.methods.whiteness import Whiteness
from pmsossm.model import graph
from pmsossm.model.definition import Model
from pmsossm.problem import Problem

_MOST_NAMES = 12
BROKE_DOWN = (
    "Refinement failed: its Gaussian filter broke down from every start. "
    "Check that no observation's sd can be 0."
)


class Doubt(NamedTuple):
    text: str
    voids_intervals: bool = False


def obstacle(problem: Problem) -> str | None:
    """Why a Gaussian filter cannot stand in for this model, if it cannot."""
    fixed = problem.space.fixed
    for name, observation in problem.model.observations.items():
        dof = observation.dof
        if dof is not None and not (graph.symbols(dof) <= fixed.keys() and graph.evaluate(dof, fixed) > 2):
            return (
                f"Refinement does not apply: it needs the noise of {name} to have a known variance, so its "
                "degrees of freedom must be fixed, and above 2."
            )
    return None


def listed(names: Iterable[str]) -> str:
    *most, last = names
    if len(most) >= _MOST_NAMES:
        most, last = most[: _MOST_NAMES - 1], f"{len(most) - _MOST_NAMES + 2} more"
    return f"{', '.join(most)} and {last}" if most else last


def noise_levels(model: Model) -> set[str]:
    """The parameters that set the size of a noise, and nothing else."""
    states, observations = model.states.values(), model.observations.values()
    noises = graph.symbols(*(s.noise for s in states), *(o.sd for o in observations if o.sd is not None))
    return (noises & model.parameters.keys()) - graph.symbols(
        *(s.drift for s in states), *(o.mean for o in observations)
    )


def objection(gain: float, loss: float, roughness: float) -> str | None:
    """Why the particle filter's `Comparison` keeps the smoother's estimate, if it does."""
    if loss:
        return (
            "Refinement did not help: the particle filter finds the smoother's estimate the better one, by "
            f"{loss:,.0f} in log-likelihood. The noise may be too large, or too far from normal, for a "
            "Gaussian filter."
        )
    if roughness and not gain and constants.VETO:
        return (
            "Refinement did not help: with this noise its Gaussian filter is only rough, and the particle "
            "filter finds its estimate no better than the smoother's."
        )
    return None


def about_the_method(converged: bool, settled: bool, dt: float, roughness: float) -> Iterator[Doubt]:
    none = "so no intervals are given"
    if not converged:
        yield Doubt(
            f"Refinement was still climbing when it ran out of iterations, {none}. Raise refine.iterations.",
            True,
        )
    if not settled:
        yield Doubt(
            f"The estimates still depend on the integration step at {dt:.2g} ms, {none}. Lower smoother.dt.",
            True,
        )
    if roughness:
        yield Doubt(
            f"With this noise, refinement's Gaussian filter is only rough: it loses {roughness:,.0f} in "
            f"log-likelihood against the particle filter. The estimates may be biased, {none}. Less noise, "
            "or more frequent samples, would help.",
            voids_intervals=True,
        )


def about_spike_counts(predicted: int, recorded: int) -> Iterator[str]:
    """A spike or two may hang on chance."""
    if max(predicted, recorded) > 2 * min(predicted, recorded) + 2:
        yield (
            f"The fit failed to match the cell's firing: its free run has {predicted:,} spikes where the "
            f"fitted data have {recorded:,}. Try another seed, more refine.starts, or wider bounds."
        )


def about_an_approximation(free_noises: Collection[str]) -> Iterator[str]:
    yield (
        "The model was fitted to predict, as an approximation of the cell: its residuals are not white, "
        "other parameter values may predict as well, and no intervals are given. Judge it by a validation "
        "recording."
    )
    if free_noises:
        yield (
            f"A noise level that is free absorbs the model's error, so refinement left {listed(free_noises)} "
            "at the smoother's estimate, which measures the misfit as much as the noise. Fix the noise "
            "levels under [parameters]."
        )


def about_starts(values: Floats, agreement: float) -> Iterator[Doubt]:
    """`values` are where the starts ended; those within `agreement` share an optimum."""
    best, *others = np.sort(values)[::-1]
    if others and others[0] < best - agreement:
        gap = (
            f"the next is {best - others[0]:,.0f} lower in log-likelihood"
            if others[0] > -np.inf
            else "the others broke down"
        )
        yield Doubt(
            f"The starts disagree: only one of {len(values)} reached the best optimum, and {gap}. A still "
            "better one may exist. Try a larger refine.starts, narrower bounds, or another seed."
        )


def about_residuals(problem: Problem, found: Whiteness, floored: Collection[str] = ()) -> Iterator[Doubt]:
    """`floored` are the parameters on their lower bounds."""
    if not (found.correlated or found.wrong_size):
        return
    recording, sample = found.worst
    where = f"{problem.recordings[recording].time[sample]:g} ms"
    where += f" of recording {recording}" * (len(problem.recordings) > 1)
    faults = [f"are correlated in time (by up to {found.correlation:.2f})"] * found.correlated
    faults += [f"are {found.sd:.2g} times the size that the noise levels imply"] * found.wrong_size
    effect = "so the intervals are widened for the scatter of its errors. They cannot allow for a bias"
    effect += ", which with so large a misfit may be far greater" * found.gross
    noises = noise_levels(problem.model)
    free = [name for name in problem.space.free if name in noises and name not in floored]
    fixed = [name for name in problem.space.fixed if name in noises]
    advice = "Check the fixed parameters and the bounds, or try a model with other currents"
    if found.wrong_size and fixed:
        advice = f"If the model is right, free {listed(fixed)}"
    yield Doubt(
        f"The residuals are not white noise: they {' and '.join(faults)}, and are largest at {where}. "
        f"The model does not fit the data in full, {effect}. {advice}; judge the fit by how it predicts "
        "a validation recording."
    )
    if free and found.correlated and not problem.is_noiseless_clamp:  # that cannot follow a trace
        yield Doubt(
            f"A noise level is absorbing the model's error: {listed(free)} took the size of the misfit, most "
            f"of all at {where}, and the fit may only follow the trace. Fix the noise levels at plausible "
            "values under [parameters], and compare the predictions."
        )


def about_parameters(problem: Problem, estimate: Floats, found: Uncertainty) -> Iterator[Doubt]:
    names, noises = np.array(problem.space.free), noise_levels(problem.model)
    if found.undetermined.any():
        yield Doubt(
            f"The data do not determine {listed(names[found.undetermined])}: no interval is given, and the "
            "estimate means little. Fix what is known from elsewhere, or add data with a richer stimulus."
        )
    pressed = found.pressure > constants.PRESSED
    resting = found.on_bound & ~pressed & ~found.undetermined
    if resting.any():
        yield Doubt(
            f"On a bound: {_with_values(names[resting], estimate[resting])}. The data also allow values just "
            "inside it. Widen the bound if values beyond it make sense."
        )
    if pressed.any():
        advice = "Widen those bounds"
        if np.isinf(found.pressure).any():  # under a gross misfit
            advice += "; or, as the misfit may be what drives them, fix them at values known from elsewhere"
        yield Doubt(
            f"The data push hard against the bounds of {_with_values(names[pressed], estimate[pressed])}. "
            f"The other parameters make up for it, so no intervals are given. {advice}.",
            voids_intervals=True,
        )
    if absorbing := [name for name in names[pressed] if name in noises]:
        yield Doubt(
            f"A noise level is absorbing the model's error: {listed(absorbing)} went to a bound, and the fit "
            "may only follow the trace. Fix the noise levels under [parameters], and compare the predictions."
        )


def _with_values(names: Iterable[str], values: Floats) -> str:
    return listed(f"{name} = {value:.4g}" for name, value in zip(names, values, strict=True))
