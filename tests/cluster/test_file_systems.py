"""Full, read-only and lockless disks, and two jobs with one output."""

import fcntl
import json
import signal

import pytest

from pmsossm.results.result import load_result
from tests.cluster.fits import differences, fit, unbroken
from tests.mpi import run, run_cli, start


@pytest.fixture
def disk(tmp_path):
    """A small disk of the test's own, which is real even for root. Gives the prefix that a command needs."""
    unshare = ["unshare", "--map-root-user", "--mount"]
    mount = 'mount -t tmpfs -o size=4m tmpfs "$0" && echo mounted && exec sleep 3600'
    with start(["env", *unshare, "sh", "-c", mount, tmp_path]) as holder:
        holder.wait_until(lambda: holder.output()[0] or holder.process.poll() is not None)
        enter = ["nsenter", "--target", holder.process.pid, "--user", "--mount", "--preserve-credentials"]
        if not holder.output()[0] or run(["env", *enter, "true"], check=False).returncode:
            pytest.skip("cannot mount a disk in a namespace")
        yield enter


def remount(disk, folder, options):
    # The old options name the owner by a number that a user's own namespace does not know.
    run([*disk, "mount", "--options-mode", "ignore", "-o", f"remount,{options}", folder])


def test_a_disk_that_fills_at_any_write_loses_nothing(disk, tmp_path, tmp_path_factory):
    output, size = tmp_path / "fit.h5", unbroken().stat().st_size

    def attempt(room, *faults):
        used = int(run([*disk, "du", "-sB1", tmp_path]).stdout.split()[0])
        remount(disk, tmp_path, f"size={used + room}")
        return run([*disk, *fit(output, "--resume", faults=faults)], 2, check=False)

    def assert_full(failed, what):
        assert (failed.returncode, failed.stderr.count("No space left on device")) == (1, 1), failed.stderr
        assert what in failed.stderr
        assert "Traceback" not in failed.stderr

    assert_full(attempt(size // 4), "fit.h5: cannot write")
    assert run([*disk, "ls", "-A", tmp_path]).stdout == ""
    assert attempt(10 * size, "signal@100").returncode == 75
    assert_full(attempt(3 * 4096, "checkpoint@50"), "cannot write the checkpoint")
    at_the_end = attempt(size // 2)
    assert "resuming after 100" in at_the_end.stderr
    assert_full(at_the_end, "fit.h5: cannot write")
    assert "resuming the stage" in attempt(10 * size).stderr
    copy = tmp_path_factory.mktemp("copy") / "fit.h5"
    run([*disk, "cp", output, copy])
    assert differences(copy, unbroken()) == []


def test_a_read_only_folder_is_found_before_the_run(disk, tmp_path):
    remount(disk, tmp_path, "ro")
    refused = run([*disk, *fit(tmp_path / "fit.h5")], 2, check=False)
    assert (refused.returncode, refused.stderr.count("error:")) == (2, 1)
    assert "fitting" not in refused.stderr
    assert str(tmp_path) in refused.stderr


def test_two_jobs_with_one_output_and_no_locks_from_hdf5(tmp_path):
    output = tmp_path / "fit.h5"
    with start(fit(output, faults=["hold@100"])) as first:
        first.wait_until(lambda: "holding" in first.output()[1])
        second = run(fit(output, "--force", "--set", "seed=9"), 2, check=False)
        assert (second.returncode, second.stderr.count("another job is writing it")) == (2, 1)
        assert not load_result(output).complete
        first.process.send_signal(signal.SIGTERM)
        assert first.finish().returncode == 75
    with output.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)  # any lock that HDF5 asks for now fails
        insist = {"HDF5_USE_FILE_LOCKING": "TRUE"}
        assert (
            json.loads(run_cli(["summary", output, "--json"], env=insist).stdout)["observations_done"] == 100
        )
        run(fit(output, "--resume", faults=["no-locks@1"]), env=insist)
    assert differences(output, unbroken()) == []
