import signal

import h5py
import numpy as np
import pytest
import xarray

import pmsossm
from pmsossm.results import parameter_paths
from tests.cluster.fits import differences
from tests.fits import command, unbroken, write_run
from tests.mpi import run_script

# The command, with all paths counted as long, killed as the second parameter's are packed.
KILLED = """
    import os, signal, sys
    from pmsossm.cli.main import main
    from pmsossm.results import parameter_paths

    def pack_then_die(*groups, pack=parameter_paths.pack):
        pack(*groups)
        parameter_paths.pack = lambda *_: os.kill(os.getpid(), signal.SIGKILL)

    parameter_paths.EXACT_BYTES, parameter_paths.pack = 0, pack_then_die
    main(sys.argv[1:])
"""
PATHS = [f"parameters/{name}/{moment}" for name in ("gain", "tau") for moment in ("mean", "sd")]


@pytest.fixture
def exact(monkeypatch):
    """The result with exact paths. Later fits count theirs as long."""
    path = unbroken()
    monkeypatch.setattr(parameter_paths, "EXACT_BYTES", 0)
    monkeypatch.setattr(parameter_paths, "_CHUNK_ROWS", 128)
    return path


def test_long_paths_are_rounded_far_below_their_spread_and_nothing_else_changes(exact, tmp_path):
    packed, whole = pmsossm.fit(write_run(tmp_path), tmp_path / "fit.h5"), pmsossm.load_result(exact)
    assert differences(packed.path, exact) == PATHS
    for name in whole.parameters:
        found, expected = np.array(packed.parameter_path(name)), np.array(whole.parameter_path(name))
        assert (np.abs(found - expected) <= expected[1] / 2048 + 1e-7 * expected).all()
        np.testing.assert_allclose(found[:, -1], expected[:, -1], rtol=1e-7)
    with h5py.File(packed.path) as file:
        assert {file[name].dtype for name in PATHS} == {np.dtype(float)}
        assert sum(file[name].id.get_storage_size() for name in PATHS) < 4 * 300 * 8 / 3
    with (
        xarray.open_datatree(packed.path, engine="h5netcdf") as tree,
        xarray.open_datatree(exact, engine="h5netcdf") as other,
    ):
        for node in other.subtree:
            for name, array in node.variables.items():
                assert (tree[node.path][name].dims, tree[node.path][name].attrs) == (array.dims, array.attrs)
        assert tree["parameters/tau"]["mean"].sel(time=2.5) == packed.parameter_path("tau").mean[5]


def test_a_stop_and_a_kill_while_packing_lose_nothing(exact, tmp_path):
    run, output = write_run(tmp_path), tmp_path / "fit.h5"
    words = ["fit", run, "-o", output, "--resume"]
    assert command(*words, "--time-limit", "1e-6").status == 75
    with h5py.File(output) as file:
        assert {file[name].dtype for name in PATHS} == {np.dtype(np.float32)}
    assert run_script(KILLED, arguments=words, check=False).returncode == -signal.SIGKILL
    killed = pmsossm.load_result(output)
    assert (killed.complete, killed.observations_done) == (False, 300)
    assert command(*words).status == 0
    assert differences(output, pmsossm.fit(run, tmp_path / "unbroken.h5").path) == []


def test_a_fit_that_was_begun_with_doubles_goes_on_with_them(exact, tmp_path, monkeypatch):
    words = ["fit", write_run(tmp_path), "-o", tmp_path / "fit.h5", "--resume"]
    with monkeypatch.context() as earlier:
        earlier.setattr(parameter_paths, "EXACT_BYTES", 2**60)
        assert command(*words, "--time-limit", "1e-6").status == 75
    assert command(*words).status == 0
    found, expected = (pmsossm.load_result(path).parameter_path("tau") for path in (words[3], exact))
    np.testing.assert_array_equal(np.array(found)[:, -1], np.array(expected)[:, -1])
    assert (np.abs(np.subtract(found, expected)) <= expected.sd / 2048).all()


def test_a_range_that_singles_cannot_resolve_keeps_doubles(exact, tmp_path):
    narrow = ["--set", "parameters.tau=[5, 5.000001]", "--time-limit", "1e-6"]
    assert command("fit", write_run(tmp_path), "-o", tmp_path / "fit.h5", *narrow).status == 75
    with h5py.File(tmp_path / "fit.h5") as file:
        assert [file[f"parameters/{name}/mean"].dtype.itemsize for name in ("tau", "gain")] == [8, 4]


def test_rounding_leaves_what_has_no_usable_spread():
    given = np.array([[0.1, 0.1, np.nan, 1e300], [0, np.nan, np.nan, 2.0**-1000]])
    np.testing.assert_array_equal(parameter_paths.rounded(*given), given)
