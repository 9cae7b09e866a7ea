"""What is known of a parameter before the fit. A prior acts as one more measurement of it."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Discriminator, Field, Tag

from pmsossm.arrays import Floats
from pmsossm.toml_file import Number, Table

_Positive = Annotated[Number, Field(gt=0)]
_LEAST_SHARE = 1e-12  # of the median, in the place of a bound of 0, whose logarithm is not finite


class Normal(Table):
    kind: Literal["normal"] = "normal"
    mean: Number
    sd: _Positive

    def error(self, values: Floats) -> Floats:
        """In standard deviations."""
        return (values - self.mean) / self.sd

    def slope(self, values: Floats) -> Floats:
        """Of `error`."""
        return np.full_like(values, 1 / self.sd)

    def __str__(self) -> str:
        return f"normal({self.mean!r}, {self.sd!r})"


class LogNormal(Table):
    kind: Literal["log-normal"] = "log-normal"
    median: _Positive
    log_sd: _Positive  # of the natural logarithm

    def error(self, values: Floats) -> Floats:
        return np.log(np.maximum(values / self.median, _LEAST_SHARE)) / self.log_sd

    def slope(self, values: Floats) -> Floats:
        return 1 / (self.log_sd * np.maximum(values, _LEAST_SHARE * self.median))

    def __str__(self) -> str:
        return f"log-normal({self.median!r}, {self.log_sd!r})"


def _tag(value: Any) -> str | None:
    kind = value.get("kind") if isinstance(value, Mapping) else getattr(value, "kind", None)
    return f"<{kind}>" if kind in ("normal", "log-normal") else None


Prior = Annotated[
    Annotated[Normal, Tag("<normal>")] | Annotated[LogNormal, Tag("<log-normal>")],
    Discriminator(
        _tag,
        custom_error_type="prior",
        custom_error_message='must be a table such as { kind = "normal", mean = 120, sd = 10 } or '
        '{ kind = "log-normal", median = 120, log_sd = 0.1 }',
    ),
]
