"""Runs a source in the simulator that it was written for. It needs nothing of pmsossm.

python other_simulators.py SIMULATOR FILE QUANTITY DURATION STEP, in an empty folder, writes trace.npy there.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

# The clamp that an import gives a source without a protocol: (ms, mV).
CLAMP = [each for v in (-100, -60, -40, -20, 0, 20, 40) for each in ((50, -80), (100, v), (50, -80))]
SAMPLED = 0.005  # ms


def jneuroml(source, quantity, duration, step):
    _jnml(_simulation(source, quantity, duration, step), "-nogui")
    return _lems_trace(quantity)


def neuroml_in_neuron(source, quantity, duration, _):
    _jnml(_simulation(source, quantity, duration, SAMPLED), "-neuron", "-nogui")
    _compile()
    subprocess.run([sys.executable, "simulation_nrn.py"], check=True)
    return _lems_trace(quantity)


def neuron(source, quantity, *_):
    shutil.copy(source, ".")
    _compile()
    from neuron import h

    soma = h.Section()
    soma.insert(source.stem)
    soma.cm, soma.v, h.dt = 1e15, CLAMP[0][1], 0.0005  # so the voltage stays where it is put
    h.finitialize()
    time, current = (
        h.Vector().record(each, 0.1) for each in (h._ref_t, getattr(soma(0.5), f"_ref_{quantity}"))
    )
    h.frecord_init()
    runner, end = h.ParallelContext(), 0
    runner.set_maxstep(10)
    for length, soma.v in CLAMP:
        runner.psolve(end := end + length)
    return np.array(time), np.array(current)


def myokit(source, quantity, duration, _):
    import myokit
    import myokit.formats.cellml

    protocol = None
    if source.suffix == ".mmt":
        model, protocol = myokit.load_model(source), myokit.Protocol()
        for length, level in CLAMP:
            protocol.add_step(level, length)
    else:
        model = myokit.formats.cellml.CellMLImporter().model(str(source))
    simulation = myokit.Simulation(model, protocol)
    simulation.set_tolerance(1e-10, 1e-10)
    simulation.set_max_step_size(0.1)
    log = simulation.run(duration, log=[model.time(), quantity], log_interval=0.05)
    return np.array(log.time()), np.array(log[quantity])


def _simulation(source, quantity, duration, step):
    """A LEMS file that records `quantity` alone, in the source's first population."""
    lems, network = ElementTree.Element("Lems"), ElementTree.parse(source).getroot()
    for each in network.iter():
        each.tag = each.tag.rpartition("}")[2]
    ElementTree.SubElement(lems, "Target", component="run")
    names = [each.get("file") for each in network.findall("Include")]
    for name in names or ["Cells.xml", "Networks.xml", "Simulation.xml", source.name]:
        path = (source.parent / name).resolve()
        ElementTree.SubElement(lems, "Include", file=os.path.relpath(path) if path.exists() else name)
    if (own := network.find("network")) is not None and names:
        own[1:] = []
        lems.append(own)
    target = own.get("id") if own is not None else network.find("*[@target]").get("target")
    run = ElementTree.SubElement(
        lems, "Simulation", id="run", length=f"{duration}ms", step=f"{step}ms", target=target
    )
    tolerances = {"abs_tolerance": "1e-9", "rel_tolerance": "1e-9"}
    ElementTree.SubElement(run, "Meta", {"for": "neuron", "method": "cvode", **tolerances})
    output = ElementTree.SubElement(run, "OutputFile", id="output", fileName="trace.dat")
    ElementTree.SubElement(output, "OutputColumn", id="signal", quantity=quantity)
    ElementTree.ElementTree(lems).write("simulation.xml")
    return "simulation.xml"


def _jnml(*words):
    from pyneuroml.utils.misc import get_path_to_jnml_jar

    java = ["java", "-Xmx4G", "-Djava.awt.headless=true", "-XX:+UseSerialGC", "-jar", get_path_to_jnml_jar()]
    subprocess.run([*java, *words], check=True)


def _lems_trace(quantity):
    seconds, signal = np.loadtxt("trace.dat", unpack=True)
    return 1000 * seconds, signal if quantity.endswith("Conc") else 1000 * signal


def _compile():
    subprocess.run([Path(sysconfig.get_path("scripts"), "nrnivmodl")], check=True)


if __name__ == "__main__":
    simulator, file, name, *numbers = sys.argv[1:]
    run = {each.__name__: each for each in (jneuroml, neuroml_in_neuron, neuron, myokit)}[simulator]
    np.save("trace.npy", run(Path(file), name, *map(float, numbers)))
