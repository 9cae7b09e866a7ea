"""For NeuroML: the model as a LEMS cell type, a simulation of it, and where it can be, a standard cell too.

LEMS checks dimensions, and a model's units are labels. So its quantities are pure numbers, and only what a
network touches has a dimension: the potential `v` and the synapses' current.
"""

from xml.etree.ElementTree import Element

from pmsossm.model.definition import TIME
from pmsossm.model.exporters.channels import NotChannels, channels_of
from pmsossm.model.exporters.equations import Quantity
from pmsossm.model.exporters.lems import LEMS, add, add_definitions, add_units, document, lems_names
from pmsossm.model.exporters.neuroml_cell import standard_cell
from pmsossm.model.exporters.subject import Export, Membrane, Subject
from pmsossm.model.exporters.syntax import Writer, number
from pmsossm.model.exporters.text import one_line, renaming_note, script

SUFFIXES = (".nml", ".xml")
_STEP = 0.001  # ms
_MOST_PULSES = 50  # each costs time at every step, where a regime costs only while it lasts
_CORE = ("Cells.xml", "Networks.xml", "Simulation.xml")
_NO_MEMBRANE = Membrane("", 1.0, 1.0, 1.0, False)


def write(subject: Subject) -> Export:
    equations = subject.equations
    # Under a clamp there is no membrane for a network to reach.
    membrane = subject.membrane
    if membrane is None or membrane.potential not in equations.states:
        membrane = _NO_MEMBRANE
    names = lems_names(equations.quantities)
    notes = renaming_note(names)
    if membrane.electrode:
        area = f", into {membrane.area:.6g} um2 (a choice; the model gives no area)" * membrane.assumed
        notes.append(f"{membrane.electrode} is the current of the cell's inputs and synapses{area}.")
    model, simulation, runner = f"{subject.stem}.xml", f"LEMS_{subject.stem}.xml", f"run_{subject.stem}.py"
    step = min(_STEP, subject.stable_step)
    files = {
        model: document(_cell_type(subject, membrane, names, notes)),
        simulation: document(_simulation(subject, membrane, names, model, step)),
        runner: script("neuroml", {}, simulation=simulation, step=step, **subject.script_settings("neuroml")),
    }
    try:
        channels = channels_of(equations, subject.membrane)
    except NotChannels as cause:
        notes.append(f"There is no standard cell (.nml), since {cause}; {model} has the whole model in LEMS.")
    else:
        files[standard := f"{subject.stem}.nml"] = document(standard_cell(subject, membrane, channels, names))
        notes.append(
            f"{standard} is a standard cell, whose gates start at their steady states. "
            f"The script runs {model}, which starts as `predict` does."
        )
    return Export(files, runner, notes)


def _described(quantity: Quantity) -> str:
    return one_line("; ".join(filter(None, (quantity.unit, quantity.description))))


def _cell_type(subject: Subject, membrane: Membrane, names: dict[str, str], notes: list[str]) -> Element:
    equations, root = subject.equations, Element("Lems")
    signal = add(
        root, "ComponentType", name=f"{subject.name}_signal", description="An input, in the model's unit"
    )
    add(signal, "Exposure", name="level", dimension="none")
    base = "baseCellMembPot" if membrane.potential else "baseCell"
    about = one_line(" ".join(subject.header + notes))
    kind = add(root, "ComponentType", name=f"{subject.name}_cell", extends=base, description=about)
    for name, each in equations.parameters.items():
        add(kind, "Parameter", name=names[name], dimension="none", description=_described(each))
    add_units(kind, "MSEC", "MVOLT", "NAMP")
    for name, each in (equations.inputs | equations.states | equations.expressions).items():
        add(kind, "Exposure", name=names[name], dimension="none", description=_described(each))
    dynamics = Element("Dynamics")
    for name in equations.states:
        own, dimension = ("v", "voltage") if name == membrane.potential else (names[name], "none")
        add(dynamics, "StateVariable", name=own, dimension=dimension, exposure=own)

    def derived(name: str, **how: str) -> None:
        add(dynamics, "DerivedVariable", name=names[name], dimension="none", exposure=names[name], **how)

    millivolts = "MVOLT" if membrane.millivolts == 1 else f"({number(membrane.millivolts)} * MVOLT)"
    if membrane.potential:
        derived(membrane.potential, value=f"v / {millivolts}")
    for name in equations.inputs:
        if name == membrane.electrode:
            add(kind, "Attachments", name="synapses", type="basePointCurrent")
            add(
                dynamics,
                "DerivedVariable",
                name="iSyn",
                dimension="current",
                select="synapses[*]/i",
                reduce="add",
            )
            derived(name, value=f"iSyn / ({number(membrane.nanoamps)} * NAMP)")
        else:
            add(kind, "Child", name=f"{names[name]}_source", type=f"{subject.name}_signal")
            derived(name, select=f"{names[name]}_source/level")
    writer = Writer(LEMS, names | {TIME: "(t / MSEC)"})
    for name, each in equations.expressions.items():
        writer.define(names[name], each.formula)
    drifts = {name: writer.text(each.formula, names[name]) for name, each in equations.states.items()}
    add_definitions(dynamics, writer.definitions, dict.fromkeys(names.values(), "none"))
    start = Element("OnStart")
    for name, drift in drifts.items():
        own, unit = ("v", f" * {millivolts}") if name == membrane.potential else (names[name], "")
        add(dynamics, "TimeDerivative", variable=own, value=f"({drift}){unit} / MSEC")
        add(start, "StateAssignment", variable=own, value=number(equations.states[name].value) + unit)
    dynamics.append(start)
    if membrane.potential:
        _add_spikes(dynamics, start, equations.states[membrane.potential].value * membrane.millivolts)
    kind.append(dynamics)
    return root


