"""The sine-wave fit of Clerx et al. (2019) with PINTS and Myokit: CMA-ES on CVODES, from a random start.

    python benchmarks/herg_pints.py TABLE E_K G_LOW G_HIGH TARGET SEED MOST_RUNS

It needs only pints and myokit, and stops once its error over the current's range is at most TARGET. The
logarithms, boundaries, draw of the start, tolerances and PINTS's default step size are the paper's.
"""

import sys
import time

import myokit
import numpy as np
import pints

MODEL = """
[[model]]
c.a = 0
c.r = 1
[c]
t = 0 bind time
level = 0 bind pace
s = t - 2500.1
sines = -30 + 54 * sin(0.007 * s) + 26 * sin(0.037 * s) + 10 * sin(0.19 * s)
V = if(t >= 3000.1 and t < 6500.1, sines, level)
dot(a) = p1 * exp(p2 * V) * (1 - a) - p3 * exp(-p4 * V) * a
dot(r) = p7 * exp(-p8 * V) * (1 - r) - p5 * exp(p6 * V) * r
""" + "".join(f"p{k} = 1\n" for k in range(1, 9))
LOGARITHMIC = np.array([1, 0, 1, 0, 1, 0, 1, 0, 0], bool)
SIGNS = np.array([1, -1, 1, -1])


def natural(x: np.ndarray) -> np.ndarray:
    return np.where(LOGARITHMIC, np.exp(np.minimum(x, 50)), x)


class Bounds(pints.Boundaries):
    """The paper's: on each parameter, and on each rate's highest value between -120 and 60 mV."""

    def __init__(self, conductance: tuple[float, float]) -> None:
        self.low = np.array([np.log(1e-7), 1e-7] * 4 + [conductance[0]])
        self.high = np.array([np.log(1e3), 0.4] * 4 + [conductance[1]])

    def n_parameters(self) -> int:
        return 9

    def check(self, x: np.ndarray) -> bool:
        fastest = x[0:8:2] + x[1:8:2] * np.where(SIGNS > 0, 60, 120)
        rates = (fastest > np.log(1.67e-5)) & (fastest < np.log(1e3))
        return bool((x >= self.low).all() and (x <= self.high).all() and rates.all())


class Error(pints.ErrorMeasure):
    def __init__(self, table: str, reversal: float) -> None:
        self.time, self.voltage, self.current = np.loadtxt(table, delimiter=",", skiprows=1).T
        self.reversal, protocol = reversal, myokit.Protocol()
        stepped = np.where((self.time > 3000.05) & (self.time < 6500.05), -30, self.voltage)
        starts = np.flatnonzero(np.diff(stepped, prepend=np.inf))
        for start, end in zip(starts, [*self.time[starts[1:]], 1e4], strict=True):
            protocol.schedule(stepped[start], self.time[start], end - self.time[start])
        self.simulation = myokit.Simulation(myokit.parse_model(MODEL), protocol)
        self.simulation.set_tolerance(1e-8, 1e-8)

    def n_parameters(self) -> int:
        return 9

    def __call__(self, x: np.ndarray) -> float:
        p = natural(x)
        k1, k2, k3, k4 = p[0:8:2] * np.exp(SIGNS * p[1:8:2] * self.voltage[0])
        self.simulation.reset()
        self.simulation.set_state([k1 / (k1 + k2), k4 / (k3 + k4)])
        for k in range(8):
            self.simulation.set_constant(f"c.p{k + 1}", p[k])
        try:
            log = self.simulation.run(self.time[-1] + 0.05, log=["c.a", "c.r"], log_times=self.time).npview()
        except myokit.SimulationError:
            return np.inf
        errors = p[8] * log["c.a"] * log["c.r"] * (self.voltage - self.reversal) - self.current
        return float(np.sqrt(np.nanmean(errors**2)) / (np.nanmax(self.current) - np.nanmin(self.current)))


def main() -> None:
    reversal, low, high, target, seed, most = map(float, sys.argv[2:])
    np.random.seed(int(seed))  # PINTS draws from it
    error, bounds, rng = Error(sys.argv[1], reversal), Bounds((low, high)), np.random.default_rng(int(seed))
    while not bounds.check(start := rng.uniform(bounds.low, bounds.high)):
        pass
    search = pints.OptimisationController(error, start, boundaries=bounds, method=pints.CMAES)
    search.set_max_iterations(None)
    search.set_max_evaluations(int(most))
    search.set_threshold(target)
    search.set_log_interval(50)
    began = time.process_time()
    _, least = search.run()
    seconds = time.process_time() - began
    print(f"error {least:.6f} after {search.evaluations()} runs and {seconds:.0f} s of CPU time")


if __name__ == "__main__":
    main()
