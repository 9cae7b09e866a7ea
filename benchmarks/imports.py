"""Imported models beside their authors' spike times, and beside the simulators that they were written for.

python -m benchmarks.imports [CASE ...] [--afresh]

--afresh runs the simulators and rewrites tests/importing/references.json. It needs NEURON, pyNeuroML and
Myokit, here or in the Python that PMSOSSM_SIMULATORS names.
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np

from tests.exporting import simulators
from tests.importing.cases import CASES, REFERENCES, references

_TOOLS = {"jneuroml": "neuroml", "neuroml_in_neuron": "neuroml", "neuron": "neuron", "myokit": "myokit"}


def simulated(case, folder):
    """The time and the signal in the other simulator."""
    script = Path(__file__).resolve().with_name("other_simulators.py")
    words = (case.simulator, case.source, case.quantity, case.duration, case.step)
    simulators.run(_TOOLS[case.simulator], script, *words, folder=folder, timeout=None)
    return np.load(folder / "trace.npy")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--afresh", action="store_true")
    arguments = parser.parse_args()
    print("| Case | Compared | From the authors' times | From the simulator |\n|---|---|---|---|")
    for name in arguments.cases or CASES:
        if (case := CASES[name]).source is None:
            print(f"| {name} | {case.file} is absent | | |")
            continue
        with tempfile.TemporaryDirectory() as folder:
            if arguments.afresh and case.simulator:
                values = [float(f"{each:.6g}") for each in case.measured(*simulated(case, Path(folder)))]
                lines = [
                    f'"{key}": {json.dumps(each)}' for key, each in (references() | {name: values}).items()
                ]
                REFERENCES.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
            ours = case.imported(Path(folder))
        differences = [
            ""
            if not theirs
            else f"{case.difference(ours, theirs):.4%}".replace("inf%", f"{len(theirs)} crossings")
            for theirs in (case.published, references().get(name))
        ]
        what = f"{len(ours)} {'samples' if case.level is None else 'crossings'}"
        print(f"| {name} | {what} | {differences[0]} | {differences[1]} {case.simulator} |", flush=True)


if __name__ == "__main__":
    main()
