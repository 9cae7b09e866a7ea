"""The memory and the disk space that a whole fit takes.

The particles' share is counted. The constants for all else are measured: `python -m benchmarks.memory` shows
each forecast beside the peak. The figures are for the first rank, which also reads and writes.
"""

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from pmsossm.data.recording import Recording
from pmsossm.kernels.cache import Recipe, is_compiled
from pmsossm.kernels.dynamics import dynamics
from pmsossm.kernels.samples import empty_table
from pmsossm.results.parameter_paths import stored_bytes
from pmsossm.settings.schema import Settings
from pmsossm.smoother import memory
from pmsossm.smoother.population import compiled_dynamics, recipes
from pmsossm.smoother.problem import SmootherProblem

_MIB = 2**20
_MARGIN = 1.04  # for the allocator's waste, and records on their way between ranks
_GRAPH_PER_CHARACTER, _GRAPH_PER_BYTE = 50, 230  # of a kernel's source, and of its tables
_LATER_KERNELS = 20 * _MIB  # compiling what refinement turns out to need, such as for the rig's tests
_COMPILER_BYTES, _COMPILER_PER_KERNEL, _COMPILER_PER_CHARACTER = 95 * _MIB, 1.5 * _MIB, 135
_HDF5_PER_DATASET, _HDF5_MOST = 20_000, 32 * _MIB  # its cache of structures
_FILE_BYTES, _FILE_PER_DATASET = 60_000, 700
_SCORED_SAMPLES = 600_000  # of a recording, in the search for a fit that only tracks
_CACHED_SAMPLES = 2**19  # of refinement's tables


@dataclass
class Reading:
    """What reading the data added to this process's resident memory. Zero where the system does not say."""

    kept: int = 0
    peak: int = 0


@dataclass(frozen=True)
class Footprint:
    bytes_per_rank: int  # with the kernel cache as it stands
    compiler_bytes: int  # the part of that which goes once the kernels are in the cache
    checkpoint_bytes: int  # at most, over all ranks
    result_bytes: int
    disk_bytes: int  # at most: two checkpoints, and the result beside its finished copy


@contextlib.contextmanager
def measured_reading() -> Iterator[Reading]:
    """It is measured, since it depends on a file's format and on how much of the file is left out."""
    reading, (before, highest) = Reading(), _resident()
    yield reading
    after, peak = _resident()
    reading.kept, reading.peak = after - before, (peak - before) * (peak > highest)


def _resident() -> tuple[int, int]:
    """Now, and at its highest."""
    try:
        sizes = dict(re.findall(r"(VmRSS|VmHWM):\s*(\d+) kB", Path("/proc/self/status").read_text()))
        return 1024 * int(sizes["VmRSS"]), 1024 * int(sizes["VmHWM"])
    except (OSError, KeyError, ValueError):
        return 0, 0


def footprint(
    problem: SmootherProblem,
    settings: Settings,
    validation: Sequence[Recording],
    ranks: int,
    reading: Reading,
) -> Footprint:
    model, everything = problem.model, [*problem.recordings, *validation]
    refines, samples = settings.refine.enabled and bool(problem.space.free), _samples(problem.recordings)
    true_states = 8 * len(model.states) * (not settings.recordings)
    datasets = _datasets(problem, len(everything))
    kernels = _kernels(problem, settings, refines)

    particles, data = memory.particle_bytes(problem, ranks), memory.data_bytes(everything)
    held = (
        memory.bytes_per_rank(problem, ranks)
        - particles
        + max(data, reading.kept)
        - memory.data_bytes(problem.recordings)
        + true_states * samples
        + _graph(compiled_dynamics(problem).recipe)
        + min(_HDF5_PER_DATASET * datasets, _HDF5_MOST)
    )
    stages = (
        2 * memory.data_bytes(problem.recordings) * (ranks > 1),  # on their way to the other ranks
        particles + 64 * problem.steps,  # the pass, and the search for its faults
        _refining(problem) * refines + _predicting(problem, everything),
    )
    warm = max(held + max(stages), memory.PROGRAM_BYTES + reading.peak)
    missing = [each for each in kernels if not is_compiled(each)]
    cold = max(held + max(stages) + _compiling(missing) + _LATER_KERNELS * (refines and bool(missing)), warm)

    residuals = 8 * samples * (1 + len(model.observations)) * refines
    shared = _FILE_BYTES + 16 * problem.lag * problem.rows + 8 * len(problem.space.free) ** 2 + residuals
    checkpoint = shared + problem.particles * memory.state_bytes(problem)
    rows = problem.steps * (33 + len(problem.recordings) * (16 * len(model.states) + true_states))
    begun = _FILE_BYTES + _FILE_PER_DATASET * datasets + _axes(problem) + len(model.text) + rows + data
    running, packed = stored_bytes(problem)
    result = begun + packed + residuals + 8 * _samples(everything) * (1 + len(model.observations))
    disk = 2 * checkpoint + begun + running + result
    return Footprint(int(_MARGIN * cold), int(_MARGIN * (cold - warm)), checkpoint, result, disk)


