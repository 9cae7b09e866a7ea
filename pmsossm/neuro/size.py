"""A cell's size, which scales its capacitances and conductances together."""

import re

import numpy as np

from pmsossm.arrays import Flags
from pmsossm.problem import Problem

_OF_A_WHOLE_CELL = re.compile(r"[munpµμ]?[SF](/m?s)?")  # and not for each unit of area


def grow_with_size(problem: Problem) -> Flags:
    """Which of the free parameters do, among those on a log scale."""
    units = (problem.model.parameters[name].unit for name in problem.space.free)
    return problem.space.log & np.array([bool(_OF_A_WHOLE_CELL.fullmatch(unit)) for unit in units], bool)
