"""NeuroML's `cell`: a morphology with channels, ion pools and a cable equation."""

import functools
import itertools
from collections.abc import Callable, Iterable

from pmsossm.model.importers import terms
from pmsossm.model.importers.neuroml.components import DESCRIPTIVE, Component, Context, Surroundings, linked
from pmsossm.model.importers.neuroml.expressions import BadExpression, evaluated
from pmsossm.model.importers.neuroml.kinds import formula
from pmsossm.model.importers.neuroml.segments import Morphology
from pmsossm.model.importers.neuroml.stimulation import Electrode, Stimulus
from pmsossm.model.importers.neuroml.units import Scaled, of, unit_of
from pmsossm.model.importers.sources import Element
from pmsossm.model.importers.terms import ZERO, Term, call, number
from pmsossm.toml_file import shown

DEFAULT_CALCIUM = {"concentration": 5e-5, "extConcentration": 2.0}  # mM, as in NEURON
_DEFAULTS = {"specificCapacitance": 1.0, "initMembPotential": -65.0, "resistivity": 35.4}  # NEURON's too
_PER_AREA = 1e5  # one nA/um^2 in uA/cm^2
_TYPICAL_DRIVE = 3.0  # uA/cm^2
_SETTINGS = ("specificCapacitance", "initMembPotential", "resistivity", "spikeThresh", "species")


