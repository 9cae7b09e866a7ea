"""The unit cube in which refinement moves."""

import numpy as np

from pmsossm import constants
from pmsossm.arrays import Floats
from pmsossm.settings.parameters import ParameterSpace


class Coordinates:
    def __init__(self, space: ParameterSpace) -> None:
        self.lower, self.upper = space.lower, space.upper
        self._logarithmic = space.lower >= 0
        self._offset = np.where(space.log, 0.0, constants.LOG_OFFSET * (space.upper - space.lower))
        self._low = self._warp(space.lower)
        self._span = self._warp(space.upper) - self._low

    def _warp(self, values: Floats) -> Floats:
        return np.where(
            self._logarithmic, np.log(np.where(self._logarithmic, values + self._offset, 1)), values
        )

    def to_cube(self, values: Floats) -> Floats:
        return np.clip((self._warp(np.clip(values, self.lower, self.upper)) - self._low) / self._span, 0, 1)

    def to_natural(self, points: Floats) -> Floats:
        warped = self._low + points * self._span
        values = np.where(
            self._logarithmic, np.exp(np.where(self._logarithmic, warped, 0)) - self._offset, warped
        )
        return np.where(points <= 0, self.lower, np.where(points >= 1, self.upper, values))

    def slope(self, point: Floats) -> Floats:
        """Natural units per unit of the cube."""
        return self._span * np.where(self._logarithmic, self.to_natural(point) + self._offset, 1.0)

    def interval(self, point: Floats, reach: Floats) -> Floats:
        """Rows of (low, high) in natural units, `reach` either side of `point`.

        Whether a positive parameter's likelihood is symmetric on the log scale or the plain one depends on
        the model, so each end is the farther of the two. They differ only for wide intervals.
        """
        centre, plain = self.to_natural(point), reach * self.slope(point)
        low = np.minimum(self.to_natural(np.maximum(point - reach, 0)), centre - plain)
        high = np.maximum(self.to_natural(np.minimum(point + reach, 1)), centre + plain)
        return np.column_stack([np.maximum(low, self.lower), np.minimum(high, self.upper)])
