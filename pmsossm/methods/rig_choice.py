"""Stepwise selection of a rig's terms: which sets to try, and what problem each set makes."""

import dataclasses
import functools
import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.methods.diagnosis import noise_levels
from pmsossm.methods.rig_screen import NOISES, NOTICED
from pmsossm.model import graph
from pmsossm.neuro.rig.found import Rig
from pmsossm.neuro.rig.ranges import ranges_of
from pmsossm.neuro.rig.sites import is_clamp, possible_terms, sites_of
from pmsossm.neuro.rig.terms import named
from pmsossm.neuro.signals import membrane_potentials
from pmsossm.problem import Problem
from pmsossm.settings.rig import TERMS, RigSettings

Terms = list[str]  # sorted; with `doubted(term)` where what was stated of a term is estimated after all
CUTOFF, FREQUENCY = named("filter", "cutoff"), named("hum", "frequency")
# A term, and one to try in its place: their tests are much alike.
_RIVALS = (("synapses", "coloured_noise"), ("coloured_noise", "synapses"), ("coloured_noise", "drift"))
_STATES = {"electrode": 1, "hum": 2, "simulator": 0} | dict.fromkeys(NOISES, 1)
_MOST_ADDED_STATES = 16  # by one term, or half the model's own: the filter's cost grows with their square
_QUIET_MV = 0.02  # in a ms; less state noise than any living cell has


def doubted(term: str) -> str:
    return f"doubted {term}"


def screened_as(term: str) -> str:
    return "filter" if term == "simulator" else term.removeprefix("doubted ")


def plain(terms: Collection[str]) -> Terms:
    return [term for term in TERMS if term in terms]


@dataclass(frozen=True, eq=False)
class Choices:
    cell: Problem
    settings: RigSettings

    @functools.cached_property
    def optional(self) -> list[str]:
        model = self.cell.model
        # In voltage clamp the estimate stays that of least squares, which no colour of noise biases.
        allowed = set() if is_clamp(model) else possible_terms(model)
        sites, most = sites_of(model), max(_MOST_ADDED_STATES, len(model.states) // 2)
        counts = {term: len(sites) for term in TERMS} | {"electrode": sum(bool(s.current) for s in sites)}
        small = (t for t in allowed if counts[t] * _STATES.get(t, self.settings.filter_poles) <= most)
        return plain(set(small) & set(self.settings.optional))

    @property
    def mains(self) -> tuple[float, ...]:
        return (self.settings.hum,) if isinstance(self.settings.hum, float) else (50.0, 60.0)

    @functools.cached_property
    def stated(self) -> dict[str, float]:
        """What the run file says, and what all recordings agree on."""
        first, *others = (recording.rig for recording in self.cell.recordings)
        found = {name: value for name, value in first.items() if all(o.get(name) == value for o in others)}
        return found | ({CUTOFF: self.settings.filter} if isinstance(self.settings.filter, float) else {})

    def _can_doubt(self, term: str) -> bool:
        given = term == "filter" and isinstance(self.settings.filter, float)
        return not given and any(name.split()[0] == term for name in self.stated)

    def problem(self, terms: Terms, frequency: float) -> Problem:
        """The cell's free parameters come first."""
        rig = Rig(tuple(plain(terms)), self.settings.filter_poles)
        held = {
            name: value
            for name, value in (self.stated | {FREQUENCY: frequency}).items()
            if name in rig.around(self.cell.model).parameters and doubted(name.split()[0]) not in terms
        }
        free = tuple(name for name in ranges_of(self.cell, terms) if name not in held)
        return dataclasses.replace(rig, values=held, free=free).free_in(self.cell)

    def grid(self, problem: Problem, terms: Terms, known: Mapping[str, float]) -> Floats:
        """Rows of values to begin from: those `known`, with a few for each that is new."""
        ranges = ranges_of(self.cell, terms)
        options = [(known[name],) if name in known else ranges[name].starts for name in problem.space.free]
        if np.prod([len(each) for each in options]) > 32:  # several forced terms at once
            options = [each[len(each) // 2 :][:1] for each in options]
        return np.array(list(itertools.product(*options)), float)

    def additions(
        self, terms: Terms, strengths: Mapping[str, float], values: Mapping[str, float]
    ) -> list[Terms]:
        """The sets with one more term, the most promising first."""
        # Only hum passes the test for hum, but it passes the others too, so it comes first.
        order = sorted(strengths, key=lambda term: (term != "hum", -strengths[term]))
        noticed = [term for term in order if strengths[term] > NOTICED]
        if "filter" in noticed and self._floored(values):  # both change the shape of a spike
            noticed.insert(noticed.index("filter"), "simulator")
        more: list[list[str]] = []
        for term in noticed:
            if term in self.optional and term not in terms:
                more.append([term])
            if (term in self.optional or term in terms) and self._can_doubt(term):
                more.append([term, doubted(term)])
        if "filter" in self.optional and CUTOFF in self.stated:
            more.append(["filter"])
        return [sorted({*terms, *each}) for each in more if not set(each) <= set(terms)]

    def removals(self, terms: Terms, weak: Collection[str]) -> list[Terms]:
        """The sets without a term that a later one may have replaced."""
        doubtful = [term for term in terms if term in self.optional and term in weak]
        return [[each for each in terms if each not in (term, doubted(term))] for term in doubtful]

    def swaps(self, terms: Terms) -> list[Terms]:
        """The sets with a term's rival in its place."""
        return [
            sorted({*terms, rival} - {term})
            for term, rival in _RIVALS
            if term in terms and rival not in terms and {term, rival} <= set(self.optional)
        ]

    def _floored(self, values: Mapping[str, float], among: Sequence[str] | None = None) -> bool:
        """Whether a noise level is on its lower bound."""
        space, noises = self.cell.space, noise_levels(self.cell.model) if among is None else among
        return any(
            name in noises and values[name] <= low for name, low in zip(space.free, space.lower, strict=True)
        )

    def is_quiet(self, terms: Terms, values: Mapping[str, float]) -> bool:
        """Whether the data have no state noise, and so are a simulator's."""
        if "simulator" not in self.optional or "simulator" in terms or "synapses" in terms:
            return False
        model = self.cell.model
        factors, values = membrane_potentials(model), {**self.cell.space.fixed, **values}
        for name, state in model.states.items():
            used = graph.symbols(state.noise)
            if not used <= values.keys():
                return False
            limit = _QUIET_MV / factors[name] if name in factors else 0.0
            if abs(graph.evaluate(state.noise, values)) > limit and not self._floored(values, list(used)):
                return False
        return True
