"""Known cells, recorded through an imperfect rig, without pmsossm's code."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numba import njit
from scipy import signal

from pmsossm.arrays import Floats

INTERVAL = 0.1  # ms
MODELS = Path(__file__).parents[1] / "configs/rigs"


@dataclass(frozen=True)
class Flaws:
    state_noise: float = 0.3  # mV/ms^0.5
    synapses: float = 0.0  # uA/cm^2 of unseen current, correlated over 5 ms
    cutoff: float | None = None  # kHz, four poles, on the voltage and the amplifier's noise
    resistance: float = 0.0  # mV per uA/cm^2, with a time constant of 0.1 ms
    hum: float = 0.0  # mV
    mains: float = 50.0  # Hz
    coloured: float = 0.0  # mV of measurement noise, correlated over 1 ms
    drift: float = 0.0  # mV in a second, in a straight line
    sweeps: int = 0  # a family of 1 s steps in the place of 3 s of a fluctuating current


CASES = {
    "clean": Flaws(),
    "quiet": Flaws(state_noise=0),
    "synapses": Flaws(state_noise=0, synapses=0.4),
    "bessel": Flaws(cutoff=3),
    "electrode": Flaws(resistance=1.5),
    "hum": Flaws(hum=0.5),
    "steps": Flaws(sweeps=12),
    "rig": Flaws(state_noise=0, synapses=0.4, cutoff=3, resistance=1.5, hum=0.5),
    "drifting": Flaws(resistance=-1, hum=0.3, mains=60, drift=0.7),
    "coloured": Flaws(coloured=0.5),
    "rig-steps": Flaws(synapses=0.3, cutoff=2, resistance=-0.8, hum=0.4, mains=60, sweeps=6),
}


def drawn_flaws(rng: np.random.Generator) -> Flaws:
    """Each flaw with a chance of about a half, at a size of its own."""

    def maybe(low: float, high: float, chance: float = 0.5) -> float:
        return round(rng.uniform(low, high), 2) * (rng.random() < chance)

    synapses = maybe(0.1, 0.6)
    return Flaws(
        state_noise=maybe(0.1, 0.4, 0.5 if synapses else 0.8),
        synapses=synapses,
        cutoff=maybe(1, 5) or None,
        resistance=maybe(-1.5, 3),
        hum=maybe(0.2, 1),
        mains=float(rng.choice([50, 60])),
        coloured=maybe(0.2, 0.5, 0.2),
        drift=maybe(-0.7, 0.7, 0.2),
        sweeps=4 * (rng.random() < 0.3),
    )


@njit
def _ratio(x: float) -> float:
    return 1 - x / 2 if abs(x) < 1e-6 else x / math.expm1(x)


@njit
def _relax(gates: Floats, opening: tuple[float, ...], closing: tuple[float, ...], time: float) -> None:
    for at in range(len(gates)):
        total = opening[at] + closing[at]
        gates[at] -= (opening[at] / total - gates[at]) * math.expm1(-time * total)


@njit
def _regular_spiking(v: float, gates: Floats, time: float, p: Floats) -> float:
    _, leak, sodium, potassium, slow, rest, threshold, tau = p
    u, steady = v - threshold, 1 / (1 + math.exp(-(v + 35) / 10))
    speed = (3.3 * math.exp((v + 35) / 20) + math.exp(-(v + 35) / 20)) / tau
    opening = 1.28 * _ratio((13 - u) / 4), 0.128 * math.exp((17 - u) / 18), 0.16 * _ratio((15 - u) / 5)
    closing = 1.4 * _ratio((u - 40) / 5), 4 / (1 + math.exp((40 - u) / 5)), 0.5 * math.exp((10 - u) / 40)
    _relax(gates[:4], (*opening, steady * speed), (*closing, (1 - steady) * speed), time)
    m, h, n, w = gates[:4]
    return leak * (v - rest) + sodium * m**3 * h * (v - 50) + (potassium * n**4 + slow * w) * (v + 100)


@njit
def _interneuron(v: float, gates: Floats, time: float, p: Floats) -> float:
    _, leak, sodium, potassium, rest, e_k, e_na, phi = p
    opening = _ratio(-(v + 35) / 10), 0.07 * math.exp(-(v + 58) / 20), 0.1 * _ratio(-(v + 34) / 10)
    closing = (
        4 * math.exp(-(v + 60) / 18),
        1 / (1 + math.exp(-(v + 28) / 10)),
        0.125 * math.exp(-(v + 44) / 80),
    )
    _relax(gates[:3], opening, closing, phi * time)
    m = opening[0] / (opening[0] + closing[0])
    return leak * (v - rest) + sodium * m**3 * gates[1] * (v - e_na) + potassium * gates[2] ** 4 * (v - e_k)


@njit
def _squid(v: float, gates: Floats, time: float, p: Floats) -> float:
    _, leak, sodium, potassium, rest, e_k, e_na, phi = p
    opening = _ratio(-(v + 40) / 10), 0.07 * math.exp(-(v + 65) / 20), 0.1 * _ratio(-(v + 55) / 10)
    closing = (
        4 * math.exp(-(v + 65) / 18),
        1 / (1 + math.exp(-(v + 35) / 10)),
        0.125 * math.exp(-(v + 65) / 80),
    )
    _relax(gates[:3], opening, closing, phi * time)
    m, h, n = gates[:3]
    return leak * (v - rest) + sodium * m**3 * h * (v - e_na) + potassium * n**4 * (v - e_k)


@njit
def _connor_stevens(v: float, gates: Floats, time: float, p: Floats) -> float:
    _, leak, sodium, potassium, transient, rest, e_k, e_na = p
    opening = (
        3.8 * _ratio(-(v + 29.7) / 10),
        0.266 * math.exp(-0.05 * (v + 48)),
        0.2 * _ratio(-(v + 45.7) / 10),
    )
    closing = (
        15.2 * math.exp(-0.0556 * (v + 54.7)),
        3.8 / (1 + math.exp(-(v + 18) / 10)),
        0.25 * math.exp(-0.0125 * (v + 55.7)),
    )
    _relax(gates[:3], opening, closing, time)
    steady = (0.0761 * math.exp(0.0314 * (v + 94.22)) / (1 + math.exp(0.0346 * (v + 1.17)))) ** (1 / 3)
    tau = 0.3632 + 1.158 / (1 + math.exp(0.0497 * (v + 55.96)))
    gates[3] -= (steady - gates[3]) * math.expm1(-time / tau)
    steady, tau = (1 + math.exp(0.0688 * (v + 53.3))) ** -4, 1.24 + 2.678 / (1 + math.exp(0.0624 * (v + 50)))
    gates[4] -= (steady - gates[4]) * math.expm1(-time / tau)
    m, h, n, a, b = gates
    outward = potassium * n**4 * (v - e_k) + transient * a**3 * b * (v + 75)
    return leak * (v - rest) + sodium * m**3 * h * (v - e_na) + outward


@njit
def _integrate(
    ionic: Callable[..., float], v: float, p: Floats, current: Floats, kicks: Floats, step: float
) -> Floats:
    """Exponential steps for the gates, and Euler's for the voltage."""
    gates, voltage = np.zeros(5), np.empty(len(current))
    for k in range(len(current)):
        voltage[k] = v
        v += step * (current[k] - ionic(v, gates, step if k else math.inf, p)) / p[0] + kicks[k]
    return voltage


