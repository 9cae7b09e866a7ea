"""Where a rig meets a model: the signals that it records, and the currents that pass its electrodes."""

from dataclasses import dataclass

from pmsossm.data.units import convert, is_current
from pmsossm.model import graph
from pmsossm.model.definition import Model
from pmsossm.neuro.signals import injected_currents, membrane_currents, membrane_potentials, voltages


@dataclass(frozen=True)
class Site:
    observation: str
    factor: float  # from the unit of the rig's parameters, which is the first site's, to this one's
    potential: str | None  # the state whose voltage it records
    current: str | None  # the input that flows into that state, and so through the same electrode


def sites_of(model: Model) -> list[Site]:
    """The recorded voltages; in voltage clamp, the recorded currents. Only normal noise is filtered."""
    scales = voltages(model)
    names = [n for n in scales or membrane_currents(model) if model.observations[n].distribution == "normal"]
    potentials = membrane_potentials(model).keys() & model.states.keys() if scales else set()
    injected, sites = injected_currents(model), []
    for name in names:
        shown = graph.symbols(model.observations[name].mean) & potentials
        potential = shown.pop() if len(shown) == 1 else None
        used = graph.symbols(model.states[potential].drift) if potential else set()
        current = next((each for each in injected if each in used), None)
        factor = scales[names[0]] / scales[name] if scales else _current_factor(model, names[0], name)
        sites.append(Site(name, factor, potential, current))
    return sites


def _current_factor(model: Model, first: str, other: str) -> float:
    units = [model.observations[name].unit for name in (first, other)]
    alike = all(is_current(unit) and "/" not in unit for unit in units)
    return convert(1.0, *units) if alike else 1.0


def is_clamp(model: Model) -> bool:
    return not voltages(model) and bool(membrane_currents(model))


def possible_terms(model: Model) -> set[str]:
    sites = sites_of(model)
    terms = {"filter", "hum", "coloured_noise", "drift"} if sites else set()
    if any(site.current for site in sites):
        terms.add("electrode")
    if any(site.potential for site in sites):
        terms.add("synapses")
        # In a cable, a simulator's error lies as much in the coupling, which this term leaves out.
        if len(membrane_potentials(model).keys() & model.states.keys()) == 1:
            terms.add("simulator")
    return terms
