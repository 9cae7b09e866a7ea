"""A model as a rig records it. Each term adds states and parameters, and changes a drift or an observation.

The cell's own states keep their names and places. What is added has a space in its name, as nothing in a
model file can.
"""

import dataclasses
import functools
import math
from collections.abc import Iterable

import numpy as np

from pmsossm.model import graph
from pmsossm.model.calculus import derivative
from pmsossm.model.definition import TIME, Model, Parameter, State, first_sample
from pmsossm.model.graph import ZERO, Node, symbol
from pmsossm.neuro.rig.sites import Site, sites_of

_ROOT_3 = math.sqrt(3)  # a uniform range of this half-width has a variance of 1
_START_SDS = 3.0  # wide, since the filter then meets the same first sample again
_RAIL = -1e30


def named(term: str, quantity: str) -> str:
    return f"{term} {quantity}"


def electrode_term(model: Model, site: Site) -> str:
    """Each electrode has parameters of its own."""
    several = sum(bool(each.current) for each in sites_of(model)) > 1
    return f"electrode {site.observation}" if several else "electrode"


def bessel_poles(count: int) -> list[complex]:
    """Of a low-pass that is 3 dB down at 1 radian a unit of time: one of each pair, and any real one."""
    from scipy.signal import besselap

    poles = [complex(pole) for pole in besselap(count, "mag")[1] if pole.imag > -1e-9]
    return sorted(poles, key=lambda pole: pole.imag)


def _noise_gain(poles: list[complex]) -> float:
    """The variance that the filter passes of unit white noise."""
    every = np.array([*poles, *(pole.conjugate() for pole in poles if pole.imag > 1e-9)])
    residues = np.array([np.prod(-every) / np.prod(p - np.delete(every, i)) for i, p in enumerate(every)])
    return float(-(np.outer(residues, residues) / np.add.outer(every, every)).sum().real)


def _apart(node: Node) -> Node:
    """The same value, but not linear to the integrator, which would else solve all as one costly block."""
    return graph.maximum(node, _RAIL)


