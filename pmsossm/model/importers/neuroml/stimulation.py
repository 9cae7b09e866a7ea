"""The inputs of one cell. Pulses become the run file's stimulus, and any other input an equation."""

from dataclasses import dataclass, field

from pmsossm.model.importers.neuroml.components import DESCRIPTIVE, Component, Context, Surroundings, linked
from pmsossm.model.importers.neuroml.units import Scaled, unit_of
from pmsossm.model.importers.sources import Element
from pmsossm.model.importers.terms import Term, number


@dataclass
class Stimulus:
    site: Element  # names the segment, and may weigh the input
    source: Element


@dataclass
class Electrode:
    """All that enters one compartment."""

    context: Context
    name: str
    amplitude: float  # in nA, a guess at what makes this cell fire
    stimuli: list[Stimulus] = field(default_factory=list)

    def current(self, outer: Component | Surroundings, where: str = "") -> Term:
        """In nA."""
        draft = self.context.draft
        total = draft.input(self.name, "nA", role="injected_current" if self.name == "I_ext" else "")
        entry, pulses = draft.inputs[-1], draft.pulses.setdefault(total.name, [])
        waiting = [(each.source, each.site.number("weight", 1)) for each in self.stimuli]
        for source, weight in waiting:
            kind = self.context.document.kind_of(source)
            if kind.core and kind.lineage[0] == "compoundInput":
                waiting += [(each, weight) for each in source.children if each.tag not in DESCRIPTIVE]
            elif kind.core and kind.lineage[0] == "pulseGenerator":
                units = self.context.document.units
                start, duration = (units.value(source, key, "time") for key in ("delay", "duration"))
                if start + duration > start:
                    pulses.append(
                        (start, start + duration, weight * units.value(source, "amplitude", "current"))
                    )
            else:
                component = linked(self.context, source, outer, source.get("id"), where)
                component.values["weight"] = Scaled(number(weight))
                total += component.exposed("i", source).to(unit_of("current")[1])
                draft.note(
                    f"{source.place} is written into the equations, and acts beside any recorded input"
                )
        largest = max((abs(each[2]) for each in pulses), default=0) or self.amplitude
        entry.keys["range"] = [float(f"{end:.2g}") for end in (-largest / 2, 2 * largest)]
        return total
