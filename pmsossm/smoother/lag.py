"""Exact fixed-lag smoothing, with no history copied when particles are resampled or change rank.

Time is cut into *epochs* of `lag` observations, each of which has a *slot*. States stay where they were
written. A particle carries one number, its *origin*: its ancestor at the end of the previous epoch. At each
observation, the weights of the particles that share an origin are summed into a *claim*.

When an epoch ends, it is *pruned*: one pass back through its parents finds the few ancestors that its last
particles have in each slot. An epoch later it is *settled*: the claims made exactly `lag` observations after
a slot say how much weight each of that slot's ancestors has.
"""

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.snapshot import Saved, Snapshot
from pmsossm.smoother.ancestry import Ancestry
from pmsossm.smoother.moments import Moments
from pmsossm.smoother.population import Population
from pmsossm.smoother.records import Records


class Filter:
    """A lag of zero. `smoothed` collects arrays of observations x (mean, spread) x states."""

    def __init__(self, population: Population, moments: Moments) -> None:
        self.smoothed: list[Floats] = []
        self._now = moments.summary[None, :, 1 + population.free :]
        self._parents = np.empty(population.count, np.int64)
        self._address = self._parents.ctypes.data

    def remember(self) -> None:
        self.smoothed.append(self._now.copy())

    def parents(self) -> int:
        return self._address

    def finish(self) -> None:
        """Nothing is waiting."""

    def snapshot(self) -> Snapshot:
        return Snapshot()

    def restore(self, saved: Saved, step: int) -> None:
        """Nothing is carried over."""


class LagWindow:
    def __init__(self, lag: int, population: Population, moments: Moments, ranks: Ranks) -> None:
        self.smoothed: list[Floats] = []
        self._lag, self._population = lag, population
        self._states = states = population.rows - 1 - population.free
        self._slot = self._waiting = 0  # slots filled in this epoch; slots of the pruned one
        self._mean = moments.mean[1 + population.free :]
        self._centres = np.zeros((2, lag, states))  # the filter's means, in this epoch and the pruned one
        self._ancestry = Ancestry(lag, states, population, ranks)
        self._claims = Records(lag, 2, population, ranks)
        self._ranges = np.zeros((lag, 4), np.int64)
        self._largest = np.zeros((lag, states))
        self._sums = np.zeros((lag, 2 * states + 1), np.int64)
        self._reduce_largest = ranks.reducer(self._largest, "max")
        self._reduce_sums = ranks.reducer(self._sums, "sum")
        self._remember = population.bind(
            "remember",
            states=states,
            centre=moments.mean,
            history=self._ancestry.history,
            claims=self._claims.room,
        )
        self._sum_claims = population.bind(
            "sum_claims",
            claims=self._claims.room,
            ranges=self._ranges,
            largest=self._largest,
            sums=self._sums,
            **self._ancestry.ancestor_arguments,
        )

    def remember(self) -> None:
        """Collective. Call it at each observation, once the weights are known and before resampling."""
        self._claims.count = self._remember(self._slot, self._claims.count)
        self._centres[0, self._slot] = self._mean
        self._slot += 1
        if self._slot == self._lag:
            self._turn_over()

    def parents(self) -> int:
        """The address at which the coming resampling must write."""
        return self._ancestry.parents_before(self._slot)

    def finish(self) -> None:
        """Collective. Smooth all that is left by the last weights."""
        if self._slot:
            self._turn_over()
        population, claims = self._population, self._claims
        claims.count = population.count
        claims.rows[:, 0] = np.arange(population.first, population.last)
        claims.rows[:, 1] = population.weight[: population.count]
        self._settle(1)
        self._waiting = 0

    def _turn_over(self) -> None:
        self._settle(self._slot)
        self._ancestry.prune(self._slot)
        self._centres[1] = self._centres[0]
        self._waiting, self._slot, self._claims.count = self._slot, 0, 0
        self._population.origin[:-1] = np.arange(self._population.first, self._population.last)

    def _settle(self, claimed: int) -> None:
        """Smooth the pruned epoch. The last of the `claimed` slots also serves all later ones."""
        slots, states = self._waiting, self._states
        if not slots:
            return
        self._claims.send_home()
        claim_starts, age_starts = (
            self._claims.group_starts(claimed),
            self._ancestry.ancestors.group_starts(slots),
        )
        claim, age = np.minimum(np.arange(slots), claimed - 1), np.arange(slots)[::-1]
        self._ranges[:slots].T[:] = (
            claim_starts[claim],
            claim_starts[claim + 1],
            age_starts[age],
            age_starts[age + 1],
        )
        self._largest.fill(1e-200)
        self._sum_claims(slots, 1)
        self._reduce_largest()
        scale = np.sqrt(self._largest)
        self._largest[:] = 1 / scale
        self._sums.fill(0)
        self._sum_claims(slots, 0)
        self._reduce_sums()
        averages = self._sums[:slots, :-1] / self._sums[:slots, -1:]
        shift, square = averages[:, :states], averages[:, states:]
        spread = np.sqrt(np.maximum(square - shift**2, 0))
        mean = self._centres[1, :slots] + shift * scale[:slots]
        self.smoothed.append(np.stack([mean, spread * scale[:slots]], axis=1))

    def snapshot(self) -> Snapshot:
        ancestry = self._ancestry.snapshot(self._slot)
        return Snapshot(
            ancestry.shared | {"lag/centres": self._centres},
            ancestry.pieces | {"lag/claims": self._claims.rows},
        )

    def restore(self, saved: Saved, step: int) -> None:
        self._slot, self._waiting = step % self._lag, self._lag * (step >= self._lag)
        self._centres[:] = saved.shared("lag/centres")
        self._ancestry.restore(saved, self._slot, self._waiting > 0)
        self._claims.restore(saved, "lag/claims")
