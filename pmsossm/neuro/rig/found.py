"""The rig that a fit found, and the cell as that rig records it."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pmsossm.model.definition import Model
from pmsossm.neuro.rig.terms import named, recorded
from pmsossm.problem import Problem

AnyProblem = TypeVar("AnyProblem", bound=Problem)
# Particles cannot regain a value that they have lost, unless it is taken to wander within this time.
_LONGEST_MEMORY_MS = {named("hum", "time_constant"): 200.0, named("drift", "time_constant"): 2000.0}


@dataclass(frozen=True)
class Rig:
    """With no terms, the cell is recorded as its model says."""

    terms: tuple[str, ...] = ()
    poles: int = 4
    values: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, record: Mapping[str, Any] | None) -> "Rig":
        """From what a refinement or a result keeps."""
        if not record:
            return cls()
        values = {
            named(term, quantity): each["estimate"]
            for term, quantities in record["parameters"].items()
            for quantity, each in quantities.items()
        }
        return cls(tuple(record["terms"]), record["filter_poles"], values)

    def around(self, cell: Model, *, white: bool = False) -> Model:
        return recorded(cell, self.terms, self.poles, white=white)

    def fixed_in(self, problem: AnyProblem, *, white: bool = False) -> AnyProblem:
        """The same free parameters. The cell's states come first, in their order."""
        space = dataclasses.replace(problem.space, fixed={**problem.space.fixed, **self.values})
        return dataclasses.replace(problem, model=self.around(problem.model, white=white), space=space)

    def for_particles(self, problem: AnyProblem) -> AnyProblem:
        """As near to `fixed_in` as a particle filter can follow."""
        values = {
            name: min(value, _LONGEST_MEMORY_MS.get(name, value)) for name, value in self.values.items()
        }
        return dataclasses.replace(self, values=values).fixed_in(problem, white=True)
