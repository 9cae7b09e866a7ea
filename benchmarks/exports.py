"""Exports in the real simulators: the largest difference from `predict` in a spike's time.

python -m benchmarks.exports [MODEL ...] [--to TOOL] [--duration MS]

The simulators are looked for here, then in the Python that PMSOSSM_SIMULATORS names.
"""

import argparse
import dataclasses
import sys
import tempfile
from pathlib import Path

import numpy as np

from pmsossm.pipeline.importing import import_model
from tests.exporting import cases, simulators
from tests.importing.cases import CASES
from tests.neuro.cells import cell

AGREEMENT = 0.005
BUILT_IN = ("hh", "b4", "motoneuron", "generic")
# A case of tests/importing/cases.py, and its current in nA. The second is a model with families.
IMPORTED = {"pospischil": 1.5, "pyramidal": 0.6}


def subject(name, duration, folder):
    if name in BUILT_IN:
        return cases.builtin(name, duration)
    import_model(CASES[name].source, folder / "run.toml")
    fitted, time = cell((folder / "run.model.toml").read_text(encoding="utf-8")), np.arange(0, duration, 0.1)
    pulse = IMPORTED[name] * (time >= 0.1 * duration)
    inputs = {each: pulse / (1 + 9 * index) for index, each in enumerate(fitted.model.inputs)}
    return dataclasses.replace(fitted, dt=0.01), fitted.stimulus(time, inputs)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("models", nargs="*", metavar="MODEL", default=[*BUILT_IN, *IMPORTED])
    parser.add_argument("--to", action="append", choices=simulators.MODULES)
    parser.add_argument("--duration", type=float, default=150)
    arguments = parser.parse_args()
    tools, worst = [each for each in arguments.to or simulators.MODULES if simulators.python_with(each)], 0
    if not tools:
        sys.exit("no simulator is installed")
    print(f"| Model | Spikes | {' | '.join(tools)} |\n{'|---' * (2 + len(tools))}|")
    for name in arguments.models:
        if name in IMPORTED and CASES[name].source is None:
            print(f"| {name} | {CASES[name].file} is absent |")
            continue
        with tempfile.TemporaryDirectory() as folder:
            fitted, recording = subject(name, arguments.duration, Path(folder))
            runs = (simulators.both_runs(fitted, recording, each, Path(folder, each)) for each in tools)
            found = [simulators.spike_difference(fitted.model, recording.time, *each) for each in runs]
        worst = max(worst, *(difference if count else np.inf for count, difference in found))
        print(f"| {name} | {found[0][0]} | {' | '.join(f'{each:.3%}' for _, each in found)} |", flush=True)
    if not worst < AGREEMENT:
        sys.exit(f"a model did not fire, or differs by {AGREEMENT:.1%} or more")


if __name__ == "__main__":
    main()
