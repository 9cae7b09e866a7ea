"""Remake the kept checkpoint: `python -m tests.cluster.keep_checkpoint`.

Users' checkpoints must outlive an upgrade. If a change makes the kept one unreadable, raise the checkpoint's
FORMAT_VERSION, add a migration, and move the old folder to a test of its own. Only then remake it.
"""

import shutil

from pmsossm.settings.load import load_settings, settings_to_toml
from tests.cluster.fits import RUN, fit
from tests.mpi import run, run_cli

KEPT = RUN.parent / "kept"
STOPPED_AFTER = 150

if __name__ == "__main__":
    shutil.rmtree(KEPT, ignore_errors=True)
    KEPT.mkdir()
    # Recorded, since simulated data may differ in their last bits from one CPU type to the next.
    run_cli(["simulate", RUN, "--set", "simulate.duration=20", "-o", KEPT / "cell.csv"])
    text = RUN.read_text().partition("[simulate]")[0]
    (KEPT / "run.toml").write_text(f'{text}[[recordings]]\nfile = "cell.csv"\n')
    # With every default written out, so that the run stays the same when a default changes.
    (KEPT / "run.toml").write_text(
        settings_to_toml(load_settings(KEPT / "run.toml", ["smoother.particles=96"]))
    )
    shutil.copy(RUN.with_name("model.toml"), KEPT)
    command = fit("fit.h5", faults=[f"signal@{STOPPED_AFTER}"], run_file="run.toml")
    stopped = run(command, 2, cwd=KEPT, check=False)
    assert stopped.returncode == 75, stopped.stderr
