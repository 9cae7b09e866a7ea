import inspect
import json
import tomllib

import numpy as np
import pytest

import pmsossm
from tests.fits import NO_REFINEMENT, RUN, unbroken, write_run
from tests.mpi import run_script


def test_every_public_name_is_documented_and_typed():
    for name in set(pmsossm.__all__) - {"__version__"}:
        thing = getattr(pmsossm, name)
        assert thing.__doc__
        if inspect.isfunction(thing):
            assert thing.__annotations__.keys() == {*inspect.signature(thing).parameters, "return"}


def test_importing_loads_nothing_and_a_warm_fit_only_what_it_uses(tmp_path):
    unbroken(NO_REFINEMENT)
    source = """
        import json, sys
        heavy = {"numpy", "h5py", "pydantic", "mpi4py", "numba", "scipy", "matplotlib", "pint", "neo", "rich"}
        import pmsossm
        loaded = [sorted(heavy & set(sys.modules))]
        pmsossm.fit(sys.argv[1], sys.argv[2], overrides=["refine.enabled=false"])
        print(json.dumps([*loaded, sorted(heavy & set(sys.modules))]))
    """
    done = run_script(source, arguments=[write_run(tmp_path), tmp_path / "fit.h5"])
    assert (json.loads(done.stdout), done.stderr) == ([[], ["h5py", "numpy", "pydantic"]], "")


def test_arrays_and_a_dict_give_the_bits_of_files(tmp_path):
    expected = pmsossm.load_result(unbroken(NO_REFINEMENT))
    write_run(tmp_path)
    run = tomllib.loads(RUN) | {
        "model": tmp_path / "leaky.toml",
        "seed": np.int64(3),
        "refine": {"enabled": False},
    }
    run["parameters"]["gain"] = np.array([0.5, 4])
    arrays = [{"time": list(each.time), **each.inputs, **each.observations} for each in expected.recordings]
    assert pmsossm.fit(run, tmp_path / "fit.h5", recordings=arrays).values == expected.values


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"recordings": []}, "empty"),
        ({"recordings": np.zeros((3, 9))}, 'keys "time", "u", "y"'),
        ({"recordings": {"time": [0, 1], "u": 0}}, "no sample of y"),
        ({"recordings": {"time": [0, 1], "u": 0, "y": [1]}}, "shape"),
        ({"time_limit": -1}, "above 0"),
        ({"communicator": 4}, "mpi4py communicator"),
    ],
)
def test_bad_arguments_are_named(tmp_path, options, cause):
    with pytest.raises(pmsossm.InputError, match=cause):
        pmsossm.fit(write_run(tmp_path), tmp_path / "fit.h5", **options)


def test_sub_communicators_fit_their_own_cells_and_fail_alone(tmp_path):
    expected = pmsossm.load_result(unbroken(NO_REFINEMENT)).values
    source = """
        from mpi4py import MPI
        import json, pmsossm

        cell = MPI.COMM_WORLD.rank // 2
        group = MPI.COMM_WORLD.Split(cell)
        try:
            pmsossm.fit("run.toml", f"{cell}.h5", communicator=group, overrides=["smoother.lag=-1"])
        except pmsossm.InputError:
            overrides = ["refine.enabled=false", f"seed={3 + cell}"]
            result = pmsossm.fit("run.toml", f"{cell}.h5", communicator=group, overrides=overrides)
        found = MPI.COMM_WORLD.gather([result.ranks, result.values])
        if found:
            print(json.dumps(found))
    """
    write_run(tmp_path)
    first, second, third = json.loads(run_script(source, ranks=3, cwd=tmp_path).stdout)
    assert first == second == [2, expected]
    assert (third[0], third[1] != expected) == (1, True)
