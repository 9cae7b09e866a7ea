import csv
import errno
import fcntl
import hashlib
import json
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import pmsossm
from tests.fits import MODEL, NO_REFINEMENT, assert_same_result, command, unbroken, write_run
from tests.mpi import run, run_script, script

KEPT = Path(__file__).with_name("data") / "result-format-1.h5"


def test_xarray_opens_the_whole_file():
    with xarray.open_datatree(unbroken(), engine="h5netcdf") as tree:
        mean = tree["states/x"]["mean"]
        assert (mean.dims, mean.attrs["units"], mean.time.attrs["units"]) == (
            ("recording", "time"),
            "mV",
            "ms",
        )
        result = pmsossm.load_result(unbroken())
        assert mean.sel(recording=1, time=2.5) == result.state("x").mean[1, 5]
        assert tree["estimates"]["estimate"].sel(parameter="gain") == result.values["gain"]
        np.testing.assert_array_equal(tree["free_run/1"]["y"], result.free_run[1].observed["y"])


def test_xarray_opens_validation_of_another_length(tmp_path):
    run = write_run(tmp_path)
    other = {"time": [0, 1, 3], "u": 1.0}
    pmsossm.fit(run, tmp_path / "fit.h5", validation=other, overrides=[NO_REFINEMENT, "parameters={}"])
    with xarray.open_datatree(tmp_path / "fit.h5", engine="h5netcdf") as tree:
        assert tree["validation/0"]["y"].time.values.tolist() == [0, 1, 3]


def test_the_checksum_is_the_documented_one():
    with h5py.File(unbroken()) as file:
        group = file["data/recordings/1"]
        content = b"".join(group[name][()].astype("<f8").tobytes() for name in ("time", "u", "y"))
        assert group.attrs["sha256"] == hashlib.sha256(content).hexdigest()


def test_a_file_of_format_1_still_reads():
    result = pmsossm.load_result(KEPT)
    expected = json.loads(KEPT.with_suffix(".json").read_text())
    summary = result.summary()
    assert {key: summary[key] for key in expected} == expected
    assert result.state("x").mean.shape == (2, len(result.recordings[0].time))
    assert result.settings.smoother.particles == result.particles == 101
    again = pmsossm.predict(result).recordings[0].observations["y"]
    np.testing.assert_allclose(again, result.validation[0].observed["y"], atol=0.05)


def test_what_is_no_result_is_named(tmp_path):
    whole = unbroken(NO_REFINEMENT).read_bytes()
    (tmp_path / "text.h5").write_text("time,V\n")
    (tmp_path / "short.h5").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "newer.h5").write_bytes(whole)
    with h5py.File(tmp_path / "newer.h5", "r+") as file:
        file.attrs["format_version"] = 2
    pmsossm.simulate(write_run(tmp_path), tmp_path / "data.h5")
    causes = {
        "absent": "No such file",
        "text": "not HDF5",
        "short": "cut short",
        "newer": "upgrade",
        "data": "not a result",
    }
    for name, words in causes.items():
        with pytest.raises(pmsossm.InputError, match=f"{name}.h5: .*{words}"):
            pmsossm.load_result(tmp_path / f"{name}.h5")


def test_a_loaded_result_outlives_its_file(tmp_path):
    shutil.copy(unbroken(NO_REFINEMENT), tmp_path / "fit.h5")
    result = pmsossm.load_result(tmp_path / "fit.h5")
    pmsossm.fit(write_run(tmp_path), result.path, force=True, overrides=[NO_REFINEMENT, "seed=4"])
    np.testing.assert_array_equal(result.state("x"), pmsossm.load_result(unbroken(NO_REFINEMENT)).state("x"))


def test_hdf5_takes_no_lock(tmp_path):
    """A lock that another process holds fails as one that the file system lacks would."""
    words = ["fit", write_run(tmp_path), "-o", tmp_path / "fit.h5", "--resume", "--set", NO_REFINEMENT]
    assert command(*words, "--time-limit", "1e-6").status == 75
    source = "import sys; from pmsossm.cli.main import main; sys.exit(main(sys.argv[1:]))"
    with (tmp_path / "fit.h5").open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(OSError, match="lock"):
            h5py.File(held.name, locking=True)
        run_script(source, arguments=words, env={"HDF5_USE_FILE_LOCKING": "TRUE"})
    assert_same_result(tmp_path / "fit.h5", unbroken(NO_REFINEMENT))


@pytest.mark.parametrize("share", [0.02, 0.5, 0.99], ids=["at once", "while making", "while finishing"])
def test_a_full_disk_is_one_message_and_loses_nothing(tmp_path, share):
    expected = unbroken(NO_REFINEMENT)
    words = ["fit", write_run(tmp_path), "-o", tmp_path / "fit.h5", "--set", NO_REFINEMENT, "--quiet"]
    (tmp_path / "fit.h5").write_bytes(b"the old result")
    # In a process of its own, since the limit would also strike the test runner's files.
    source = f"""
        import resource, sys
        from pmsossm.cli.main import main
        sys.dont_write_bytecode = True
        resource.setrlimit(resource.RLIMIT_FSIZE, ({int(share * expected.stat().st_size)},) * 2)
        sys.exit(main(sys.argv[1:]))
    """
    done = run(script(source, *words, "--force"), check=False)
    ended = done.returncode, done.stdout, done.stderr
    assert ended == (1, "", f"error: {tmp_path / 'fit.h5'}: cannot write: {os.strerror(errno.EFBIG)}\n")
    assert not list(tmp_path.glob(".*"))
    if share < 0.9:
        assert (tmp_path / "fit.h5").read_bytes() == b"the old result"
    else:
        assert command(*words, "--resume").status == 0
        assert_same_result(tmp_path / "fit.h5", expected)


def test_the_table_of_estimates_is_exact_and_holds_no_formula(tmp_path):
    model = MODEL.replace('5.0, unit = "ms"', '5.0, unit = " =HYPERLINK(1);=2"')
    result = pmsossm.fit(write_run(tmp_path, model=model), tmp_path / "fit.h5", overrides=[NO_REFINEMENT])
    with pytest.raises(pmsossm.InputError, match="the result itself"):
        result.to_csv(result.path)
    assert command("summary", result.path, "--csv", tmp_path / "fit.csv").status == 0
    with (tmp_path / "fit.csv").open() as file:
        rows = {row["parameter"]: row for row in csv.DictReader(file)}
    assert {name: float(row["estimate"]) for name, row in rows.items()} == result.values
    assert (rows["tau"]["unit"], rows["sigma_y"]["status"]) == ("'=HYPERLINK(1) =2", "fixed")
