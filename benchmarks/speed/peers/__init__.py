"""Nanoseconds for a particle and an observation on one core, against other programs that do the same work."""

import argparse
import contextlib
import os
import platform
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.speed.work import (
    PARTICLES,
    RUN,
    SINGLE,
    by_turns,
    finished,
    fit,
    ratios,
    sized,
    spread,
    table,
)
from pmsossm import simulate

HERE = Path(__file__).parent


def measure(options: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder, _on_one_core(), contextlib.ExitStack() as started:
        data = _write_data(Path(folder))
        runs = {
            "pmsossm": lambda seed: fit(sized(seed=seed)).nanoseconds,
            "vectorised C": _c_program(data, "-DVECTOR"),
            "pmsossm, single": lambda seed: fit([*sized(seed=seed), SINGLE]).nanoseconds,
            "scalar C": _c_program(data, "-UVECTOR"),
        }
        scripts = {
            "JAX": (options.jax, "with_jax.py"),
            "JAX, single": (options.jax, "with_jax.py", "--float32"),
            "pypomp": (options.jax, "with_pypomp.py"),
            "pypomp, single": (options.jax, "with_pypomp.py", "--float32"),
            "particles with numba": (options.particles, "with_particles.py", "--numba"),
            "particles with numpy": (options.particles, "with_particles.py"),
        }
        for name, (python, script, *flags) in scripts.items():
            if python:
                runs[name] = started.enter_context(
                    _peer([python, HERE / script, data, str(PARTICLES), *flags])
                )
        found = by_turns(runs, options.rounds)
    rows = []
    for name, times in found.items():
        gains = [spread(ratios(times, found[ours]), ".1f") for ours in ("pmsossm", "pmsossm, single")]
        rows.append([name, spread(times, ".0f"), *(["", ""] if "pmsossm" in name else gains)])
    table(["Program", "ns", "pmsossm is faster by", "In single"], rows)


@contextlib.contextmanager
def _on_one_core() -> Iterator[None]:
    """JAX would use a second core."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def _write_data(folder: Path) -> Path:
    """For the peers, a row's current acts over the interval that ends at that row."""
    (recording,) = simulate(RUN, overrides=sized()).recordings
    columns = recording.time, np.roll(recording.inputs["I_ext"], 1), recording.observations["V"]
    np.savetxt(folder / "data.csv", np.column_stack(columns), "%.6f", ",", header="time,I,V")
    return folder / "data.csv"


def _c_program(data: Path, flag: str) -> Callable[[int], float]:
    program = data.with_name(f"reference{flag}")
    widest = ["-mprefer-vector-width=512"] * (platform.machine() == "x86_64" and flag == "-DVECTOR")
    finished(
        [
            "gcc",
            "-O3",
            "-march=native",
            "-ffast-math",
            *widest,
            flag,
            HERE / "reference.c",
            "-o",
            program,
            "-lm",
        ]
    )
    return lambda seed: float(finished([program, data, str(PARTICLES), "--seed", str(seed)]).split()[-1])


@contextlib.contextmanager
def _peer(command: list[str | Path]) -> Iterator[Callable[[int], float]]:
    """A peer compiles once, and then makes a pass for each seed that it is sent."""
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        def run(seed: int) -> float:
            print(seed, file=process.stdin, flush=True)
            return float(process.stdout.readline().split()[-1])

        if process.stdout.readline() != "ready\n":
            raise SystemExit(f"{command[1]} did not start")
        yield run