def _add_spikes(dynamics: Element, start: Element, millivolts: float) -> None:
    dynamics.insert(0, Element("StateVariable", name="spiking", dimension="none"))
    add(start, "StateAssignment", variable="spiking", value=str(int(millivolts > -20)))
    rising = add(dynamics, "OnCondition", test="(v .gt. (-20 * MVOLT)) .and. (spiking .lt. 0.5)")
    add(rising, "StateAssignment", variable="spiking", value="1")
    add(rising, "EventOut", port="spike")
    falling = add(dynamics, "OnCondition", test="v .lt. (-20 * MVOLT)")
    add(falling, "StateAssignment", variable="spiking", value="0")


def _simulation(
    subject: Subject, membrane: Membrane, names: dict[str, str], model: str, step: float
) -> Element:
    equations, own, root = subject.equations, subject.name, Element("Lems")
    add(root, "Target", component="simulation")
    for file in (*_CORE, model):
        add(root, "Include", file=file)
    values = {names[name]: number(each.value) for name, each in equations.parameters.items()}
    cell = add(root, f"{own}_cell", id=own, **values)
    network = Element("network", id="network")
    add(network, "population", id="cells", component=own, size="1")
    for name in equations.inputs:
        steps, source = subject.steps(name), f"{names[name]}_stimulus"
        if name != membrane.electrode:
            _add_waveform(root, source, f"{own}_signal", steps, None)
            add(cell, f"{names[name]}_source", type=source)
            continue
        pulses = [(start, end, level * membrane.nanoamps) for start, end, level in steps]
        if len(pulses) > _MOST_PULSES:
            _add_waveform(root, source, "basePointCurrent", pulses, "NAMP")
            sources = [add(root, source, id="waveform")]
        else:
            sources = [
                add(
                    root,
                    "pulseGenerator",
                    id=f"pulse_{index}",
                    delay=f"{start:.12g}ms",
                    duration=f"{end - start:.12g}ms",
                    amplitude=f"{number(level)}nA",
                )
                for index, (start, end, level) in enumerate(each for each in pulses if each[2])
            ]
        for each in sources:
            add(network, "explicitInput", target="cells[0]", input=each.attrib["id"], destination="synapses")
    root.append(network)
    length = f"{subject.time[-1]:.12g}ms"
    run = add(root, "Simulation", id="simulation", length=length, step=f"{step}ms", target="network")
    output = add(run, "OutputFile", id="outputs", fileName=f"{own}.dat")
    for index, name in enumerate(equations.observed.values()):
        add(output, "OutputColumn", id=f"output_{index}", quantity=f"cells[0]/{names[name]}")
    return root


def _add_waveform(
    root: Element, name: str, base: str, steps: list[tuple[float, float, float]], unit: str | None
) -> None:
    """LEMS reads no table, so each step of an input is a regime that leads to the next."""
    kind = add(root, "ComponentType", name=name, extends=base)
    add_units(kind, "MSEC", *filter(None, [unit]))
    variable, dimension, scale = ("i", "current", f" * {unit}") if unit else ("level", "none", "")
    if unit:
        add(kind, "EventPort", name="in", direction="in")
    dynamics = add(kind, "Dynamics")
    add(dynamics, "StateVariable", name=variable, dimension=dimension, exposure=variable)
    add(add(dynamics, "OnStart"), "StateAssignment", variable=variable, value=number(steps[0][2]) + scale)
    for index, (_, end, level) in enumerate(steps if len(steps) > 1 else []):
        regime = add(dynamics, "Regime", name=f"step_{index}", initial="true" * (index == 0))
        add(add(regime, "OnEntry"), "StateAssignment", variable=variable, value=number(level) + scale)
        if index + 1 < len(steps):
            ending = add(regime, "OnCondition", test=f"t .gt. ({end - 1e-7:.14g} * MSEC)")
            add(ending, "Transition", regime=f"step_{index + 1}")
