"""Nanoseconds for a particle and an observation on one core, against other programs that do the same work."""

import argparse
import contextlib
import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.speed.work import (
    OBSERVATIONS,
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
from pmsossm.arrays import Floats
from pmsossm.kernels.processor import vector_bits

HERE = Path(__file__).parent
SCORED = slice(OBSERVATIONS // 2, OBSERVATIONS - 100)  # as in reference.c
TOLERANCE = 1.1  # two programs do the same work only if their errors are within this factor
# Unsettled, the cell can jump by 100 mV between its first two samples. The peers step once before the first,
# which kills the particles that could follow that jump.
SETTLED = "simulate.settle=50"

Run = Callable[[int], tuple[float, float]]  # from a seed: ns, and the RMS error of the voltage in mV


def measure(options: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder, _on_one_core(), contextlib.ExitStack() as started:
        data, truth = _write_data(Path(folder))
        runs = {
            "pmsossm": _pmsossm(truth),
            "vectorised C": _c_program(data, "-DVECTOR"),
            "pmsossm, single": _pmsossm(truth, SINGLE),
            "stronger C": _c_program(data, "-DVECTOR", "-DSTRONG"),
            "scalar C": _c_program(data),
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
    times = {name: [time for time, _ in each] for name, each in found.items()}
    errors = {name: [error for _, error in each] for name, each in found.items()}

    def gain(peer: str, ours: str) -> str:
        factor = np.median(errors[peer]) / np.median(errors[ours])
        if np.isnan(factor):
            return "no answer to check"
        alike = 1 / TOLERANCE < factor < TOLERANCE
        return spread(ratios(times[peer], times[ours])) if alike else "the answers differ"

    rows = []
    for name in found:
        gains = ["" if "pmsossm" in name else gain(name, ours) for ours in ("pmsossm", "pmsossm, single")]
        rows.append([name, spread(times[name], ".0f"), spread(errors[name]), *gains])
    table(["Program", "ns", "Error, mV", "pmsossm is faster by", "In single"], rows)


def _pmsossm(truth: Floats, *more: str) -> Run:
    def run(seed: int) -> tuple[float, float]:
        found = fit([*sized(seed=seed), SETTLED, *more])
        return found.nanoseconds, float(np.sqrt(np.mean((found.tracked - truth)[SCORED] ** 2)))

    return run


@contextlib.contextmanager
def _on_one_core() -> Iterator[None]:
    """JAX would use a second core."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def _write_data(folder: Path) -> tuple[Path, Floats]:
    """For the peers, a row's current acts over the interval that ends at that row."""
    simulation = simulate(RUN, overrides=[*sized(), SETTLED])
    (recording,), (states,) = simulation.recordings, simulation.states
    columns = recording.time, np.roll(recording.inputs["I_ext"], 1), recording.observations["V"]
    np.savetxt(folder / "data.csv", np.column_stack(columns), "%.6f", ",", header="time,I,V")
    np.savetxt(
        folder / "truth.csv", np.column_stack([states["V"], states["m_Na"]]), "%.6f", ",", header="V,m"
    )
    return folder / "data.csv", states["V"]


def _c_program(data: Path, *flags: str) -> Run:
    program, processor = (
        data.with_name(f"reference{''.join(flags)}"),
        os.environ.get("PMSOSSM_CPU") or "native",
    )
    widest = ["-mprefer-vector-width=512"] * (vector_bits() == 512 and bool(flags))
    options = "-O3", f"-march={processor}", "-ffast-math", *widest, *flags
    finished(["gcc", *options, HERE / "reference.c", "-o", program, "-lm"])

    def run(seed: int) -> tuple[float, float]:
        truth = data.with_name("truth.csv")
        *_, error, time = finished(
            [program, data, str(PARTICLES), "--seed", str(seed), "--truth", truth]
        ).split()
        return float(time), float(error)

    return run


@contextlib.contextmanager
def _peer(command: list[str | Path]) -> Iterator[Run]:
    """A peer compiles once, and then makes a pass for each seed that it is sent."""
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        def run(seed: int) -> tuple[float, float]:
            print(seed, file=process.stdin, flush=True)
            error, time = process.stdout.readline().split()
            return float(time), float(error)

        if process.stdout.readline() != "ready\n":
            raise SystemExit(f"{command[1]} did not start")
        yield run
