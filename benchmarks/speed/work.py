"""The work that is timed, and the ways to run, repeat and report it."""

import hashlib
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pmsossm.arrays import Floats
from pmsossm.pipeline.preparation import GivenData, prepare, problem_of
from pmsossm.pipeline.run import read_run
from pmsossm.results.result import load_result
from pmsossm.smoother.problem import SmootherProblem

K, T = TypeVar("K", bound=Hashable), TypeVar("T")
ROOT = Path(__file__).parent.parent.parent
RUN = ROOT / "configs" / "scaling" / "strong.toml"  # hh, 23 free parameters, the paper's method, lag 100
PARTICLES, OBSERVATIONS = 2800, 2000
SINGLE = 'smoother.precision="single"'
TWO_HOSTS = [sys.executable, str(ROOT / "benchmarks" / "two_hosts.py"), "--"]


@dataclass(frozen=True)
class Fit:
    particles: int
    observations: int
    seconds: float  # smoother_seconds
    compile_seconds: float
    start_seconds: float  # from starting the process to the first observation
    peak_bytes: int  # resident, on the largest rank
    pass_bytes: tuple[int, int]  # the same as the pass starts, and as it ends
    effort: list[dict[str, Any]]
    resampled: float
    fingerprint: bytes
    tracked: Floats  # the smoothed mean of the first state, in the first recording

    @property
    def nanoseconds(self) -> float:
        """For one particle at one observation."""
        return 1e9 * self.seconds / self.particles / self.observations

    def phase(self, name: str) -> float:
        """The same for one phase, summed over the ranks."""
        return self.nanoseconds * sum(rank["seconds"][name] for rank in self.effort) / self.seconds


def sized(particles: int = PARTICLES, observations: int = OBSERVATIONS, seed: int = 1) -> list[str]:
    """Overrides of RUN. The data are the same for every seed."""
    return [
        f"smoother.particles={particles}",
        f"simulate.duration={observations / 10}",
        f"seed={seed}",
        "simulate.seed=1",
    ]


def problem(overrides: Sequence[str] = (), run: Path | Mapping[str, Any] = RUN) -> SmootherProblem:
    read = read_run(run, overrides)
    return problem_of(read, prepare(read, GivenData())[0])


def on_ranks(count: int) -> list[str]:
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    return [mpiexec, "-n", str(count)] if count > 1 else []


def fit(
    overrides: Sequence[str], launcher: Sequence[str] = (), *, run: Path = RUN, cold: bool = False
) -> Fit:
    """Run the command itself. With `cold`, it finds no compiled kernel."""
    with tempfile.TemporaryDirectory() as folder:
        output, watched = Path(folder, "fit.h5"), Path(__file__).with_name("watched.py")
        command = [*launcher, sys.executable, "-P", watched, folder, "fit", run, "-o", output, "--quiet"]
        began = time.time()
        finished(
            [*command, *(f"--set={each}" for each in overrides)], {"PMSOSSM_CACHE": folder} if cold else {}
        )
        seen = [json.loads(path.read_text()) for path in Path(folder).glob("*.json")]
        result = load_result(output)
        arrays = result.diagnostic("log_likelihood"), result.state(next(iter(result.model.states))).mean
        return Fit(
            result.particles,
            result.observations,
            result.timing["smoother_seconds"],
            result.timing["compile_seconds"],
            max(rank["first_observation"] for rank in seen) - began,
            max(rank["peak_bytes"] for rank in seen),
            max(tuple(rank["pass_bytes"]) for rank in seen),
            result.effort,
            float(result.diagnostic("resampled").mean()),
            hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest(),
            arrays[1][0],
        )


def finished(command: Sequence[str | Path], variables: Mapping[str, str] | None = None) -> str:
    """The command's standard output."""
    environment = {**os.environ, **(variables or {})}
    done = subprocess.run(
        command, env=environment, cwd=ROOT, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def by_turns(runs: Mapping[K, Callable[[int], T]], rounds: int) -> dict[K, list[T]]:
    """Each round has its own seed, and calls every run once, so that a slow spell falls on all alike."""
    found: dict[K, list[T]] = {name: [] for name in runs}
    for seed in range(1, rounds + 1):
        for name, run in runs.items():
            found[name].append(run(seed))
    return found


def ratios(above: Iterable[float], below: Iterable[float]) -> list[float]:
    return [a / b for a, b in zip(above, below, strict=True)]


def spread(values: Iterable[float], form: str = ".2f") -> str:
    """The median, and the range."""
    values = sorted(values)
    middle = format(statistics.median(values), form)
    return f"{middle} ({values[0]:{form}} to {values[-1]:{form}})" if len(values) > 1 else middle


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print(flush=True)
