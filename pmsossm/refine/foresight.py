"""A problem whose likelihood looks further ahead.

With a wrong model, the likelihood rewards following the trace from one sample to the next. Less state noise
makes the filter trust the model for longer. One free factor on all noises then sizes them to the errors;
without it, the fit would gain by making the cell too stable.
"""

import dataclasses

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.model.definition import Parameter
from pmsossm.model.graph import symbol
from pmsossm.parallel.ranks import Ranks
from pmsossm.refine.diagnosis import noise_levels
from pmsossm.refine.intervals import PRIOR_INFORMATION
from pmsossm.refine.likelihood import Likelihood, Slopes
from pmsossm.refine.pieces import Piece, samples_in
from pmsossm.refine.starts import around_the_middle
from pmsossm.settings.parameters import ParameterSpace
from pmsossm.smoother.problem import SmootherProblem

_STATE_NOISE_SHARE = 0.2
_TETHER = 0.02  # information for each sample, in the unit cube
_FACTOR_BOUNDS = 0.01, 100.0
_FACTOR = Parameter("noise factor", None, "", _FACTOR_BOUNDS, log=True)  # no model's name has a space


class Foresight:
    """In `problem`, the factor is the last free parameter, and no noise level is free.

    Those that were take the model's values, or else their own in `held`, and are given back as in `held`.
    """

    def __init__(self, given: SmootherProblem, held: Floats) -> None:
        model, space, factor = given.model, given.space, symbol(_FACTOR.name)
        self._held, self.kept = held, ~np.isin(space.free, list(noise_levels(model)))
        changed = dataclasses.replace(
            model,
            parameters=model.parameters | {_FACTOR.name: _FACTOR},
            states={
                name: dataclasses.replace(state, noise=state.noise * (_STATE_NOISE_SHARE * factor))
                for name, state in model.states.items()
            },
            observations={
                name: dataclasses.replace(each, sd=None if each.sd is None else each.sd * factor)
                for name, each in model.observations.items()
            },
        )
        names, (low, high) = np.array(space.free), _FACTOR_BOUNDS
        pairs = zip(names[~self.kept].tolist(), held[~self.kept].tolist(), strict=True)
        self.noises = {name: model.parameters[name].value or value for name, value in pairs}
        narrowed = ParameterSpace(
            space.fixed | self.noises,
            (*names[self.kept].tolist(), _FACTOR.name),
            np.append(space.lower[self.kept], low),
            np.append(space.upper[self.kept], high),
            np.append(space.log[self.kept], True),
        )
        self.problem = dataclasses.replace(given, model=changed, space=narrowed)

    def inward(self, points: Floats) -> Floats:
        """Points of the given problem's unit cube, in this one's. The factor starts at 1."""
        return np.column_stack([points[:, self.kept], np.full(len(points), 0.5)])

    def outward(self, values: Floats) -> Floats:
        """This problem's natural values, as the given one's."""
        estimate = self._held.copy()
        estimate[self.kept] = values[:-1]
        return estimate


class Tethered(Likelihood):
    """With a weak pull to the middle of the bounds.

    The errors of a wrong model do not average out, so they would drive what matters little to any extreme.
    """

    def __init__(self, problem: SmootherProblem, ranks: Ranks) -> None:
        super().__init__(problem, ranks, rough=True)
        self._middle = around_the_middle(problem.space, 1, 0)[0]

    def values(self, points: Floats, piece: Piece, dt: float) -> Floats:
        strength = _TETHER * samples_in([piece])
        return super().values(points, piece, dt) - 0.5 * strength * ((points - self._middle) ** 2).sum(axis=1)

    def slopes(self, point: Floats, earlier: Floats, piece: Piece, dt: float, with_scatter: bool) -> Slopes:
        strength, away = _TETHER * samples_in([piece]), point - self._middle
        information = strength * np.eye(len(point))
        pull = Slopes(-0.5 * strength * away @ away, -strength * away, information, 0 * away, information)
        return super().slopes(point, earlier, piece, dt, with_scatter) + pull


def against_the_tether(slopes: Slopes, samples: int) -> Slopes:
    """The data's part of tethered `slopes`, scaled so that the tether would weigh as the bounds do."""
    prior = PRIOR_INFORMATION * np.eye(len(slopes.gradient))
    information = slopes.information * PRIOR_INFORMATION / (_TETHER * samples) - prior
    return dataclasses.replace(slopes, information=information, scatter=information)
