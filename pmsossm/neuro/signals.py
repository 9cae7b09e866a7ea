"""Which of a model's signals are membrane potentials, injected currents and membrane currents.

A model that declares any role is taken at its word. In one that declares none, the units decide.
"""

from collections.abc import Callable, Mapping

from pmsossm.data.recording import Recording
from pmsossm.data.units import convert, is_current, is_voltage
from pmsossm.model.definition import Input, Model, Observation, Role, State


def membrane_potentials(model: Model) -> dict[str, float]:
    """The states, and the inputs that command a clamp, each with the factor that takes it to mV."""
    declared, found = _declares_roles(model), {}
    for name, item in (model.states | model.inputs).items():
        views = [each for each in model.observations.values() if _shown_by(each) == name]
        unit = next((each.unit for each in (item, *views) if each.unit), "")
        if any(each.role == "membrane_potential" for each in (item, *views)):
            found[name] = unit or "mV"
        elif not declared:
            found[name] = unit
    return _in_millivolts(found)


def voltages(model: Model) -> dict[str, float]:
    """The observations of a membrane potential, each with the factor that takes it to mV."""
    if not _declares_roles(model):
        return _in_millivolts({name: item.unit for name, item in model.observations.items()})
    potentials = membrane_potentials(model)
    found: dict[str, float] = {}
    for name, item in model.observations.items():
        # A state's role carries over to its plain observation. A clamp's command has no spikes to score.
        shown = _shown_by(item)
        if item.role == "membrane_potential" or (shown in potentials and shown in model.states):
            found |= _in_millivolts({name: item.unit}) if item.unit else {name: potentials.get(shown, 1.0)}
    return found


def injected_currents(model: Model) -> list[str]:
    return _with_role(model, model.inputs, "injected_current", is_current)


def membrane_currents(model: Model) -> list[str]:
    """The observations that a voltage clamp makes."""
    return _with_role(model, model.observations, "membrane_current", is_current)


def electrode_currents(model: Model) -> list[str]:
    """The injected currents, and the states that are currents, such as one that an electrode has filtered."""
    return injected_currents(model) + [name for name, state in model.states.items() if is_current(state.unit)]


def resting_inputs(model: Model, recording: Recording | None) -> dict[str, float]:
    """No injected current; any other input, such as a temperature, as the recording starts."""
    injected = injected_currents(model)
    return {
        name: item.value or 0.0 if name in injected or recording is None else float(recording.inputs[name][0])
        for name, item in model.inputs.items()
    }


def _declares_roles(model: Model) -> bool:
    return any(
        item.role for kind in (model.inputs, model.states, model.observations) for item in kind.values()
    )


def _with_role(
    model: Model, items: Mapping[str, Input | State | Observation], role: Role, fits: Callable[[str], bool]
) -> list[str]:
    declared = _declares_roles(model)
    return [name for name, item in items.items() if (item.role == role if declared else fits(item.unit))]


def _shown_by(observation: Observation) -> str:
    """The symbol that an observation shows as it is, if any."""
    return observation.mean.name if observation.mean.op == "symbol" else ""


def _in_millivolts(units: Mapping[str, str]) -> dict[str, float]:
    return {name: convert(1.0, unit, "mV") for name, unit in units.items() if is_voltage(unit)}
