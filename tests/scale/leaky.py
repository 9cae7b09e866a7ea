"""A model of one state, on as much data as a test wants."""

import tomllib

import numpy as np

from pmsossm.data.recording import Recording
from pmsossm.model.load import parse_model
from pmsossm.settings.load import settings_from_dict
from pmsossm.settings.parameters import resolve_parameters
from pmsossm.smoother.problem import SmootherProblem
from pmsossm.smoother.smoother import Smoother
from tests.fits import MODEL, RUN


def problem(steps=100, recordings=1, text=MODEL, fixed=None, **smoother):
    table = tomllib.loads(RUN)
    table["smoother"] |= smoother
    table["parameters"] |= fixed or {}
    settings, model = settings_from_dict(table, "run"), parse_model(text, "leaky")
    y = np.random.default_rng(0).normal(0, 0.5, (recordings, steps))
    data = tuple(Recording(0.5 * np.arange(steps), {"u": np.zeros(steps)}, {"y": each}) for each in y)
    return SmootherProblem(
        model, resolve_parameters(settings, model, "run"), data, 1, settings=settings.smoother
    )


def finished(work, ranks):
    smoother = Smoother(work, ranks)
    while not smoother.done:
        smoother.run()
        smoother.drain()
    return smoother
