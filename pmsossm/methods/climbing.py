"""What the functions that Fisher scoring climbs have in common."""

from collections.abc import Callable

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.methods.coordinates import Coordinates
from pmsossm.optimise.scoring import FisherScoring, Rules
from pmsossm.optimise.steps import TRIALS, Slopes
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.tasks import share
from pmsossm.settings.parameters import ParameterSpace


def climb(
    scoring: FisherScoring,
    rules: Rules,
    ranks: Ranks,
    lanes: int,
    slopes_at: Callable[[list[tuple[Floats, Floats]]], list[Slopes]],
    values_of: Callable[[list[Floats], Floats], Floats],
) -> None:
    """Collective. One iteration, for enough starts to fill every rank's lanes with trials.

    `slopes_at` gets each start's point and its earlier one. `values_of` gets each start's trials, which it
    may adjust, and the starts' points.
    """
    starts = scoring.ask(ranks.size * lanes // len(TRIALS)).tolist()
    slopes = slopes_at([(scoring.points[start], scoring.earlier[start]) for start in starts])
    trials = share(ranks, lambda each: scoring.propose(*each), list(zip(starts, slopes, strict=True)))
    values = values_of(trials, scoring.points[starts]).reshape(len(starts), -1)
    for start, here, points, found in zip(starts, slopes, trials, values, strict=True):
        scoring.tell(start, here.value, points, found, rules)


def slopes_of_priors(space: ParameterSpace, cube: Coordinates, point: Floats) -> Slopes:
    """Each of the user's priors counts as one more measurement."""
    value = cube.to_natural(point)
    errors, slopes = space.prior_errors(value), space.prior_slopes(value) * cube.slope(point)
    information = np.diag(slopes**2)
    return Slopes(-0.5 * (errors**2).sum(), -errors * slopes, information, 0 * errors, information)
