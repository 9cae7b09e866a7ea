"""The tables and keys of a model file."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from pmsossm.model.definition import Goal
from pmsossm.toml_file import Flag, Number, Table, quotes_hint, shown


def is_number(value: Any) -> bool:
    return isinstance(value, float) or (type(value) is int and abs(value) < 1e308)


def ordered_pair(value: Any, *, equal: bool = False, infinite: bool = False) -> tuple[float, float]:
    """`value` as (low, high). The options allow equal ends and infinite ends."""
    if not (isinstance(value, list | tuple) and len(value) == 2 and all(map(is_number, value))):
        raise ValueError(f"must be two numbers, [low, high], not {shown(value)}")
    low, high = map(float, value)
    if math.isnan(low) or math.isnan(high) or not (infinite or math.isfinite(high - low)):
        raise ValueError(f"must be two {'' if infinite else 'finite '}numbers, not {shown(value)}")
    if low > high:
        raise ValueError(f"{shown(value)} is reversed; write [{value[1]}, {value[0]}]")
    if low == high and not equal:
        raise ValueError(f"the ends of {shown(value)} are equal; the first must be below the second")
    return low, high


def _expression(value: Any) -> str | float:
    if isinstance(value, str):
        return value
    if is_number(value) and math.isfinite(value):
        return float(value)
    raise ValueError(f"must be a finite number or an expression in quotes, not {shown(value)}")


def _one_or_two(value: Any) -> tuple[str | float, ...]:
    if isinstance(value, list) and len(value) != 2:
        raise ValueError(f"must be one value or a pair [low, high], not {shown(value)}")
    return tuple(map(_expression, value if isinstance(value, list) else [value]))


def _parameter_table(value: Any) -> Any:
    if not (is_number(value) or isinstance(value, dict)):
        raise ValueError(
            f"must be a number or a table such as {{ value = 1, bounds = [0, 2] }}, not {shown(value)}"
            + (quotes_hint(value) or "; a formula belongs under [expressions]" * isinstance(value, str))
        )
    return value if isinstance(value, dict) else {"value": value}


Bounds = Annotated[tuple[float, float], BeforeValidator(lambda value: ordered_pair(value))]
Range = Annotated[tuple[float, float], BeforeValidator(lambda value: ordered_pair(value, equal=True))]
Limits = Annotated[tuple[float, float], BeforeValidator(lambda value: ordered_pair(value, infinite=True))]
Expression = Annotated[str | float, PlainValidator(_expression)]


class _Quantity(Table):
    unit: str = Field("", pattern=r"^[^\x00-\x1f]*$", max_length=100)
    description: str = ""


class ParameterTable(_Quantity):
    value: Number | None = None
    bounds: Bounds | None = None
    log: Flag = False

    @model_validator(mode="after")
    def _log_needs_positive_bounds(self) -> Self:
        if self.log and self.bounds and self.bounds[0] <= 0:
            raise ValueError("log = true needs bounds above 0")
        return self


class InputTable(_Quantity):
    value: Number | None = None
    range: Range | None = None
    role: Literal["injected_current", "membrane_potential"] | None = None


class StateTable(_Quantity):
    drift: Expression
    noise: Expression = 0.0
    initial: Annotated[tuple[str | float, ...], PlainValidator(_one_or_two)]
    limits: Limits | None = None
    role: Literal["membrane_potential"] | None = None


class ObservationTable(_Quantity):
    mean: Expression
    sd: Expression | None = None
    distribution: Literal["normal", "student_t", "poisson"] = "normal"
    dof: Expression | None = None
    role: Literal["membrane_potential", "membrane_current"] | None = None

    @model_validator(mode="after")
    def _keys_suit_the_distribution(self) -> Self:
        for key, needed in (
            ("sd", self.distribution != "poisson"),
            ("dof", self.distribution == "student_t"),
        ):
            if needed != (getattr(self, key) is not None):
                verb = "needs the key" if needed else "takes no"
                raise ValueError(f"distribution = \"{self.distribution}\" {verb} '{key}'")
        return self


class ModelFile(Table):
    description: str = ""
    goal: Goal = "parameters"
    parameters: dict[str, Annotated[ParameterTable, BeforeValidator(_parameter_table)]] = Field({})
    inputs: dict[str, InputTable] = Field({})
    functions: dict[str, Expression] = Field({})
    expressions: dict[str, Expression] = Field({})
    states: dict[str, StateTable] = Field({})
    observations: dict[str, ObservationTable] = Field({})
