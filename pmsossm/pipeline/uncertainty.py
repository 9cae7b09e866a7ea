"""`profile` and `sample`: more on a finished fit's uncertainty. Both are collective."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.errors import InputError, did_you_mean
from pmsossm.methods import metropolis
from pmsossm.methods.diagnosis import listed
from pmsossm.methods.profiles import profiles
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.tasks import share
from pmsossm.pipeline.fitted import estimate_in, has_sound_likelihood, normal_draws, objective_in, problem_in
from pmsossm.pipeline.outputs import check_output, spare_result
from pmsossm.results import layout
from pmsossm.results.files import new_hdf5
from pmsossm.results.records import Json
from pmsossm.results.result import Result, load_result
from pmsossm.version import __version__

_BETTER = 0.5  # log-likelihood: a move of one standard deviation
_MOST_R_HAT = 1.05
_LEAST_DRAWS = 4


def _with_intervals(path: Path, wanted: str) -> Result:
    result = load_result(path)
    problem_in(result)
    if not result.interval_method:
        raise InputError(
            f"{path}: the fit has no intervals, so {wanted} would mislead; see `pmsossm summary`"
        )
    return result


def profile(path: Path, names: Sequence[str], side: int, ranks: Ranks) -> Json:
    with ranks.together():
        result = _with_intervals(path, "profiles")
        if not has_sound_likelihood(result):
            source = "the model with terms of the rig" if result.rig else f"the {result.interval_method}"
            raise InputError(
                f"{path}: profiles need the Gaussian filter's likelihood to hold for the model as it is, but "
                f"this fit's intervals come from {source}; use those"
            )
        free, names = list(result.parameters), list(dict.fromkeys(names or result.parameters))
        for name in names:
            if name not in free:
                raise InputError(f"{path}: there is no free parameter '{name}'{did_you_mean(name, free)}")
    objective = objective_in(result, ranks)
    point = ranks.broadcast(objective.cube.to_cube(estimate_in(result)))
    found = dict(zip(names, profiles(objective, point, [*map(free.index, names)], side, ranks), strict=True))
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


def sample(path: Path, output: Path, chains: int, draws: int, ranks: Ranks) -> Json:
    """Chains come in whole groups, one to a task."""
    with ranks.together():
        result = _with_intervals(path, "samples")
        if draws < _LEAST_DRAWS:
            raise InputError(f"--draws: a chain needs at least {_LEAST_DRAWS}, not {draws}")
        if ranks.is_root:
            check_output(output, [path], (".nc",))
            spare_result(output, force=False)
    groups, heights, warnings = -(-chains // metropolis.CHAINS), None, []
    if has_sound_likelihood(result):
        objective, method = objective_in(result, ranks), "Metropolis-Hastings"
        point, seed = objective.cube.to_cube(estimate_in(result)), result.settings.seed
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
