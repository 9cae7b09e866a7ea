"""What a fit has found and spent so far, in a form that goes into a checkpoint."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmsossm.methods.method import Findings
from pmsossm.methods.outcome import Refinement
from pmsossm.parallel.snapshot import Saved
from pmsossm.results.records import Json
from pmsossm.smoother.output import Outcome

_RECORD = "fit/state"
_TIMES = ("compile", "smoother", "refine", "resmooth", "predict", "checkpoint", "total")


@dataclass
class FitState:
    finished: str | None = None  # the name of the last method to have finished
    begun: bool = False  # whether the checkpoint also holds the next one's own state
    observations: int = 0  # rows of the first pass that are in the result
    smoothed: int = 0
    findings: Findings = field(default_factory=Findings)
    timing: dict[str, float] = field(default_factory=lambda: {f"{name}_seconds": 0.0 for name in _TIMES})

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """JSON, as bytes, in which each array is replaced by the name that it is stored under."""
        arrays: dict[str, NDArray[Any]] = {}

        def encode(value: Any) -> Any:
            if isinstance(value, np.ndarray):
                name = f"fit/array/{len(arrays)}"
                arrays[name] = value
                return {"array": name}
            return value.item() if isinstance(value, np.generic) else vars(value)

        text = json.dumps(self, default=encode)
        return arrays | {_RECORD: np.frombuffer(text.encode(), np.uint8)}

    @classmethod
    def from_saved(cls, saved: Saved) -> "FitState":
        def decode(table: Json) -> Any:
            return saved.shared(table["array"]) if list(table) == ["array"] else table

        stored = json.loads(saved.shared(_RECORD).tobytes(), object_hook=decode)
        found = stored.pop("findings")
        records = _record(Outcome, found["outcome"]), _record(Refinement, found["refinement"])
        return cls(**stored, findings=Findings(*records, found["warnings"], found["effort"]))


def _record(kind: Any, table: Json | None) -> Any:
    if table is None:
        return None
    return kind(**{name: tuple(each) if isinstance(each, list) else each for name, each in table.items()})
