"""What a method is given, and what the pipeline knows of it."""

import abc
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

from pmsossm.methods.outcome import Refinement
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.snapshot import Saved, Snapshot
from pmsossm.problem import Problem, goal_of
from pmsossm.settings.schema import Settings
from pmsossm.smoother.output import FilterRows, Outcome, StateRows


@dataclass
class Findings:
    """What the methods have found so far. It is the same on every rank, and goes into each checkpoint."""

    outcome: Outcome | None = None
    refinement: Refinement | None = None
    warnings: list[str] = field(default_factory=list)
    effort: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True)
class Fit:
    problem: Problem
    settings: Settings
    ranks: Ranks
    findings: Findings

    @property
    def goal(self) -> str | None:
        return goal_of(self.problem, self.settings)


@dataclass(frozen=True)
class Step:
    """What one call of `run` made."""

    request: int = 0  # the highest that `interrupt` gave on any rank, if the method asked it
    rows: FilterRows | None = None  # for the result; only the root's count
    states: StateRows | None = None
    detail: str = ""  # for the progress line


class Method(abc.ABC):
    """All calls are collective. The constructor compiles what it needs, and goes on from `saved` if given."""

    name: ClassVar[str]  # in checkpoints
    stage: ClassVar[str]  # for users: one of the result's stages
    clock: ClassVar[str]  # the entry of the summary's timing that it counts under

    @abc.abstractmethod
    def __init__(self, fit: Fit, saved: Saved | None) -> None: ...

    @staticmethod
    @abc.abstractmethod
    def applies(fit: Fit) -> bool: ...

    @property
    @abc.abstractmethod
    def progress(self) -> float:
        """From 0 to 1, which it is only once the method is done."""

    @abc.abstractmethod
    def run(self, interrupt: Callable[[], int]) -> Step:
        """A small part of the work."""

    @abc.abstractmethod
    def finish(self) -> None:
        """Add to the fit's findings. A RunError ends the fit, and leaves the result so far."""

    def doubts(self, recorded: Callable[[], tuple[Any, ...]]) -> list[str]:
        """On the root alone: warnings that need the rows which the result holds."""
        return []

    @abc.abstractmethod
    def snapshot(self) -> Snapshot: ...
