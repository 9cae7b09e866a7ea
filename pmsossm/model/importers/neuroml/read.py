"""From a LEMS simulation, a network, a cell, a channel or an ion pool to a draft."""

import functools
import re

from pmsossm.errors import InputError, did_you_mean
from pmsossm.model.importers.draft import Draft
from pmsossm.model.importers.neuroml.alone import lone_channel, lone_pool
from pmsossm.model.importers.neuroml.cell import Cell
from pmsossm.model.importers.neuroml.components import DESCRIPTIVE, Component, Context, Surroundings
from pmsossm.model.importers.neuroml.document import Document, Undefined, simulation_beside
from pmsossm.model.importers.neuroml.kinds import Kind, core_kinds
from pmsossm.model.importers.neuroml.stimulation import Electrode, Stimulus
from pmsossm.model.importers.neuroml.units import Scaled, of
from pmsossm.model.importers.sources import Element
from pmsossm.toml_file import shown

_DEFAULT_TEMPERATURE = 279.45  # K, as in NEURON
_TARGET = re.compile(r"(?:\.{0,2}/)?(\w+)(?:\[([0-9]+)\]|/([0-9]+)(?:/\w+)?/?)")
_NETWORKS = {"network", "networkWithTemperature"}
_POINT_CELLS = re.compile(r"Cell$|^E?IF_|^HH_cond")
_SCENERY = (*DESCRIPTIVE, "region", "space", "cellSet", "population", "populationList")


def read_neuroml(root: Element, pick: str | None) -> Draft:
    try:
        return _read(Document(root), pick)
    except Undefined:
        if not (simulation := simulation_beside(root)):
            raise
    draft = _read(Document(root, simulation), pick)
    draft.note(f"{root.file.name} does not include all that it uses; the rest is as {simulation.file} has it")
    return draft


def _read(document: Document, pick: str | None) -> Draft:
    root = document.root
    context = Context(document, draft := Draft(document.files))
    subject = _subject(context, pick)
    holder = subject  # of the temperature
    if inner := [each for each in subject.children if _NETWORKS & set(document.lineage(each))]:
        subject = inner[0]  # within a tissue
    world = Surroundings({"temperature": functools.cache(lambda: _temperature(context, [subject, holder]))})
    stimuli, cell, alone = list[Stimulus](), subject, not _NETWORKS & set(document.lineage(subject))
    if not alone:
        cell, stimuli = _member(context, subject, pick)
    kind = document.kind_of(cell)
    if "baseIonChannel" in kind.lineage:
        lone_channel(context, cell, world)
    elif "concentrationModel" in kind.lineage:
        lone_pool(context, cell, world)
    elif "cell" not in kind.lineage:
        _point_cell(context, cell, world, stimuli)
    elif kind.core:
        Cell(context, cell, world).build(stimuli)
    else:
        raise cell.error("a type that extends `cell` cannot be expressed")
    context.finish()
    if alone and "I_ext" in draft.pulses and root.tag == "neuroml":
        draft.pulses["I_ext"] = [(100.0, 400.0, draft.inputs[0].keys["range"][1] / 2)]
    _credit(draft, [root, holder, cell, *context.linked])
    return draft


def _subject(context: Context, pick: str | None) -> Element:
    """What the file is about: its simulation's target, else its first network, cell, channel or pool."""
    document, draft = context.document, context.draft
    simulations = [each for each in document.components if "Simulation" in document.lineage(each)]
    if target := document.root.first("Target"):
        simulations = [document.component(target, "component", "Simulation")]
    if simulations:
        draft.duration, step = (
            document.units.value(simulations[0], key, "time") for key in ("length", "step")
        )
        if not (draft.duration > 0 and step > 0):
            raise simulations[0].error("its length and step must be above 0")
        draft.step = min(draft.step, step)
        return document.component(simulations[0], "target", "networkWithTemperature")

    def rank(element: Element) -> int | None:
        lineage = {*document.lineage(element), *core_kinds().get(element.tag, Kind()).lineage}
        is_cell = "baseCell" in lineage or any(map(_POINT_CELLS.search, lineage))
        kinds = (lineage & _NETWORKS, is_cell, "baseIonChannel" in lineage, "concentrationModel" in lineage)
        return next((k for k, fits in enumerate(kinds) if fits), None)

    ranks = {each: found for each in document.components if (found := rank(each)) is not None}
    if named := [each for each in ranks if each.get("id") == pick]:
        return named[0]
    own = [each for each in ranks if each.file == document.root.file]
    if not own:
        others = [
            each for each in document.root.children if each.tag not in (*DESCRIPTIVE, "include", "Include")
        ]
        cause = "the file holds no simulation, network, cell, channel or ion pool"
        if others and all(each.tag == "ComponentType" for each in others):
            cause = "the file only defines types; import one that uses them"
        raise Undefined(f"{(others[0] if others else document.root).place}: {cause}")
    best = [each for each in own if ranks[each] == min(map(ranks.__getitem__, own))]
    if pick and ranks[best[0]]:
        hint = did_you_mean(pick, [each.get("id") for each in ranks])
        raise InputError(f"{document.root.file}: --pick: there is no {shown(pick)}{hint}")
    _note_others(draft, best)
    return best[0]


