"""Hidden states and Hodgkin-Huxley parameters from noisy voltage recordings.

The names in `__all__` are the public interface, and every submodule is private. They load on first
use, so importing the package is quick and does not start MPI.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pmsossm.errors import InputError, PmsossmError, RunError, Stopped
from pmsossm.version import __version__

if TYPE_CHECKING:
    from pmsossm.api import compare, fit, predict, profile, report, sample, simulate
    from pmsossm.data.recording import Recording
    from pmsossm.pipeline.prediction import Prediction
    from pmsossm.pipeline.simulation import Simulation
    from pmsossm.results.records import Estimate
    from pmsossm.results.result import Result, load_result

_HOMES = {
    **dict.fromkeys(("compare", "fit", "predict", "profile", "report", "sample", "simulate"), "api"),
    **dict.fromkeys(("Result", "load_result"), "results.result"),
    "Estimate": "results.records",
    "Prediction": "pipeline.prediction",
    "Recording": "data.recording",
    "Simulation": "pipeline.simulation",
}
__all__ = [
    "Estimate",
    "InputError",
    "PmsossmError",
    "Prediction",
    "Recording",
    "Result",
    "RunError",
    "Simulation",
    "Stopped",
    "__version__",
    "compare",
    "fit",
    "load_result",
    "predict",
    "profile",
    "report",
    "sample",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pmsossm' has no attribute '{name}'")
    return getattr(importlib.import_module(f"pmsossm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
