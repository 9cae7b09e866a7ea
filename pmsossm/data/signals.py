"""A model's inputs and observations as a recording must supply them, and which clamp they imply."""

from dataclasses import dataclass

from pmsossm.data.contents import Clamp
from pmsossm.data.spec import SignalSpec
from pmsossm.data.units import is_current, is_voltage
from pmsossm.model.definition import Model


@dataclass(frozen=True)
class Signal:
    """An input or observation of the model, and what the run file says of it."""

    name: str
    unit: str
    observed: bool
    spec: SignalSpec
    optional: bool = False
    largest: float = 0.0  # the size of the model's own range for an input
    clamp: Clamp | None = None  # set for what the amplifier imposes, and for the cell's response to that

    def key(self, name: str) -> str:
        return f"`signals.{self.name}.{name}`"

    @property
    def is_potential(self) -> bool:
        """Whether this is the voltage across a membrane, measured or imposed."""
        return is_voltage(self.unit) and (self.observed or self.clamp == "voltage")


def clamp_of(model: Model) -> tuple[Clamp | None, set[str]]:
    """The model's clamp, and the signals that take part in it. Roles decide, and failing those, units."""
    inputs, observations = model.inputs.items(), model.observations.items()
    injected = {name for name, each in inputs if is_current(each.unit) or each.role == "injected_current"}
    commands = {name for name, each in inputs if each.role == "membrane_potential"}
    if injected and not commands:
        return "current", injected | {name for name, each in observations if is_voltage(each.unit)}
    currents = {name for name, each in observations if each.role == "membrane_current"}
    currents = currents or {name for name, each in observations if is_current(each.unit)}
    if not commands and currents:
        commands = {name for name, each in inputs if is_voltage(each.unit)}
    return ("voltage", commands | currents) if commands else (None, set())
