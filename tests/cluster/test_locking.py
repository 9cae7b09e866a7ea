import errno
import fcntl
import json
import os
import signal
import socket
import time

import pytest

from pmsossm.errors import InputError
from pmsossm.results import locking
from pmsossm.results.locking import claim_output
from tests.cluster.fits import differences, fit, unbroken
from tests.mpi import run, script, start


@pytest.fixture
def output(tmp_path, monkeypatch):
    monkeypatch.setattr(locking, "BEAT_SECONDS", 0.02)
    monkeypatch.setattr(locking, "_BEATS_MISSED", 1000)  # a slow disk must not make a live job look dead
    monkeypatch.setattr(locking, "_DYING_SECONDS", 0.1)
    return tmp_path / "fit.h5"


def no_locks(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")


def claim(path):
    with claim_output(path):
        return json.loads(path.with_name("fit.h5.lock").read_text())["pid"]


def test_a_live_job_is_named_and_a_killed_one_is_replaced(output):
    holder = """
        import sys, time
        from pmsossm.results.locking import claim_output
        with claim_output(sys.argv[1]):
            print("held", flush=True)
            time.sleep(600)
    """
    with start(script(holder, output), env={"SLURM_JOB_ID": "41"}) as job:
        job.wait_until(lambda: job.output()[0])
        with pytest.raises(
            InputError, match=rf"another job is writing it \(job 41, process {job.process.pid}"
        ):
            claim(output)
    assert claim(output) == os.getpid()
    assert not list(output.parent.iterdir())


@pytest.mark.parametrize("flock", [no_locks, lambda *_: None], ids=["no locks", "locks within each host"])
def test_a_job_on_another_host_is_seen_without_locks(output, monkeypatch, flock):
    monkeypatch.setattr(fcntl, "flock", flock)
    with claim_output(output):
        left = output.with_name("fit.h5.lock").read_text()
        monkeypatch.setattr(locking.socket, "gethostname", lambda: "another-host")
        with pytest.raises(InputError, match="another job is writing it"):
            claim(output)
    output.with_name("fit.h5.lock").write_text(left)  # as if it had been killed
    monkeypatch.setattr(locking, "_BEATS_MISSED", 4)
    assert claim(output) == os.getpid()


@pytest.mark.parametrize("content", ["", "[1]", '{"host": "gone"}'])
def test_an_old_claim_is_taken_without_a_wait(output, monkeypatch, content):
    monkeypatch.setattr(locking, "_BEATS_MISSED", None)
    lock = output.with_name("fit.h5.lock")
    lock.write_text(content)
    os.utime(lock, (0, time.time() - 3600))
    assert claim(output) == os.getpid()


@pytest.fixture
def kept_lock(output, monkeypatch):
    """As on NFSv3 after its holder's host has died: the file is locked, and nobody rewrites it."""
    monkeypatch.setattr(locking, "_BEATS_MISSED", 4)
    monkeypatch.setenv("SLURM_JOB_ID", "42")
    lock = output.with_name("fit.h5.lock")
    with lock.open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)

        def leave(age=0, **holder):
            lock.write_text(
                json.dumps({"host": "dead", "pid": 2**22 + 1, "job": "41", "claim": "x"} | holder)
            )
            os.utime(lock, (0, time.time() - age))
            return lock

        yield leave


@pytest.mark.parametrize(
    "evidence",
    [{"job": "42"}, {"host": socket.gethostname()}, {"age": 1000}],
    ids=["this job's earlier round", "no such process here", "long silent"],
)
def test_a_dead_jobs_lock_is_taken_over(output, kept_lock, evidence):
    kept_lock(**evidence)
    assert claim(output) == os.getpid()
    assert not list(output.parent.iterdir())


@pytest.mark.parametrize("holder", [{}, {"host": socket.gethostname(), "pid": os.getpid(), "age": 1000}])
def test_a_job_that_may_be_suspended_is_spared_and_the_way_out_works(output, kept_lock, holder):
    lock = kept_lock(**holder)
    with pytest.raises(InputError, match=rf"job 41.* has ended, delete {lock.resolve()}"):
        claim(output)
    lock.unlink()
    assert claim(output) == os.getpid()


def test_a_locked_claim_that_is_rewritten_is_not_taken_by_its_own_job(output, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "42")
    with claim_output(output):
        monkeypatch.setattr(locking.socket, "gethostname", lambda: "another-host")
        with pytest.raises(InputError, match="another job is writing it"):
            claim(output)


def test_a_suspended_job_that_was_taken_over_writes_nothing_more(tmp_path):
    output, expected = tmp_path / "fit.h5", unbroken()
    with start(fit(output, faults=["checkpoint@50", "hold@100", "beat-ms@20"])) as first:
        first.wait_until(lambda: "holding" in first.output()[1])
        first.process.send_signal(signal.SIGSTOP)
        output.with_name("fit.h5.lock").unlink()
        assert "resuming after 50" in run(fit(output, "--resume")).stderr
        first.process.send_signal(signal.SIGUSR1)  # it would now write its rows and a checkpoint
        first.process.send_signal(signal.SIGCONT)
        woken = first.finish()
    assert (woken.returncode, "another job took it over" in woken.stderr) == (1, True)
    assert list(tmp_path.iterdir()) == [output]
    assert differences(output, expected) == []


def test_two_names_of_one_file_are_one_claim(output):
    output.with_name("link.h5").symlink_to(output)
    with claim_output(output.with_name("link.h5")), pytest.raises(InputError, match="another job"):
        claim(output)


def test_places_that_cannot_be_written(output):
    with pytest.raises(InputError, match=r"cannot write in the folder .*absent: it does not exist"):
        claim(output.parent / "absent" / "fit.h5")
    output.with_name("fit.h5.lock").symlink_to("nowhere")
    with pytest.raises(InputError, match=r"cannot take over .*fit.h5.lock"):
        claim(output)
    output.mkdir()
    with pytest.raises(InputError, match="this is a folder"):
        claim(output)
