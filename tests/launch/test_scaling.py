import csv
import json
import os
import shutil
import sys

import h5py
import pytest

from pmsossm.results.result import load_result
from tests.cluster.fits import RUN
from tests.mpi import REPOSITORY, launcher, run

# Runs a job at once, where sbatch would queue it.
SBATCH = """#!/bin/bash
echo "$*" >>calls
bash "${@: -1}" >"${@: -1}.out" 2>&1
echo "$(wc -l <calls);cluster"
"""


def scaling(*words, **options):
    launcher()
    return run([sys.executable, REPOSITORY / "launch" / "scaling.py", *words], **options)


def table(folder):
    with (folder / "scaling.csv").open() as file:
        return [{name: float(value) for name, value in row.items()} for row in csv.DictReader(file)]


@pytest.fixture(scope="module")
def strong(tmp_path_factory):
    folder = tmp_path_factory.mktemp("strong")
    return folder, scaling(RUN, "--ranks", 2, 1, "--repeats", 1, "-o", folder).stdout


def test_a_strong_study(strong):
    folder, printed = strong
    one, two = table(folder)
    seconds = [load_result(folder / f"ranks-{n}-run-1.h5").timing["smoother_seconds"] for n in (1, 2)]
    assert [(row["ranks"], row["particles"]) for row in (one, two)] == [(1, 300), (2, 300)]
    assert (one["speed_up"], two["speed_up"]) == (1, pytest.approx(seconds[0] / seconds[1]))
    assert two["efficiency"] == pytest.approx(two["speed_up"] / 2)
    assert 0 < two["dynamics_seconds"] < two["seconds"]
    assert one["bytes_sent"] == 0 < two["bytes_sent"]
    assert "Every run gave the same bits" in printed
    assert (folder / "scaling.png").read_bytes().startswith(b"\x89PNG")
    refused = scaling(RUN, "--ranks", 1, "-o", folder, check=False)
    assert (refused.returncode, "it holds a study" in refused.stderr) == (2, True)


def test_gathering_names_missing_runs_and_notices_different_ones(strong, tmp_path):
    folder = shutil.copytree(strong[0], tmp_path / "study")
    study = json.loads((folder / "study.json").read_text())
    study["points"].append({"ranks": 4, "particles": 300, "repeats": 1})
    (folder / "study.json").write_text(json.dumps(study))
    with h5py.File(folder / "ranks-2-run-1.h5", "r+") as file:
        file["states/x/mean"][0, 7] += 1e-12
    done = scaling("--gather", "-o", folder, check=False)
    assert done.returncode == 1
    assert "ranks-4-run-1.h5 is left out: it is missing" in done.stderr
    assert "results differ" in done.stderr


def test_a_weak_study_as_jobs_with_awkward_names(tmp_path):
    (tmp_path / "sbatch").write_text(SBATCH)
    (tmp_path / "sbatch").chmod(0o755)
    folder = tmp_path / "a $(touch made) 'b'\n#SBATCH %j"
    study = [RUN, "--weak", "--particles", 100, "--ranks", 1, 2, "--repeats", 1, "-o", folder]
    jobs = ["--slurm", "--launcher", launcher(), "--sbatch=--comment='x; y'"]
    scaling(*study, *jobs, env={"PATH": f"{tmp_path}:{os.environ['PATH']}"}, cwd=tmp_path)
    assert (folder / "calls").read_text().splitlines()[1:] == [
        "--parsable --comment=x; y ranks-2.sbatch",
        "--parsable --comment=x; y --nodes=1 --dependency=afterany:1:2 gather.sbatch",
    ]
    assert "#SBATCH --ntasks=2\n" in (folder / "ranks-2.sbatch").read_text()
    one, two = table(folder)
    assert (one["particles"], two["particles"]) == (100, 200)
    assert two["efficiency"] == pytest.approx(one["seconds"] / two["seconds"])
    assert not list(tmp_path.rglob("made"))


def test_a_bad_run_file_is_refused_before_any_job(tmp_path):
    done = scaling(
        RUN, "--ranks", 1, "--set", "parameters.tao=1", "--slurm", "-o", tmp_path / "s", check=False
    )
    assert (done.returncode, "did you mean 'tau'" in done.stderr) == (2, True)
    assert not (tmp_path / "s").exists()


@pytest.mark.parametrize("flags", ["--ntasks=64", "-A lab -n 64", "--array 1-3"])
def test_flags_that_would_override_the_rank_counts_are_refused(tmp_path, flags):
    done = scaling(RUN, "--ranks", 1, "--slurm", f"--sbatch={flags}", "-o", tmp_path / "s", check=False)
    assert (done.returncode, "each job is one run of --ranks" in done.stderr) == (2, True)
