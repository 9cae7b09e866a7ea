"""Checkpoints that release 435eac6 wrote while refining resume, and end where an unbroken fit does."""

import shutil
from pathlib import Path

import pytest

import pmsossm
from tests.fits import command

KEPT = Path(__file__).parent / "data" / "refining-format-1"


@pytest.mark.parametrize(("goal", "tolerance"), [("parameters", 0.005), ("prediction", 0.05)])
def test_it_resumes(tmp_path, goal, tolerance):
    folder = shutil.copytree(KEPT, tmp_path / "kept")
    words = ["fit", folder / "run.toml", "--set", f"refine.goal={goal}", "-o"]
    ended = command(*words, folder / f"{goal}.h5", "--resume")
    assert (ended.status, "resuming the stage: refining" in ended.err) == (0, True), ended.err
    assert command(*words, folder / "whole.h5").status == 0
    resumed, whole = (pmsossm.load_result(folder / f"{name}.h5") for name in (goal, "whole"))
    assert resumed.complete and resumed.refinement["accepted"]
    assert resumed.values == pytest.approx(whole.values, rel=tolerance)
