"""The `[rig]` table: which of the rig's terms a fit must have, must not have, or may choose."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pmsossm.data.spec import RecordingSpec
from pmsossm.toml_file import Flag, Table, shown

TERMS = ("electrode", "filter", "hum", "synapses", "coloured_noise", "drift", "simulator")
_CUTOFFS_KHZ = 0.01, 200.0
_MAINS_HZ = 10.0, 1000.0


def _choice(unit: str = "", within: tuple[float, float] | None = None) -> BeforeValidator:
    def check(value: Any) -> Any:
        if isinstance(value, bool) or value == "auto":
            return value
        if within and isinstance(value, int | float) and within[0] <= value <= within[1]:
            return float(value)
        number = f", or a number from {within[0]:g} to {within[1]:g} {unit}" if within else ""
        raise ValueError(f'must be true, false or "auto"{number}, not {shown(value)}')

    return BeforeValidator(check)


Choice = Annotated[Flag | Literal["auto"], _choice()]


class RigSettings(Table):
    search: Flag = True  # False: a term that is "auto" is off
    electrode: Choice = "auto"
    electrode_recording: RecordingSpec | None = None  # small noise, from which the electrode is measured
    filter: Annotated[Flag | float | Literal["auto"], _choice("kHz", _CUTOFFS_KHZ)] = "auto"
    filter_poles: Annotated[int, Field(strict=True, ge=1, le=8)] = 4
    hum: Annotated[Flag | float | Literal["auto"], _choice("Hz", _MAINS_HZ)] = "auto"
    synapses: Choice = "auto"
    coloured_noise: Choice = "auto"
    drift: Choice = "auto"
    simulator: Choice = "auto"

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.electrode_recording and self.electrode is False:
            raise ValueError(
                "`electrode_recording` measures the electrode, which `electrode = false` leaves out"
            )
        return self

    @property
    def forced(self) -> tuple[str, ...]:
        measured = ("electrode",) * (self.electrode_recording is not None)
        return tuple(term for term in TERMS if term in measured or getattr(self, term) not in ("auto", False))

    @property
    def optional(self) -> tuple[str, ...]:
        left = (term for term in TERMS if getattr(self, term) == "auto" and term not in self.forced)
        return tuple(left) if self.search else ()