def _note_others(draft: Draft, choices: list[Element]) -> None:
    if others := [each.get("id")[:80] for each in choices[1:]]:
        listed = ", ".join(others[:8]) + ", ..." * (len(others) > 8)
        draft.note(f"{choices[0].place} is imported; --pick takes another: {listed}")


def _member(context: Context, network: Element, pick: str | None) -> tuple[Element, list[Stimulus]]:
    """One of a network's unconnected cells, and its inputs."""
    document, inputs = context.document, []
    for part in network.children:
        if part.tag == "inputList":
            inputs += [(site, part, "component") for site in part.children if site.tag not in DESCRIPTIVE]
        elif part.tag == "explicitInput":
            inputs.append((part, part, "input"))
        elif document.type_name(part) not in _SCENERY and not (
            part.tag.endswith("rojection") and not part.children
        ):
            raise part.error("connections between cells cannot be expressed; import the cell's own file")
    populations = [each for each in network.children if document.type_name(each).startswith("population")]
    if not populations:
        raise network.error("the network has no population")
    if pick and pick != network.get("id"):
        names = [each.get(key) for each in populations for key in ("id", "component")]
        if pick not in names:
            raise network.error(
                f"--pick: it has no population or cell {shown(pick)}{did_you_mean(pick, names)}"
            )
        populations = [populations[names.index(pick) // 2]]
    _note_others(context.draft, populations)
    population, instances = populations[0], populations[0].all("instance")
    if (len(instances) or population.number("size", 1)) > 1:
        context.draft.note(f"{population.place} has several cells; the first is imported, with its inputs")
    first, stimuli = instances[0].number("id", 0) if instances else 0, []
    for site, holder, key in inputs:
        target = _TARGET.fullmatch(site.need("target"))
        if not target or target[1] not in (each.get("id") for each in network.children):
            raise site.error(f"cannot find the target {shown(site.get('target'))}")
        if target[1] == population.get("id") and float(target[2] or target[3]) == first:
            stimuli.append(Stimulus(site, document.component(holder, key, "basePointCurrent")))
    return document.component(population, "component", "baseCell"), stimuli


def _temperature(context: Context, holders: list[Element]) -> Scaled:
    given = [
        context.document.units.value(each, "temperature", "temperature")
        for each in holders
        if each.get("temperature")
    ]
    if not given:
        context.draft.note(
            "the source gives no temperature, so the parameter `temperature` is NEURON's 279.45 K (6.3 degC)"
        )
    return Scaled(context.draft.parameter("temperature", (*given, _DEFAULT_TEMPERATURE)[0], "K"))


def _point_cell(context: Context, element: Element, world: Surroundings, stimuli: list[Stimulus]) -> None:
    """A cell whose type has its own dynamics."""
    cell = Component(context, element, world, "")
    electrode = Electrode(context, "I_ext", 0.1, stimuli)
    cell.attached = functools.cache(lambda: of(electrode.current(cell), "current"))
    name = next(
        (each for each in ("v", "V") if each in cell.kind.variables or each in cell.kind.exposures), None
    )
    if name is None:
        raise element.error("this has no voltage `v` to observe")
    voltage = cell.exposed(name, element)
    context.finish()
    if stimuli and not context.draft.inputs:
        raise stimuli[0].site.error("the cell takes no current from its inputs")
    states = [
        each for each in context.draft.states if each.name == voltage.term.name and each.keys["unit"] == "mV"
    ]
    if states:
        context.draft.observe_voltage(states[0], voltage.term)
    elif name == "v":
        context.draft.observe("V", voltage.to(1e-3), "mV", 1.0, "membrane_potential")
    else:
        context.draft.observe("V", voltage.to(1), "", 0.01)


def _credit(draft: Draft, elements: list[Element]) -> None:
    for element in dict.fromkeys(elements):
        texts = [each.text for each in element.all("notes")]
        for item in (each for annotation in element.all("annotation") for each in annotation.walk()):
            texts += [item.text, item.get("rdf:resource")]
        if text := " ".join(filter(None, texts)):
            draft.credit.append(f"{element.get('id') or element.file.name}: {text}")
