"""What a checkpoint costs, against the default interval and against a plain write of as many bytes.

    python -m benchmarks.checkpoint_cost [--particles 2800 100000] [--ranks 2] [--folder DIR]

The fit is the paper's single compartment with 23 free parameters and lag 100. Each checkpoint is a whole
one: the snapshot, every rank's file, the syncs and the manifest.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.world import world
from pmsossm.pipeline.preparation import GivenData, prepare, problem_of
from pmsossm.pipeline.run import read_run
from pmsossm.results.checkpoint import open_checkpoint, save_checkpoint
from pmsossm.settings.schema import CheckpointSettings
from pmsossm.smoother.smoother import Smoother

RUN = Path(__file__).parent.parent / "configs" / "scaling" / "strong.toml"
# The lag window fills and empties in a cycle, so checkpoints are spread over one, after the first.
OBSERVATIONS = (210, 230, 250, 270, 290)


def measure(particles: int, folder: Path, ranks: Ranks) -> str:
    run = read_run(RUN, [f"smoother.particles={particles}", "simulate.duration=40"])
    smoother = Smoother(problem_of(run, prepare(run, GivenData())[0]), ranks)
    seconds, plain, sizes = [], [], []
    for observation in OBSERVATIONS:
        while smoother.step < observation:
            smoother.run(lambda observation=observation: int(smoother.step + 1 >= observation))
            smoother.drain()
        began = _together(ranks)
        save_checkpoint(folder / "checkpoint", snapshot := smoother.snapshot(), {}, ranks)
        seconds.append(_together(ranks) - began)
        size = sum(array.nbytes for array in snapshot.pieces.values())
        del snapshot
        sizes.append(sum(ranks.allgather(size)))
        plain.append(_plain_write(folder / f"plain-{ranks.rank}", size, ranks))
    began = _together(ranks)
    saved = open_checkpoint(folder / "checkpoint", {}, ranks)
    assert saved is not None
    smoother.restore(saved)
    restoring = _together(ranks) - began
    ratio = statistics.median(a / b for a, b in zip(seconds, plain, strict=True))
    return (
        f"| {particles:,} | {max(sizes) / 1e6:,.1f} | {statistics.median(seconds):.3f} | {max(seconds):.3f} "
        f"| {max(seconds) / CheckpointSettings().every:.3%} | {ratio:.1f} | {restoring:.3f} |"
    )


def _plain_write(path: Path, size: int, ranks: Ranks) -> float:
    block = memoryview(os.urandom(2**22))
    began = _together(ranks)
    with path.open("wb") as file:
        for start in range(0, size, len(block)):
            file.write(block[: size - start])
        file.flush()
        os.fsync(file.fileno())
    seconds = _together(ranks) - began
    path.unlink()
    return seconds


def _together(ranks: Ranks) -> float:
    ranks.allgather(None)
    return time.perf_counter()


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--particles", type=int, nargs="+", default=[2800, 100_000])
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--folder", type=Path, default=Path(), help="on the file system to measure")
    parser.add_argument("--launched", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.launched:
        with world().guarded() as ranks:
            for particles in arguments.particles:
                row = measure(particles, arguments.launched, ranks)
                if ranks.is_root:
                    print(row, flush=True)
        return 0
    print("| Particles | Largest, MB | Median, s | Longest, s ", end="")
    print("| Of the interval | Against a plain write | Resume, s |")
    print("|---" * 7 + "|", flush=True)
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        again = [sys.executable, "-m", "benchmarks.checkpoint_cost", *sys.argv[1:], "--launched", folder]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        return subprocess.run([mpiexec, "-n", str(arguments.ranks), *again], env=environment).returncode


if __name__ == "__main__":
    sys.exit(main())
