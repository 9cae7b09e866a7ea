"""Remember refinement's passes over the data, so that a run which repeats another costs nothing."""

import contextlib
import hashlib
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from pmsossm.filters.kalman import KalmanFilter
from pmsossm.filters.particle import ParticleFilter
from pmsossm.filters.pieces import Piece
from pmsossm.methods.objective import Objective
from pmsossm.parallel.ranks import Ranks


def _kalman(own: KalmanFilter) -> Any:
    return own.precision, own.outlier


# For each costly call: all that its answer depends on, besides its arguments and the case.
_CALLS: dict[tuple[type, str], Callable[[Any, Piece], Any]] = {
    (KalmanFilter, "innovations"): lambda own, piece: _kalman(own),
    (KalmanFilter, "log_likelihoods"): lambda own, piece: (_kalman(own), own._counted(piece).tobytes()),
    (Objective, "_slopes"): lambda own, piece: (
        _kalman(own.filter),
        own.filter._counted(piece).tobytes(),
        own.dt,
    ),
    (ParticleFilter, "log_densities"): lambda own, piece: (own.problem.seed, own.problem.particles),
}


class Memo:
    """For one case and seed. `seconds` counts each call at what it cost the first time."""

    def __init__(self, path: Path) -> None:
        self._path, self.seconds = path, 0.0
        self._known = pickle.loads(path.read_bytes()) if path.exists() else {}

    def _remembering(self, call: Callable[..., Any], state: Callable[[Any, Piece], Any]) -> Any:
        def remembered(own: Any, *arguments: Any, **named: Any) -> Any:
            piece = next(each for each in arguments if isinstance(each, Piece))
            plain = [each for each in arguments if not isinstance(each, Ranks)]
            with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
                key = hashlib.sha256(repr((call.__name__, state(own, piece), plain, named)).encode()).digest()
            if key not in self._known:
                began = time.process_time()
                self._known[key] = pickle.dumps(call(own, *arguments, **named)), time.process_time() - began
            answer, seconds = self._known[key]
            self.seconds += seconds
            return pickle.loads(answer)

        return remembered

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        self.seconds = 0.0
        with contextlib.ExitStack() as patches:
            for (kind, name), state in _CALLS.items():
                patches.enter_context(
                    mock.patch.object(kind, name, self._remembering(getattr(kind, name), state))
                )
            yield
        self._path.write_bytes(pickle.dumps(self._known))
