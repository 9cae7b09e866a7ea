import os
import socket

from tests.mpi import run_script

DOCTOR = """
    import os, socket
    from pmsossm.cli import doctor
    from pmsossm.parallel.world import world
    ranks = world()
    if ranks.rank == 2:
        socket.gethostname = lambda: "older"
        doctor.host_cpu = lambda: ("haswell", "")
    text = doctor.doctor(ranks)
    if ranks.is_root:
        print(text)
"""


def test_one_process_without_a_library_or_a_cache(tmp_path):
    (tmp_path / "file").touch()
    broken = {"MPI4PY_LIBMPI": tmp_path / "absent.so", "PMSOSSM_CACHE": tmp_path / "file" / "cache"}
    text = run_script(DOCTOR, env=broken).stdout
    assert "Ranks         1\n" in text
    assert "none loads" in text
    assert "absent.so" in text
    assert f"{tmp_path}/file/cache (not writable: {os.strerror(20)}" in text


def test_hosts_that_differ_are_shown_apart(tmp_path):
    text = run_script(DOCTOR, 3, env={"PMSOSSM_CACHE": tmp_path / "new"}).stdout
    assert "Ranks         3\n" in text
    assert f"{socket.gethostname()} (2 ranks," in text
    assert "older (1 rank," in text
    assert "haswell on older" in text
    assert "the CPUs differ" in text
    assert text.count("MPI library") == 1
    assert "libmpi" in text
    assert f"{tmp_path}/new (writable)" in text
    assert not (tmp_path / "new").exists()
