"""A problem whose likelihood looks further ahead.

With a wrong model, the likelihood rewards following the trace from one sample to the next. Less state noise
makes the filter trust the model for longer. One free factor on all noises then sizes them to the errors;
without it, the fit would gain by making the cell too stable.
"""

import dataclasses

import numpy as np

from pmsossm import constants
from pmsossm.arrays import Floats
from pmsossm.methods.diagnosis import noise_levels
from pmsossm.model.definition import Parameter
from pmsossm.model.graph import symbol
from pmsossm.problem import Problem
from pmsossm.settings.parameters import ParameterSpace

_FACTOR_BOUNDS = 0.01, 100.0
_FACTOR = Parameter("noise factor", None, "", _FACTOR_BOUNDS, log=True)  # no model's name has a space


class ScaledNoise:
    """In `problem`, the factor is the last free parameter, and no noise level is free.

    Those that were take the model's values, or else their own in `held`, and are given back as in `held`.
    """

    def __init__(self, given: Problem, held: Floats) -> None:
        model, space, factor = given.model, given.space, symbol(_FACTOR.name)
        self._held, self.kept = held, ~np.isin(space.free, list(noise_levels(model)))
        changed = dataclasses.replace(
            model,
            parameters=model.parameters | {_FACTOR.name: _FACTOR},
            states={
                name: dataclasses.replace(state, noise=state.noise * (constants.STATE_NOISE_SHARE * factor))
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
            space.priors,
        )
        self.problem = dataclasses.replace(given, model=changed, space=narrowed)

    def inward(self, points: Floats) -> Floats:
        """Points of the given problem's unit cube, in this one's. The factor starts at 1."""
        return np.column_stack([points[:, self.kept], np.full(len(points), 0.5)])

    def outward(self, values: Floats) -> Floats:
        """Rows of this problem's natural values, as the given one's."""
        estimates = np.tile(self._held, (len(values), 1))
        estimates[:, self.kept] = values[:, :-1]
        return estimates
