import shutil

import numpy as np

from pmsossm.results.result import load_result
from tests.cluster.fits import fit
from tests.cluster.keep_checkpoint import KEPT, STOPPED_AFTER
from tests.mpi import run


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    folder = shutil.copytree(KEPT, tmp_path / "kept")
    said = run(fit("fit.h5", "--resume", run_file="run.toml"), cwd=folder).stderr
    assert f"resuming after {STOPPED_AFTER} observations" in said
    stopped, resumed = load_result(KEPT / "fit.h5"), load_result(folder / "fit.h5")
    assert resumed.complete
    before = slice(STOPPED_AFTER)
    assert np.array_equal(resumed.diagnostic("ess", before), stopped.diagnostic("ess", before))
    # Bits depend on the CPU type, so what follows is judged by sense: the population goes on where it was,
    # and the states, those that waited in the lag window among them, follow the data to within its noise.
    for name in resumed.parameters:
        path = resumed.parameter_path(name)
        assert abs(path.mean[STOPPED_AFTER] - path.mean[STOPPED_AFTER - 1]) < 2 * path.sd[STOPPED_AFTER - 1]
    error = resumed.state("z").mean[0] - resumed.recordings[0].observations["y"]
    for part in (error[STOPPED_AFTER - 20 : STOPPED_AFTER], error[STOPPED_AFTER:]):
        assert np.sqrt(np.mean(part**2)) < 1.5 * 0.3
    spread = resumed.state("x").sd[0]
    assert np.median(spread[STOPPED_AFTER - 10 : STOPPED_AFTER]) > 0.05 * np.median(spread[:100])
