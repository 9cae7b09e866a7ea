"""A quadratic response surface through noisy log-likelihoods in the unit cube, and where to measure next.

Distances are in standard deviations of the likelihood, as the surface so far gives them.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.optimise.steps import bounded_step

_TAILS = 4.0  # Student's degrees of freedom: a run that loses a spike falls far below the others
_REWEIGHTINGS = 12
_CENTRE_SHARE = 6  # one point in so many is at the centre, which the curvature is measured against
_CANDIDATES = 12  # for each point that is chosen
_MOST_WIDENING = 1.6  # of the region in one round, since a curvature near 0 may be noise
_CLIFF = 5.0  # times the fall that is expected at the region's edge; a deeper one counts by its logarithm
_LONGEST_MOVE, _CAUTION = 1.5, 2.0  # radii; and the standard errors by which a move must promise a gain
_LEAST_NOISE = 0.02


def coefficients(size: int) -> int:
    return (size + 1) * (size + 2) // 2


def central(count: int) -> int:
    """How many of a design's points are at its centre. They come first."""
    return -(-count // _CENTRE_SHARE)


def _terms(places: Floats) -> Floats:
    """1, then each coordinate, then the products that the upper triangle of the information multiplies."""
    rows, columns = np.triu_indices(places.shape[1])
    products = places[:, rows] * places[:, columns] * np.where(rows == columns, -0.5, -1.0)
    return np.column_stack([np.ones(len(places)), places, products])


def _power(matrix: Floats, exponent: float, least: float = 0.0) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, least) ** exponent) @ vectors.T


@dataclass(frozen=True)
class Region:
    """The points centre + axes @ z, for z up to `radius` long."""

    centre: Floats
    axes: Floats
    radius: float

    def places(self, points: Floats) -> Floats:
        return (points - self.centre) @ np.linalg.inv(self.axes).T

    def trust(self, points: Floats) -> Floats:
        """A weight for each. What a quadratic leaves out grows with the cube of the distance."""
        return 1 / (1 + (np.linalg.norm(self.places(points), axis=1) / (1.5 * self.radius)) ** 6)

    def design(self, count: int, earlier: Floats, rng: np.random.Generator) -> Floats:
        """Points that tell most about a quadratic, beyond the `earlier` ones: a greedy D-optimal design."""
        size = len(self.centre)
        directions = rng.standard_normal((_CANDIDATES * count, size))
        steps = self.radius * (directions / np.linalg.norm(directions, axis=1)[:, None]) @ self.axes.T
        # A step that leaves the cube is cut short. Clipping it would leave a ridge, so few are clipped.
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.where(steps == 0, np.inf, ((steps > 0) - self.centre) / steps).min(axis=1)
        lengths = np.where(np.arange(len(steps)) % 2, np.minimum(room, 1), np.where(room < 0.3, 0.7, 0.5))
        candidates = np.clip(self.centre + lengths[:, None] * steps, 0, 1)
        known = np.vstack([earlier, np.tile(self.centre, (central(count), 1))])
        have, terms = (
            _terms(self.places(each) / self.radius) * np.sqrt(self.trust(each))[:, None]
            for each in (known, candidates)
        )
        spread = terms @ np.linalg.inv(have.T @ have + 1e-3 * np.eye(have.shape[1]))
        chosen = []
        for _ in range(count - central(count)):
            chosen.append(best := int((spread * terms).sum(axis=1).argmax()))
            shared = spread @ terms[best]
            spread -= np.outer(shared / (1 + shared[best]), spread[best])
        return np.vstack([known[len(earlier) :], candidates[chosen]])


