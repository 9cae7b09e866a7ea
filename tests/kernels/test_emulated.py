"""NEON and AVX-512 kernels, run in emulators, against this host's."""

import pickle
import shutil

import numpy as np
import pytest

from pmsossm.filters.kalman import KalmanFilter
from pmsossm.filters.pieces import Piece
from pmsossm.kernels.free_run import FreeRun
from pmsossm.parallel.ranks import Ranks
from tests import mpi
from tests.kernels import probes
from tests.kernels.emulators import EMULATORS
from tests.smoother.passes import model_of, problem_of, recording_of, smooth

# Even in double, a pass has its moves and its lag window in single, where one rounding may go otherwise.
PASS_TOLERANCE, TOLERANCE = 1e-5, {"double": 1e-11, "single": 1e-5}
AXON = (mpi.REPOSITORY / "configs/examples/chain.model.toml").read_text()


def upstroke(model, free, **smoother):
    time = 0.1 * np.arange(30)
    voltages = dict.fromkeys(model_of(model).observations, -65 + 2 * time**2)
    return problem_of(model, [recording_of(model, time, I_ext=10, **voltages)], free, **smoother)


def passes(precision):
    """Rounding in single precision would change who is resampled, and then everything."""
    gates = [name for name in model_of("hh").parameters if name.startswith(("V_", "tau_"))]
    free = dict.fromkeys(("G_Na", "G_K", "E_L", "E_K", "sigma_V", *gates), "free")
    common = {"particles": 333, "lag": 5, "precision": precision}
    common["resample_below"] = 0.5 * (precision == "double")
    yield "pass", smooth(upstroke("hh", free, **common))
    yield "the paper's pass", smooth(upstroke("hh", free, method="paper", **common))
    yield "rerolled pass", smooth(upstroke(AXON, {}, **common | {"particles": 40}))


def batches(precision):
    for name, model, sodium in (("small", "hh", "G_Na"), ("large", AXON, "G_Na_1")):
        problem, values = upstroke(model, {sodium: [60, 180]}), np.linspace(80, 160, 40)[:, None]
        kalman = KalmanFilter(problem, Ranks(), precision)
        likelihoods = kalman.log_likelihoods(values, Piece(0, 0, 30, 0), 0.025, values[0])
        run, states = FreeRun(problem.model, "exponential", precision), list(problem.model.states)
        ((_, rows),) = run.chunks(problem.columns(values), problem.recordings[0], 0.025, states, lanes=40)
        yield f"{name} batch", {"likelihoods": likelihoods, "free run": rows[:5].copy()}


def answers():
    found = {("single", "draws"): {kind: probes.draws(kind, "single", 64) for kind in probes.KINDS}}
    for precision in TOLERANCE:
        found |= {(precision, name): each for name, each in (*passes(precision), *batches(precision))}
    return found


@pytest.mark.parametrize("instructions", EMULATORS)
def test_another_instruction_set_gives_this_hosts_answers(instructions, tmp_path):
    if not all(map(shutil.which, tools := EMULATORS[instructions].TOOLS)):
        pytest.skip(f"needs {' and '.join(tools)}")
    script, output = mpi.REPOSITORY / "tests/kernels/emulated.py", tmp_path / "found.pickle"
    mpi.run_script(script, arguments=[instructions, output], timeout=1200)
    (used, found), expected = pickle.loads(output.read_bytes()), answers()
    assert used == instructions
    assert expected["double", "pass"]["resampled"].sum() > 3
    for (precision, case), arrays in expected.items():
        for name, values in arrays.items():
            limit, place = (
                PASS_TOLERANCE if "pass" in case else TOLERANCE[precision],
                f"{precision}, {case}, {name}",
            )
            assert np.isfinite(values).all(), place
            np.testing.assert_allclose(found[precision, case][name], values, limit, limit, err_msg=place)
