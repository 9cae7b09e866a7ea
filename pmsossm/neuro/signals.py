"""Which of a model's signals are voltages and currents, told by their units."""

from pmsossm.data.recording import Recording
from pmsossm.data.units import convert, is_current, is_voltage
from pmsossm.model.definition import Model


def millivolts(unit: str) -> float | None:
    """The mV in one `unit`; None unless it is a voltage."""
    return convert(1.0, unit, "mV") if is_voltage(unit) else None


def voltages(model: Model) -> dict[str, float]:
    """The observations that are voltages, each with the factor that takes it to mV."""
    return {name: factor for name, item in model.observations.items() if (factor := millivolts(item.unit))}


def currents(model: Model) -> list[str]:
    return [name for name, item in model.inputs.items() if is_current(item.unit)]


def resting_inputs(model: Model, recording: Recording | None) -> dict[str, float]:
    """No injected current; any other input, such as a temperature, as the recording starts."""
    injected = currents(model)
    return {
        name: item.value or 0.0 if name in injected or recording is None else float(recording.inputs[name][0])
        for name, item in model.inputs.items()
    }
