"""Models, a small cell's data, and short ways to load them."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from pmsossm.data.load import load_recordings
from pmsossm.data.spec import RecordingSpec
from pmsossm.errors import InputError
from pmsossm.model.load import parse_model

SHARED = Path(__file__).resolve().parents[3] / "shared" / "recordings"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared/recordings is absent")


def model_of(inputs, observations):
    """`inputs` are TOML tables by name, and `observations` are units by name."""
    text = "[inputs]\n" + "".join(f"{name} = {{ {table} }}\n" for name, table in inputs.items())
    text += f'[states.x]\ndrift = "{" + ".join([*inputs, "0"])} - x"\ninitial = 0\n'
    for name, unit in observations.items():
        text += f'[observations.{name}]\nunit = "{unit}"\nmean = "x"\nsd = "1"\n'
    return parse_model(text, "test model")


CELL = model_of({"I_ext": 'unit = "nA", range = [-0.2, 0.5]'}, {"V": "mV"})
PATCH = model_of({"I_ext": 'unit = "uA/cm^2", range = [-5, 20]'}, {"V": "mV"})
CHANNEL = model_of({"V": 'unit = "mV"'}, {"I": "nA"})

# Three sweeps at 10 kHz that differ everywhere, so that a mix-up of sweeps or samples shows.
TIME = np.arange(200) / 10
PICOAMPERES = np.array([np.where((TIME >= 5) & (TIME < 15), level, 10.0) for level in (-50, 100, 250)])
MILLIVOLTS = np.array([np.round(-70 + 4 * sweep + 6 * np.sin(TIME / 3 + sweep), 2) for sweep in range(3)])


def passive(picoamperes, seed=0):
    """The mV of a cell of 100 megohms and 10 ms, at 10 kHz, with noise."""
    response = lfilter([0, 0.001], [1, -0.99], picoamperes, axis=-1)
    return -70 + response + np.random.default_rng(seed).normal(0, 0.1, response.shape)


def clamped(millivolts, seed=0):
    """The pA through 10 megohms into a cell of 500 megohms and 50 pF, at 10 kHz, with noise."""
    charging = lfilter([100], [1, -0.8], np.diff(millivolts, prepend=millivolts[..., :1]), axis=-1)
    return 2 * (millivolts + 60) + charging + np.random.default_rng(seed).normal(0, 2, charging.shape)


def load(path, model=CELL, need_observations=True, **keys):
    """`path` is a file, or the folder of the files that `signals` name."""
    folder = path if path.is_dir() else path.parent
    spec = RecordingSpec(**keys) if path.is_dir() else RecordingSpec(file=path.name, **keys)
    return load_recordings(
        spec, model, folder, "run.toml: recordings[0]", need_observations=need_observations
    )


def refusal(path, model=CELL, **keys):
    with pytest.raises(InputError) as caught:
        load(path, model, **keys)
    message = str(caught.value)
    assert message.startswith("run.toml: recordings[0]: ")
    assert "\n" not in message
    return message


def assert_cell(recordings, sweeps=(0, 1, 2), within=1e-9):
    assert len(recordings) == len(sweeps)
    for recording, sweep in zip(recordings, sweeps, strict=True):
        np.testing.assert_allclose(recording.time, TIME, rtol=0, atol=1e-6)
        np.testing.assert_allclose(recording.observations["V"], MILLIVOLTS[sweep], rtol=0, atol=within)
        np.testing.assert_allclose(recording.inputs["I_ext"] * 1000, PICOAMPERES[sweep], rtol=0, atol=within)


def table(path, header, *columns):
    rows = (",".join("" if cell is None else str(cell) for cell in row) for row in zip(*columns, strict=True))
    path.write_text("\n".join([header, *rows] if header else rows) + "\n", encoding="utf-8")
    return path
