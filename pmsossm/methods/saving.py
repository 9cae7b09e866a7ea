"""An optimiser's state, a dataclass of arrays and numbers, in a checkpoint."""

import dataclasses
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from pmsossm.optimise.evolution import EvolutionStrategy
from pmsossm.optimise.scoring import FisherScoring
from pmsossm.parallel.snapshot import Saved

Optimiser = TypeVar("Optimiser", FisherScoring, EvolutionStrategy)


def fields_of(optimiser: Optimiser, prefix: str) -> dict[str, NDArray[Any]]:
    return {f"{prefix}/{name}": np.asarray(value) for name, value in vars(optimiser).items()}


def restored(kind: type[Optimiser], prefix: str, saved: Saved) -> Optimiser:
    values = [saved.shared(f"{prefix}/{each.name}") for each in dataclasses.fields(kind)]
    fields: list[Any] = [value.copy() if value.ndim else value.item() for value in values]
    return kind(*fields)
