"""One `[[recordings]]` or `[[validation]]` table of a run file. Paths stay as they were written."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator


def _require_name_or_position(value: Any) -> Any:
    if (isinstance(value, str) and value.strip()) or (type(value) is int and value >= 0):
        return value
    raise ValueError("should be a name, or a position counted from 0")


def _require_label(value: Any) -> Any:
    label = str(value) if type(value) is int else value
    if isinstance(label, str) and re.fullmatch(r"[A-Za-z0-9_]{1,40}", label):
        return label
    raise ValueError('should be a short name of letters, digits and _, such as "drug"')


def _require_amount(value: Any) -> Any:
    if isinstance(value, str) and value.strip():
        return value
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        return value
    raise ValueError('should be a finite number, or a number with a unit such as "-14 mV"')


def _require_area(value: Any) -> Any:
    if isinstance(value, str) and value.strip():
        return value
    raise ValueError('should be a number with a unit, in quotes, such as "1200 um^2"')


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Duration = Annotated[float, Field(strict=True, allow_inf_nan=False, gt=0)]
Position = Annotated[int, Field(strict=True, ge=0)]
Text = Annotated[str, Field(strict=True, min_length=1)]
NameOrPosition = Annotated[int | str, BeforeValidator(_require_name_or_position)]
Amount = Annotated[float | str, BeforeValidator(_require_amount)]  # a bare number is in the model's unit
Axis = Literal["channel", "sweep", "sample"]


class SignalSpec(BaseModel):
    """Where one input or observation of the model comes from."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    file: Text | None = None  # default: the recording's
    channel: NameOrPosition | None = None
    unit: Annotated[str, Field(strict=True)] | None = None  # of the numbers in the file; overrides its label
    scale: Number = 1.0  # an amplifier's gain, or -1 for the other sign convention
    offset: Amount = 0.0  # added last
    interval: Duration | None = None  # ms, for a signal sampled at its own rate
    value: Number | None = None  # a constant input, in `unit` or else the model's
    keep_spikes: Annotated[bool, Field(strict=True)] = False  # in a current that swings with the cell's own

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.value is not None:
            for key in ("file", "channel", "interval"):
                if getattr(self, key) is not None:
                    raise ValueError(f"`value` makes a constant, so it cannot stand with `{key}`")
        if self.scale == 0:
            raise ValueError("`scale` cannot be 0; for a constant input, use `value`")
        return self


class RecordingSpec(BaseModel):
    """A file, or one file to a signal, and the part of it to use."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    file: Text | None = None
    signals: dict[str, SignalSpec] = Field(default_factory=dict)
    group: Annotated[str, BeforeValidator(_require_label)] | None = None
    own: tuple[Text, ...] | None = None  # the parameters that its group does not share with the others
    sweeps: tuple[Position, ...] | None = None
    window: tuple[Number, Number] | None = None  # ms; from the first, up to but without the second
    resample: Duration | None = None  # ms
    blank_after_steps: Duration | None = None  # ms of observations left out after each step of the command
    interval: Duration | None = None  # ms between samples; overrides the file's own times
    time: NameOrPosition | None = None  # the column, variable or file that holds the times
    time_unit: Text | None = None
    area: Annotated[str, BeforeValidator(_require_area)] | None = None  # of the membrane
    junction_potential: Number = 0.0  # mV, subtracted from every observed or clamped voltage
    padding: Literal["trim", "keep"] = "trim"  # NaN or zeros at the end of a sweep
    check_values: Annotated[bool, Field(strict=True)] = True  # refuse values implausible for their unit
    encoding: Text | None = None  # of a text file
    decimal: Literal[".", ","] | None = None  # of a text file
    axes: tuple[Axis, ...] | None = None  # of an array in a MATLAB, HDF5 or NumPy file

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.file is None:
            for name, signal in self.signals.items():
                if signal.file is None and signal.value is None:
                    raise ValueError(f"signals.{name} needs a `file`, because the recording names none")
            if not any(signal.file for signal in self.signals.values()):
                raise ValueError("a recording needs a `file`, or `signals` that each name one")
        if self.window is not None and self.window[0] >= self.window[1]:
            raise ValueError(f"`window` must start before it ends, but is {list(self.window)}")
        if self.sweeps is not None:
            if not self.sweeps:
                raise ValueError("`sweeps` is empty; leave it out to use all sweeps")
            if len(set(self.sweeps)) < len(self.sweeps):
                raise ValueError("`sweeps` names a sweep twice, which would count its data twice")
        if self.axes is not None and ("sample" not in self.axes or len(set(self.axes)) < len(self.axes)):
            raise ValueError('`axes` must name "sample", and no axis twice')
        return self
