"""A mechanism under voltage clamp: its INITIAL block, and one step of BREAKPOINT with what that solves."""

import contextlib
import math
import re
from pathlib import Path

from pmsossm.model.importers import terms
from pmsossm.model.importers.draft import Draft, Entry
from pmsossm.model.importers.nmodl.statements import Key, Machine
from pmsossm.model.importers.nmodl.stepping import NoLimit, drift_of_step
from pmsossm.model.importers.nmodl.syntax import Listing, Node
from pmsossm.model.importers.terms import ONE, ZERO, Term, number

# What NEURON gives a mechanism unless it is told otherwise.
_OUTSIDE = {
    **{"celsius": (6.3, "degC"), "diam": (500.0, "um"), "area": (157079.63, "um^2")},
    **{"ena": (50.0, "mV"), "ek": (-77.0, "mV"), "eca": (132.4579, "mV")},
    **{"nai": (10.0, "mM"), "nao": (140.0, "mM"), "ki": (54.4, "mM"), "ko": (2.5, "mM")},
    **{"cai": (5e-5, "mM"), "cao": (2.0, "mM")},
}
_NATURE = {
    "faraday": 96485.33212331001,
    "k-mole": 8.31446261815324,
    "R": 8.31446261815324,
    "pi": math.pi,
    "e": 1.602176634e-19,
}
_MEASURE = re.compile(r"([0-9.e+]+)? ?(kilo|milli|)(?:coul(?:ombs?)?|joules?/(?:degC|degK|K|kelvin))?")
_REFUSED = {
    "NetReceiveBlock": ("NET_RECEIVE", "events cannot be expressed"),
    "Pointer": ("POINTER", "a link to another mechanism cannot be expressed"),
    "BbcorePointer": ("BBCOREPOINTER", "a link to another mechanism cannot be expressed"),
    "FunctionTableBlock": ("FUNCTION_TABLE", "its values are not in this file"),
    "BeforeBlock": ("BEFORE", "this block cannot be expressed"),
    "AfterBlock": ("AFTER", "this block cannot be expressed"),
    "ConstructorBlock": ("CONSTRUCTOR", "this block cannot be expressed"),
    "RandomVarList": ("RANDOM", "random draws cannot be expressed"),
}
_ROUTINES = ("FunctionBlock", "ProcedureBlock", "DerivativeBlock", "KineticBlock", "LinearBlock")
_LONGEST_ARRAY = 1000


def read_nmodl(path: Path, text: str) -> Draft:
    listing = Listing(path, text)
    tree = listing.parse()
    for node in tree.below(*_REFUSED):
        raise listing.error(*_REFUSED[node.kind])
    draft = Draft(listing.files, credit=[each for each in listing.remarks if each.strip()])
    _Mechanism(tree, listing, draft).write()
    return draft


