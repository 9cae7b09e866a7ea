"""BluePyOpt's fit of a step family, which `benchmarks.cells --bluepyopt` runs in another environment.

One compartment in NEURON, with sodium, three potassium currents and an h-current, is fitted to eFEL's
features by BluePyOpt's CMA-ES. The arguments are a folder that holds sweeps.pickle, and the core seconds.
"""

import contextlib
import pickle
import subprocess
import sys
import time
from pathlib import Path

import efel
import numpy as np
from bluepyopt.deapext.optimisationsCMA import DEAPOptimisationCMA
from bluepyopt.evaluators import Evaluator
from bluepyopt.objectives import Objective
from bluepyopt.parameters import Parameter

MECHANISM = """
NEURON { SUFFIX own NONSPECIFIC_CURRENT i
    RANGE gl, el, gna, gk, gm, gahp, gh, vt, ek, taum, tauahp, tauh, vh }
PARAMETER { gl el gna gk gm gahp gh vt ek taum tauahp tauh vh }
ASSIGNED { v i }
STATE { m h n p a q }
FUNCTION s(x) { s = 1 / (1 + exp(-x)) }
INITIAL { m = 0  h = 1  n = 0  p = s((v + 35) / 10)  a = 0  q = s((vh - v) / 8) }
BREAKPOINT {
    SOLVE gates METHOD cnexp
    i = gl*(v - el) + gna*m*m*m*h*(v - 50) + (gk*n*n*n*n + gm*p + gahp*a)*(v - ek) + gh*q*(v + 40)
}
DERIVATIVE gates {
    m' = (s((v - vt) / 6) - m) / 0.08
    h' = (s((vt - 8 - v) / 5) - h) / (0.5 + 6 * s((vt - v) / 8))
    n' = (s((v - vt) / 10) - n) / (1 + 2 * s((vt - v) / 15))
    p' = (s((v + 35) / 10) - p) / taum
    a' = s(v / 3) - a / tauahp
    q' = (s((vh - v) / 8) - q) / tauh
}
"""
POWERS = {  # of ten; conductances in S/cm^2
    "area": (3.5, 5.0), "gl": (-5.5, -3.5), "gna": (-1.7, -0.3), "gk": (-2.7, -1.0), "gm": (-6, -3),
    "gahp": (-6, -3), "gh": (-6, -3.5), "taum": (1, 2.7), "tauahp": (1.3, 3), "tauh": (1, 2.5),
}  # fmt: skip
BOUNDS = POWERS | {"el": (-85, -55), "vt": (-45, -25), "ek": (-100, -60), "vh": (-95, -65)}
QUIET = {"voltage_base": 1.0, "steady_state_voltage_stimend": 1.0, "minimum_voltage": 1.0, "spike_count": 1.0}
FIRING = {  # each with the error that counts as one standard deviation
    "voltage_base": 1.0, "spike_count": 1.0, "time_to_first_spike": 5.0, "inv_first_ISI": 2.0,
    "inv_last_ISI": 1.0, "AHP_depth_abs": 1.0, "AP_height": 5.0, "steady_state_voltage": 1.0,
}  # fmt: skip
WORST = 50.0


def features(sweep, time, voltage):
    wanted = FIRING if sweep["voltage"].max() > 0 else QUIET
    trace = {"T": time, "V": voltage, "stim_start": [sweep["step"][0]], "stim_end": [sweep["step"][1]]}
    (found,) = efel.get_feature_values([trace], list(wanted), raise_warnings=False)
    return np.array(
        [np.nan if found[name] is None else np.mean(found[name]) / sd for name, sd in wanted.items()]
    )


class Cell(Evaluator):
    def __init__(self, h, sweeps, seconds):
        self.h, self.sweeps, self.best, self.count = h, sweeps, (np.inf, None), 0
        self.targets = np.concatenate([features(each, each["time"], each["voltage"]) for each in sweeps])
        objectives = [Objective(str(index)) for index in range(np.isfinite(self.targets).sum())]
        super().__init__(objectives, [Parameter(name, bounds=list(each)) for name, each in BOUNDS.items()])
        self.param_names, self.deadline = list(BOUNDS), time.process_time() + seconds

    def run(self, values, sweep, as_recorded=False):
        """While fitting, a square step and the variable time step, which is several times faster."""
        h, soma = self.h, self.h.Section()
        own = {name: 10**x if name in POWERS else x for name, x in zip(BOUNDS, values, strict=True)}
        soma.L = soma.diam = (own.pop("area") / np.pi) ** 0.5
        soma.insert("own")
        for name, value in own.items():
            setattr(soma, f"{name}_own", value)
        holding, step = h.IClamp(soma(0.5)), h.IClamp(soma(0.5))
        holding.dur, holding.amp = 1e9, np.median(sweep["current"][:40])
        h.CVode().active(not as_recorded)
        if as_recorded:
            played = h.Vector(sweep["current"]), h.Vector(sweep["time"] + 500)
            played[0].play(holding._ref_amp, played[1], True)
            h.dt = 0.025
        else:
            start, end, level = sweep["step"]
            step.delay, step.dur, step.amp = start + 500, end - start, level - holding.amp
        times, voltages = h.Vector().record(h._ref_t), h.Vector().record(soma(0.5)._ref_v)
        h.finitialize(sweep["voltage"][0])
        h.continuerun(sweep["time"][-1] + 500)  # the first 500 ms let it settle
        return np.interp(sweep["time"], np.array(times) - 500, np.array(voltages))

    def evaluate_with_lists(self, values):
        if time.process_time() > self.deadline:
            raise TimeoutError
        found = np.concatenate([features(each, each["time"], self.run(values, each)) for each in self.sweeps])
        errors = np.fmin(np.abs(found - self.targets), WORST)[np.isfinite(self.targets)]
        self.best, self.count = min(self.best, (errors.sum(), list(values))), self.count + 1
        return errors.tolist()

    init_simulator_and_evaluate_with_lists = evaluate_with_lists


def main():
    folder, seconds = Path(sys.argv[1]), float(sys.argv[2])
    (folder / "own.mod").write_text(MECHANISM)
    subprocess.run([Path(sys.executable).with_name("nrnivmodl")], cwd=folder, check=True, capture_output=True)
    import neuron

    neuron.load_mechanisms(str(folder))
    neuron.h.load_file("stdrun.hoc")
    fitted, validation = pickle.loads((folder / "sweeps.pickle").read_bytes())
    cell = Cell(neuron.h, fitted, seconds)
    with contextlib.suppress(TimeoutError):
        DEAPOptimisationCMA(evaluator=cell, offspring_size=12, seed=1, map_function=map).run(max_ngen=1000)
    print(f"{cell.count} models; the best misses a feature by {cell.best[0] / len(cell.objectives):.1f} sd")
    runs = [cell.run(cell.best[1], each, as_recorded=True).tolist() for each in validation]
    (folder / "runs.pickle").write_bytes(pickle.dumps(runs))


if __name__ == "__main__":
    main()
