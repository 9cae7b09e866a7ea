import json
import shutil
import tomllib

import h5py
import numpy as np
import pytest

import pmsossm
from tests.fits import MODEL, NO_REFINEMENT, RUN, assert_same_result, command, unbroken, write_run
from tests.mpi import run_cli

FROM_FILES = """
model = "leaky.toml"
seed = 3
[[recordings]]
file = "data.h5"
sweeps = [0]
window = [0, 100]
[[recordings]]
file = "data.h5"
sweeps = [1]
[[validation]]
file = "other.csv"
sweeps = [0]
window = [0, 120]
"""


@pytest.fixture(scope="module")
def from_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    run = write_run(folder)
    pmsossm.simulate(run, folder / "data.h5")
    pmsossm.simulate(run, folder / "other.csv", overrides=["seed=9"])
    run.write_text(FROM_FILES + RUN[RUN.index("[parameters]") :])
    return pmsossm.fit(run, folder / "fit.h5", overrides=[NO_REFINEMENT])


def test_the_file_has_the_paths_of_the_interface(from_files):
    with h5py.File(from_files.path) as file:
        assert (file.attrs["format_version"], file.attrs["complete"], file.attrs["ranks"]) == (1, True, 1)
        np.testing.assert_array_equal(file["time"], np.arange(300) / 2)
        for moment in ("mean", "sd"):
            states = file[f"states/x/{moment}"][()]
            assert states.shape == (2, 300)
            assert np.isnan(states).sum(axis=1).tolist() == [100, 0]
            assert np.isnan(states[0, 200:]).all()
            assert file[f"parameters/tau/{moment}"].shape == (300,)
        for name in ("ess", "log_likelihood", "resampled", "scale"):
            assert np.isfinite(file[f"diagnostics/{name}"]).sum() == 300
        assert file["validation/0/time"].shape == file["validation/0/y"].shape == (240,)
        assert from_files.log_likelihood == pytest.approx(file["diagnostics/log_likelihood"][()].sum())


def test_the_result_stands_alone(from_files, tmp_path):
    shutil.copy(from_files.path, tmp_path / "moved.h5")
    result = pmsossm.load_result(tmp_path / "moved.h5")
    assert result.model.text == MODEL
    assert result.settings.recordings[0].window == (0, 100)
    assert result.parameters["gain"].true == 2
    original = pmsossm.simulate(write_run(tmp_path)).recordings[1]
    np.testing.assert_array_equal(result.recordings[1].observations["y"], original.observations["y"])
    assert pmsossm.predict(result).scores == result.scores["validation"]


def test_validation_is_predicted_and_never_fitted(from_files, tmp_path):
    (predicted,), (recorded,) = from_files.validation, from_files.validation_recordings
    correlation = np.corrcoef(predicted.observed["y"], recorded.observations["y"])[0, 1]
    assert correlation > 0.9
    assert from_files.scores["validation"]["mean"]["y"]["correlation"] == pytest.approx(correlation)
    run = from_files.path.with_name("run.toml")
    without = pmsossm.fit(run, tmp_path / "fit.h5", overrides=[NO_REFINEMENT, "validation=[]"])
    assert (without.values, without.validation) == (from_files.values, [])


def test_states_and_parameters_are_recovered():
    result = pmsossm.load_result(unbroken())
    for estimate in result.parameters.values():
        low, high = estimate.interval
        assert low < estimate.estimate < high
        assert abs(estimate.estimate - estimate.true) < high - low < 0.3 * estimate.true
    errors = (result.state("x").mean - result.true_state("x")) / result.state("x").sd
    assert errors.std() == pytest.approx(1, abs=0.2)


def test_refinement_keeps_the_first_pass_and_smooths_the_states_again(tmp_path):
    refined, plain = (pmsossm.load_result(path) for path in (unbroken(), unbroken(NO_REFINEMENT)))
    assert refined.refinement["accepted"]
    for name, estimate in refined.parameters.items():
        assert estimate.smoother_estimate == plain.parameters[name].estimate != estimate.estimate
        assert plain.parameters[name].interval is None
        np.testing.assert_array_equal(refined.parameter_path(name), plain.parameter_path(name))
    assert refined.log_likelihood == plain.log_likelihood
    assert [each["y"].shape for each in refined.residuals] == [(300,), (300,)]
    run = tomllib.loads(write_run(tmp_path).read_text()) | {"model": tmp_path / "leaky.toml"}
    for index, recording in enumerate(refined.recordings):
        own = {"parameters": refined.values, "seed": run["seed"] + index}
        fixed = pmsossm.fit(run | own, tmp_path / f"{index}.h5", recordings=[recording])
        assert (fixed.parameters, fixed.refinement) == ({}, None)
        np.testing.assert_array_equal(
            np.array(refined.state("x"))[:, index], np.array(fixed.state("x"))[:, 0]
        )


def test_ranks_give_the_same_result_and_say_it_once(tmp_path):
    done = run_cli(["fit", write_run(tmp_path), "-o", tmp_path / "fit.h5", "--json"], ranks=2)
    summary = json.loads(done.stdout)
    assert (summary["ranks"], len(summary["effort"]), done.stderr.count("fitting")) == (2, 2, 1)
    assert_same_result(tmp_path / "fit.h5", unbroken())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fit.h5", "leaky.toml", "run.toml"]


def test_a_result_is_replaced_only_with_force_and_good_input(tmp_path):
    run, output = write_run(tmp_path), tmp_path / "fit.h5"
    output.write_bytes(b"hours of work")
    for flags, words in (
        ([], "--force"),
        (["--resume"], "not a result"),
        (["--force", "--set", "parameters.tua=3"], "did you mean 'tau'"),
        (["--force", "--set", "smoother.particles=1e13"], "memory"),
        (["--force", "--set", "recordings[0].file=absent.csv"], "absent.csv"),
    ):
        ended = command("fit", run, "-o", output, *flags)
        assert (ended.status, words in ended.err, output.read_bytes()) == (2, True, b"hours of work"), ended
    assert command("fit", run, "-o", output, "--force", "--set", NO_REFINEMENT).status == 0
    assert_same_result(output, unbroken(NO_REFINEMENT))


def test_when_every_particle_dies_the_result_so_far_is_kept(tmp_path):
    (recording, _) = pmsossm.simulate(write_run(tmp_path)).recordings
    recording.inputs["u"][100:] = 1e308
    with pytest.raises(pmsossm.RunError, match=r"(?s)at 50.5 ms.*result so far is in"):
        pmsossm.fit(tmp_path / "run.toml", tmp_path / "fit.h5", recordings=recording)
    result = pmsossm.load_result(tmp_path / "fit.h5")
    assert (result.complete, result.observations_done) == (False, 101)
    assert np.isfinite(result.state("x").mean[0]).tolist() == [True] * 101 + [False] * 199
    assert "it failed after 101 of 300" in result.summary()["warnings"][0]
