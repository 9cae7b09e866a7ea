"""One rank's share of the particles, and the steps that act on each particle alone."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmsossm.arrays import Floats
from pmsossm.kernels.cache import Recipe, load_libraries
from pmsossm.kernels.core import core_recipes
from pmsossm.kernels.dynamics import Dynamics, dynamics, parameter_rows
from pmsossm.kernels.layout import BLOCK, DTYPE, STATE_STREAM, padded
from pmsossm.kernels.library import aligned
from pmsossm.kernels.samples import empty_table
from pmsossm.parallel.partition import block_starts
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.snapshot import Blocked, Saved, Snapshot, read_into
from pmsossm.smoother.problem import SmootherProblem

# Blocks go through all their steps in batches of this size, which stay in a core's own cache.
_BATCH_BYTES = 2**17
_CACHE_BYTES = 2**20
_SAMPLE_SIZE = 8
_FAMILIES = 4096  # larger populations are counted in so many groups


def compiled_dynamics(problem: SmootherProblem) -> Dynamics:
    settings = problem.settings
    return dynamics(problem.model, settings.integrator, settings.proposal == "guided", settings.precision)


def recipes(problem: SmootherProblem) -> list[Recipe]:
    return [compiled_dynamics(problem).recipe, *core_recipes(problem.settings.precision)]


class Population:
    def __init__(
        self, problem: SmootherProblem, ranks: Ranks, stretch: int, particles: NDArray[Any] | None = None
    ) -> None:
        """It takes over `particles`, those of an earlier pass, or else draws its own from the prior."""
        settings, model, space = problem.settings, problem.model, problem.space
        compiled = compiled_dynamics(problem)
        self._libraries = load_libraries(recipes(problem), ranks)
        self.size, self.rows, self.free = problem.particles, problem.rows, len(space.free)
        self.dtype, width = DTYPE[settings.precision], BLOCK[settings.precision]
        self.starts = block_starts(self.size, width, ranks.size)
        self.first, self.last = map(int, self.starts[ranks.rank : ranks.rank + 2])
        self.count = self.last - self.first
        blocks = padded(self.count, width) // width
        batch = max(
            _BATCH_BYTES // (128 * self.rows) if 128 * self.rows * blocks > _CACHE_BYTES else blocks, 1
        )
        self.batches = [(start, min(start + batch, blocks)) for start in range(0, max(blocks, 1), batch)]

        self.particles = aligned((blocks, self.rows, width), self.dtype) if particles is None else particles
        self.log_weight = aligned(blocks * width, np.float64)
        self.log_weight[self.count :] = -np.inf  # the last block's padding
        self.weight = aligned(blocks * width, np.int64)  # the largest is 2**bits
        self.bits = min(40, 62 - (self.size - 1).bit_length())
        # Each particle's ancestor when the lag window last turned over, and an end mark.
        self.origin = np.append(np.arange(self.first, self.last), -1)
        self.table = empty_table(model, stretch, len(problem.recordings))
        self.lower = np.append(settings.scale_bounds[0], space.to_search(space.lower))
        self.upper = np.append(settings.scale_bounds[1], space.to_search(space.upper))
        self._known = {
            **{
                name: getattr(self, name) for name in ("particles", "log_weight", "weight", "origin", "table")
            },
            **{name: getattr(self, name) for name in ("rows", "free", "first", "last", "count", "bits")},
            "seed": problem.seed,
            "draws": aligned((compiled.draw_rows, width), self.dtype),
        }

        work = aligned((compiled.work_rows, width), self.dtype)
        row_of = parameter_rows(model)
        for name, value in space.fixed.items():
            work[row_of[name]] = value
        self.advance = self.bind(
            "advance",
            free_rows=np.array([row_of[name] for name in space.free], np.int64),
            logarithmic=space.log.astype(np.int64),
            work=work,
            recordings=len(problem.recordings),
            stream=STATE_STREAM,
            trace=np.empty(0),
            traced=0,
        )
        if particles is None:
            self.bind("draw_prior", lower=self.lower, upper=self.upper)(blocks)

    def bind(self, kernel: str, /, **more: Any) -> Callable[..., Any]:
        """A kernel, with this population's arrays and `more` as its leading arguments."""
        library = next(library for library in self._libraries if kernel in library)
        return library.bind(kernel, **{**self._known, **more})

    def sample(self, ranks: Ranks) -> Floats:
        """Collective. The parameters of a few particles, from evenly spaced places."""
        chosen = np.linspace(0, self.size - 1, _SAMPLE_SIZE).astype(np.int64)
        own = chosen[(self.first <= chosen) & (chosen < self.last)] - self.first
        block, lane = np.divmod(own, self.particles.shape[2])
        return np.concatenate(
            ranks.allgather(self.particles[block, 1 : 1 + self.free, lane]), dtype=np.float64
        )

    def kinship(self, ranks: Ranks) -> float:
        """Collective. The chance that two particles have the same ancestor at the time of the last call.

        That share of their variance is lost to resampling. It spends `origin`, so there can be no lag window.
        """
        sizes = np.bincount(self.origin[:-1] % _FAMILIES, minlength=_FAMILIES)
        ranks.reducer(sizes, "sum")()
        self.origin[:-1] = np.arange(self.first, self.last)
        return math.fsum((sizes / self.size) ** 2) - 1 / min(self.size, _FAMILIES)

    def snapshot(self) -> Snapshot:
        pieces = {name: getattr(self, name)[: self.count] for name in ("log_weight", "weight", "origin")}
        return Snapshot(pieces={"particles": Blocked(self.particles.transpose(0, 2, 1), self.count)} | pieces)

    def restore(self, saved: Saved) -> None:
        for name, piece in self.snapshot().pieces.items():
            read_into(piece, saved, name, self.first)
