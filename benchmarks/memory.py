"""What `check` forecasts, beside what a fit takes: the peak resident memory of a rank, and the files, in MB.

    python -m benchmarks.memory [WORD ...] [--run RUN.toml [--set KEY=VALUE ...] [--ranks N] [--cold]]

Words choose the cases whose names hold them; --run measures a fit of your own. A fit on a warm cache is
stopped with a full lag window, and again just after that has turned over, and resumed. The peak is that of
any rank in any of the jobs. The status is 1 if a forecast is under its peak, or over it by more than 15%.
"""

import argparse
import itertools
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parent.parent
PAPER, HH, CHAIN = (
    ROOT / "configs" / name for name in ("scaling/strong.toml", "recovery/hh4.toml", "examples/chain.toml")
)
LINEAR = ROOT / "tests" / "cluster" / "data" / "run.toml"


@dataclass(frozen=True)
class Case:
    run: Path
    overrides: str
    ranks: int = 1
    cold: bool = False  # with an empty kernel cache


SHORT, REFINED = "simulate.duration=22 smoother.particles", "refine.enabled=true refine.starts=1"
LONG = "simulate.dt=0.1 simulate.duration"
CASES = {
    "900 particles": Case(PAPER, f"{SHORT}=900"),
    "50,000 particles": Case(PAPER, f"{SHORT}=50000"),
    "100,000 particles, 2 ranks": Case(PAPER, f"{SHORT}=100000", 2),
    "20,000 particles, 4 ranks": Case(PAPER, f"{SHORT}=20000", 4),
    "lag 0, 2 ranks": Case(PAPER, "simulate.duration=1 smoother.particles=600000 smoother.lag=0", 2),
    "lag 10, single": Case(
        PAPER, "simulate.duration=3 smoother.particles=300000 smoother.lag=10 smoother.precision=single"
    ),
    "lag 1,000, never resampled": Case(
        PAPER, "simulate.duration=210 smoother.particles=4000 smoother.lag=1000 smoother.resample_below=0"
    ),
    "50 recordings": Case(PAPER, f"{SHORT}=800 simulate.recordings=50"),
    "300,000 observations": Case(LINEAR, f"{LONG}=30000 smoother.particles=16"),
    "50,000 observations, refined": Case(LINEAR, f"{LONG}=5000 smoother.particles=64 {REFINED}"),
    "refined, 2 ranks": Case(HH, f"{SHORT}=4000 {REFINED}", 2),
    "refined, cold cache": Case(HH, f"{SHORT}=4000 {REFINED}", cold=True),
    "100 states": Case(CHAIN, "simulate.duration=2 smoother.particles=8000 smoother.lag=8"),
    "100 states, refined": Case(CHAIN, f"{SHORT}=64 {REFINED} refine.iterations=2 refine.particle_runs=0"),
    "100 states, cold cache": Case(CHAIN, "simulate.duration=2 smoother.particles=1000", cold=True),
}


def rank(stop_at: int, folder: Path, words: list[str]) -> None:
    """The command, which stops at that poll and leaves its peak in the folder."""
    from pmsossm.cli.main import main
    from pmsossm.parallel.stopping import STOP, StopRequests

    polls = itertools.count(1)
    StopRequests.poll = lambda _: STOP * (next(polls) == stop_at)
    status = main(words)
    # Not getrusage, which counts the memory of the process that started this one.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    (folder / f"peak-{os.getpid()}").write_text(peak)
    sys.exit(0 if status == 75 else status)


def measure(case: Case, folder: Path) -> tuple[dict, int, int, int]:
    """The forecast, then the peak, the largest checkpoint and the result, in bytes."""
    run = [str(case.run), *(f"--set={each}" for each in shlex.split(case.overrides))]
    environment = os.environ | ({"PMSOSSM_CACHE": str(folder / "cache")} if case.cold else {})
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    launcher, output = [mpiexec, "-n", str(case.ranks)] * (case.ranks > 1), folder / "fit.h5"

    def call(*words: object) -> str:
        done = subprocess.run([*map(str, words)], env=environment, cwd=ROOT, capture_output=True, text=True)
        return done.stdout if done.returncode == 0 else sys.exit(done.stderr)

    def check() -> dict:
        return json.loads(
            call(sys.executable, "-m", "pmsossm", "check", *run, "--json", "--ranks", case.ranks)
        )

    forecast, checkpoint = check(), 0
    lag = forecast["lag"]
    for stop_at in [0] if case.cold else [max(2 * lag - 1, 2), lag // 10 + 2, 0]:
        this = [sys.executable, "-m", "benchmarks.memory", "--rank", stop_at, folder]
        call(*launcher, *this, "fit", *run, "-o", output, "--resume", "--quiet")
        for saved in folder.glob("fit.h5.checkpoint/*"):
            checkpoint = max(checkpoint, sum(file.stat().st_size for file in saved.iterdir()))
    if forecast["compiler_bytes"] and not case.cold and not check()["compiler_bytes"]:
        again = folder / "warm"  # that run filled the cache
        again.mkdir()
        return measure(case, again)
    peak = 1024 * max(int(file.read_text()) for file in folder.glob("peak-*"))
    return forecast, peak, checkpoint, output.stat().st_size


def main() -> int:
    if sys.argv[1:2] == ["--rank"]:
        rank(int(sys.argv[2]), Path(sys.argv[3]), sys.argv[4:])
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("words", nargs="*", default=[""], metavar="WORD")
    parser.add_argument("--run", type=Path)
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--cold", action="store_true")
    given, cases, ratios = parser.parse_args(), CASES, []
    if given.run:
        overrides = shlex.join(given.set)
        cases = {given.run.name: Case(given.run.absolute(), overrides, given.ranks, given.cold)}
    print("| Fit | Forecast | Peak | Over by | Checkpoint: at most, seen | Result: forecast, seen |")
    print("|---" * 6 + "|", flush=True)
    for name, case in cases.items():
        if any(word in name for word in given.words):
            with tempfile.TemporaryDirectory() as folder:
                forecast, peak, checkpoint, result = measure(case, Path(folder))
            ratios.append(forecast["bytes_per_rank"] / peak)
            print(
                f"| {name} | {forecast['bytes_per_rank'] / 1e6:,.0f} | {peak / 1e6:,.0f} "
                f"| {ratios[-1] - 1:.0%} | "
                f"{forecast['checkpoint_bytes'] / 1e6:,.1f}, {checkpoint / 1e6:,.1f} "
                f"| {forecast['result_bytes'] / 1e6:,.2f}, {result / 1e6:,.2f} |",
                flush=True,
            )
    return int(not all(1 <= ratio <= 1.15 for ratio in ratios))


if __name__ == "__main__":
    sys.exit(main())
