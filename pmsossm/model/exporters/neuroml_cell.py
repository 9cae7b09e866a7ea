"""A standard NeuroML 2 cell with `ionChannelHH` channels, which any NeuroML tool reads."""

import math
from xml.etree.ElementTree import Element

from pmsossm.model.exporters.channels import Channel, Gate
from pmsossm.model.exporters.equations import unused_name
from pmsossm.model.exporters.lems import LEMS, add, add_definitions, add_notes, add_units
from pmsossm.model.exporters.subject import Membrane, Subject
from pmsossm.model.exporters.syntax import Writer, number
from pmsossm.model.graph import Node

_SCHEMA = {
    "xmlns": "http://www.neuroml.org/schema/neuroml2",
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:schemaLocation": "http://www.neuroml.org/schema/neuroml2 "
    "https://raw.github.com/NeuroML/NeuroML2/development/Schemas/NeuroML2/NeuroML_v2.3.xsd",
}
# For each part of a gate: the type that it extends, its result, that one's dimension and its unit.
_RATE = ("baseVoltageDepRate", "r", "per_time", " / MSEC")
_PARTS = {
    "forwardRate": _RATE,
    "reverseRate": _RATE,
    "timeCourse": ("baseVoltageDepTime", "t", "time", " * MSEC"),
    "steadyState": ("baseVoltageDepVariable", "x", "none", ""),
}


def standard_cell(
    subject: Subject, membrane: Membrane, channels: list[Channel], names: dict[str, str]
) -> Element:
    root = Element("neuroml", _SCHEMA, id=f"{subject.name}_document")
    add_notes(root, subject.header)
    types, densities = [], []
    taken: list[str] = []
    for channel in channels:
        taken.append(name := unused_name(channel.name or ("current" if channel.gates else "leak"), taken))
        element = add(root, "ionChannelHH", id=f"{subject.name}_{name}", conductance="10pS")
        for gate in channel.gates:
            gate_name = unused_name(names.get(gate.name, gate.name), [each.attrib["id"] for each in element])
            kind, parts = _parts(gate)
            holder = add(element, "gate", id=gate_name, type=kind, instances=str(gate.power))
            for part, formula in parts.items():
                add(holder, part, type=(type_name := f"{subject.name}_{name}_{gate_name}_{part}"))
                types.append(_part_type(subject, membrane, names, type_name, part, formula))
        densities.append(
            {
                "id": f"{name}_density",
                "ionChannel": element.attrib["id"],
                "condDensity": _quantity(channel.density, "mS_per_cm2"),
                "erev": _quantity(channel.reversal, "mV"),
                "ion": "non_specific",
            }
        )
    root.append(_cell(subject, membrane, densities))
    root.extend(types)
    return root


def _parts(gate: Gate) -> tuple[str, dict[str, Node]]:
    if gate.rates:
        return "gateHHrates", dict(zip(("forwardRate", "reverseRate"), gate.rates, strict=True))
    parts = {part: each for part, each in (("timeCourse", gate.tau), ("steadyState", gate.steady)) if each}
    return "gateHHtauInf" if gate.tau else "gateHHInstantaneous", parts


def _part_type(
    subject: Subject, membrane: Membrane, names: dict[str, str], name: str, part: str, formula: Node
) -> Element:
    equations, (base, result, dimension, unit) = subject.equations, _PARTS[part]
    used, kind = equations.behind(formula), Element("ComponentType", name=name, extends=base)
    add_units(kind, "MSEC", "MVOLT")
    for each, parameter in equations.parameters.items():
        if each in used:
            add(kind, "Constant", name=names[each], dimension="none", value=_quantity(parameter.value, ""))
    dynamics, writer = add(kind, "Dynamics"), Writer(LEMS, names)
    potential = "v / MVOLT" + f" / {number(membrane.millivolts)}" * (membrane.millivolts != 1)
    add(dynamics, "DerivedVariable", name=names[membrane.potential], dimension="none", value=potential)
    for each, expression in equations.expressions.items():
        if each in used:
            writer.define(names[each], expression.formula)
    value = writer.text(formula, result)
    writer.add(result, f"({value}){unit}" if unit else value)
    add_definitions(dynamics, writer.definitions, {result: dimension})
    return kind


def _cell(subject: Subject, membrane: Membrane, densities: list[dict[str, str]]) -> Element:
    cell = Element("cell", id=subject.name)
    morphology = add(cell, "morphology", id="morphology")
    soma, size = add(morphology, "segment", id="0", name="soma"), number(math.sqrt(membrane.area / math.pi))
    add(soma, "proximal", x="0", y="0", z="0", diameter=size)
    add(soma, "distal", x="0", y=size, z="0", diameter=size)
    add(add(morphology, "segmentGroup", id="soma_group", neuroLexId="GO:0043025"), "member", segment="0")
    biophysics = add(cell, "biophysicalProperties", id="biophysics")
    properties = add(biophysics, "membraneProperties")
    for density in densities:
        add(properties, "channelDensity", **density)
    start = subject.equations.states[membrane.potential].value * membrane.millivolts
    add(properties, "spikeThresh", value="-20mV")
    add(properties, "specificCapacitance", value=_quantity(membrane.capacitance, "uF_per_cm2"))
    add(properties, "initMembPotential", value=_quantity(start, "mV"))
    # Some tools ask for it, though it does nothing in one compartment.
    add(add(biophysics, "intracellularProperties"), "resistivity", value="0.1kohm_cm")
    return cell


def _quantity(value: float, unit: str) -> str:
    return f"{value + 0.0:.14g}".replace("e+", "e") + unit
