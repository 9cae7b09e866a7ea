"""Make the kept result of a new format version: python -m tests.results.keep_result

The files of earlier versions stay as they are, since they stand for those that users have.
"""

import contextlib
import json
import shutil
import tempfile
from pathlib import Path

import h5py

import pmsossm
from tests.fits import write_run

KEYS = ("complete", "particles", "parameters", "fixed", "correlation", "log_likelihood", "warnings")

if __name__ == "__main__":
    folder = Path(__file__).resolve().with_name("data")
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        run, changes = write_run(Path()), ["smoother.particles=101", "simulate.duration=60"]
        other = pmsossm.simulate(run, overrides=[*changes, "seed=4"]).recordings[0]
        summary = pmsossm.fit(run, "fit.h5", validation=other, overrides=changes).summary()
        assert summary["refinement"]["accepted"]
        with h5py.File("fit.h5", locking=False) as file:
            kept = folder / f"result-format-{file.attrs['format_version']}.h5"
        with kept.open("xb") as target, Path("fit.h5").open("rb") as source:
            shutil.copyfileobj(source, target)
    kept.with_suffix(".json").write_text(json.dumps({key: summary[key] for key in KEYS}, indent=2) + "\n")
