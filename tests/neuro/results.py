"""Result files of any size, with made-up numbers, so that a test of the report needs no fit."""

import json

import numpy as np

from pmsossm.data.recording import Recording
from pmsossm.methods.outcome import Refinement
from pmsossm.model.load import parse_model
from pmsossm.neuro.prediction import Prediction
from pmsossm.neuro.scoring import score_predictions
from pmsossm.results.records import Progress, Trace
from pmsossm.results.result import load_result
from pmsossm.results.writer import Findings, Provenance, ResultWriter, create_result
from pmsossm.settings.load import settings_from_dict, settings_to_toml
from pmsossm.settings.parameters import resolve_parameters
from pmsossm.smoother.output import FilterRows, Outcome, StateRows
from pmsossm.smoother.problem import SmootherProblem


def model_text(gates, free, unit):
    unit = json.dumps(unit)
    lines = ["[parameters]", "half = { value = -40.0 }"]
    lines += [
        f"p{i} = {{ unit = {unit}, bounds = [0.1, 10], log = {str(i % 2 == 0).lower()} }}"
        for i in range(free)
    ]
    drift = " + ".join(["I - V", *(f"p{i}" for i in range(free))])
    lines += [
        "[inputs]",
        f"I = {{ unit = {unit} }}",
        "[states.V]",
        'unit = "mV"',
        f'drift = "{drift}"',
        "initial = 0",
    ]
    for i in range(gates):
        lines += [
            f"[states.g{i}]",
            f'drift = "(1 / (1 + exp((half + {i % 30} - V) / 8)) - g{i}) / {i + 1}"',
            "initial = 0",
        ]
    return "\n".join([*lines, "[observations.V]", 'unit = "mV"', 'mean = "V"', 'sd = "1"', ""])


def made_up_result(
    path, *, gates=1, free=2, recordings=1, samples=400, done=None, text="nA", characterisation=None
):
    """`done` leaves it incomplete after so many observations. `text` stands wherever a user's text can."""
    model = parse_model(model_text(gates, free, text), text)
    settings = settings_from_dict({"model": text}, "run.toml")
    rng, time = np.random.default_rng(0), np.arange(samples) * 0.1
    clean = -65 + 95 * np.sin(time / 9) ** 200
    data = [
        Recording(
            time[:end],
            {"I": np.cos(time[:end] / 40)},
            {"V": (clean + rng.normal(size=samples))[:end]},
            f"{text} {i}",
        )
        for i, end in enumerate([samples] + [samples * 3 // 4] * (recordings - 1))
    ]
    problem = SmootherProblem(
        model, resolve_parameters(settings, model, "run.toml"), tuple(data), 0, settings=settings.smoother
    )
    create_result(
        path, problem, Provenance(settings_to_toml(settings), {}, data[:1], true_parameters={"p0": 2.0}), 1
    )
    writer, rows = ResultWriter(path, problem), samples if done is None else done
    paths, ones = 2 + rng.normal(size=(rows, free)) / np.arange(3, rows + 3)[:, None], np.ones(rows)
    writer.write_filter(FilterRows(0, paths, paths / 9, rng.uniform(1, 99, rows), -ones, ones > 0, ones))
    states = np.broadcast_to(clean[:rows, None, None], (rows, recordings, 1 + gates))
    writer.write_states(StateRows(0, states, np.ones_like(states)))
    writer.write_progress(Progress(rows, rows))
    if done is not None:
        writer.record_failure(f"all particles died {text}")
        return load_result(path)
    estimate, runs = (
        np.full(free, 2.1),
        [Prediction(each.time, {"V": clean[: len(each.time)]}) for each in data],
    )
    interval = estimate[:, None] + [-0.25, 0.5]
    interval[1:2] = np.nan
    residuals = tuple(rng.normal(size=(len(each.time), 1)) for each in data)
    correlation = 0.95 ** np.abs(np.subtract.outer(np.arange(free), np.arange(free)))
    refinement = Refinement(
        True, estimate, interval, correlation, ("p1",), (), 0.0, np.zeros(1), 0.025, residuals, ()
    )
    traces = [Trace(run.time, run.observations) for run in runs]
    writer.finish(
        Findings(
            Outcome(paths[-1], estimate, 0.0, paths),
            refinement if free else None,
            [f"a warning about {text}"],
            {"free_run": traces, "validation": traces[:1]},
            {
                "free_run": score_predictions(model, data, runs),
                "validation": score_predictions(model, data[:1], runs[:1]),
            },
            characterisation,
            {"total_seconds": 1.0},
            [],
            1,
        )
    )
    return load_result(path)