class Cell:
    def __init__(self, context: Context, element: Element, world: Surroundings) -> None:
        self.context, self.draft, self.element = context, context.draft, element
        self.morphology = Morphology(self._part("morphology"))
        self.size = len(self.morphology.shape.parents)
        self.everywhere = "all" if self.size > 1 else ""
        self.parts = [
            part
            for group in self._part("biophysicalProperties").children
            for part in (group.children if group.tag not in DESCRIPTIVE else ())
            if part.tag not in DESCRIPTIVE
        ]
        self.regions: dict[str, str] = {}
        self.currents: list[tuple[Component, list[int]]] = []
        self.pools: list[tuple[Component, list[int]]] = []
        self.voltage = self.draft.state("V", "mV", self.everywhere)
        if self.size > 1:
            self.draft.compartments = {**self.morphology.table(), "regions": self.regions}
            self.area = terms.name(self.draft.fresh("area"))
            self.draft.families.add("area")
        else:
            self.area = self.draft.parameter("area", float(f"{self.morphology.shape.area[0]:.8g}"), "um^2")
        given: dict[str, Callable[[], Scaled]] = {
            "v": lambda: of(terms.name(self.voltage.name), "voltage"),
            "surfaceArea": lambda: of(self.area, "area"),
            "vShift": lambda: Scaled(ZERO),
        }
        for pool in ("", "2"):
            given[f"iCa{pool}"] = functools.partial(self._ion_current, f"iCa{pool}", f"ca{pool}")
            for name, key in ((f"caConc{pool}", "concentration"), (f"caConcExt{pool}", "extConcentration")):
                given[name] = functools.partial(self._concentration, name, f"ca{pool}", key)
        self.inside = Surroundings({name: functools.cache(give) for name, give in given.items()}, world)

    def _part(self, tag: str) -> Element:
        known = (*DESCRIPTIVE, "morphology", "biophysicalProperties", "biophysicalProperties2CaPools")
        if unknown := [each for each in self.element.children if each.tag not in known]:
            raise unknown[0].error("a cell has no place for this")
        found = self.element.first(tag, f"{tag}2CaPools")
        if not (found or self.element.get(tag)):
            raise self.element.error(f"the cell has no <{tag}>")
        return found or self.context.document.component(self.element, tag, tag)

    def build(self, stimuli: list[Stimulus]) -> None:
        self._place_mechanisms()
        draft, soma, voltage = self.draft, self.morphology.soma(), terms.name(self.voltage.name)
        ionic = draft.expression("iChannels", self._density(self.currents), "uA/cm^2", self.everywhere)
        inflow = self._injected(stimuli, soma)
        if self.size > 1:
            inflow += call("axial_current", voltage, self._setting("resistivity", "resistivity"))
        capacitance = self._setting("specificCapacitance", "specificCapacitance")
        self.voltage.keys["drift"] = (ionic + number(_PER_AREA) * inflow / self.area) / capacitance
        self.voltage.keys["initial"] = self._setting("initMembPotential", "voltage")
        draft.observe_voltage(self.voltage, terms.name(f"{voltage}[{soma}]") if self.size > 1 else voltage)

    def _where(self, compartments: Iterable[int], users: Iterable[Element] = ()) -> str:
        """The compartments as the model file names them: by the users' groups, or else by number."""
        chosen, groups = sorted(compartments), {each.get("segmentGroup"): each for each in users}
        if len(chosen) == self.size:
            return self.everywhere
        if (
            groups
            and all(
                name.isascii() and name.isidentifier() and name not in ("all", "parent", "children")
                for name in groups
            )
            and not any(each.get("segment") for each in groups.values())
        ):
            self.regions |= {
                name: _ranges(self.morphology.compartments(each)) for name, each in groups.items()
            }
            return ", ".join(groups)
        return _ranges(chosen)

    def _sites(self, part: Element) -> list[Element]:
        return part.all("variableParameter") or [part]

    def _place_mechanisms(self) -> None:
        document, placed = self.context.document, {}
        for part in self.parts:
            lineage = document.lineage(part)
            if part.tag in _SETTINGS[:-1]:
                continue
            if not {"baseChannelDensity", "baseChannelPopulation", "species"} & set(
                document.kind_of(part).lineage
            ):
                raise part.error(f"a cell has no place for a {lineage[0]}")
            placed[part] = sorted(
                {each for site in self._sites(part) for each in self.morphology.compartments(site)}
            )
            if not placed[part]:
                self.draft.note(f"{part.place} covers the centre of no compartment, and so has no effect")
                del placed[part]
        channels = self._shared_channels(placed)
        for part, compartments in placed.items():
            where = self._where(compartments, self._sites(part))
            filled = {"ionChannel": channels[part]} if part in channels else None
            name = part.get("id") or part.tag
            component = Component(self.context, part, self.inside, name, where=where, filled=filled)
            (self.pools if "species" in component.kind.lineage else self.currents).append(
                (component, compartments)
            )
            if part.all("variableParameter"):
                self._vary(component)
            if "baseChannelPopulation" in component.kind.lineage and len(compartments) > 1:
                raise part.error("a population of channels must lie in one compartment; give it a 'segment'")

    def _shared_channels(self, placed: dict[Element, list[int]]) -> dict[Element, Component]:
        """The densities of one channel share its gates, unless they shift its voltage."""
        document, users = self.context.document, dict[Element, list[Element]]()
        shared: dict[Element, Component] = {}
        for part in placed:
            kind = document.kind_of(part)
            if kind.core and "ionChannel" in kind.links and kind.variables["vShift"].role == "constant":
                users.setdefault(document.component(part, "ionChannel", "baseIonChannel"), []).append(part)
        for channel, parts in users.items():
            covered = [each for part in parts for each in placed[part]]
            if len(set(covered)) < len(covered):
                self.draft.note(
                    f"{parts[-1].place} overlaps another density of its channel; here the two add"
                )
            where = self._where(set(covered), [site for part in parts for site in self._sites(part)])
            shared |= dict.fromkeys(
                parts, linked(self.context, channel, self.inside, parts[0].get("id"), where)
            )
        return shared

    def _vary(self, density: Component) -> None:
        """Give it a density that is a function of the path from the root, times a factor to fit."""
        key = "permeability" if "permeability" in density.kind.variables else "condDensity"
        unit, scale = unit_of(density.kind.variables[key].dimension)
        name = self.draft.fresh(f"{density.prefix}_{key}")
        factor = self.draft.parameter(f"{density.prefix}_factor", 1.0)
        for site in density.element.all("variableParameter"):
            rule = site.first("inhomogeneousValue")
            if site.get("parameter") != key or not rule:
                raise site.error(f"only '{key}' can vary here, by an <inhomogeneousValue>")
            if compartments := self.morphology.compartments(site):
                where = self._where(compartments, [site])
                self.draft.define(
                    name, factor * self._profile(rule, compartments, where).to(scale), unit, where
                )
        density.values[key] = Scaled(terms.name(name), scale)

    def _profile(self, rule: Element, compartments: list[int], where: str) -> Scaled:
        wanted = rule.need("inhomogeneousParameter")
        groups = self.morphology.groups.values()
        found = [
            (each, group)
            for group in groups
            for each in group.all("inhomogeneousParameter")
            if each.get("id") == wanted
        ]
        if not found:
            raise rule.error(f"no segment group defines {shown(wanted)}")
        lengths = self.morphology.path_lengths(*found[0])
        values = [float(f"{lengths[each]:.8g}") for each in compartments]
        name = self.draft.fresh(wanted)
        self.draft.define(name, values if where else number(values[0]), "", where)

        def meaning(used: str) -> Scaled:
            if used != found[0][0].get("variable"):
                raise BadExpression(f"unknown name {shown(used)}")
            return Scaled(terms.name(name))

        try:
            return evaluated(formula(rule), meaning)
        except BadExpression as error:
            raise rule.error(str(error)) from None

    def _density(self, currents: list[tuple[Component, list[int]]]) -> Term:
        """Their sum in uA/cm^2."""
        parts = []
        for component, compartments in currents:
            if "baseChannelPopulation" in component.kind.lineage:
                term = number(_PER_AREA) * component.exposed("i", component.element).to(1e-9) / self.area
            else:
                term = component.exposed("iDensity", component.element).to(unit_of("currentDensity")[1])
            if len(compartments) < self.size:
                if (
                    term.name not in self.draft.families
                    or component.values.get("iDensity", [None])[0] != term
                ):
                    self.draft.define(
                        name := self.draft.fresh(f"{component.prefix}_current"),
                        term,
                        "uA/cm^2",
                        component.where,
                    )
                    term = terms.name(name)
                term = call("optional", term)
            parts.append(term)
        return terms.total(parts)

    def _ion_current(self, name: str, ion: str) -> Scaled:
        density = self._density([each for each in self.currents if each[0].element.get("ion") == ion])
        return of(
            self.draft.expression(name, density * self.area / _PER_AREA, "nA", self.everywhere), "current"
        )

    def _concentration(self, name: str, ion: str, key: str) -> Scaled:
        pools = [
            each for each in self.pools if (each[0].element.get("ion") or each[0].element.get("id")) == ion
        ]
        pieces = [(pool.get(key).to(1), compartments, pool.element) for pool, compartments in pools]
        covered = {each for _, compartments in pools for each in compartments}
        if len(covered) < sum(len(compartments) for _, compartments in pools):
            raise pools[-1][0].element.error(f"this overlaps another pool of '{ion}'")
        if rest := sorted(set(range(self.size)) - covered):
            pieces.append(
                (self.draft.parameter(f"{name}_fixed", DEFAULT_CALCIUM[key], "mM"), rest, self.element)
            )
            if not pools:
                self.draft.note(
                    f"{self.element.place} has no pool of '{ion}', "
                    f"so {name} is NEURON's {DEFAULT_CALCIUM[key]:g} mM"
                )
        return of(self._piecewise(name, pieces, "mM"), "concentration")

    def _piecewise(self, wanted: str, pieces: list[tuple[Term, list[int], Element]], unit: str) -> Term:
        if len(pieces) == 1:
            return pieces[0][0]
        name = self.draft.fresh(wanted)
        for term, compartments, user in pieces:
            whole = user is not self.element and compartments == self.morphology.compartments(user)
            self.draft.define(name, term, unit, self._where(compartments, [user] if whole else []))
        return terms.name(name)

    def _setting(self, tag: str, dimension: str) -> Term:
        """A property of the membrane. Where several apply, the last one holds."""
        chosen = {
            each: part
            for part in self.parts
            if part.tag == tag
            for each in self.morphology.compartments(part)
        }
        parts, pieces, unit = dict.fromkeys(chosen.values()), [], unit_of(dimension)[0]
        for part in parts:
            name = tag if len(parts) == 1 else f"{tag}_{part.get('segmentGroup') or 'all'}"
            value = self.draft.parameter(
                name, self.context.document.units.value(part, "value", dimension), unit
            )
            pieces.append((value, sorted(each for each in chosen if chosen[each] is part), part))
        if rest := sorted(set(range(self.size)) - chosen.keys()):
            value = self.draft.parameter(f"{tag}_elsewhere" if chosen else tag, _DEFAULTS[tag], unit)
            pieces.append((value, rest, self.element))
            self.draft.note(
                f"{self.element.place} lacks <{tag}>{' in part' * bool(chosen)}, "
                f"so the parameter {value} is NEURON's {_DEFAULTS[tag]:g} {unit}"
            )
        return self._piecewise(tag, pieces, unit)

    def _injected(self, stimuli: list[Stimulus], soma: int) -> Term:
        amplitude = _TYPICAL_DRIVE * sum(self.morphology.shape.area) / _PER_AREA
        electrodes = {soma: Electrode(self.context, "I_ext", amplitude)}
        for each in stimuli:
            site = self.morphology.site(each.site)
            electrodes.setdefault(site, Electrode(self.context, f"I_ext_{site}", amplitude)).stimuli.append(
                each
            )
        if self.size == 1:
            return electrodes[soma].current(self.inside)
        name = self.draft.fresh("iInjected")
        for site, electrode in electrodes.items():
            self.draft.define(name, electrode.current(self.inside, str(site)), "nA", str(site))
        return call("optional", terms.name(name))


def _ranges(compartments: list[int]) -> str:
    runs = [
        [each for _, each in run]
        for _, run in itertools.groupby(enumerate(compartments), lambda x: x[1] - x[0])
    ]
    return ", ".join(f"{run[0]}:{run[-1] + 1}" if len(run) > 1 else str(run[0]) for run in runs)
