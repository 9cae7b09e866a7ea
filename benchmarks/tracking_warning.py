"""How often the warning that a model only tracks is given, for right models and for wrong ones.

python -m benchmarks.tracking_warning
"""

import numpy as np

from pmsossm.neuro.prediction import predict_recording
from pmsossm.neuro.tracking import free_run_warnings
from tests.neuro.cells import DT, cell, random_steps, record

# Name: the model, its true parameters, the range of the steps, the longest step and the duration in ms.
CELLS = {
    "hh": ("hh", {}, (-5, 20), 20, 1000),
    "hh, 200 ms": ("hh", {}, (-5, 20), 20, 200),
    "hh, sigma_V = 5": ("hh", {"sigma_V": 5}, (-5, 20), 20, 500),
    "hh, sigma_y = 25": ("hh", {"sigma_y": 25}, (-5, 20), 20, 500),
    "hh, no current": ("hh", {}, (0, 0), 20, 500),
    "hh, spikes from noise alone": ("hh", {"sigma_V": 3}, (-4, -4), 20, 500),
    "hh_channel_noise, synapses": ("hh_channel_noise", {"gamma_E": 1, "gamma_I": 1}, (-5, 20), 20, 500),
    "motoneuron": ("motoneuron", {}, (-5, 20), 20, 500),
    "b4": ("b4", {}, (-4, 4), 256, 2000),
}


def warnings_for(case, seed, error=0.0, changes=None):
    """For data from the true cell, and a fit whose conductances are off by about the fraction `error`."""
    name, truth, amplitudes, longest, duration = CELLS[case]
    true, time = cell(name, **truth), np.arange(10 * duration) / 10
    inputs = dict.fromkeys(true.model.inputs, 0.0)
    inputs[next(iter(inputs))] = random_steps(time, amplitudes, longest, seed)
    recording = record(true, time, inputs, seed=1000 + seed)
    rng = np.random.default_rng(seed)
    values = {k: v * np.exp(error * rng.normal() * k.startswith("G_")) for k, v in true.parameters.items()}
    values |= changes or {}
    prediction = predict_recording(true.model, values, recording, DT)
    return free_run_warnings(true.model, values, [recording], [prediction], DT)


def main():
    print("| Cell | Right model, of 20 | Wrong model, of 10 |\n|---|---|---|")
    for case, (name, *_) in CELLS.items():
        wrong = {key: 10.0 for key in cell(name).parameters if key.startswith("sigma_V")} | {"G_Na": 0.0}
        false_alarms = sum(bool(warnings_for(case, seed, error=0.02)) for seed in range(200, 220))
        caught = sum(bool(warnings_for(case, seed, changes=wrong)) for seed in range(200, 210))
        print(f"| {case} | {false_alarms} | {caught} |", flush=True)


if __name__ == "__main__":
    main()
