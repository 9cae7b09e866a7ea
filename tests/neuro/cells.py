"""Simulated cells for the tests of this folder."""

from pathlib import Path

import numpy as np
import pytest

from pmsossm.data.load import load_recordings
from pmsossm.data.recording import Recording
from pmsossm.data.spec import RecordingSpec
from pmsossm.model.load import load_model, parse_model
from pmsossm.neuro.fitted import FittedModel

DT = 0.025
RECORDINGS = Path(__file__).parents[3] / "shared" / "recordings"
needs_recordings = pytest.mark.skipif(not RECORDINGS.is_dir(), reason="../shared/recordings is absent")


def cell(name_or_text, **changes):
    text = "[" in name_or_text
    model = parse_model(name_or_text, "model.toml") if text else load_model(name_or_text, Path())
    values = {name: parameter.value for name, parameter in model.parameters.items()}
    return FittedModel(model, values | changes, DT)


def random_steps(time, amplitudes, longest, seed):
    rng = np.random.default_rng(seed)
    edges = np.cumsum(rng.uniform(0, longest, int(10 + 4 * np.ptp(time) / longest)))
    return rng.uniform(*amplitudes, len(edges) + 1)[np.searchsorted(edges, time - time[0])]


def record(fitted, time, inputs, seed=None, initial=None):
    """With a seed, all of the model's noise is on."""
    stimulus = fitted.stimulus(time, inputs)
    return Recording(time, stimulus.inputs, fitted.signals(stimulus, initial, seed))


def lab_file(name):
    return load_recordings(RecordingSpec(file=name), load_model("generic", Path()), RECORDINGS, "the test")
