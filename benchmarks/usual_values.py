"""The `usual` values of a model: halfway from those it has to the mean of some cells' estimates.

python -m benchmarks.usual_values first.h5 second.h5 [--size C_m]

The results must be of one model, within its own bounds. Each is first scaled to the same size of cell.
"""

import argparse
from pathlib import Path

import numpy as np

import pmsossm
from pmsossm.methods.coordinates import Coordinates
from pmsossm.methods.starts import around_the_middle
from pmsossm.neuro.size import grow_with_size
from pmsossm.problem import Problem
from pmsossm.settings.parameters import ParameterSpace


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("results", type=Path, nargs="+")
    parser.add_argument("--size", default="C_m", help="the parameter that is scaled to its bounds' middle")
    arguments = parser.parse_args()
    results = list(map(pmsossm.load_result, arguments.results))
    free = results[0].parameters
    lower, upper = np.array([each.bounds for each in free.values()]).T
    space = ParameterSpace({}, tuple(free), lower, upper, np.array([each.log for each in free.values()]))
    problem, cube = Problem(results[0].model, space, tuple(results[0].recordings), 0), Coordinates(space)
    size = space.free.index(arguments.size)
    middle = around_the_middle(problem, 1, 0)[0]
    found = np.array([[result.parameters[name].estimate for name in free] for result in results])
    scaled = np.where(
        grow_with_size(problem), found * cube.to_natural(middle)[size] / found[:, size, None], found
    )
    halfway = cube.to_natural((middle + cube.to_cube(scaled).mean(axis=0)) / 2)
    for name, value in zip(free, halfway, strict=True):
        print(name, np.format_float_positional(value, precision=2, fractional=False, trim="-"))


if __name__ == "__main__":
    main()
