"""The road of docs/published-model.md: import Pospischil's cell, fit noisy data from NEURON, and export it.

python -m benchmarks.published_model [--seeds 10] [--set KEY=VALUE]

It needs NEURON and pyNeuroML, here or in the Python that PMSOSSM_SIMULATORS names. A second call goes on from
the first.
"""

import argparse
import dataclasses
import time
import tomllib
from pathlib import Path

import numpy as np

import pmsossm
from benchmarks.imports import simulated
from pmsossm.neuro.spikes import spike_times
from pmsossm.pipeline.exporting import export
from pmsossm.pipeline.importing import import_model
from tests.exporting import simulators
from tests.importing.cases import CASES
from tests.manual import blocks, page

CELL = dataclasses.replace(CASES["pospischil"], simulator="neuroml_in_neuron", quantity="CG_RS/0/RS/v")
TIME = np.round(np.arange(10_000) * 0.1, 1)
CURRENT = 0.75 * ((TIME >= 300) & (TIME < 700))  # nA, as in the source
NOISE = 1.0  # mV


def clean_voltage(folder):
    if not (folder / "trace.npy").exists():
        folder.mkdir(exist_ok=True)
        simulated(CELL, folder)
    return np.interp(TIME, *np.load(folder / "trace.npy"))


def fitted(folder, voltage, seed, overrides):
    noisy = voltage + NOISE * np.random.default_rng(seed).standard_normal(len(TIME))
    table = np.column_stack([TIME, CURRENT, noisy])
    np.savetxt(folder / "cell.csv", table, "%.4f", ",", header="time (ms),I_ext (nA),V (mV)", comments="")
    output = folder / f"fit-{seed}.h5"
    return pmsossm.fit(folder / "fit.toml", output, overrides=[*overrides, f"seed={seed}"], resume=True)


def exported_spikes(result, folder):
    export(result, "neuron", folder, force=True)
    simulators.run("neuron", "run_rs_fit.py", folder=folder)
    return [
        spike_times(*simulators.table(folder / f"rs_fit_{x}.csv")[[0, -1]]) for x in ("predicted", "neuron")
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--set", action="append", default=[], dest="overrides", metavar="KEY=VALUE")
    parser.add_argument("--keep", type=Path, default=Path("benchmarks/results/published_model"))
    arguments = parser.parse_args()
    (folder := arguments.keep.resolve()).mkdir(parents=True, exist_ok=True)
    import_model(CELL.source, folder / "rs.toml", force=True)
    (folder / "fit.toml").write_text(blocks(page("published-model.md"), "toml")[0], encoding="utf-8")
    own = tomllib.loads((folder / "rs.model.toml").read_text(encoding="utf-8"))["parameters"]
    truth = {name: each["value"] for name, each in own.items() if name.endswith("condDensity")}
    voltage, rows = clean_voltage(folder / "neuron"), []
    for seed in range(1, arguments.seeds + 1):
        began, result = time.process_time(), fitted(folder, voltage, seed, arguments.overrides)
        found = [result.parameters[name] for name in truth]
        rows.append([(each.estimate, *(each.interval or (np.nan, np.nan))) for each in found])
        shown = ", ".join(f"{name} {each.estimate:.5g}" for name, each in result.parameters.items())
        print(
            f"seed {seed}, {time.process_time() - began:.0f} s: {shown}",
            *result.warnings,
            sep="\n  ",
            flush=True,
        )
    print("| Parameter | True | Median error | Median half-width | Inside |\n|---|---|---|---|---|")
    for (name, true), (estimate, low, high) in zip(truth.items(), np.transpose(rows, (1, 2, 0)), strict=True):
        error, width = (np.median(each) / true for each in (np.abs(estimate - true), (high - low) / 2))
        inside = f"{np.sum((low <= true) & (true <= high))} of {np.isfinite(low).sum()}"
        print(f"| `{name}` | {true:g} | {error:.3%} | {width:.3%} | {inside} |")
    ours, theirs = exported_spikes(result, folder / "exported")
    print(f"exported: {len(theirs)} spikes in NEURON, {CELL.difference(theirs, ours):.3%} from `predict`,")
    print(f"and {CELL.difference(theirs, spike_times(TIME, voltage)):.3%} from the source's own in NEURON")


if __name__ == "__main__":
    main()
