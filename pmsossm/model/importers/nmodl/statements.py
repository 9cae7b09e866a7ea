"""NMODL's statements, followed with terms for numbers: both ways of each `if`, and every call written out."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from pmsossm.model.importers import terms
from pmsossm.model.importers.draft import Draft
from pmsossm.model.importers.nmodl.syntax import Listing, Node
from pmsossm.model.importers.terms import ONE, ZERO, Term, call, choice, number

_MAX_STATEMENTS = 20_000
_MAX_CALL_DEPTH = 20
_LONGEST_UNNAMED = 200  # characters of a value within a branch
_SPELLINGS = {"&&": "and", "||": "or", "!": "not", "<>": "!="}
_OPPOSITES = {"<": ">=", ">=": "<", ">": "<=", "<=": ">", "==": "!=", "!=": "=="}
_ALIKE = (
    "exp",
    "expm1",
    "log",
    "log10",
    "log1p",
    "sqrt",
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "floor",
)
_FUNCTIONS: dict[tuple[str, int], Callable[..., Term]] = {
    **{(name, 1): functools.partial(call, name) for name in _ALIKE},
    ("fabs", 1): functools.partial(call, "abs"),
    ("ceil", 1): lambda x: -call("floor", -x),
    ("pow", 2): functools.partial(terms.binary, "^"),
    ("fmin", 2): functools.partial(call, "min"),
    ("fmax", 2): functools.partial(call, "max"),
    ("at_time", 1): lambda _: ZERO,  # a hint to NEURON's variable step
}
Key = tuple[int, str]  # a scope, of which 0 is the mechanism's, and a name


@dataclass
class Machine:
    listing: Listing
    draft: Draft
    routines: dict[str, Node]
    units: dict[str, str]
    macros: dict[str, float]
    unset: Callable[[str], Term]  # gives a variable of the mechanism that is read before it is set
    values: dict[Key, Term] = field(default_factory=dict)
    volumes: dict[str, Node] = field(default_factory=dict)
    conserved: list[tuple[list[str], Term]] = field(default_factory=list)
    _scopes: list[tuple[int, set[str]]] = field(default_factory=list)
    _named: dict[tuple[str, Term], Term] = field(default_factory=dict)
    _calls: list[str] = field(default_factory=list)
    _branches: int = 0
    _spent: int = 0

    def run(self, block: Node) -> None:
        for statements in block.all("StatementBlock") if block.kind != "StatementBlock" else [block]:
            self._scopes.append((len(self._scopes) + 1 + 1000 * len(self._calls), set()))
            for statement in statements.children:
                self.do(statement)
            self._leave()

    def _leave(self) -> None:
        scope, _ = self._scopes.pop()
        self.values = {key: value for key, value in self.values.items() if key[0] != scope}

    def _key(self, name: str) -> Key:
        return next(
            (scope for scope, names in reversed(self._scopes) if name.partition("[")[0] in names), 0
        ), name

    def read(self, name: str) -> Term:
        return self._at(self.values, self._key(name))

    def _at(self, values: dict[Key, Term], key: Key) -> Term:
        return values.get(key) or (ZERO if key[0] or key[1].endswith("'") else self.unset(key[1]))

    def assign(self, name: str, value: Term) -> None:
        self._store(self._key(name), value)

    def _store(self, key: Key, value: Term) -> None:
        if key[1].endswith("'") or (self._branches and len(str(value)) < _LONGEST_UNNAMED):
            self.values[key] = value
            return
        name = key[1].replace("[", "_").rstrip("]")
        name = f"{self._calls[-1]}_{name}" if key[0] and self._calls and self._calls[-1] != name else name
        if (name, value) not in self._named:
            self._named[name, value] = self.draft.expression(
                name, value, "" if key[0] else self.units.get(key[1], "")
            )
        self.values[key] = self._named[name, value]

    def _spend(self) -> None:
        self._spent += 1
        if self._spent > _MAX_STATEMENTS:
            raise self.listing.error(
                "FROM", f"written out, the mechanism passes {_MAX_STATEMENTS:,} statements"
            )

    def do(self, node: Node) -> None:
        self._spend()
        parts = node.children
        match node.kind:
            case "ExpressionStatement" | "WrappedExpression" | "DiffEqExpression" | "ProtectStatement":
                self.do(parts[0])
            case "BinaryExpression" if parts[1].text == "=":
                self.assign(self.name(parts[0]), self.term(parts[2]))
            case "FunctionCall":
                self.term(node)
            case "LocalListStatement":
                self._scopes[-1][1].update(each.text for each in parts)
            case "StatementBlock":
                self.run(node)
            case "IfStatement":
                self._branch([node, *node.all("ElseIfStatement", "ElseStatement")])
            case "FromStatement":
                self._loop(node)
            case "ReactionStatement":
                self._react(node)
            case "Compartment":
                self.volumes |= {each.text: node for each in parts[1:] if each.kind == "Name"}
            case "Conserve":
                self.conserved.append(([name for name, _ in self._species(parts[0])], self.term(parts[1])))
            case "TableStatement":
                self.draft.note(
                    "TABLE is not used: the functions are computed exactly, and beyond its range too"
                )
            case "SolveBlock" | "UnitState" | "ConductanceHint" | "MutexLock" | "MutexUnlock":
                pass  # the caller reads SOLVE, and the others do not change a value
            case kind:
                word = {"LonDiffuse": "LONGITUDINAL_DIFFUSION"}.get(
                    kind, kind.removesuffix("Statement").upper()
                )
                raise self.listing.error(word, "this statement cannot be expressed", f"(?i)\\b{word}\\b")

    def _branch(self, cases: list[Node]) -> None:
        if not cases or cases[0].kind == "ElseStatement":
            for each in cases:
                self.run(each)
            return None
        condition, before = self.term(cases[0].children[0]), dict(self.values)
        if condition.op == "number":
            return self.run(cases[0]) if condition.value else self._branch(cases[1:])
        self._branches += 1
        self.run(cases[0])
        then, self.values = self.values, before
        self._branch(cases[1:])
        self._branches -= 1
        otherwise = dict(self.values)
        for key in [key for key in then | otherwise if then.get(key) != otherwise.get(key)]:
            rest = self._at(otherwise, key)
            earlier = self.draft.known.get(
                rest.name, rest
            )  # `if (c) {...} if (not c) {...}` leaves no case open
            if earlier.op == "if" and earlier.args[0] == Term(
                _OPPOSITES.get(condition.op, ""), condition.args
            ):
                rest = earlier.args[1]
            self._store(key, choice(condition, self._at(then, key), rest))
        return None

    def _loop(self, node: Node) -> None:
        first, last, *step = (self.whole(each, "FROM") for each in node.children[1:-1])
        self._scopes.append((-len(self._scopes) - 1 - 1000 * len(self._calls), {node.text}))
        for index in range(first, last + 1, max(1, *step, 1)):
            self._spend()
            self.assign(node.text, number(index))
            self.run(node)
        self._leave()

    def whole(self, node: Node, word: str) -> int:
        if (value := self.term(node)).op != "number" or abs(value.value) > 1e9:
            raise self.listing.error(word, "an index, and a loop's range, must be constant")
        return int(value.value)

    def _species(self, side: Node) -> Iterator[tuple[str, int]]:
        for each in [side] if side.kind == "ReactVarName" else side.below("ReactVarName"):
            yield (
                self.name(each.children[-1]),
                self.whole(each.children[0], "~") if len(each.children) > 1 else 1,
            )

    def _react(self, node: Node) -> None:
        """By the law of mass action."""
        left, arrow, *rest = node.children
        sides = [list(self._species(left)), list(self._species(rest.pop(0))) if arrow.text == "<->" else []]
        fluxes = [self.term(each) for each in rest] + [ZERO]
        if arrow.text == "<<":
            fluxes.reverse()
        else:
            for k, side in enumerate(sides):
                for name, count in side:
                    fluxes[k] *= terms.binary("^", self.read(name), count)
        self.values |= {(0, "f_flux"): fluxes[0], (0, "b_flux"): fluxes[1]}
        for sign, side in zip((-1, 1), sides, strict=True):
            for name, count in side:
                gain, loss = (number(count) * each for each in fluxes[:2][::sign])
                self.assign(f"{name}'", self.read(f"{name}'") + gain - loss)

    def volume(self, name: str) -> Term:
        """What a COMPARTMENT statement divides a state's flux by."""
        base, _, index = name.rstrip("]").partition("[")
        if base not in self.volumes:
            return ONE
        first, second, *_ = self.volumes[base].children
        if first.kind != "Name":
            return self.term(first)
        self._scopes.append((-1, {first.text}))
        self.assign(first.text, number(int(index or 0)))
        size = self.term(second)
        self._leave()
        return size

    def name(self, node: Node) -> str:
        inner = node.children[0] if node.kind == "VarName" else node
        if inner.kind == "IndexedName":
            prime = "'" * (inner.children[0].kind == "PrimeName")
            return f"{inner.text}[{self.whole(inner.children[1], inner.text)}]{prime}"
        if len(node.children) > 1 or (inner.kind == "PrimeName" and inner.children[1].text != "1"):
            raise self.listing.error(inner.text, "only a first derivative can be expressed", r"''|@|\]'|'\[")
        return inner.text + "'" * (inner.kind == "PrimeName")

    def term(self, node: Node) -> Term:
        parts = node.children
        match node.kind:
            case "WrappedExpression" | "ParenExpression" | "DoubleUnit":
                return self.term(parts[0])
            case "Integer" | "Double" | "Float" | "Name" | "VarName" if node.text in self.macros:
                return number(self.macros[node.text])
            case "Integer" | "Double" | "Float":
                return number(float(node.text))
            case "VarName" | "Name" | "IndexedName":
                return self.read(self.name(node))
            case "UnaryExpression":
                return -self.term(parts[1]) if parts[0].text == "-" else Term("not", (self.term(parts[1]),))
            case "BinaryExpression":
                op = _SPELLINGS.get(parts[1].text, parts[1].text)
                return terms.binary(op, self.term(parts[0]), self.term(parts[2]))
            case "FunctionCall":
                return self._call(node.text, parts[1:])
        raise self.listing.error(node.text or node.kind, "this is not arithmetic")

    def _call(self, name: str, arguments: tuple[Node, ...]) -> Term:
        self._spend()
        if name == "printf":
            return ZERO
        if name not in self.routines and (name, len(arguments)) not in _FUNCTIONS:
            raise self.listing.error(name, "this function cannot be expressed")
        given = [self.term(each) for each in arguments]
        if name not in self.routines:
            return _FUNCTIONS[name, len(given)](*given)
        wanted = [each.text for each in self.routines[name].all("Argument")]
        if len(wanted) != len(given) or len(self._calls) > _MAX_CALL_DEPTH:
            cause = (
                "it calls itself without end"
                if len(wanted) == len(given)
                else f"it takes {len(wanted)} arguments"
            )
            raise self.listing.error(name, cause)
        self._calls.append(name)
        outer, self._scopes = self._scopes, [(1000 * len(self._calls), {name, *wanted})]
        for argument, value in zip(wanted, given, strict=True):
            self.assign(argument, value)
        self.run(self.routines[name])
        result = self.read(name)
        self._leave()
        self._scopes = outer
        self._calls.pop()
        return result
