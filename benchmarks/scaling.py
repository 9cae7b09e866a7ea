"""Accuracy against core-seconds: particles and passes, with and without refinement, beside pypomp's mif.

python -m benchmarks.scaling [--seeds 2] [--jax PYTHON] [--plot docs/scaling.png]
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import pmsossm
from benchmarks.kept_fits import fits
from benchmarks.recovery import measures
from benchmarks.speed.work import ROOT, finished, table
from pmsossm.model.load import load_model

RUN = ROOT / "configs" / "recovery" / "hh23.toml"
DATA = "simulate.duration=1000"
# Each series: whether it refines, and its (particles, passes).
SERIES = {
    "One pass": (False, [(2800, 1), (28_000, 1)]),
    "20 passes": (False, [(2800, 20), (28_000, 20)]),
    "One pass, refined": (True, [(2800, 1)]),
}
MIF_SIZES = [(1000, 10)]  # about the time of our 20 passes of 2,800
GATES = ("m_Na", "h_Na", "m_K")
MIF_NAMES = ["sigma_V", "sigma_y", "G_L", "G_Na", "G_K", "E_L", "E_Na", "E_K"] + [
    f"{kind}_{gate}" for kind in ("V_half", "V_slope", "tau_min", "tau_max", "delta") for gate in GATES
]

Point = tuple[float, float]  # core-seconds, and the median relative error


def ours(particles: int, passes: int, refine: bool, options: argparse.Namespace) -> list[Point]:
    overrides = [DATA, 'smoother.precision="single"', f"smoother.particles={particles}"]
    overrides += [f"smoother.passes={passes}", f"refine.enabled={str(refine).lower()}"]
    kept = fits(RUN, argparse.Namespace(**vars(options), first=1, overrides=overrides))
    return [(summary["core_seconds"], measures(summary)["final"]) for _, summary in kept]


def mif(particles: int, passes: int, seed: int, options: argparse.Namespace) -> Point:
    """On the same data. For the peer, a row's current acts over the interval that ends at that row."""
    kept = options.keep / f"mif-{particles}-{passes}-{seed}.json"
    if not kept.exists():
        (recording,) = pmsossm.simulate(RUN, overrides=[DATA, f"seed={seed}"]).recordings
        columns = recording.time, np.roll(recording.inputs["I_ext"], 1), recording.observations["V"]
        with tempfile.TemporaryDirectory() as folder:
            data, script = Path(folder, "data.csv"), ROOT / "benchmarks/speed/peers/with_pypomp.py"
            np.savetxt(data, np.column_stack(columns), "%.6f", ",", header="time,I,V")
            output = finished([options.jax, script, data, str(particles), "--float32", f"--passes={passes}"])
        kept.write_text(json.dumps(list(map(float, output.split()))))
    seconds, *estimates = json.loads(kept.read_text())
    true = [load_model("hh", ROOT).parameters[name].value for name in MIF_NAMES]
    return seconds, float(np.median(np.abs(np.divide(estimates, true) - 1)))


def plot(found: dict[str, dict[tuple[int, int], list[Point]]], path: Path) -> None:
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for name, sizes in found.items():
        points = np.array(list(sizes.values())) * [1, 100]
        middle = np.median(points, axis=1)
        (line,) = axes.loglog(*middle.T, "o-", label=name)
        axes.plot(*points.reshape(-1, 2).T, ".", color=line.get_color(), alpha=0.5)
        for (particles, _), place in zip(sizes, middle, strict=True):
            axes.annotate(f"{particles:,}", place, xytext=(5, 5), textcoords="offset points", fontsize=8)
    axes.set(xlabel="Core-seconds", ylabel="Median error of 23 parameters, %")
    axes.set_yticks([1, 2, 5, 10, 20, 50], ["1", "2", "5", "10", "20", "50"])
    axes.margins(x=0.1)
    axes.legend()
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--largest", type=float, default=np.inf, help="skip larger particles x passes")
    parser.add_argument("--jax", metavar="PYTHON", help="the interpreter that has jax and pypomp")
    parser.add_argument("--plot", type=Path)
    parser.add_argument(
        "--keep", type=Path, default=Path("benchmarks/results"), help="empty it to start afresh"
    )
    options = parser.parse_args()
    found = {
        name: {size: ours(*size, refine, options) for size in sizes if size[0] * size[1] <= options.largest}
        for name, (refine, sizes) in SERIES.items()
    }
    if options.jax:
        seeds = range(1, options.seeds + 1)
        found["pypomp's mif"] = {size: [mif(*size, seed, options) for seed in seeds] for size in MIF_SIZES}
    rows = [
        [
            name,
            f"{particles:,}",
            passes,
            f"{np.median(points, axis=0)[0]:.0f}",
            ", ".join(f"{e:.1%}" for _, e in points),
        ]
        for name, sizes in found.items()
        for (particles, passes), points in sizes.items()
    ]
    table(["Method", "Particles", "Passes", "Core-seconds", "Median error, by seed"], rows)
    if options.plot:
        plot({name: sizes for name, sizes in found.items() if sizes}, options.plot)


if __name__ == "__main__":
    main()
