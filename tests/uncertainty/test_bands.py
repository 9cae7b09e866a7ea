import numpy as np

import pmsossm
from pmsossm.pipeline.bands import prediction_band
from tests.fits import unbroken


def test_a_band_holds_95_in_100_samples_of_the_right_model(tmp_path):
    result, inside = pmsossm.load_result(unbroken()), []
    for recording in result.recordings:
        (low, high), seen = prediction_band(result, recording)["y"], recording.observations["y"]
        inside.append((low < seen) & (seen < high))
    assert 0.91 < np.mean(inside) < 0.99
    pmsossm.report(result, tmp_path / "fit.html", figures=tmp_path)
    assert (tmp_path / "free_run_band.png").exists()
