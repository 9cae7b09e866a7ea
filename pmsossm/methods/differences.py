"""How the Kalman filter's predictions differ between one parameter vector and others near it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmsossm.arrays import Flags, Floats, Indices
from pmsossm.filters.kalman import ERROR, LOG_VARIANCE


class Differences(NamedTuple):
    """One row to a measurement, and one column to each of the other vectors. All may have a leading axis."""

    standard: Floats  # the error, in standard deviations
    scale: Floats  # what took it there
    density: Floats  # its logarithm
    of_mean: Floats  # in standard deviations
    of_variance: Floats  # of its logarithm

    @classmethod
    def of(cls, chunk: NDArray[Any], outlier: float) -> "Differences":
        """From measurements x (ERROR, LOG_VARIANCE, LOG_DENSITY) x vectors."""
        error, log_variance, density = chunk[:, :, 0].T.astype(np.float64)
        # An outlier counts as if its variance were just large enough to bring it within the limit.
        scale = np.minimum(np.exp(-0.5 * log_variance), outlier / np.abs(error))
        of_mean = (chunk[:, ERROR, :1] - chunk[:, ERROR, 1:]) * scale[:, None]
        of_variance = (chunk[:, LOG_VARIANCE, 1:] - chunk[:, LOG_VARIANCE, :1]).astype(np.float64)
        return cls(error * scale, scale, density, of_mean, of_variance)

    def rows(self, which: Flags) -> "Differences":
        return Differences(*(each[which] for each in self))

    def per(self, nudges: Floats) -> "Differences":
        """As slopes, where each vector lies one of `nudges` away. What is not finite is 0."""
        with np.errstate(all="ignore"):
            found = self._replace(of_mean=self.of_mean / nudges, of_variance=self.of_variance / nudges)
        return Differences(*(np.nan_to_num(each, nan=0.0, posinf=0.0, neginf=0.0) for each in found))

    def by_observation(self, places: Indices, count: int) -> "Differences":
        """From the measurements' (sample, observation), a table for each of `count`, with zeros for gaps."""
        samples, observations = (places - places[:1] * [1, 0]).T
        found = [np.zeros((count, samples.max(initial=0) + 1, *each.shape[1:])) for each in self]
        for table, each in zip(found, self, strict=True):
            table[observations, samples] = each
        return Differences(*found)

    def by_parameter(self, owners: Indices, count: int) -> "Differences":
        """With `count` columns. `owners` says to which of them each number belongs."""
        of_mean, of_variance = np.zeros((2, len(owners), count))
        np.put_along_axis(of_mean, owners, self.of_mean, axis=1)
        np.put_along_axis(of_variance, owners, self.of_variance, axis=1)
        return self._replace(of_mean=of_mean, of_variance=of_variance)

    @property
    def gradient(self) -> Floats:
        standard = self.standard[..., None, :]
        return (standard @ self.of_mean + 0.5 * (standard**2 - 1) @ self.of_variance)[..., 0, :]

    @property
    def scatter(self) -> Floats:
        """The sum of each measurement's own gradient times itself."""
        standard = self.standard[..., None]
        own = standard * self.of_mean + 0.5 * (standard**2 - 1) * self.of_variance
        return own.mT @ own

    def products(self, other: "Differences") -> Floats:
        """With itself, the Fisher information."""
        found = self.of_mean.mT @ other.of_mean
        return found + 0.5 * (self.of_variance.mT @ other.of_variance) if self.of_variance.any() else found
