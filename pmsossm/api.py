"""The functions that Python users call. Bad input raises `InputError`, and a failed run `RunError`."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from pmsossm.errors import InputError
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.world import world
from pmsossm.pipeline import prediction, reporting, simulation
from pmsossm.pipeline.prediction import NewInput, Prediction
from pmsossm.pipeline.preparation import ArraysOrSeveral, GivenData
from pmsossm.pipeline.run import RunSource, read_run
from pmsossm.pipeline.simulation import Simulation
from pmsossm.results.records import Json, plain
from pmsossm.results.result import Result, load_result

PathLike = str | os.PathLike[str]


def fit(
    run: RunSource,
    output: PathLike,
    *,
    recordings: ArraysOrSeveral | None = None,
    validation: ArraysOrSeveral | None = None,
    overrides: Sequence[str] = (),
    communicator: Any = None,
    resume: bool = False,
    force: bool = False,
    time_limit: float | None = None,
    progress: bool = False,
) -> Result:
    """Estimate states and parameters, and write them to `output`. Every rank calls it, and gets the result.

    Args:
        run: The path of a run file, or a dict of the same shape.
        output: The HDF5 file to write, in a folder that all ranks see.
        recordings: Data in the place of the run's [[recordings]]: a dict of arrays in the model's names
            and units, with "time" in ms; or a `Recording`; or a list of either. Only rank 0 needs them.
        validation: The same, in the place of [[validation]].
        overrides: Changes to the run, such as "smoother.particles=5000".
        communicator: An mpi4py communicator. The default is all ranks of the launcher, or one process.
        resume: Continue from the checkpoint, if there is one.
        force: Replace an existing result.
        time_limit: Seconds after which to checkpoint and raise `Stopped`, as a stop signal does.
        progress: Show progress on standard error.
    """
    from pmsossm.pipeline import fitting

    options = fitting.FitOptions(
        overrides, resume, force, time_limit, progress, GivenData(recordings, validation)
    )
    with threadpool_limits(1), _ranks_of(communicator).guarded() as ranks:
        path = ranks.broadcast(Path(output))
        fitting.fit(run, path, ranks, options)
        with ranks.together():
            return load_result(path)


def simulate(
    run: RunSource, output: PathLike | None = None, *, overrides: Sequence[str] = (), force: bool = False
) -> Simulation:
    """Make recordings from a run's model and its [simulate] table, on the calling process alone.

    Args:
        run: The path of a run file, or a dict of the same shape.
        output: A .csv or .h5 file to write them to.
        overrides: Changes to the run, such as "simulate.duration=500".
        force: Write even over the result of a fit.
    """
    return simulation.simulate(read_run(run, overrides), _path(output), force=force)


def predict(
    result: Result | PathLike,
    recordings: NewInput | None = None,
    output: PathLike | None = None,
    *,
    stimulus: Mapping[str, Any] | None = None,
    parameters: Mapping[str, float] | None = None,
    overrides: Sequence[str] = (),
    force: bool = False,
) -> Prediction:
    """Run a fitted model freely, noise off, and score it, on the calling process alone.

    Args:
        result: A fit, or its path.
        recordings: A recording's file, a run file, or arrays as for `fit`, where observations are optional.
            The default is the fit's own validation recordings, or else the fitted ones.
        output: A .csv or .h5 file to write the prediction to.
        stimulus: In the place of recordings, a dict shaped as a [simulate] table.
        parameters: Values to use in the place of the fitted ones.
        overrides: Changes to the file's table, such as "window=[0, 3200]", or to the run file.
        force: Write even over the result of another fit.
    """
    with threadpool_limits(1):
        return prediction.predict(
            _result(result),
            recordings,
            _path(output),
            stimulus=stimulus,
            parameters=parameters,
            overrides=overrides,
            force=force,
        )


def report(result: Result | PathLike, output: PathLike, *, figures: PathLike | None = None) -> None:
    """Write one self-contained HTML page of plots, and with `figures` each plot as a file in that folder."""
    reporting.report(_result(result), Path(output), _path(figures))


def profile(
    result: Result | PathLike, parameters: Sequence[str] = (), *, points: int = 4, communicator: Any = None
) -> dict[str, Any]:
    """Profile likelihoods and their intervals, as `profile --json` gives them. Every rank calls it.

    Args:
        result: A fit, or its path.
        parameters: The names to profile. The default is all free parameters.
        points: On each side of the estimate.
        communicator: As for `fit`.
    """
    from pmsossm.pipeline import uncertainty

    names = [parameters] if isinstance(parameters, str) else parameters
    return _on_all(communicator, lambda ranks: uncertainty.profile(result, names, points, ranks))


def sample(
    result: Result | PathLike,
    output: PathLike,
    *,
    chains: int = 16,
    draws: int = 500,
    communicator: Any = None,
) -> dict[str, Any]:
    """Write samples of the parameters for ArviZ, and return what `sample --json` prints. Every rank calls it.

    Args:
        result: A fit, or its path.
        output: The .nc file to write.
        chains: Their number.
        draws: Kept of each chain.
        communicator: As for `fit`.
    """
    from pmsossm.pipeline import uncertainty

    return _on_all(communicator, lambda ranks: uncertainty.sample(result, Path(output), chains, draws, ranks))


def compare(
    first: Result | PathLike, second: Result | PathLike, *, communicator: Any = None
) -> dict[str, Any]:
    """Compare two fits of the same data, as `compare --json` does. Every rank calls it."""
    from pmsossm.pipeline import comparing

    return _on_all(communicator, lambda ranks: comparing.compare((first, second), ranks))


def _on_all(communicator: Any, job: Callable[[Ranks], Json]) -> Json:
    with threadpool_limits(1), _ranks_of(communicator).guarded() as ranks:
        return plain(job(ranks))


def _ranks_of(communicator: Any) -> Ranks:
    if communicator is None:
        return world()
    if not hasattr(communicator, "Allreduce") or not communicator:
        raise InputError("communicator: it must be an mpi4py communicator that this process belongs to")
    return Ranks(communicator)


def _result(result: Result | PathLike) -> Result:
    return result if isinstance(result, Result) else load_result(result)


def _path(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path)
