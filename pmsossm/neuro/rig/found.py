"""The rig that a fit found, and the cell as that rig records it."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from pmsossm.model.definition import Model
from pmsossm.neuro.rig.ranges import ranges_of
from pmsossm.neuro.rig.terms import named, recorded
from pmsossm.problem import Problem

FITTED = "the fit"  # as the source of a value
AnyProblem = TypeVar("AnyProblem", bound=Problem)
# Particles cannot regain a value that they have lost, unless it is taken to wander within this time.
_LONGEST_MEMORY_MS = {named("hum", "time_constant"): 200.0, named("drift", "time_constant"): 2000.0}


@dataclass(frozen=True)
class Rig:
    """With no terms, the cell is recorded as its model says."""

    terms: tuple[str, ...] = ()
    poles: int = 4
    values: Mapping[str, float] = field(default_factory=dict)
    free: tuple[str, ...] = ()  # those of `values` that the fit estimated

    @classmethod
    def of(cls, record: Mapping[str, Any] | None) -> "Rig":
        """From what a refinement or a result keeps."""
        if not record:
            return cls()
        found = {
            named(term, quantity): each
            for term, quantities in record["parameters"].items()
            for quantity, each in quantities.items()
        }
        values = {name: each["estimate"] for name, each in found.items()}
        free = tuple(name for name, each in found.items() if each["source"] == FITTED)
        return cls(tuple(record["terms"]), record["filter_poles"], values, free)

    def around(self, cell: Model, *, white: bool = False) -> Model:
        return recorded(cell, self.terms, self.poles, white=white)

    def fixed_in(self, problem: AnyProblem, *, white: bool = False) -> AnyProblem:
        """The same free parameters. The cell's states come first, in their order."""
        space = dataclasses.replace(problem.space, fixed={**problem.space.fixed, **self.values})
        return dataclasses.replace(problem, model=self.around(problem.model, white=white), space=space)

    def free_in(self, cell: Problem) -> Problem:
        """The cell's free parameters come first, and then the rig's."""
        if not self.terms:
            return cell
        ranges = {name: each for name, each in ranges_of(cell, self.terms).items() if name in self.free}
        held = {name: value for name, value in self.values.items() if name not in ranges}
        space = cell.space
        space = dataclasses.replace(
            space,
            fixed=space.fixed | held,
            free=(*space.free, *ranges),
            lower=np.append(space.lower, [each.lower for each in ranges.values()]),
            upper=np.append(space.upper, [each.upper for each in ranges.values()]),
            log=np.append(space.log, np.array([each.log for each in ranges.values()], bool)),
        )
        return dataclasses.replace(cell, model=self.around(cell.model), space=space)

    def for_particles(self, problem: AnyProblem) -> AnyProblem:
        """As near to `fixed_in` as a particle filter can follow."""
        values = {
            name: min(value, _LONGEST_MEMORY_MS.get(name, value)) for name, value in self.values.items()
        }
        return dataclasses.replace(self, values=values).fixed_in(problem, white=True)
