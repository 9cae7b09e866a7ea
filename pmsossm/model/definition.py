"""A checked model: what the rest of the program knows of a model file.

Named expressions and functions are already expanded, so a node's symbols are only parameters,
inputs, states and `TIME`; in initial values also `first_sample(observation)`.
"""

from dataclasses import dataclass, field
from typing import Literal

from pmsossm.model.graph import Node

TIME = "t"
Goal = Literal["parameters", "prediction"]  # what refinement is after
Role = Literal["membrane_potential", "injected_current", "membrane_current"]


def first_sample(observation: str) -> str:
    """The symbol for a recording's first sample of `observation`, which is NaN where there is none."""
    return f"first({observation})"


@dataclass(frozen=True)
class Parameter:
    name: str
    value: float | None
    unit: str
    bounds: tuple[float, float] | None
    log: bool  # estimated on a log scale
    usual: float | None = None  # a fit to predict leans to this, and not to the middle of the bounds


@dataclass(frozen=True)
class Input:
    name: str
    unit: str
    value: float | None  # stands in where a recording lacks this input
    range: tuple[float, float] | None  # of simulated random steps, and of I-V and f-I curves
    role: Role | None = None


@dataclass(frozen=True)
class State:
    name: str
    unit: str
    drift: Node
    noise: Node  # ZERO where there is none
    initial: tuple[Node, Node]  # uniform between these; one node twice for a point
    limits: tuple[float, float] | None
    role: Role | None = None


@dataclass(frozen=True)
class Observation:
    name: str
    unit: str
    distribution: Literal["normal", "student_t", "poisson"]
    mean: Node
    sd: Node | None  # the scale, for Student's t; None for Poisson
    dof: Node | None  # Student's t alone
    role: Role | None = None


@dataclass(frozen=True, eq=False)
class Model:
    name: str  # a built-in name or a path, for messages
    text: str
    parameters: dict[str, Parameter]
    inputs: dict[str, Input]
    states: dict[str, State]  # in the file's order
    observations: dict[str, Observation]
    expressions: dict[str, Node]
    initial_order: tuple[str, ...]  # states, each after those that its initial value uses
    goal: Goal
    # In a model of many compartments, the flat names that a family's name stands for.
    families: dict[str, tuple[str, ...]] = field(default_factory=dict)
    observed_families: dict[str, tuple[str, ...]] = field(default_factory=dict)
