"""The tables and keys of a model file."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, WrapValidator, model_validator

from pmsossm.model.amplifier import ClampTable
from pmsossm.model.definition import Goal
from pmsossm.model.groups import GroupsTable
from pmsossm.model.morphology import MAX_COMPARTMENTS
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


def _numbers(value: Any) -> tuple[float, ...]:
    values = value if isinstance(value, list) else [value]
    if not (values and all(is_number(each) and math.isfinite(each) for each in values)):
        raise ValueError(f"must be a finite number, or one for each compartment, not {shown(value)}")
    return tuple(map(float, values))


def _sizes(value: Any) -> tuple[float, ...]:
    if wrong := [each for each in _numbers(value) if not 1e-12 < each < 1e12]:
        raise ValueError(f"must be above 0 and of a cell's size, not {wrong[0]:g}")
    return _numbers(value)


def _places(value: Any) -> tuple[float, ...]:
    if wrong := [each for each in _numbers(value) if each not in (0, 0.5, 1)]:
        raise ValueError(f"must be 0, 0.5 or 1, not {wrong[0]:g}")
    return _numbers(value)


def _pair_of_sizes(value: Any) -> tuple[float, ...]:
    if not (isinstance(value, list) and len(value) == 2):
        raise ValueError(f"must be a pair [near, far], not {shown(value)}")
    return _sizes(value)


def _selection(value: Any) -> str:
    parts = value if isinstance(value, list) else [value]
    if not (
        parts and all(isinstance(part, str) or (type(part) is int and abs(part) < 1e9) for part in parts)
    ):
        raise ValueError(f'must name compartments, as [0, 3], "1:8" or "soma, axon" do, not {shown(value)}')
    return ",".join(map(str, parts))


def _or_listed(value: Any, otherwise: Callable[[Any], Any]) -> Any:
    return _numbers(value) if isinstance(value, list) else otherwise(value)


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
Sizes = Annotated[tuple[float, ...], PlainValidator(_sizes)]
# A family may give a list, with a number for each member. None is left once families are written out.
_OrListed = WrapValidator(_or_listed)


class _Quantity(Table):
    unit: str = Field("", pattern=r"^[^\x00-\x1f]*$", max_length=100)
    description: str = ""


class ParameterTable(_Quantity):
    value: Annotated[Number | None, _OrListed] = None
    bounds: Bounds | None = None
    log: Flag = False
    usual: Number | None = None
    shared: Flag = False

    @model_validator(mode="after")
    def _agrees_with_the_bounds(self) -> Self:
        if self.log and self.bounds and self.bounds[0] <= 0:
            raise ValueError("log = true needs bounds above 0")
        if self.usual is not None and self.bounds and not self.bounds[0] <= self.usual <= self.bounds[1]:
            raise ValueError(f"usual = {self.usual:g} lies outside the bounds, {list(self.bounds)}")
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


class CompartmentsTable(Table):
    count: Annotated[int, Field(strict=True, ge=1, le=MAX_COMPARTMENTS)] | None = None
    parents: list[Annotated[int, Field(strict=True)]] | None = Field(
        None, min_length=1, max_length=MAX_COMPARTMENTS
    )
    swc: Annotated[str, Field(strict=True, min_length=1)] | None = None
    max_length: Annotated[Number, Field(gt=0)] | None = None
    length: Sizes = ()
    diameter: Sizes = ()
    attach: Annotated[tuple[float, ...], PlainValidator(_places)] = ()
    area: Sizes = ()
    halves: list[Annotated[tuple[float, ...], PlainValidator(_pair_of_sizes)]] = Field([])
    regions: dict[str, Annotated[str, PlainValidator(_selection)]] = Field({})

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        given = self.model_fields_set
        if len(given & {"count", "parents", "swc"}) != 1:
            raise ValueError("give exactly one of 'count', 'parents' and 'swc'")
        geometry = sorted(given & {"length", "diameter", "attach", "area", "halves"})
        if geometry and self.swc:
            raise ValueError(f"'{geometry[0]}' does not go with 'swc', which gives the geometry")
        if geometry and not given >= {"length", "diameter"}:
            raise ValueError("a geometry needs both 'length' and 'diameter'")
        if self.max_length and not self.swc:
            raise ValueError("'max_length' goes with 'swc'")
        return self


class ModelFile(Table):
    description: str = ""
    goal: Goal = "parameters"
    compartments: CompartmentsTable | None = None
    files: dict[str, str] = Field({})  # the text of each file that the model names
    clamp: ClampTable | None = None
    groups: GroupsTable | None = None
    parameters: dict[str, Annotated[ParameterTable, BeforeValidator(_parameter_table)]] = Field({})
    inputs: dict[str, InputTable] = Field({})
    functions: dict[str, Expression] = Field({})
    expressions: dict[str, Annotated[Expression, _OrListed]] = Field({})
    states: dict[str, StateTable] = Field({})
    observations: dict[str, ObservationTable] = Field({})
