"""`profile` and `sample`: more on a finished fit's uncertainty. Both are collective."""

import numbers
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.errors import InputError, did_you_mean
from pmsossm.methods import metropolis
from pmsossm.methods.diagnosis import listed
from pmsossm.methods.outcome import FISHER, JACKKNIFE
from pmsossm.methods.profiles import profiles
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.tasks import share
from pmsossm.pipeline.fitted import GivenFit, normal_draws, opened, summit_in
from pmsossm.pipeline.outputs import check_output, spare_result
from pmsossm.results import layout
from pmsossm.results.files import new_hdf5
from pmsossm.results.records import Json
from pmsossm.results.result import Result
from pmsossm.version import __version__

_BETTER = 0.5  # log-likelihood: a move of one standard deviation
_MOST_R_HAT = 1.05
_LEAST_DRAWS = 4


def _with_intervals(fit: GivenFit, wanted: str) -> Result:
    result = opened(fit)
    if not result.interval_method:
        raise InputError(
            f"{result.path}: the fit has no intervals, so {wanted} would mislead; see `pmsossm summary`"
        )
    return result


def _check_count(name: str, count: int, least: int) -> None:
    if not isinstance(count, numbers.Integral) or count < least:
        raise InputError(f"{name}: it must be a whole number of at least {least}, not {count!r}")


def profile(fit: GivenFit, names: Sequence[str], side: int, ranks: Ranks) -> Json:
    with ranks.together():
        result = _with_intervals(fit, "profiles")
        if result.interval_method not in (FISHER, JACKKNIFE):
            raise InputError(
                f"{result.path}: profiles need the Gaussian filter, which does not hold for this fit; its "
                f"intervals come from the {result.interval_method}, so use those"
            )
        _check_count("points", side, 1)
        free, names = list(result.parameters), list(dict.fromkeys(names or result.parameters))
        for name in names:
            if name not in free:
                raise InputError(
                    f"{result.path}: there is no free parameter '{name}'{did_you_mean(name, free)}"
                )
    columns, misfit = [*map(free.index, names)], result.interval_method == JACKKNIFE
    found = dict(
        zip(names, profiles(*summit_in(result, ranks), columns, side, ranks, misfit=misfit), strict=True)
    )
    warnings = []
    if better := [name for name, each in found.items() if each.falls.min() < -_BETTER]:
        warnings.append(
            f"A better fit than the estimate lies along the profile of {listed(better)}. Fit again with a "
            "larger refine.starts."
        )
    parameters = {
        name: {
            "estimate": result.parameters[name].estimate,
            "unit": result.parameters[name].unit,
            "fit_interval": result.parameters[name].interval,
            **each._asdict(),
        }
        for name, each in found.items()
    }
    return {"parameters": parameters, "warnings": warnings}


def sample(fit: GivenFit, output: Path, chains: int, draws: int, ranks: Ranks) -> Json:
    """Chains come in whole groups, one to a task."""
    with ranks.together():
        result = _with_intervals(fit, "samples")
        _check_count("chains", chains, 1)
        _check_count("draws", draws, _LEAST_DRAWS)
        if ranks.is_root:
            check_output(output, [result.path], (".nc",))
            spare_result(output, force=False)
    groups, heights, warnings = -(-chains // metropolis.CHAINS), None, []
    if result.interval_method == FISHER and not result.rig:  # a rig's filter costs several times as much
        (objective, point), method = summit_in(result, ranks), "Metropolis-Hastings"
        seed = result.settings.seed
        parts = share(ranks, lambda at: metropolis.chains(objective, point, draws, [seed, at]), range(groups))
        samples, heights = (np.concatenate(each)[:chains] for each in zip(*parts, strict=True))
        ratios = zip(result.parameters, metropolis.split_r_hat(samples), strict=True)
        if unmixed := [name for name, ratio in ratios if not ratio < _MOST_R_HAT]:
            warnings.append(f"The chains have not mixed in {listed(unmixed)}; raise --draws.")
    else:
        method = f"a normal approximation to the fit's intervals ({result.interval_method})"
        samples = normal_draws(result, chains * draws).reshape(chains, draws, -1)
    ranks.on_root(lambda: _write(output, result, samples, heights, method))
    return {"chains": chains, "draws": draws, "method": method, "warnings": warnings}


def _write(output: Path, result: Result, samples: Floats, heights: Floats | None, method: str) -> None:
    """ArviZ's groups, in netCDF-4, which is HDF5 with dimension scales."""
    names = [f"{name}_" if name in ("chain", "draw") else name for name in result.parameters]
    units = [each.unit for each in result.parameters.values()]
    groups = {"posterior": list(zip(names, samples.transpose(2, 0, 1), units, strict=True))}
    if heights is not None:
        groups["sample_stats"] = [("lp", heights, "")]
    with new_hdf5(output) as file:
        for title, variables in groups.items():
            group = file.create_group(title)
            group.attrs.update(
                inference_library="pmsossm", inference_library_version=__version__, method=method
            )
            sizes = zip(("chain", "draw"), samples.shape, strict=False)
            axes = [layout.put_axis(group, name, np.arange(size)) for name, size in sizes]
            for name, values, unit in variables:
                layout.put(group, name, values, axes, unit)
