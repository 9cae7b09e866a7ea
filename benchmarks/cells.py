"""Score fits of real cells on recordings that they have not seen.

pmsossm batch configs/cells -o results
python -m benchmarks.cells results/*.h5 [--bluepyopt PYTHON]

PYTHON is that of an environment with bluepyopt and neuron. It gets as long for each step family.
"""

import argparse
import pickle
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import pmsossm
from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.model.definition import Model
from pmsossm.neuro.scoring import pooled, score_signals
from pmsossm.neuro.steps import find_steps


def scores_of(model: Model, recordings: Sequence[Recording], runs: Sequence[Floats]) -> dict[str, float]:
    pairs = list(zip(recordings, runs, strict=True))
    each = [score_signals(model, recording, {"V": run}) for recording, run in pairs]
    medians = [np.nanmedian(np.abs(run - recording.observations["V"])) for recording, run in pairs]
    found = {key: value or 0 for key, value in pooled(each)["V"].items() if key != "unit"}
    wrong = sum(abs(one["V"]["spikes_predicted"] - one["V"]["spikes_recorded"]) for one in each)
    return found | {"median": float(np.mean(medians)), "wrong": wrong}


def scores_text(scores: dict[str, float]) -> str:
    return (
        f"correlation {scores['correlation']:.3f}, coincidence {scores['coincidence']:.2f}, "
        f"{scores['spikes_predicted']} of {scores['spikes_recorded']} spikes "
        f"({scores['wrong']} off, sweep by sweep), median error {scores['median']:.2f} mV"
    )


def bluepyopt(python: Path, result: pmsossm.Result, seconds: float) -> list[Floats]:
    """Its predictions of the validation recordings."""
    fitted, validation = (
        [{"time": r.time, "voltage": r.observations["V"], "current": r.inputs["I_ext"]} for r in recordings]
        for recordings in (result.recordings, result.validation_recordings)
    )
    for sweep, (step,) in zip(fitted, find_steps([(s["time"], s["current"]) for s in fitted]), strict=True):
        sweep["step"] = np.array([step.start, step.end, step.current])
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sweeps.pickle").write_bytes(pickle.dumps((fitted, validation)))
        subprocess.run(
            [python, Path(__file__).with_name("bluepyopt_peer.py"), folder, str(seconds)], check=True
        )
        return list(map(np.array, pickle.loads(Path(folder, "runs.pickle").read_bytes())))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("results", type=Path, nargs="+")
    parser.add_argument("--bluepyopt", type=Path, metavar="PYTHON")
    parser.add_argument("--seconds", type=float, help="for BluePyOpt; by default, the fit's wall time")
    arguments = parser.parse_args()
    for path in arguments.results:
        result = pmsossm.load_result(path)
        seconds = result.summary()["timing"]["total_seconds"]
        runs = [each.observed["V"] for each in result.validation]
        scores = scores_of(result.model, result.validation_recordings, runs)
        print(f"{path}: {scores_text(scores)}; {seconds:.0f} s", flush=True)
        if arguments.bluepyopt:
            runs = bluepyopt(arguments.bluepyopt, result, arguments.seconds or seconds)
            print(f"BluePyOpt: {scores_text(scores_of(result.model, result.validation_recordings, runs))}")


if __name__ == "__main__":
    main()
