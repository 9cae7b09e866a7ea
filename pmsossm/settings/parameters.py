"""Which of a model's parameters a run fixes, and where it searches for the others."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pmsossm.arrays import Floats
from pmsossm.errors import did_you_mean
from pmsossm.model import graph
from pmsossm.model.definition import Model, Parameter
from pmsossm.settings.priors import Prior
from pmsossm.settings.schema import FreeParameter, Settings
from pmsossm.toml_file import Key, Source

_FARTHEST_PRIOR, _NARROWEST_PRIOR = 4.0, 1e7  # its standard deviations: to the bounds, and between them


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    fixed: dict[str, float]
    free: tuple[str, ...]  # in the model's order
    lower: Floats  # in natural units
    upper: Floats
    log: NDArray[np.bool_]
    priors: Mapping[str, Prior] = field(default_factory=dict)  # those of fixed parameters are ignored

    def prior_errors(self, values: Floats) -> Floats:
        """How many of its prior's standard deviations each value is off; 0 without a prior."""
        return self._of_priors("error", values)

    def prior_slopes(self, values: Floats) -> Floats:
        return self._of_priors("slope", values)

    def log_prior(self, values: Floats) -> Floats:
        """Of natural values, whose last axis is the free parameters. Its highest is 0."""
        return -0.5 * (self.prior_errors(values) ** 2).sum(axis=-1)

    def _of_priors(self, measure: str, values: Floats) -> Floats:
        found = np.zeros(np.shape(values))
        for column, name in enumerate(self.free):
            if name in self.priors:
                found[..., column] = getattr(self.priors[name], measure)(values[..., column])
        return found

    def to_search(self, values: ArrayLike) -> Floats:
        """Natural values on the scale of the search. The last axis is the free parameters."""
        converted = np.array(values, dtype=np.float64)
        converted[..., self.log] = np.log(converted[..., self.log])
        return converted

    def from_search(self, values: ArrayLike) -> Floats:
        """The inverse of `to_search`."""
        converted = np.array(values, dtype=np.float64)
        converted[..., self.log] = np.exp(converted[..., self.log])
        return converted


def with_families_written_out(settings: Settings, model: Model) -> Settings:
    """`settings` with the members of each family that it names. A member's own entry wins."""

    def members(
        table: Mapping[str, Any], families: Mapping[str, Sequence[str]], known: Collection[str]
    ) -> dict[str, Any]:
        named = {name: families[name] for name in table if name in families and name not in known}
        named = {name: found for name, found in named.items() if any(each in known for each in found)}
        spread = {each: table[name] for name, found in named.items() for each in found if each in known}
        return spread | {name: value for name, value in table.items() if name not in named}

    changes: dict[str, Any] = {"parameters": members(settings.parameters, model.families, model.parameters)}
    if plan := settings.simulate:
        observed = members(dict.fromkeys(plan.observed or ()), model.observed_families, model.observations)
        changes["simulate"] = plan.model_copy(
            update={
                "parameters": members(plan.parameters, model.families, model.parameters),
                "stimulus": members(plan.stimulus, model.families, model.inputs),
                "intervals": members(plan.intervals, model.observed_families, model.observations),
                "observed": tuple(observed) or None,
            }
        )
    return settings.model_copy(update=changes) if model.families or model.observed_families else settings


def resolve_parameters(settings: Settings, model: Model, place: str) -> ParameterSpace:
    """Join the run file's choices to the model's. Also checks the names under [simulate]."""
    source, settings = Source(place), with_families_written_out(settings, model)
    _check_names(settings, model, source)
    fixed: dict[str, float] = {}
    free: dict[str, tuple[float, float, bool]] = {}
    priors: dict[str, Prior] = {}
    for name, parameter in model.parameters.items():
        setting = settings.parameters.get(
            name, FreeParameter() if parameter.value is None else parameter.value
        )
        if isinstance(setting, FreeParameter):
            free[name] = _search_range(setting, parameter, settings.smoother.method, source)
            if setting.prior:
                _check_prior(name, setting.prior, free[name], settings, source)
                priors[name] = setting.prior
        else:
            fixed[name] = setting
    _check_spreads(model, fixed, source)
    lower, upper, log = np.array(list(free.values()), dtype=np.float64).reshape(-1, 3).T.copy()
    return ParameterSpace(fixed, tuple(free), lower, upper, log.astype(bool), priors)


def _check_prior(
    name: str, prior: Prior, bounds: tuple[float, float, bool], settings: Settings, source: Source
) -> None:
    key, (low, high, _) = ("parameters", name, "prior"), bounds
    if not settings.refine.enabled:
        raise source.error(key, "only refinement uses a prior; set refine.enabled = true, or leave it out")
    if prior.kind == "log-normal" and low < 0:
        raise source.error(key, f"a log-normal prior needs bounds from 0 up, but they are {[low, high]}")
    with np.errstate(over="ignore"):
        below, above = prior.error(np.array([low, high]))
    if below > _FARTHEST_PRIOR or above < -_FARTHEST_PRIOR:
        raise source.error(key, f"the prior lies outside the bounds, {[low, high]}; check its unit")
    if above - below > _NARROWEST_PRIOR:
        raise source.error(key, "the prior is as good as one value; to fix the parameter, write that alone")


def _search_range(
    setting: FreeParameter, parameter: Parameter, method: str, source: Source
) -> tuple[float, float, bool]:
    key = ("parameters", parameter.name)
    bounds = setting.bounds or parameter.bounds
    if bounds is None:
        fix = f"write {parameter.name} = [low, high] under [parameters], or a number to fix it"
        raise source.error(key, f"it is to be estimated, but the model gives it no bounds; {fix}")
    if setting.log and bounds[0] <= 0:
        raise source.error(key, f"log = true needs bounds above 0, but they are {list(bounds)}")
    inherited = parameter.log and bounds[0] > 0 and method != "paper"
    return (*bounds, inherited if setting.log is None else setting.log)


def _check_spreads(model: Model, fixed: dict[str, float], source: Source) -> None:
    """Refuse a negative observation noise. Zero is left alone: `simulate` makes clean data with it."""
    for observation in model.observations.values():
        if observation.sd is None:
            continue
        used = graph.symbols(observation.sd)
        if used <= fixed.keys() and not graph.evaluate(observation.sd, fixed) >= 0:
            values = ", ".join(f"{name} = {fixed[name]:g}" for name in sorted(used))
            raise source.error(["parameters"], f"with {values}, the sd of {observation.name} is not positive")


def _check_names(settings: Settings, model: Model, source: Source) -> None:
    def check(key: Key, names: Iterable[str], known: Collection[str], kind: str) -> None:
        for name in names:
            if name not in known:
                cause = f"the model {model.name} has no {kind} '{name[:80]}'{did_you_mean(name, known)}"
                raise source.error(key, cause)

    check(["parameters"], settings.parameters, model.parameters, "parameter")
    if simulate := settings.simulate:
        check(["simulate", "parameters"], simulate.parameters, model.parameters, "parameter")
        check(["simulate", "stimulus"], simulate.stimulus, model.inputs, "input")
        check(["simulate", "intervals"], simulate.intervals, model.observations, "observation")
        check(["simulate", "observed"], simulate.observed or (), model.observations, "observation")