class _Mechanism:
    def __init__(self, tree: Node, listing: Listing, draft: Draft) -> None:
        self.tree, self.listing, self.draft = tree, listing, draft
        declarations = list(tree.below("ParamAssign", "AssignedDefinition", "ConstantVar", "FactorDef"))
        self.declared = {each.text: each for each in declarations}
        self.units = {
            each.text: unit[-1].text.replace("m2", "m^2")
            for each in declarations
            if (unit := each.all("Unit"))
        }
        self.ions = {each.text for each in tree.below("ReadIonVar", "WriteIonVar")}
        self.ion_currents = {f"i{each.text}" for each in tree.below("Useion")}
        routines = {each.text: each for each in tree.all(*_ROUTINES)}
        macros = {each.text: float(each.children[1].text) for each in tree.all("Define")}
        self.machine = Machine(listing, draft, routines, self.units, macros, self._given)
        self.given: dict[str, Term] = {"t": terms.name("t"), "v": draft.clamp()}
        self.given["dt"] = terms.name(draft.fresh("dt"))  # never defined: it must drop out
        self.states: dict[str, Entry] = {}
        self.started: dict[str, Term] = {}  # as INITIAL leaves them
        self.stepped: set[str] = set()  # the variables that a step sets
        self.stale: dict[str, Term] = {}  # read in a step before it is set there

    def write(self) -> None:
        machine, breakpoints = self.machine, self.tree.all("BreakpointBlock")
        solved = [self._solved(each) for block in breakpoints for each in block.below("SolveBlock")]
        self._declare_states(solved)
        stationary = self._initialise()
        self.stepped = {
            each.text for block in (*solved, *breakpoints) for each in self._assignments(block, set())
        }
        held = {(0, name): terms.name(entry.name) for name, entry in self.states.items()}
        machine.values, machine.unset, machine.conserved = dict(held), self._before_step, []
        for block in (*solved, *breakpoints):
            machine.run(block)
            if block.kind == "ProcedureBlock":
                self._as_derivatives(held)
        for name, entry in self.states.items():
            if machine.values[0, name] != held[0, name]:
                base = name.partition("[")[0]
                raise self.listing.error(
                    name, "a step sets this state, which is an event", rf"\b{base}\s*=[^=]"
                )
            entry.keys["drift"] = machine.read(f"{name}'") / machine.volume(name)
            entry.keys["initial"] = terms.call("stationary") if name in stationary else self._start(name)
        self._conserve(stationary)
        self._observe()
        self._settle_stale()
        entries = (*self.draft.expressions, *self.draft.states, *self.draft.observations)
        if any(self.given["dt"].name in each.uses() for each in entries):
            cause = "a value that depends on the time step cannot be expressed"
            raise self.listing.error("dt", cause, r"[-+*/(=]\s*dt\b|\bdt\s*[-+*/)]")
        if zeros := [
            each.name
            for each in self.draft.parameters
            if not each.keys["value"] and re.match(r".?(S|mho)\b", each.keys["unit"])
        ]:
            self.draft.note(f"{zeros[0]} is 0 in the source; give it a value")

    def _solved(self, solve: Node) -> Node:
        block = self.machine.routines.get(solve.text)
        if block is None or block.kind not in ("DerivativeBlock", "KineticBlock", "ProcedureBlock"):
            cause = "only a DERIVATIVE, KINETIC or PROCEDURE block can be solved here"
            raise self.listing.error(f"SOLVE {solve.text}", cause, rf"SOLVE\s+{solve.text}\b")
        return block

    def _as_derivatives(self, held: dict[Key, Term]) -> None:
        """Take back the step that a solved PROCEDURE has made, and keep its rate."""
        values = self.machine.values
        for (_, name), state in held.items():
            if values[0, name] != state:
                with contextlib.suppress(NoLimit):  # then it is refused as an event
                    values[0, f"{name}'"] = drift_of_step(
                        state, values[0, name], self.given["dt"], self.draft.known
                    )
                    values[0, name] = state
                    self.draft.note(
                        "a solved PROCEDURE is taken as the equations that it steps, as dt shrinks"
                    )

    def _assignments(self, block: Node, seen: set[str]) -> list[Node]:
        """Its own, and those of what it calls."""
        found = [each for each in block.below("BinaryExpression") if each.children[1].text == "="]
        for name in {each.text for each in block.below("FunctionCall")} & self.machine.routines.keys():
            if name not in seen:
                seen.add(name)
                found += self._assignments(self.machine.routines[name], seen)
        return found

    def _declare_states(self, solved: list[Node]) -> None:
        """A STATE with no equation is an ordinary variable."""
        moving = {each.text for block in solved for each in block.below("PrimeName")}
        moving |= {each.children[-1].text for block in solved for each in block.below("ReactVarName")}
        moving |= {
            each.text
            for block in solved
            if block.kind == "ProcedureBlock"
            for each in self._assignments(block, set())
            if sum(used.text == each.text for used in each.below("VarName")) > 1
        }
        code = "\n".join(line for line, _, _ in self.listing.lines)
        for node in (each for block in self.tree.all("StateBlock") for each in block.children):
            if node.text in moving:
                is_array = re.search(rf"\b{node.text}\s*\[", code)
                size = min(self.machine.whole(node.children[1], node.text), _LONGEST_ARRAY) if is_array else 0
                for name in [f"{node.text}[{k}]" for k in range(size)] or [node.text]:
                    self.states[name] = self.draft.state(name.rstrip("]"), self.units.get(node.text, ""))
        known = {name.partition("[")[0] for name in self.states}
        for prime in (
            each for block in solved for each in block.below("PrimeName") if each.text not in known
        ):
            raise self.listing.error(
                prime.text, "this has a derivative, but is not a STATE", f"{prime.text}'"
            )

    def _initialise(self) -> set[str]:
        """Returns the states that start at their scheme's equilibrium."""
        stationary = set()
        for block in self.tree.all("InitialBlock"):
            self.machine.run(block)
            for solve in block.below("SolveBlock"):
                kind = getattr(scheme := self.machine.routines.get(solve.text), "kind", "")
                if kind == "LinearBlock":
                    self.draft.note(f"LINEAR {solve.text} is taken to give the kinetic scheme's equilibrium")
                elif kind != "KineticBlock":
                    raise self.listing.error(
                        f"SOLVE {solve.text}",
                        "only a kinetic scheme can start so",
                        r"STEADYSTATE",
                    )
                assert scheme is not None
                stationary |= {each.text for each in scheme.below("VarName")}
        self.started = {name: value for (_, name), value in self.machine.values.items()}
        return {name for name in self.states if name.partition("[")[0] in stationary}

    def _start(self, name: str) -> Term:
        return self.started.get(name) or self._given(name)

    def _conserve(self, stationary: set[str]) -> None:
        """Reactions keep a sum that starts right. NEURON puts it right through the last state."""
        free = set(stationary)
        for names, total in self.machine.conserved:
            if any(name not in self.states or self.machine.volume(name) != ONE for name in names):
                raise self.listing.error("CONSERVE", "only a plain sum of states can be conserved")
            if stationary.isdisjoint(names):
                others = terms.total(self._start(name) for name in names[:-1])
                self.states[names[-1]].keys["initial"] = total - others
            elif total == ONE:
                free -= set(names)
        if free:
            raise self.listing.error("SOLVE", "a scheme that starts at equilibrium must CONSERVE a sum of 1")

    def _given(self, name: str) -> Term:
        """A variable that nothing has set."""
        if name not in self.given:
            self.given[name] = self._from_declaration(name)
        return self.given[name]

    def _from_declaration(self, name: str) -> Term:
        base = name.partition("[")[0]
        node, unit = self.declared.get(base, Node("")), self.units.get(base, "")
        numbers = node.all("Double", "Integer", "Float") if node.kind != "AssignedDefinition" else []
        value = self.machine.term(numbers[0]).value if numbers else None
        if name in self.ion_currents:
            if name not in {each.text for each in self.tree.below("ReadIonVar")}:
                return ZERO
            current = self.draft.input(name, "mA/cm^2", range=[-0.01, 0])
            self.draft.pulses[current.name] = [(50.0, 150.0, -0.001)]
            return current
        if name in self.ions or (name in _OUTSIDE and name in ("celsius", "diam", "area")):
            default, unit = _OUTSIDE.get(name, (0.0, "mV") if name[0] == "e" else (1.0, "mM"))
            value = default if value is None else value
            self.draft.note(
                f"NEURON sets {name} outside this file; here it is a parameter, at {value:g} {unit}"
            )
            return self.draft.parameter(name, value, unit)
        if node.kind in ("FactorDef", "ConstantVar"):
            return number(self._constant(node) if value is None else value)
        if node.kind == "ParamAssign":
            return self.draft.parameter(name, value or 0.0, unit)
        if name in self.states and f"{name}0" in self.declared:
            return self._given(f"{name}0")
        if not node.kind and base not in {
            each.text for each in self.tree.below("LocalVar", "NonspecificCurVar")
        }:
            raise self.listing.error(base, "this name is not declared")
        return ZERO

    def _constant(self, node: Node) -> float:
        what, *measure = (each.text.strip() for each in node.all("Unit"))
        found = _MEASURE.fullmatch(measure[0]) if measure else None
        if what not in _NATURE or not found:
            raise self.listing.error(
                node.text, "this constant of the units database is not known; write its number"
            )
        return _NATURE[what] / float(found[1] or 1) / {"": 1, "kilo": 1e3, "milli": 1e-3}[found[2]]

    def _before_step(self, name: str) -> Term:
        if name.partition("[")[0] in self.stepped and name != "v":
            if name not in self.stale:
                self.stale[name] = terms.name(self.draft.fresh(f"{name.rstrip(']')}_last"))
                self.draft.varying.add(self.stale[name].name)
            return self.stale[name]
        return self._kept(name)

    def _kept(self, name: str) -> Term:
        """What INITIAL left. If that followed the voltage, it must now stand still."""
        if name in self.started and self.draft.varies(self.started[name]):
            entry = self.draft.state(f"{name.rstrip(']')}_at_start", self.units.get(name, ""))
            entry.keys |= {"drift": ZERO, "initial": self.started.pop(name)}
            self.given[name] = terms.name(entry.name)
        return self._start(name)

    def _settle_stale(self) -> None:
        """As the step shrinks, the value from the last step becomes this step's."""
        known = self.draft.known
        for name, stand_in in self.stale.items():
            known[stand_in.name] = self.machine.values.get((0, name)) or self._kept(name)
            self.draft.define(stand_in.name, known[stand_in.name])
        self.draft.prune()
        used = {each.name for each in self.draft.expressions}
        for name, stand_in in self.stale.items():
            reached, waiting = set(), list(known[stand_in.name].names())
            while waiting:
                if (each := waiting.pop()) not in reached:
                    reached.add(each)
                    waiting += known.get(each, ZERO).names()
            if stand_in.name in reached & used:
                raise self.listing.error(
                    name,
                    "this keeps its own value from step to step, which cannot be expressed",
                    rf"\b{re.escape(name)}\s*=[^=]",
                )

    def _observe(self) -> None:
        written = [each.text for each in self.tree.below("WriteIonVar")]
        currents = [each.text for each in self.tree.below("NonspecificCurVar", "ElectrodeCurVar")]
        currents += [each for each in written if each in self.ion_currents]
        if currents:
            is_point = any(each.text != "SUFFIX" for each in self.tree.below("Suffix"))
            total = terms.total(map(self.machine.read, currents))
            self.draft.observe("I", total, "nA" if is_point else "mA/cm^2", 0.001, "membrane_current")
        elif others := written or list(self.states):
            name, unit = re.sub(r"\W", "_", others[0]), self.units.get(others[0], "mM" if written else "")
            self.draft.observe(name, self.machine.read(others[0]), unit, 1e-5)
        else:
            raise self.listing.error("NEURON", "the mechanism has no current, concentration or state")
