"""The CPU time to read a million rows of text, beside numpy.loadtxt on the plainest form of the same rows.

python -m benchmarks.text_reading
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from pmsossm.data.load import load_recordings
from pmsossm.data.spec import RecordingSpec
from pmsossm.model.load import load_model

ROWS, ROUNDS = 1_000_000, 3
HEADER = "time (ms),I_ext (nA),V (mV)\n"


def tables() -> dict[str, bytes]:
    current, voltage = np.random.default_rng(0).normal([0, -65], [0.1, 5], (ROWS, 2)).T.tolist()
    rows = list(zip((np.arange(ROWS) / 10).tolist(), current, voltage, strict=True))
    plain = HEADER + "".join(f"{t:.1f},{i:.4f},{v:.3f}\n" for t, i, v in rows)
    gapped = "".join(f"{t:.1f},{i:.4f},{f'{v:.3f}' * (v < -60)}\n" for t, i, v in rows)
    return {
        "Commas, 3 or 4 decimals": plain.encode(),
        "17 digits": (HEADER + "".join(f"{t},{i},{v}\n" for t, i, v in rows)).encode(),
        "Semicolons and decimal commas": plain.replace(",", ";").replace(".", ",").encode(),
        "Tabs in UTF-16": plain.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "One observation in six empty": (HEADER + gapped).encode(),
    }


def cpu_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def main() -> None:
    model = load_model("generic", Path())
    with tempfile.TemporaryDirectory() as name:
        folder, readers = Path(name), {}
        for index, (form, content) in enumerate(tables().items()):
            (folder / f"{index}.csv").write_bytes(content)
            readers[form] = partial(load_recordings, RecordingSpec(file=f"{index}.csv"), model, folder, form)
        reference = partial(np.loadtxt, folder / "0.csv", delimiter=",", skiprows=1)
        rounds = [[cpu_seconds(work) for work in (reference, *readers.values())] for _ in range(ROUNDS)]
    plain, *seconds = np.min(rounds, axis=0)
    print("| Table | Seconds | Times `loadtxt` |\n|---|---|---|")
    for form, each in zip(readers, seconds, strict=True):
        print(f"| {form} | {each:.2f} | {each / plain:.1f} |")


if __name__ == "__main__":
    main()
