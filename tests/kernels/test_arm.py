"""NEON kernels, run under qemu-user, against this host's."""

import pickle
import shutil

import numpy as np
import pytest

from tests import mpi
from tests.kernels import probes
from tests.kernels.on_arm import TOOLS
from tests.smoother.passes import problem_of, recording_of, smooth


def spiking_pass():
    time = 0.1 * np.arange(30)
    recording = recording_of("hh", time, I_ext=10, V=-65 + 2 * time**2)
    free = dict.fromkeys(("G_Na", "G_K", "E_L", "E_K", "sigma_V"), "free")
    return smooth(problem_of("hh", [recording], free, particles=333, lag=5))


@pytest.mark.skipif(not all(map(shutil.which, TOOLS)), reason=f"needs {' and '.join(TOOLS)}")
def test_neon_gives_this_hosts_answers(tmp_path):
    output = tmp_path / "found.pickle"
    mpi.run_script(mpi.REPOSITORY / "tests/kernels/on_arm.py", arguments=[output], timeout=400)
    found, expected = pickle.loads(output.read_bytes()), spiking_pass()
    assert found["instructions"] == "NEON"
    for kind in probes.KINDS:
        np.testing.assert_allclose(found[kind], probes.draws(kind, "single", 64), atol=1e-6)
    assert expected["resampled"].sum() > 3
    for name, values in expected.items():
        np.testing.assert_allclose(found["pass"][name], values, rtol=1e-9, atol=1e-12, err_msg=name)
