"""Problems made from model text and arrays, and whole passes of the smoother over them."""

import dataclasses
import functools
from pathlib import Path

import numpy as np

from pmsossm.data.recording import Recording
from pmsossm.errors import RunError
from pmsossm.model.load import builtin_names, load_model, parse_model
from pmsossm.parallel.ranks import Ranks
from pmsossm.settings.parameters import resolve_parameters
from pmsossm.settings.schema import Settings
from pmsossm.smoother.problem import SmootherProblem
from pmsossm.smoother.smoother import Smoother


@functools.cache
def model_of(text):
    """A built-in model's name, or the text of a model file."""
    return load_model(text, Path()) if text in builtin_names() else parse_model(text, "model.toml")


def recording_of(text, time, **signals):
    """Signals may be numbers. An observation that is left out is all gaps."""
    model, time = model_of(text), np.asarray(time, float)

    def column(values):
        return np.broadcast_to(values, time.shape).astype(float)

    inputs = {name: column(signals[name]) for name in model.inputs}
    return Recording(time, inputs, {name: column(signals.get(name, np.nan)) for name in model.observations})


def first_samples(recording, count):
    inputs, observations = (
        {name: values[:count].copy() for name, values in signals.items()}
        for signals in (recording.inputs, recording.observations)
    )
    return Recording(recording.time[:count], inputs, observations)


def problem_of(text, recordings, parameters=None, seed=0, **smoother):
    settings = Settings.model_validate({"model": "m", "parameters": parameters or {}, "smoother": smoother})
    model = model_of(text)
    space = resolve_parameters(settings, model, "run.toml")
    return SmootherProblem(model, space, tuple(recordings), seed, "run.toml", settings=settings.smoother)


def take(smoother, until=None):
    """The rows up to observation `until`, which are taken one by one, or else up to the end or a failure."""
    parts, failure = [], None
    while not (smoother.done or smoother.step == until or failure):
        try:
            smoother.run(lambda: int(until is not None))
        except RunError as error:
            failure = str(error)
        parts.append(smoother.drain())
    return parts, failure


def joined(parts):
    """The drained rows as whole arrays, by field name. They must follow on without a hole."""
    arrays = {}
    for rows in zip(*parts, strict=True):
        names = [
            field.name
            for field in dataclasses.fields(rows[0])
            if field.name not in ("start", "first_recording")
        ]
        lengths = [len(getattr(each, names[0])) for each in rows]
        assert [each.start for each in rows] == [0, *np.cumsum(lengths)[:-1]]
        arrays |= {name: np.concatenate([getattr(each, name) for each in rows]) for name in names}
    return arrays


def finished(smoother, parts=()):
    """All that a pass gives out. `parts` are the rows that were taken before."""
    more, failure = take(smoother)
    arrays = joined([*parts, *more])
    if failure:
        return arrays | {"failure": failure}
    outcome = smoother.outcome()
    return arrays | {
        "estimate": outcome.estimate,
        "spread": outcome.spread,
        "total": outcome.log_likelihood,
        "candidates": outcome.candidates,
    }


def smooth(problem, ranks=None):
    return finished(Smoother(problem, ranks or Ranks()))


def population(smoother):
    """The present particles, as rows of (s, free parameters, states), and their log weights."""
    pieces = smoother.snapshot().pieces
    return np.asarray(pieces["particles"], float), pieces["log_weight"].copy()


def assert_same_bits(found, expected, context=""):
    assert found.keys() == expected.keys(), context
    for name, values in expected.items():
        np.testing.assert_array_equal(found[name], values, err_msg=f"{context} {name}", strict=True)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
