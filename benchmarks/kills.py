"""Kill fits at random moments, resume each on a random number of ranks, and compare with an unbroken one.

    python -m benchmarks.kills [--kills 30] [--most-ranks 4] [--seed 1]

The fit is the quick start, shortened. The kills take its stages in turn, so that short stages are struck as
often as long ones. The moment within the stage is random, and so is the victim: one rank, or the whole job.
"""

import argparse
import contextlib
import itertools
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import psutil

from pmsossm.results.checkpoint import checkpoint_folder
from pmsossm.results.records import STAGES
from pmsossm.results.result import load_result
from tests.cluster.fits import differences, fit, unbroken
from tests.mpi import REPOSITORY, run, start

PHASES = ("starting", *STAGES, "tidying up")
# So often that many kills fall within a checkpoint.
_OFTEN = ("--set", "checkpoint.every=0.02")
_RUN = REPOSITORY / "configs" / "quickstart.toml"
_SHORTENED = (
    "--set",
    "simulate.duration=100",
    "--set",
    "smoother.particles=2000",
    "--set",
    "refine.starts=4",
)


@dataclass(frozen=True)
class Kill:
    victim: str
    phase: str
    in_checkpoint: bool
    found_checkpoint: bool
    changed: list[str]  # what differs from the unbroken result


class Killer:
    def __init__(self, run_file: Path, flags: Sequence[str], folder: Path, generator: random.Random) -> None:
        self._run_file, self._flags, self._generator = run_file, flags, generator
        self._reference = unbroken(*flags, run_file=run_file)
        self._outputs = (folder / f"{number}.h5" for number in itertools.count())
        self._spans = self._time_phases()

    def kill_and_resume(self, phase: str, ranks: int, resumed_on: int) -> Kill:
        """The kill comes in `phase`, or soon after it on a machine whose speed varies."""
        span = self._spans[phase]
        while True:
            output, victim = next(self._outputs), self._generator.randrange(ranks + 1)
            with start(self._fit(output, *_OFTEN), ranks) as job:
                job.wait_until(lambda output=output: _phase(output) >= 0)
                processes = job.ranks()
                job.wait_until(lambda output=output: _phase(output) >= PHASES.index(phase))
                time.sleep(self._generator.uniform(0, span))
                for process in [job.process, *processes] if victim == ranks else processes[victim:][:1]:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        process.kill()
                job.finish()
            if _phase(output) < len(PHASES):
                break
            span /= 2  # it had ended before the kill
        struck = PHASES[max(_phase(output), 0)]
        torn = any(not (each / "manifest.json").exists() for each in checkpoint_folder(output).glob("*"))
        said = run(self._fit(output, "--resume"), resumed_on).stderr
        who = "all" if victim == ranks else f"rank {victim}"
        return Kill(who, struck, torn, "resuming" in said, differences(output, self._reference))

    def _fit(self, output: Path, *flags: str) -> list:
        return fit(output, *self._flags, *flags, run_file=self._run_file)

    def _time_phases(self) -> dict[str, float]:
        output, times = next(self._outputs), []
        with start(self._fit(output, *_OFTEN)) as job:
            for index in range(len(PHASES) + 1):
                job.wait_until(lambda index=index: _phase(output) >= index)
                times.append(time.monotonic())
        return {
            phase: end - begin for phase, (begin, end) in zip(PHASES, itertools.pairwise(times), strict=True)
        }


def _phase(output: Path) -> int:
    """A position in PHASES; -1 before the fit has claimed its output, and past the last once it lets go."""
    claimed = Path(f"{output}.lock").exists
    if not output.exists():
        return 0 if claimed() else -1
    if stage := load_result(output).stage:
        return PHASES.index(stage)
    return len(PHASES) - claimed()


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for flag, default in (("--kills", 30), ("--most-ranks", 4), ("--seed", 1)):
        parser.add_argument(flag, type=int, default=default)
    arguments = parser.parse_args()
    generator, kills = random.Random(arguments.seed), []
    with tempfile.TemporaryDirectory() as folder:
        killer = Killer(_RUN, _SHORTENED, Path(folder), generator)
        print(f"{'ranks':<7}{'killed':<8}{'while':<34}{'resumed on':<12}result")
        for phase in itertools.islice(itertools.cycle(PHASES[:-1]), arguments.kills):
            ranks, resumed_on = generator.choices(range(1, arguments.most_ranks + 1), k=2)
            kills.append(kill := killer.kill_and_resume(phase, ranks, resumed_on))
            moment = kill.phase + ", in a checkpoint" * kill.in_checkpoint
            verdict = f"DIFFERS in {', '.join(kill.changed)}" if kill.changed else "same bits"
            print(f"{ranks:<7}{kill.victim:<8}{moment:<34}{resumed_on:<12}{verdict}", flush=True)
    same = sum(not kill.changed for kill in kills)
    phases = ", ".join(f"{count} {phase}" for phase, count in Counter(kill.phase for kill in kills).items())
    print(f"\n{same} of {len(kills)} gave the same bits.")
    print(f"Kills: {phases}; {sum(kill.in_checkpoint for kill in kills)} within a checkpoint.")
    print(f"{sum(kill.found_checkpoint for kill in kills)} went on from a checkpoint.")
    return int(same != len(kills))


if __name__ == "__main__":
    sys.exit(main())
