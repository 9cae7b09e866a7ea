"""A channel or an ion pool without a cell. What the cell would give it becomes inputs and parameters."""

import functools
from collections.abc import Callable

from pmsossm.model.importers.neuroml.cell import DEFAULT_CALCIUM
from pmsossm.model.importers.neuroml.components import Component, Context, Surroundings
from pmsossm.model.importers.neuroml.units import Scaled, of, unit_of
from pmsossm.model.importers.sources import Element

_REVERSALS = {"na": 50.0, "k": -77.0, "ca": 132.5}  # mV, as in NEURON
_INSIDE, _OUTSIDE = DEFAULT_CALCIUM.values()
_USUAL = {
    **dict.fromkeys(("caConc", "caConc2", "initialConcentration"), ("concentration", _INSIDE)),
    **dict.fromkeys(("caConcExt", "caConcExt2", "initialExtConcentration"), ("concentration", _OUTSIDE)),
    "vShift": ("voltage", 0.0),
    "surfaceArea": ("area", 1000.0),
}
_CALCIUM_PULSE = (50.0, 150.0, 0.01)  # ms, ms, nA


def lone_channel(context: Context, element: Element, world: Surroundings) -> None:
    """Under voltage clamp."""
    draft, name = context.draft, element.get("id")
    voltage = draft.clamp()
    conductance = draft.parameter(f"{name}_gmax", 0.1, "uS")
    reversal = draft.parameter(f"{name}_erev", _REVERSALS.get(element.get("species"), 0.0), "mV")
    channel = Component(context, element, _around(context, world, v=lambda: of(voltage, "voltage")), name)
    current = conductance * channel.exposed("fopen", element).to(1) * (voltage - reversal)
    draft.observe("I", draft.expression(f"{name}_current", current, "nA"), "nA", 0.01, "membrane_current")
    draft.note(
        f"a channel alone is put under voltage clamp; "
        f"set {conductance} and {reversal}, which are not in the source"
    )


def lone_pool(context: Context, element: Element, world: Surroundings) -> None:
    """Fed by a current, which is positive inwards as in NeuroML."""
    draft = context.draft

    @functools.cache
    def inflow() -> Scaled:
        current = draft.input("iCa", "nA", range=[0, 10 * _CALCIUM_PULSE[2]])
        draft.pulses[current.name] = [_CALCIUM_PULSE]
        draft.note(f"a pool alone is fed by the input {current}, which is positive inwards")
        return of(current, "current")

    pool = Component(context, element, _around(context, world, iCa=inflow, iCa2=inflow), element.get("id"))
    draft.observe("concentration", pool.exposed("concentration", element).to(1), "mM", 1e-5)


def _around(context: Context, world: Surroundings, **own: Callable[[], Scaled]) -> Surroundings:
    def assumed(name: str, dimension: str, value: float) -> Scaled:
        term = context.draft.parameter(name, value, unit := unit_of(dimension)[0])
        context.draft.note(f"a cell would give {name}; here it is a parameter, at {value:g} {unit}".rstrip())
        return of(term, dimension)

    wanted = {name: (dimension, 0.0) for name, dimension in context.document.requirements().items()} | _USUAL
    given: dict[str, Callable[[], Scaled]] = {
        name: functools.cache(functools.partial(assumed, name, *each))
        for name, each in wanted.items()
        if name not in world.given
    }
    return Surroundings(given | own, world)
