"""Reference spike times: upward crossings of 0 mV, with noise off and a constant current from time 0.

Those of the built-in models come from separately written equations, solved by SciPy's LSODA at a
tolerance of 1e-10. The last case is NeuroML's single-compartment example, whose published test gives
its times at a step of 0.01 ms.
"""

from typing import NamedTuple


class Case(NamedTuple):
    model: str
    changes: dict
    voltages: list  # at time 0
    current: dict
    spikes: list
    tolerance: float | list = 1e-3  # ms; how far the exact solution may lie from `spikes`


_NEUROML = [102.22, 118.46, 134.5, 150.52, 166.55, 182.58, 198.6]  # its current comes on at 100 ms
CASES = {
    # Its starting voltage is known to 0.0005 mV, which is 0.0005 ms of the cycle.
    "hh": Case("hh", {}, [-73.909], {"I_ext": 10}, [5.345, 16.682, 27.982, 39.278, 50.575], 1.5e-3),
    "motoneuron": Case(
        "motoneuron", {}, [-57.344, -56.640], {"I_soma": 15}, [0.767, 14.372, 39.065, 67.014, 95.830, 124.892]
    ),
    "b4": Case("b4", {}, [-65.000], {"I_ext": 3}, [53.007, 105.827, 158.861, 211.906, 264.953]),
    "hh_channel_noise": Case(
        "hh_channel_noise", {}, [-64.954], {"I_ext": 10}, [1.859, 16.480, 30.828, 45.165, 59.500]
    ),
    "neuroml": Case(
        "hh_channel_noise",
        {"E_Na": 50, "E_L": -54.3},
        [],
        {"I_ext": 8},
        [time - 100 for time in _NEUROML],
        [0.0015 * time for time in _NEUROML],
    ),
}
