"""Parameters that act far apart in a large model can be nudged in one lane (Curtis, Powell and Reid, 1974).

Those of a lane have one colour. What the lane changes in an observation is put down to the nearest of them.
"""

from dataclasses import dataclass

import numpy as np

from pmsossm.arrays import Flags, Floats, Indices
from pmsossm.kernels.kalman import Kalman, kalman
from pmsossm.model import graph
from pmsossm.problem import Problem


@dataclass(frozen=True, eq=False)
class Colouring:
    colours: Indices  # of each parameter
    owners: Indices  # observations x colours: the nearest parameter; one row, if all are alike

    @classmethod
    def one_each(cls, count: int) -> "Colouring":
        return cls(np.arange(count), np.arange(count)[None])

    @classmethod
    def within(cls, reach: int, distances: Floats, kinds: Flags) -> "Colouring":
        """Greedily. `distances` is parameters x observations; only those of a kind share a colour."""
        felt = (distances <= distances.min(axis=1, keepdims=True) + reach).astype(np.float32)
        clash = (felt @ felt.T > 0) | (kinds[:, None] != kinds)
        colours = np.full(len(felt), -1)
        for parameter in np.argsort(distances[:, 0], kind="stable"):  # outwards, which is best for a tree
            colours[parameter] = np.setdiff1d(range(len(felt)), colours[clash[parameter]])[0]
        groups = [np.flatnonzero(colours == colour) for colour in range(colours.max() + 1)]
        return cls(colours, np.column_stack([each[distances[each].argmin(axis=0)] for each in groups]))

    @property
    def lanes(self) -> int:
        return int(self.owners.shape[1])

    def moves(self, nudges: Floats) -> Floats:
        """A row for each lane."""
        return np.where(self.colours == np.arange(self.lanes)[:, None], nudges, 0.0)

    def and_own_lanes(self, count: int) -> "Colouring":
        """With so many more parameters, which act everywhere."""
        more = np.tile(len(self.colours) + np.arange(count), (len(self.owners), 1))
        return Colouring(
            np.append(self.colours, self.lanes + np.arange(count)), np.hstack([self.owners, more])
        )

    def total(self, sums: Floats, columns: "Colouring | None" = None) -> Floats:
        """By parameter, from each row of `owners` x lanes, and x those of `columns`."""
        if columns is None:
            return np.bincount(self.owners.ravel(), sums.ravel(), len(self.colours)).astype(float)
        shape = len(self.colours), len(columns.colours)
        places = self.owners[:, :, None] * shape[1] + columns.owners[:, None, :]
        return np.bincount(places.ravel(), sums.ravel(), shape[0] * shape[1]).astype(float).reshape(shape)


def coloured(problem: Problem, reach: int) -> Colouring:
    """No two parameters of a colour are within `reach` links of one observation. With 0, each has its own."""
    if not reach:
        return Colouring.one_each(len(problem.space.free))
    compiled = kalman(problem.model, "double")
    sizes_noise = np.isin(problem.space.free, list(compiled.noise_parameters or ()))
    return Colouring.within(reach, _to_observations(problem, compiled), sizes_noise)


def _to_observations(problem: Problem, compiled: Kalman) -> Floats:
    """Links from each free parameter to each observation. Where none lead there, the most that any could."""
    assert compiled.table is not None
    model, far = problem.model, len(compiled.uncertain)
    from_states = np.column_stack(
        [compiled.distances[:, each].min(axis=1, initial=far) for each in compiled.table.sighted]
    )
    row_of = {name: at for at, name in enumerate(problem.space.free)}
    found = np.full((len(row_of), len(model.observations)), float(far))

    def rows(*nodes: graph.Node | None) -> list[int]:
        return [
            row_of[n] for n in graph.symbols(*(each for each in nodes if each is not None)) if n in row_of
        ]

    for name, distances in zip(compiled.uncertain, from_states, strict=True):
        state = model.states[name]
        own = rows(state.drift, state.noise, *state.initial)
        found[own] = np.minimum(found[own], distances)
    for at, each in enumerate(model.observations.values()):
        own, around = rows(each.mean, each.sd, each.dof), from_states[compiled.table.sighted[at]]
        found[own] = np.minimum(found[own], around.min(axis=0, initial=far))
        found[own, at] = 0
    for name in model.states.keys() - set(compiled.uncertain):  # such a state may drive any other
        found[rows(model.states[name].drift, *model.states[name].initial)] = 0
    return found
