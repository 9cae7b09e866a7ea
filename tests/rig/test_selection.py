"""A fit finds the flaws that are there and no others, on any ranks and from any checkpoint."""

import dataclasses
import functools
import pickle

import numpy as np
import pytest

import pmsossm
from pmsossm.methods.outcome import FISHER, JACKKNIFE
from pmsossm.methods.rig import RigSelection
from pmsossm.parallel.ranks import Ranks
from pmsossm.results.checkpoint import open_checkpoint, save_checkpoint
from pmsossm.settings.rig import RigSettings
from tests import mpi
from tests.fits import command
from tests.methods.cases import finish
from tests.rig import passive

TRUE = np.array(list(passive.TRUE.values()))


@functools.cache
def alone():
    return finish(RigSelection(passive.flawed(), None))


def assert_same(found, other):
    assert found.rig == other.rig
    np.testing.assert_array_equal(found.interval, other.interval)


def test_an_electrode_and_hum_are_found():
    found = alone()
    assert found.rig["terms"] == {"electrode": "found", "hum": "found"}
    electrode, hum = found.rig["parameters"].values()
    assert electrode["resistance"]["estimate"] == pytest.approx(20, rel=0.05)
    assert electrode["time_constant"]["estimate"] == pytest.approx(0.2, rel=0.15)
    assert hum["frequency"]["estimate"] == 60
    assert hum["size"]["estimate"] == pytest.approx(np.sqrt(0.5), rel=0.5)
    assert (np.abs(found.estimate - TRUE) < np.ptp(found.interval, axis=1)).all()
    assert (found.interval_method, found.warnings) == (FISHER, ())


@pytest.mark.parametrize("seed", range(4))
def test_a_clean_recording_is_left_as_it_was_after_one_pass(seed):
    fit = passive.refined([passive.signals(seed)[0]])
    before, method = fit.findings.refinement, RigSelection(fit, None)
    method.run(lambda: 0)
    assert method.progress == 1
    assert finish(method) is before


def test_a_stated_value_that_the_data_deny_is_estimated():
    fit = passive.refined([passive.signals(3, resistance=20)[0]])
    stated = {"electrode resistance": 10.0, "electrode time_constant": 0.2, "electrode bridge": 0.0}
    recordings = (dataclasses.replace(fit.problem.recordings[0], rig=stated),)
    fit = dataclasses.replace(fit, problem=dataclasses.replace(fit.problem, recordings=recordings))
    found = finish(RigSelection(fit, None))
    assert found.rig["parameters"]["electrode"]["resistance"]["estimate"] == pytest.approx(20, rel=0.05)
    assert any("but 10 by the electrode's recording" in each for each in found.warnings)


def test_a_model_that_is_far_from_the_cell_cannot_overrule_a_measured_electrode():
    """The cell rectifies strongly. The bounds keep the model's capacitance from its value."""
    recorded, own = passive.signals(3, 8000, resistance=20, state_noise=0)
    recorded["V"] += passive.lagged(0.3 * (own + 70) ** 2, 3)
    fit = passive.refined([recorded], free=passive.FREE | {"C_m": [0.2, 1]})
    stated = {"electrode resistance": 12.0, "electrode time_constant": 0.2, "electrode bridge": 0.0}
    recordings = (dataclasses.replace(fit.problem.recordings[0], rig=stated),)
    settings = fit.settings.model_copy(update={"rig": RigSettings(search=False, electrode=True)})
    problem = dataclasses.replace(fit.problem, recordings=recordings)
    found = finish(RigSelection(dataclasses.replace(fit, problem=problem, settings=settings), None))
    resistance = found.rig["parameters"]["electrode"]["resistance"]
    assert (resistance["estimate"], resistance["source"]) == (12, "the electrode's recording")
    assert np.isnan(found.interval).all()
    assert any("bounds of C_m = 0.2" in each and "fix them" in each for each in found.warnings)


def test_the_jackknife_holds_the_truth_under_noise_that_the_model_lacks():
    """Fisher's intervals would be a quarter as wide."""
    inside, free = [], {"C_m": "free", "G_L": "free", "E_L": "free", "sigma_V": 0, "sigma_y": "free"}
    for seed in range(20):
        recorded = passive.signals(seed, coloured=1.0, state_noise=0)[0]
        recorded["V"][0] = -70
        found = passive.refined([recorded], free=free).findings.refinement
        assert found.interval_method == JACKKNIFE
        assert np.ptp(found.interval[1]) < 0.15 * TRUE[1]
        inside.append((found.interval[:3, 0] < TRUE[:3]) & (TRUE[:3] < found.interval[:3, 1]))
    assert np.mean(inside) > 0.88


def test_it_goes_on_from_a_checkpoint_in_each_phase(tmp_path):
    method, phases = RigSelection(passive.flawed(), None), set()
    while method.progress < 1:
        method.run(lambda: 0)
        if (phase := method._state.phase) not in phases and method._state.kept:
            phases.add(phase)
            save_checkpoint(tmp_path / phase, method.snapshot(), {}, Ranks())
    assert phases == {"screen", "try", "polish", "done"}
    for phase in phases:
        saved = open_checkpoint(tmp_path / phase, {}, Ranks())
        assert_same(finish(RigSelection(passive.flawed(), saved)), alone())


def test_three_ranks(tmp_path):
    expected = alone()
    mpi.run_script(mpi.REPOSITORY / "tests/rig/passive.py", 3, [tmp_path])
    for rank in range(3):
        assert_same(pickle.loads((tmp_path / f"{rank}.pickle").read_bytes()), expected)


def test_a_whole_fit_tells_the_cell_from_its_recording(tmp_path):
    (tmp_path / "model.toml").write_text(passive.MODEL)
    (recorded, own), (other, other_own) = (passive.signals(s, 3000, resistance=20, hum=1.0) for s in (4, 5))
    run = {
        "model": tmp_path / "model.toml",
        "parameters": passive.FREE,
        "smoother": {"dt": 0.1, "particles": 500},
    }
    run["rig"] = {"hum": 60}
    result = pmsossm.fit(run, tmp_path / "fit.h5", recordings=recorded, validation=other)
    assert result.summary()["rig"]["terms"] == {"electrode": "found", "hum": "forced"}
    assert np.std(result.state("V").mean[0] - own) < 0.2 * np.std(recorded["V"] - own)
    predicted = result.validation[0].observed["V"]
    assert np.polyfit(passive.lagged(other["I_ext"], 0.2), predicted - other_own, 1)[0] == pytest.approx(
        20, abs=3
    )
    np.testing.assert_array_equal(pmsossm.predict(result, other).recordings[0].observations["V"], predicted)
    assert "electrode (found)" in command("summary", str(result.path)).out
