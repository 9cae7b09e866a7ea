"""The table and the plots of a scaling study, from its result files."""

import csv
import hashlib
import json
import statistics
import sys
from dataclasses import dataclass
from pathlib import Path

from pmsossm.errors import InputError, RunError
from pmsossm.results.result import Result, load_result

PLAN = "study.json"
Row = dict[str, float]


@dataclass(frozen=True)
class Point:
    ranks: int
    particles: int
    repeats: int

    def results(self, folder: Path) -> list[Path]:
        return [folder / f"ranks-{self.ranks}-run-{repeat + 1}.h5" for repeat in range(self.repeats)]


def gather(folder: Path) -> None:
    """Print the table, and write scaling.csv, scaling.png and scaling.pdf."""
    if not (folder / PLAN).exists():
        raise InputError(f"{folder}: there is no study here")
    study = json.loads((folder / PLAN).read_text())
    runs = [found for point in study["points"] if (found := _complete_runs(Point(**point), folder))]
    if not runs:
        raise RunError(f"{folder}: no run of the study is complete")
    phases = list(runs[0][0].effort[0]["seconds"])
    rows = tabulate(runs, phases)
    with (folder / "scaling.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    plot(rows, phases, study["weak"], folder)
    print(_as_text(rows, phases))
    if not study["weak"] and sum(map(len, runs)) > 1:
        if len({_fingerprint(result) for results in runs for result in results}) > 1:
            raise RunError("the runs' results differ: the input changed, or the hosts' CPUs are not alike")
        print("\nEvery run gave the same bits.")


def _complete_runs(point: Point, folder: Path) -> list[Result]:
    found = []
    for path in point.results(folder):
        result = load_result(path) if path.exists() else None
        if result is None or not result.complete:
            print(
                f"warning: {path} is left out: it is {'incomplete' if result else 'missing'}", file=sys.stderr
            )
        elif result.ranks != point.ranks:
            raise RunError(f"{path}: the launcher gave it {result.ranks} ranks, not {point.ranks}")
        else:
            found.append(result)
    return found


def tabulate(runs: list[list[Result]], phases: list[str]) -> list[Row]:
    """Speed-up is particles per second against the fewest ranks, in strong and weak studies alike."""
    rows: list[Row] = []
    for results in runs:
        times = [result.timing["smoother_seconds"] for result in results]
        seconds = statistics.median_low(times)
        run = results[times.index(seconds)]
        row: Row = {"ranks": run.ranks, "particles": run.particles, "runs": len(times), "seconds": seconds}
        first = rows[0] if rows else row
        speed_up = (run.particles / seconds) / (first["particles"] / first["seconds"])
        row |= {"fastest_seconds": min(times), "slowest_seconds": max(times), "speed_up": speed_up}
        row["efficiency"] = speed_up * first["ranks"] / run.ranks
        for phase in phases:
            row[f"{phase}_seconds"] = statistics.fmean(rank["seconds"][phase] for rank in run.effort)
        for traffic in ("bytes_sent", "particles_sent"):
            row[traffic] = sum(rank[traffic] for rank in run.effort)
        rows.append(row)
    return rows


def _fingerprint(result: Result) -> bytes:
    arrays = [result.diagnostic("log_likelihood"), *(result.state(name).mean for name in result.model.states)]
    arrays += [result.parameter_path(name).mean for name in result.parameters]
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()


def _as_text(rows: list[Row], phases: list[str]) -> str:
    lines = [["ranks", "particles", "seconds", "range", "speed-up", "efficiency", *phases, "MB sent"]]
    lines += [
        [
            *(f"{row['ranks']}", f"{row['particles']:,}", f"{row['seconds']:.2f}"),
            f"{row['fastest_seconds']:.2f}-{row['slowest_seconds']:.2f}",
            *(f"{row['speed_up']:.2f}", f"{row['efficiency']:.0%}"),
            *(f"{row[f'{phase}_seconds'] / row['seconds']:.0%}" for phase in phases),
            f"{row['bytes_sent'] / 1e6:,.1f}",
        ]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def plot(rows: list[Row], phases: list[str], weak: bool, folder: Path) -> None:
    from matplotlib.figure import Figure

    def column(name: str) -> list[float]:
        return [row[name] for row in rows]

    figure = Figure(figsize=(12, 3.8), layout="constrained")
    speed, efficiency, time = figure.subplots(1, 3)
    ranks, labels = column("ranks"), [str(count) for count in column("ranks")]
    each = rows[0]["particles"] / (ranks[0] if weak else 1)
    figure.suptitle(f"{'Weak' if weak else 'Strong'} scaling: {each:,.0f} particles{' a rank' * weak}")

    ideal = [count / ranks[0] for count in ranks]
    speed.loglog(ranks, ideal, "--", color="0.6", label="ideal", base=2)
    speed.plot(ranks, column("speed_up"), "o-", label="measured")
    speed.set_yticks(ideal, [f"{value:.3g}" for value in ideal])
    speed.set_ylabel(
        f"{'Scaled speed-up' if weak else 'Speed-up'} against {ranks[0]} rank{'s' * (ranks[0] > 1)}"
    )
    speed.legend(frameon=False)

    efficiency.semilogx(ranks, [100 * value for value in column("efficiency")], "o-", base=2)
    efficiency.axhline(100, linestyle="--", color="0.6")
    efficiency.set(ylabel="Efficiency (%)", ylim=(0, 110 * max(column("efficiency"))))
    for axes in (speed, efficiency):
        axes.set_xticks(ranks, labels)
        axes.minorticks_off()

    # Summed over ranks, a strong study's bars stay level when scaling is ideal, and all stay readable.
    below = [0.0] * len(rows)
    for phase in phases:
        heights = [row[f"{phase}_seconds"] * (1 if weak else row["ranks"]) for row in rows]
        time.bar(labels, heights, bottom=below, label=phase)
        below = [low + height for low, height in zip(below, heights, strict=True)]
    time.set_ylabel("Seconds, mean of ranks" if weak else "Seconds, summed over ranks")
    time.legend(frameon=False, reverse=True, loc="center left", bbox_to_anchor=(1, 0.5))
    for axes in (speed, efficiency, time):
        axes.set_xlabel("Ranks")
        axes.spines[["top", "right"]].set_visible(False)
    for suffix in ("png", "pdf"):
        figure.savefig(folder / f"scaling.{suffix}", dpi=130)
