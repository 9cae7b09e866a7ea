"""Hidden states and Hodgkin-Huxley parameters from noisy voltage recordings.

The names in `__all__` are the public interface, and every submodule is private. They load on first
use, so importing the package is quick and does not start MPI.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pmsossm.errors import InputError, PmsossmError, RunError, Stopped
from pmsossm.version import __version__

if TYPE_CHECKING:
    from pmsossm.api import (
        Estimate,
        Prediction,
        Recording,
        Result,
        Simulation,
        fit,
        load_result,
        predict,
        report,
        simulate,
    )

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
    "fit",
    "load_result",
    "predict",
    "report",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'pmsossm' has no attribute '{name}'")
    return getattr(importlib.import_module("pmsossm.api"), name)


def __dir__() -> list[str]:
    return __all__