@dataclass(frozen=True)
class Surface:
    region: Region
    fitted: Floats  # the coefficients of `_terms`, in the region's coordinates
    covariance: Floats  # theirs, from the noise and from what the quadratic misses
    noise: float  # the standard deviation of one value about the surface

    @classmethod
    def through(cls, points: Floats, values: Floats, region: Region) -> Self | None:
        """Weighted and robust least squares. None if too few values are finite."""
        finite = np.isfinite(values)
        points, values = points[finite], values[finite]
        if len(values) <= coefficients(len(region.centre)) + 1:
            return None
        terms, trust, top = _terms(region.places(points)), region.trust(points), values.max()
        cliff, robust = _CLIFF * region.radius**2 / 2, np.ones(len(values))
        falls = (top - values) / cliff
        values = -cliff * (np.minimum(falls, 1) + np.log(np.maximum(falls, 1)))
        for _ in range(_REWEIGHTINGS):
            weights = trust * robust
            inverse = np.linalg.pinv(terms.T @ (weights[:, None] * terms), 1e-13, hermitian=True)
            fitted = inverse @ (terms.T @ (weights * values))
            # Each error as if its own point had been left out, so that few spare points hide no noise.
            spare = np.maximum(1 - weights * ((terms @ inverse) * terms).sum(axis=1), 1e-3)
            squares = trust * (values - terms @ fitted) ** 2
            variance = max((robust * squares).sum() / (robust * trust * spare).sum(), _LEAST_NOISE**2)
            robust = _TAILS / (_TAILS + squares / (variance * spare))
        # Huber's variance of an M-estimate: the mean square of the pull over the squared mean of its slope.
        slope = max(np.average(robust * (2 * robust - 1), weights=trust), 0.1)
        noise = max((robust**2 * squares).sum() / (trust * spare).sum() / slope**2, _LEAST_NOISE**2)
        fitted[0] += top
        return cls(region, fitted, noise * np.average(robust, weights=trust) * inverse, math.sqrt(noise))

    def value(self, point: Floats) -> tuple[float, float]:
        """The height at `point`, and its standard error."""
        (terms,) = _terms(self.region.places(point[None]))
        return float(terms @ self.fitted), math.sqrt(max(terms @ self.covariance @ terms, 0.0))

    def _shape(self, fitted: Floats, prior: float) -> tuple[Floats, Floats, float]:
        """The gradient at the centre, the information made positive, and its least eigenvalue before."""
        size, axes = len(self.region.centre), self.region.axes
        upper = np.zeros((size, size))
        upper[np.triu_indices(size)] = fitted[1 + size :]
        information = _power(upper + np.triu(upper, 1).T, 1) + prior * axes.T @ axes
        least = float(np.linalg.eigvalsh(information)[0])
        return fitted[1 : 1 + size], _power(information, 1, _MOST_WIDENING**-2), least

    def _summit(self, fitted: Floats, prior: float) -> tuple[Floats, Floats]:
        """The highest point of the cube, and the information in the cube's coordinates."""
        gradient, information, _ = self._shape(fitted, prior)
        centre, back = self.region.centre, np.linalg.inv(self.region.axes)
        information = back.T @ information @ back
        return np.clip(centre + bounded_step(centre, back.T @ gradient, information, 0.0), 0, 1), information

    def summit(self, prior: float) -> tuple[Floats, Floats]:
        """`prior` is the information that the bounds give on each coordinate."""
        return self._summit(self.fitted, prior)

    def gradient(self, point: Floats, prior: float) -> Floats:
        gradient, information, _ = self._shape(self.fitted, prior)
        (place,) = self.region.places(point[None])
        return np.linalg.solve(self.region.axes.T, gradient - information @ place)

    def next_region(self, prior: float) -> Region:
        """As far towards the summit as the surface is sure of a gain."""
        region, (summit, _) = self.region, self.summit(prior)
        distance = max(float(np.linalg.norm(region.places(summit[None]))) / region.radius, 1e-9)
        shares = np.linspace(min(1, 0.3 / distance), min(1, _LONGEST_MOVE / distance), 12)
        points = region.centre + np.outer(shares, summit - region.centre)
        terms = _terms(region.places(points))[:, 1:]
        variances = np.maximum(((terms @ self.covariance[1:, 1:]) * terms).sum(axis=1), 0)
        centre = points[(terms @ self.fitted[1:] - _CAUTION * np.sqrt(variances)).argmax()]
        return Region(centre, region.axes @ _power(self._shape(self.fitted, prior)[1], -0.5), region.radius)

    def mismatch(self, prior: float) -> tuple[float, float]:
        """How far the summit is from the centre, in radii; and by what factor the widths are off at most."""
        region, (summit, _) = self.region, self.summit(prior)
        _, information, least = self._shape(self.fitted, prior)
        factor = math.sqrt(max(np.linalg.eigvalsh(information)[-1], 1 / max(least, 1e-12)))
        return float(np.linalg.norm(region.places(summit[None]))) / region.radius, factor

    def monte_carlo_error(self, prior: float, rng: np.random.Generator, draws: int = 200) -> Floats:
        """The covariance of the summit over surfaces that the values allow as well."""
        noise = rng.standard_normal((draws, len(self.fitted))) @ _power(self.covariance, 0.5)
        summits = np.array([self._summit(self.fitted + each, prior)[0] for each in noise])
        away = summits - self.summit(prior)[0]
        return away.T @ away / draws