def _graph(recipe: Recipe) -> int:
    return _GRAPH_PER_CHARACTER * len(recipe.source) + _GRAPH_PER_BYTE * sum(map(len, recipe.tables))


def _samples(recordings: Sequence[Recording]) -> int:
    return sum(len(each.time) for each in recordings)


def _datasets(problem: SmootherProblem, recordings: int) -> int:
    """In the result, with its groups."""
    model = problem.model
    each = 6 + len(model.inputs) + 2 * len(model.observations)
    return 3 * (len(model.states) + len(problem.space.free)) + recordings * each


def _axes(problem: SmootherProblem) -> int:
    """HDF5 writes an axis's list of 16-byte references anew for each dataset that joins it."""
    states, free = 2 * len(problem.model.states), 2 * len(problem.space.free)
    return 8 * (states**2 + (states + free) ** 2)


def _kernels(problem: SmootherProblem, settings: Settings, refines: bool) -> list[Recipe]:
    """Those of the pass, of single runs, and of refinement."""
    from pmsossm.kernels.free_run import free_run_kernel
    from pmsossm.kernels.kalman import kalman
    from pmsossm.kernels.observer import observer_kernel

    model = problem.model
    integrators = {"exponential" if refines else problem.settings.integrator}
    if not settings.recordings and settings.simulate:
        integrators.add(settings.simulate.integrator)
    found = [*recipes(problem), *(dynamics(model, each, False, "double").recipe for each in integrators)]
    found += [
        free_run_kernel(model, each, "double").recipe for each in {*integrators, problem.settings.integrator}
    ]
    if refines:
        exact = kalman(model, "double")
        found.append(exact.kernel.recipe)
        if (settings.refine.goal or model.goal) == "prediction":
            found.append(observer_kernel(model).recipe)
        elif not exact.linear:
            found.append(kalman(model, "single").kernel.recipe)
    return list({each.key: each for each in found}.values())


def _compiling(missing: Sequence[Recipe]) -> float:
    """numba stays in the process, with all that it has made."""
    return _COMPILER_BYTES * bool(missing) + sum(
        _COMPILER_PER_KERNEL * len(each.kernels)
        + _COMPILER_PER_CHARACTER * (len(each.source) + sum(map(len, each.tables)))
        for each in missing
    )


def _refining(problem: SmootherProblem) -> int:
    """The filter's tables, and its errors as the ranks gather them."""
    samples = _samples(problem.recordings)
    tables = min(2 * samples, _CACHED_SAMPLES) * empty_table(problem.model, 1, 1).nbytes
    return 2 * _MIB + tables + 32 * samples * len(problem.model.observations) + _large_filter(problem)


def _large_filter(problem: SmootherProblem) -> int:
    """A shared gain's matrices, and the two matrices a sample that its smoother holds."""
    from pmsossm.kernels.kalman import kalman
    from pmsossm.methods.kalman_smoothing import LONGEST_LAG, WINDOW

    exact = kalman(problem.model, "double")
    if exact.noise_parameters is None:
        return 0
    size, free = len(exact.uncertain), len(problem.space.free)
    batches = 2 + len(exact.noise_parameters) + len(problem.recordings)
    held = min(WINDOW + min(problem.lag, LONGEST_LAG), problem.steps)
    smoothing = 8 * held * size * (2 * size + len(problem.model.observations))
    slopes = 8 * batches * exact.kernel.shared_size + 2**16 * free + 256 * free**2
    return slopes + smoothing


def _predicting(problem: SmootherProblem, recordings: Sequence[Recording]) -> int:
    """The free runs, and the arrays that scoring them takes."""
    model, longest = problem.model, max(len(each.time) for each in recordings)
    scored = sum(min(len(each.time), _SCORED_SAMPLES) for each in problem.recordings)
    runs = 8 * len(model.observations) * (_samples(recordings) + scored)
    return 2 * _MIB + 2**17 * len(model.states) + runs + max(56 * scored, 32 * longest)
