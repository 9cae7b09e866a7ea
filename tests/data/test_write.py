"""What is written reads back to the same bits."""

from pathlib import Path

import numpy as np
import pytest

from pmsossm.data.recording import Recording
from pmsossm.data.write import read_true_parameters, write_recordings
from pmsossm.errors import InputError
from pmsossm.model.load import load_model
from tests.data.helpers import load, model_of

MODELS = {
    "hh": load_model("hh", Path()),
    "motoneuron": load_model("motoneuron", Path()),
    "no input": model_of({}, {"s": ""}),
    "awkward names": model_of(
        {"sweep": 'unit = "1/ms"', "T": 'unit = "degC"', "lag_ms": 'unit = ""', "trial_1": 'unit = "ms"'},
        {"v": "mV", "V": "mmol/(L*s)"},
    ),
}


def made(model, length, rng):
    observations = {name: rng.normal(-65, 10, length) for name in model.observations}
    for values in observations.values():
        values[[0, 3, -2, -1]] = np.nan
    inputs = {name: rng.normal(0, 3, length) for name in model.inputs}
    return Recording(np.cumsum(rng.uniform(0.01, 0.2, length)) - 1, inputs, observations)


@pytest.mark.parametrize("suffix", [".csv", ".h5"])
@pytest.mark.parametrize("lengths", [[50], list(range(6, 18))])
@pytest.mark.parametrize("name", MODELS)
def test_round_trip(tmp_path, name, lengths, suffix):
    model, rng, path = MODELS[name], np.random.default_rng(0), tmp_path / f"data{suffix}"
    written = [made(model, length, rng) for length in lengths]
    write_recordings(path, written, model, [], {})
    for before, after in zip(written, load(path, model), strict=True):
        np.testing.assert_equal(
            (after.time, after.inputs, after.observations), (before.time, before.inputs, before.observations)
        )
    assert [each.name for each in tmp_path.iterdir()] == [path.name]


def test_the_header_and_the_truth(tmp_path):
    model = MODELS["hh"]
    recording = made(model, 10, np.random.default_rng(0))
    for name in ("a.csv", "a.h5"):
        write_recordings(tmp_path / name, [recording], model, [{"V": recording.time}], {"G_Na": 120.0})
    assert (tmp_path / "a.csv").read_text().startswith("time (ms),I_ext (uA/cm^2),V (mV)\n")
    assert read_true_parameters(tmp_path / "a.h5") == {"G_Na": 120.0}
    assert read_true_parameters(tmp_path / "a.csv") == read_true_parameters(tmp_path / "none.h5") == {}


@pytest.mark.parametrize(
    ("name", "words"), [("a.txt", ".csv or .h5"), ("no/a.csv", "No such"), ("no/a.h5", "No such")]
)
def test_a_file_that_cannot_be_written(tmp_path, name, words):
    with pytest.raises(InputError, match=words):
        write_recordings(tmp_path / name, [], MODELS["hh"], [], {})
