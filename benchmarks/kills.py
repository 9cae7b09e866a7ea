"""Kill fits at random moments, resume each on a random number of ranks, and compare with an unbroken one.

python -m benchmarks.kills [--kills 30] [--most-ranks 4] [--seed 1]
"""

import argparse
import contextlib
import random
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import psutil

from pmsossm.results.checkpoint import checkpoint_folder
from pmsossm.results.result import load_result
from tests.cluster.fits import differences, fit, unbroken
from tests.mpi import run, start

# So often that many kills fall within a checkpoint.
_OFTEN = ["--set", "checkpoint.every=0.02"]
_WORK = ["--set", "simulate.duration=150", "--set", "refine.enabled=true"]


@dataclass(frozen=True)
class Kill:
    ranks: int
    victim: str
    stage: str
    in_checkpoint: bool
    resumed_on: int


def kill_and_resume(
    output: Path, flags: list[str], generator: random.Random, spans: dict[int, float]
) -> Kill:
    """`spans` has, for each number of ranks to draw from, the seconds that a run holds its output."""
    ranks, resumed_on = generator.choices(list(spans), k=2)
    while True:
        with start(fit(output, "--force", *flags, *_OFTEN), ranks) as job:
            job.wait_until(Path(f"{output}.lock").exists)
            processes, victim = job.ranks(), generator.randrange(ranks + 1)
            time.sleep(generator.uniform(0, spans[ranks]))
            for process in [job.process, *processes] if victim == ranks else processes[victim : victim + 1]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
            job.finish(30)
        if Path(f"{output}.lock").exists():
            break
        output.unlink()  # it had ended before the kill, so draw again
    stage = (load_result(output).summary()["stage"] or "tidying up") if output.exists() else "starting"
    torn = any(not (each / "manifest.json").exists() for each in checkpoint_folder(output).glob("*"))
    run(fit(output, "--resume", *flags), resumed_on)
    return Kill(ranks, "all" if victim == ranks else f"rank {victim}", stage, torn, resumed_on)


def _span(output: Path, ranks: int) -> float:
    with start(fit(output, "--force", *_WORK, *_OFTEN), ranks) as job:
        lock = Path(f"{output}.lock")
        job.wait_until(lock.exists)
        began = time.monotonic()
        job.wait_until(lambda: not lock.exists())
        return time.monotonic() - began


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for flag, default in (("--kills", 30), ("--most-ranks", 4), ("--seed", 1)):
        parser.add_argument(flag, type=int, default=default)
    arguments = parser.parse_args()
    generator, reference, kills, same = random.Random(arguments.seed), unbroken(*_WORK), [], 0
    with tempfile.TemporaryDirectory() as folder:
        spans = {
            ranks: _span(Path(folder, "timed.h5"), ranks) for ranks in range(1, arguments.most_ranks + 1)
        }
        print(f"{'ranks':<7}{'killed':<8}{'while':<34}{'resumed on':<12}result")
        for trial in range(arguments.kills):
            output = Path(folder, f"{trial}.h5")
            kills.append(kill := kill_and_resume(output, _WORK, generator, spans))
            changed = differences(output, reference)
            same += not changed
            moment = kill.stage + ", in a checkpoint" * kill.in_checkpoint
            verdict = f"DIFFERS in {', '.join(changed)}" if changed else "same bits"
            print(f"{kill.ranks:<7}{kill.victim:<8}{moment:<34}{kill.resumed_on:<12}{verdict}", flush=True)
    stages = ", ".join(f"{count} {stage}" for stage, count in Counter(kill.stage for kill in kills).items())
    print(f"\n{same} of {len(kills)} gave the same bits.")
    print(f"Kills: {stages}; {sum(kill.in_checkpoint for kill in kills)} within a checkpoint.")
    return int(same != len(kills))


if __name__ == "__main__":
    sys.exit(main())