@dataclass(frozen=True)
class Cell:
    ionic: Callable[..., float]  # moves the gates on, and gives the outward current
    true: dict[str, float]  # in the order of the model file
    start: float  # mV
    drive: float  # uA/cm^2


_HH = ("C_m", "G_L", "G_Na", "G_K", "E_L", "E_K", "E_Na", "phi")
_CORTICAL = ("C_m", "G_L", "G_Na", "G_K", "G_M", "E_L", "V_T", "tau_M")
_CRUSTACEAN = ("C_m", "G_L", "G_Na", "G_K", "G_A", "E_L", "E_K", "E_Na")
CELLS = {
    "regular_spiking": Cell(
        _regular_spiking, dict(zip(_CORTICAL, (1, 0.1, 50, 5, 0.07, -70, -55, 1000), strict=True)), -70, 2.2
    ),
    "interneuron": Cell(
        _interneuron, dict(zip(_HH, (1, 0.1, 35, 9, -65, -90, 55, 5), strict=True)), -65, 0.8
    ),
    "squid": Cell(_squid, dict(zip(_HH, (1, 0.3, 120, 36, -54.4, -77, 50, 1), strict=True)), -65, 4.0),
    "connor_stevens": Cell(
        _connor_stevens, dict(zip(_CRUSTACEAN, (1, 0.3, 120, 20, 47.7, -17, -72, 55), strict=True)), -68, 6.5
    ),
}


def _coloured(rng: np.random.Generator, count: int, step: float, time: float) -> Floats:
    keep = math.exp(-step / time)
    return signal.lfilter([math.sqrt(1 - keep**2)], [1, -keep], rng.standard_normal(count))


def sweep(
    rng: np.random.Generator, cell: Cell, flaws: Flaws, command: Floats, step: float = 0.002
) -> tuple[Floats, Floats]:
    """What is recorded, and the cell's own voltage."""
    every = round(INTERVAL / step)
    current = np.repeat(command, every)
    count, time = len(current), step * np.arange(len(current))
    kicks = flaws.state_noise * math.sqrt(step) * rng.standard_normal(count)
    unseen, values = (
        flaws.synapses * _coloured(rng, count, step, 5),
        np.array(list(cell.true.values()), float),
    )
    own = _integrate(cell.ionic, float(cell.start), values, current + unseen, kicks, step)
    keep = math.exp(-step / 0.1)
    seen = own + flaws.resistance * signal.lfilter([0, 1 - keep], [1, -keep], current)
    seen += (
        flaws.hum * np.sin(2 * np.pi * (flaws.mains / 1000 * time + rng.random())) + flaws.drift * time / 1000
    )
    if flaws.cutoff is None:
        seen = seen[::every] + 0.3 * rng.standard_normal(len(command))
    else:
        stages = signal.bessel(4, flaws.cutoff, fs=1 / step, norm="mag", output="sos")
        noise = signal.sosfilt(stages, rng.standard_normal(count))
        seen = (seen[0] + signal.sosfilt(stages, seen - seen[0]) + 0.3 * noise / noise.std())[::every]
    return seen + flaws.coloured * _coloured(rng, len(command), INTERVAL, 1), own[::every]


def record(
    cell: Cell, flaws: Flaws, seed: int | list[int], samples: int = 30_000, step: float = 0.002
) -> list[dict[str, Floats]]:
    """For each sweep: time, I_ext, V, and the cell's `own` voltage."""
    rng, shape = np.random.default_rng(seed), np.r_[np.zeros(1000), np.ones(8000), np.zeros(1000)]
    commands = [level * cell.drive * shape for level in np.linspace(-0.7, 2, flaws.sweeps)]
    return [
        {"time": np.arange(len(command)) * INTERVAL, "I_ext": command}
        | dict(zip(("V", "own"), sweep(rng, cell, flaws, command, step), strict=True))
        for command in commands or [cell.drive * (1 + _coloured(rng, samples, INTERVAL, 10))]
    ]