class _Builder:
    def __init__(self, cell: Model) -> None:
        self.cell, self.parameters = cell, dict(cell.parameters)
        self.states, self.observations = dict(cell.states), dict(cell.observations)
        self.before: list[str] = []  # states that start before the cell's, whose initial values may use them
        self.after: list[str] = []

    def parameter(self, term: str, quantity: str, unit: str) -> Node:
        name = named(term, quantity)
        self.parameters.setdefault(name, Parameter(name, None, unit, None, False))
        return symbol(name)

    def size(self, term: str, site: Site) -> Node:
        unit = self.cell.observations[sites_of(self.cell)[0].observation].unit
        return self.parameter(term, "size", unit) * site.factor

    def state(self, name: str, drift: Node, noise: Node, initial: tuple[Node, Node]) -> None:
        self.states[name] = State(name, "", drift, noise, initial, None)
        self.after.append(name)

    def wandering(self, name: str, term: str, size: Node) -> Node:
        """A stationary Ornstein-Uhlenbeck process, whose standard deviation is `size`."""
        time, own = self.parameter(term, "time_constant", "ms"), symbol(name)
        self.state(name, -own / time, size * graph.sqrt(2 / time), (-_ROOT_3 * size, _ROOT_3 * size))
        return own

    def add_to(self, site: Site, signal: Node) -> None:
        each = self.observations[site.observation]
        self.observations[site.observation] = dataclasses.replace(each, mean=each.mean + signal)

    def simulator(self, site: Site) -> None:
        """The modified equation of a first-order step of the voltage: backward Euler's if positive."""
        if site.potential:
            state, step = self.cell.states[site.potential], self.parameter("simulator", "step", "ms")
            slowing = graph.maximum(1 - 0.5 * step * derivative(state.drift, state.name), 0.25)
            self.states[state.name] = dataclasses.replace(state, drift=state.drift / slowing)

    def synapses(self, site: Site) -> None:
        name = f"synapses of {site.potential}"
        if site.potential and name not in self.states:
            state = self.states[site.potential]
            size = self.parameter("synapses", "size", f"{state.unit or 'mV'}/ms")
            push = _apart(self.wandering(name, "synapses", size))
            self.states[state.name] = dataclasses.replace(state, drift=state.drift + push)

    def electrode(self, site: Site) -> None:
        if not site.current:
            return
        term, name, current = (
            electrode_term(self.cell, site),
            f"electrode of {site.observation}",
            site.current,
        )
        units = self.cell.observations[site.observation].unit, self.cell.inputs[current].unit
        unit = {("mV", "nA"): "MOhm", ("mV", "pA"): "GOhm"}.get(units, "{}/({})".format(*units))
        resistance, time = (
            self.parameter(term, "resistance", unit),
            self.parameter(term, "time_constant", "ms"),
        )
        # The current may have been switched on at the first sample, or long before.
        self.state(name, (symbol(current) - symbol(name)) / time, ZERO, (ZERO, symbol(current)))
        self.before.append(self.after.pop())
        # A bridge takes its share away at once, where the electrode's own drop takes time to build.
        bridge = self.parameter(term, "bridge", unit)
        self.add_to(site, drop := (resistance + bridge) * symbol(name) - bridge * symbol(current))
        first = first_sample(site.observation)
        for state in (self.states[each] for each in self.cell.states):
            low, high = (graph.substitute(end, {first: symbol(first) - drop}) for end in state.initial)
            self.states[state.name] = dataclasses.replace(state, initial=(low, high))

    def filter(self, site: Site, poles: int, white: bool) -> None:
        each, found = self.observations[site.observation], bessel_poles(poles)
        assert each.sd is not None
        rate = 2 * math.pi * self.parameter("filter", "cutoff", "kHz")
        share = self.parameter("filter", "unfiltered_noise", "")
        start, signal = (each.mean, each.mean), _apart(each.mean)
        noise = ZERO if white else each.sd * graph.sqrt((1 - share * share) / (rate * _noise_gain(found)))
        for index, pole in enumerate(found):
            name, speed = f"filter {index} of {site.observation}", abs(pole) * rate
            if pole.imag > 1e-9:
                slope, damping = symbol(f"slope of {name}"), -2 * pole.real / abs(pole)
                self.state(name, speed * slope, ZERO, start)
                pull = signal - symbol(name) - damping * slope
                self.state(slope.name, speed * pull, speed * noise, (ZERO, ZERO))
            else:
                self.state(name, speed * (signal - symbol(name)), speed * noise, start)
            signal, noise = symbol(name), ZERO
        sd = each.sd if white else each.sd * share
        self.observations[site.observation] = dataclasses.replace(each, mean=signal, sd=sd)

    def hum(self, site: Site) -> None:
        """Its two amplitudes are states, so each recording has its own phase, which may wander."""
        angle = (2 * math.pi / 1000 * self.parameter("hum", "frequency", "Hz")) * symbol(TIME)
        for wave in ("cos", "sin"):
            part = self.wandering(f"hum {wave} of {site.observation}", "hum", self.size("hum", site))
            self.add_to(site, part * graph.apply(wave, angle))

    def additive(self, site: Site, term: str) -> None:
        self.add_to(site, self.wandering(f"{term} of {site.observation}", term, self.size(term, site)))

    def doubt_first_sample(self, site: Site) -> None:
        """A voltage that starts at its first sample is no surer than that sample."""
        sd = self.cell.observations[site.observation].sd
        if site.potential and sd and graph.symbols(sd) <= self.cell.parameters.keys():
            low, high = (state := self.states[site.potential]).initial
            if low is high and first_sample(site.observation) in graph.symbols(low):
                reach = _START_SDS * _ROOT_3 * sd
                self.states[state.name] = dataclasses.replace(state, initial=(low - reach, low + reach))


def recorded(cell: Model, terms: Iterable[str], poles: int = 4, *, white: bool = False) -> Model:
    """With `white`, the observation's noise is added after the filter, where a particle can be weighed."""
    return _recorded(cell, frozenset(terms), poles, white)


@functools.lru_cache(16)  # kernels are kept by their model's identity
def _recorded(cell: Model, terms: frozenset[str], poles: int, white: bool) -> Model:
    if not terms:
        return cell
    built = _Builder(cell)
    for site in sites_of(cell):
        # In the signal's order. What follows the filter is slow enough to pass it unchanged.
        for term in ("simulator", "synapses", "electrode"):
            if term in terms:
                getattr(built, term)(site)
        built.doubt_first_sample(site)
        if "filter" in terms:
            built.filter(site, poles, white)
        if "hum" in terms:
            built.hum(site)
        for term in ("coloured_noise", "drift"):
            if term in terms:
                built.additive(site, term)
        if site.potential and (role := cell.states[site.potential].role):  # no longer shown as it is
            built.observations[site.observation] = dataclasses.replace(
                built.observations[site.observation], role=role
            )
    return dataclasses.replace(
        cell,
        text=f"{cell.text}\n# recorded through {sorted(terms)}, {poles}, {white}",
        parameters=built.parameters,
        states=built.states,
        observations=built.observations,
        initial_order=(*built.before, *cell.initial_order, *built.after),
    )
