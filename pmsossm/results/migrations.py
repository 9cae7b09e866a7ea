"""Checkpoints of earlier formats, read as the present one."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmsossm.parallel.snapshot import Saved

_SCORING = ("points", "earlier", "gains", "damping", "status", "leader", "waiting")
# The last method to have finished, for each stage of format 1. A refined estimate rules out both refiners.
_FINISHED = (None, "self-organizing smoother", "prediction error", "state smoother")


@dataclass(frozen=True)
class _Renamed:
    saved: Saved
    new: dict[str, NDArray[Any]]

    def shared(self, name: str) -> NDArray[Any]:
        return self.new[name] if name in self.new else self.saved.shared(name)

    def length(self, name: str) -> int:
        return self.saved.length(name)

    def rows(self, name: str, start: int, stop: int) -> NDArray[Any]:
        return self.saved.rows(name, start, stop)


def from_format_1(saved: Saved, names: set[str]) -> Saved:
    """`names` are those of its shared arrays."""
    state = json.loads(saved.shared("fit/ledger").tobytes())
    state["finished"] = _FINISHED[state.pop("stage")]
    if state["finished"] == _FINISHED[2]:  # that pass took all recordings at once, so it begins anew
        state["begun"] = False
    state["findings"] = {name: state.pop(name) for name in ("outcome", "refinement", "warnings", "effort")}
    new = {"fit/state": np.frombuffer(json.dumps(state).encode(), np.uint8)}
    if "counters" in names:
        retries, level, halvings, iteration, _, _, settled = saved.shared("counters")
        new |= {f"scoring/{name}": saved.shared(name) for name in _SCORING}
        new |= {"scoring/values": saved.shared("heights"), "scoring/iteration": iteration}
        new |= {"search/level": level, "halvings": halvings, "settled": settled, "retries": retries}
        new["run-in"], new["reach"] = np.array(0), np.zeros(2, int)
    new["prediction/stage"] = np.array(-1)  # a fit to predict searched another function, so it begins anew
    return _Renamed(saved, new)


MIGRATIONS = {1: from_format_1}
