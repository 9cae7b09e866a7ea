"""Exact systematic resampling over all ranks, with no root.

From the ranks' total weights and one shared uniform number, each rank knows which global slots its offspring
fill. It sends each survivor once to each rank that needs it, with a count.
"""

import numpy as np

from pmsossm.kernels.layout import ROWS_FIELD
from pmsossm.parallel.ranks import Ranks
from pmsossm.smoother.memory import make_resident
from pmsossm.smoother.moments import Moments
from pmsossm.smoother.population import Population


class Resampler:
    def __init__(self, population: Population, moments: Moments, ranks: Ranks) -> None:
        self._ranks, self._fields = ranks, ROWS_FIELD + population.rows
        self.particles_sent = 0
        # Room for the worst case, in which every particle travels.
        room = (population.count + ranks.size) * self._fields if ranks.size > 1 else 0
        self._outbox, self._inbox = np.empty(room), np.empty(room)
        make_resident(self._outbox, self._inbox)
        plan = np.zeros(2 + 8 * ranks.size, np.int64)
        self._plan = plan.data
        known = {
            "totals": moments.totals,
            "starts": population.starts,
            "rank": ranks.rank,
            "ranks": ranks.size,
            "ends": np.zeros(population.count, np.int64),
            "source": np.zeros(population.count + 16, np.int64),
            "outbox": self._outbox,
            "inbox": self._inbox,
            "plan": plan,
        }
        self._plan_offspring = population.bind("plan_offspring", **known)
        self._copy_own = population.bind("copy_own_offspring", **known)
        self._unpack = population.bind("unpack_offspring", **known)

    def resample(self, step: int, parents: int) -> None:
        """Also write each new particle's parent, as a global index, at the address `parents`."""
        messages, fields = self._plan_offspring(step), self._fields
        sends, receives, places = [], [], []
        for at in range(2, 2 + 4 * messages, 4):
            peer, start, records, slots = self._plan[at : at + 4]
            if records < 0:
                receives.append((peer, self._inbox[start * fields : (start + slots) * fields]))
                places.append((start, slots))
            else:
                sends.append(
                    (peer, self._outbox[start * fields : (start + records) * fields], slots * fields)
                )
                self.particles_sent += records
        if messages:
            self._ranks.exchange(sends, receives)
        self._copy_own(parents)
        for start, slots in places:
            self._unpack(parents, start, slots)
