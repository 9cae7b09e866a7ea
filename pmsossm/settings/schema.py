"""The tables and keys of a run file, with their defaults. Times are in ms, and paths stay as written."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, field_validator, model_validator

from pmsossm.data.spec import RecordingSpec
from pmsossm.model.definition import Goal
from pmsossm.model.schema import Bounds, Range, is_number, ordered_pair
from pmsossm.settings.priors import Prior
from pmsossm.settings.rig import RigSettings
from pmsossm.toml_file import Flag, Number, Table, quotes_hint, shown

_EULER_DT = 0.01
_PAPER_DEFAULTS = {
    "scale_bounds": (0.0, 10.0),
    "proposal": "bootstrap",
    "integrator": "euler",
    "dt": _EULER_DT,
    "boundary": "clip",
    "initial_covariance": "identity",
}


def _whole(value: Any) -> Any:
    """TOML reads 1e6 as a float. Beyond 2^53 a float may not be the number that was written."""
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53 else value


def _not_below_zero(value: Any) -> tuple[float, float]:
    pair = ordered_pair(value, equal=True)
    if pair[0] < 0:
        raise ValueError(f"cannot go below 0, but is {shown(value)}")
    return pair


Whole = Annotated[int, Field(strict=True, ge=0, le=2**63 - 1), BeforeValidator(_whole)]
Count = Annotated[int, Field(strict=True, ge=1, le=2**63 - 1), BeforeValidator(_whole)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
NotNegativeRange = Annotated[tuple[float, float], BeforeValidator(_not_below_zero)]
Integrator = Literal["exponential", "euler"]


class FreeParameter(Table):
    """A parameter to estimate. What is None comes from the model."""

    bounds: Bounds | None = None
    log: Flag | None = None
    prior: Prior | None = None


def _parameter_form(value: Any) -> Any:
    if isinstance(value, list | tuple):
        if len(value) == 2 and is_number(value[0]) and value[0] == value[1]:
            raise ValueError(f"the bounds are equal; to fix the parameter, write {value[0]} alone")
        return {"bounds": ordered_pair(value)}
    if isinstance(value, Mapping) and "value" in value:
        raise ValueError("to fix the parameter, write the number alone; to estimate it, leave 'value' out")
    if is_number(value) or isinstance(value, Mapping | FreeParameter):
        return value
    if value == "free":
        return {}
    raise ValueError(
        f'must be a number, [low, high], "free" or a table with bounds, log or prior, not {shown(value)}'
        + quotes_hint(value)
    )


# The tags cannot be mistaken for keys, so messages leave them out.
ParameterSetting = Annotated[
    Annotated[Number, Tag("<fixed>")] | Annotated[FreeParameter, Tag("<free>")],
    Discriminator(lambda value: "<fixed>" if is_number(value) else "<free>"),
    BeforeValidator(_parameter_form),
]


class SmootherSettings(Table):
    method: Literal["default", "paper"] = "default"
    particles: Count | None = None  # None: 100 x (1 + free parameters + states)
    passes: Count = 1  # more go over the data again, with cooler moves
    lag: Whole = 100
    mean_rate: Fraction = 0.01
    covariance_rate: Fraction = 0.01
    scale_rate: NotNegative = 0.01
    scale_bounds: NotNegativeRange = (0.1, 0.5)
    proposal: Literal["guided", "bootstrap"] = "guided"
    integrator: Integrator = "exponential"
    dt: Positive = 0.025  # the longest step
    precision: Literal["double", "single"] = "double"
    boundary: Literal["reflect", "clip"] = "reflect"
    initial_covariance: Literal["range", "identity"] = "range"
    resample_below: Fraction = 0.5  # effective size, as a fraction of the particles

    @model_validator(mode="before")
    @classmethod
    def _dependent_defaults(cls, table: Any) -> Any:
        if isinstance(table, Mapping) and table.get("method") == "paper":
            return {**_PAPER_DEFAULTS, **table}
        if isinstance(table, Mapping) and table.get("integrator") == "euler":
            return {"dt": _EULER_DT, **table}
        return table


class RefineSettings(Table):
    enabled: Flag = True
    goal: Goal | None = None  # None: the model's
    starts: Count = 16
    iterations: Count = 100
    particle_runs: Whole = 1000  # the most runs of the particle filter, where the Gaussian one fails


class CheckpointSettings(Table):
    every: Positive = 600.0  # seconds of wall time


class Steps(Table):
    """A current that jumps to a random amplitude after each random duration."""

    kind: Literal["steps"] = "steps"
    amplitude: Range
    duration: NotNegativeRange = (0.0, 20.0)

    @field_validator("duration")
    @classmethod
    def _steps_take_time(cls, duration: tuple[float, float]) -> tuple[float, float]:
        if duration[1] == 0:
            raise ValueError("the longest duration must be above 0")
        return duration


def _pulse(value: Any) -> Any:
    if not (isinstance(value, list | tuple) and len(value) == 3 and all(map(is_number, value))):
        raise ValueError(f"must be three numbers, [start, end, amplitude], not {shown(value)}")
    if not value[0] < value[1]:
        raise ValueError(f"a pulse must start before it ends, but [start, end, amplitude] is {shown(value)}")
    return value


class Pulses(Table):
    kind: Literal["pulses"] = "pulses"
    pulses: tuple[Annotated[tuple[Number, Number, Number], BeforeValidator(_pulse)], ...]
    baseline: Number = 0.0


def _stimulus_tag(value: Any) -> str | None:
    kind = value.get("kind") if isinstance(value, Mapping) else getattr(value, "kind", None)
    return "<constant>" if is_number(value) else f"<{kind}>" if kind in ("steps", "pulses") else None


Stimulus = Annotated[
    Annotated[Number, Tag("<constant>")]
    | Annotated[Steps, Tag("<steps>")]
    | Annotated[Pulses, Tag("<pulses>")],
    Discriminator(
        _stimulus_tag,
        custom_error_type="stimulus",
        custom_error_message='must be a number, or a table with kind = "steps" or kind = "pulses"',
    ),
]


class SimulateSettings(Table):
    duration: Positive = 1000.0
    interval: Positive = 0.1
    recordings: Count = 1
    dt: Positive = 0.001
    integrator: Integrator = "exponential"
    seed: Whole | None = None  # None: the run's
    settle: NotNegative = 0.0  # without input or noise, before time 0
    noise: Flag = True
    parameters: dict[str, Number] = Field({})  # the true values
    intervals: dict[str, Positive] = Field({})  # of observations with a slower rate
    observed: tuple[str, ...] | None = None  # None: all
    stimulus: dict[str, Stimulus] = Field({})
    like: RecordingSpec | None = None  # whose times and inputs to use

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.observed is not None and (not self.observed or len(set(self.observed)) < len(self.observed)):
            raise ValueError("'observed' must name at least one observation, and none twice")
        if self.like is not None:
            return self
        if self.interval > self.duration:
            raise ValueError(
                f"interval ({self.interval:g} ms) is longer than duration ({self.duration:g} ms)"
            )
        if not math.isfinite(self.duration / self.interval):
            raise ValueError(f"interval ({self.interval:g} ms) is too short")
        for name, slower in self.intervals.items():
            if slower < self.interval:
                raise ValueError(f"intervals.{name} ({slower:g} ms) is below interval ({self.interval:g} ms)")
        return self


class Settings(Table):
    model: Annotated[str, Field(strict=True, min_length=1)]
    seed: Whole = 0
    recordings: list[RecordingSpec] = Field([])
    validation: list[RecordingSpec] = Field([])
    parameters: dict[str, ParameterSetting] = Field({})
    smoother: SmootherSettings = SmootherSettings()
    refine: RefineSettings = RefineSettings()
    rig: RigSettings = RigSettings()
    checkpoint: CheckpointSettings = CheckpointSettings()
    simulate: SimulateSettings | None = None

    @model_validator(mode="before")
    @classmethod
    def _the_paper_does_not_refine(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        smoother, refine = table.get("smoother"), table.get("refine", {})
        method = (
            smoother.get("method") if isinstance(smoother, Mapping) else getattr(smoother, "method", None)
        )
        if method == "paper" and isinstance(refine, Mapping):
            return {**table, "refine": {"enabled": False, **refine}}
        return table
