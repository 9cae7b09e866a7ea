"""CellML and .mmt files, which Myokit parses. A script section is only ever text."""

import collections
import functools
import re
import warnings
from pathlib import Path
from typing import Any

from pmsossm.errors import InputError, did_you_mean
from pmsossm.model.importers import terms
from pmsossm.model.importers.draft import Draft
from pmsossm.model.importers.terms import Term, call, choice, number
from pmsossm.toml_file import shown

MAX_BYTES = 3_000_000  # Myokit's parsers take seconds for a megabyte
_MOST_EVENTS = 100_000
_DEFAULT_DURATION = 1000.0
_OPERATORS = {
    **{"Plus": "+", "Minus": "-", "Multiply": "*", "Divide": "/", "Remainder": "%", "Power": "^"},
    **{"Less": "<", "LessEqual": "<=", "More": ">", "MoreEqual": ">=", "Equal": "==", "NotEqual": "!="},
    **{"PrefixMinus": "neg", "If": "if"},
    **{
        each: each.lower()
        for each in ("And", "Or", "Not", "Sqrt", "Sin", "Cos", "Tan", "Exp", "Log10", "Floor", "Abs")
    },
}


def read_with_myokit(path: Path, text: str, is_cellml: bool, pick: str | None) -> Draft:
    if len(text) > MAX_BYTES:
        raise InputError(f"{path}: too large; a CellML or .mmt file may have {MAX_BYTES:,} bytes")
    try:
        import myokit.formats.cellml
        import myokit.lib.guess
    except ImportError:
        raise InputError(f"{path}: reading this needs Myokit: pip install 'pmsossm[myokit]'") from None
    draft, protocol = Draft([path], duration=_DEFAULT_DURATION), None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            if is_cellml:
                model = myokit.formats.cellml.CellMLImporter().model(str(path))
            else:
                model, protocol, script = myokit.parse(text.splitlines())
                if script and script.strip():
                    draft.note("the [[script]] section was not run")
            if model is None:
                raise InputError(f"{path}: the file has no [[model]] section")
            model.validate()
            _Translation(myokit, model, draft, text).write(protocol, pick)
        except (myokit.MyokitError, ArithmeticError, ValueError) as error:
            raise InputError(f"{path}: {' '.join(str(error).split())[:600]}") from None
    for each in [each for each in caught if each.category is UserWarning][:10]:
        draft.note(f"Myokit: {' '.join(str(each.message).split())[:300].rstrip('.')}")
    keys = ("name", "display_name", "author", "mmt_authors", "ref", "desc", "license", "documentation")
    draft.credit += [f"{key}: {model.meta[key]}" for key in keys if model.meta.get(key)]
    return draft


class _Translation:
    def __init__(self, myokit: Any, model: Any, draft: Draft, text: str) -> None:
        self.myokit, self.model, self.draft, self.text = myokit, model, draft, text
        self.variables = list(model.variables(deep=True))
        self.counts = collections.Counter(each.name() for each in self.variables)
        self.milliseconds = self._factor(model.time(), myokit.units.ms)  # in the source's unit of time
        self.values: dict[Any, Term] = {model.time(): terms.name("t") / self.milliseconds}
        self.added: dict[Any, Term] = {}

    def _factor(self, variable: Any, unit: Any) -> float:
        """1 where the source gives no unit of that kind."""
        if variable.unit() is None or not self.myokit.Unit.can_convert(variable.unit(), unit):
            return 1.0
        return float(f"{float(self.myokit.Unit.conversion_factor(variable.unit(), unit)):.12g}")

    def _name(self, variable: Any) -> str:
        if variable.is_nested():
            return f"{self._name(variable.parent())}_{variable.name()}"
        return variable.name() if self.counts[variable.name()] == 1 else variable.qname()

    def _unit(self, variable: Any) -> str:
        unit = variable.unit()
        if unit is None and not variable.is_state() and isinstance(variable.rhs(), self.myokit.Number):
            unit = variable.rhs().unit()
        return "" if unit is None or str(unit) == "[1]" else str(unit)[1:-1].replace("mS/uF", "1/ms")

    def _signal_unit(self, variable: Any) -> str:
        """Only one that a recording could have."""
        return unit if re.fullmatch(r"[\w/^*]+", unit := self._unit(variable)) else ""

    def write(self, protocol: Any, pick: str | None) -> None:
        draft, model = self.draft, self.model
        states = {each: draft.state(self._name(each), self._unit(each)) for each in model.states()}
        self.values |= {each: terms.name(entry.name) for each, entry in states.items()}
        voltage = self.myokit.lib.guess.membrane_potential(model)
        clamped = self._inputs(voltage, protocol)
        for variable, entry in states.items():
            entry.keys["drift"] = self._term(variable.rhs(), variable) / self.milliseconds
            entry.keys["initial"] = self._term(variable.initial_value(), variable)
        if pick or voltage not in states:
            self._observe_other(pick, clamped)
        elif (factor := self._factor(voltage, self.myokit.units.mV)) == 1:
            states[voltage].keys["unit"] = "mV"
            draft.observe_voltage(states[voltage], self.values[voltage])
        else:
            draft.observe("V", number(factor) * self.values[voltage], "mV", 1.0, "membrane_potential")

    def _inputs(self, voltage: Any, protocol: Any) -> bool:
        """Returns whether the voltage is one."""
        draft, pace = self.draft, self.model.binding("pace")
        is_paced = (
            pace is not None and voltage is not None and (voltage is pace or voltage.rhs() == pace.lhs())
        )
        if is_paced or (voltage is not None and voltage.is_literal()):
            factor = self._factor(voltage, self.myokit.units.mV)
            command = draft.clamp()
            self.values[voltage] = command / factor
            if is_paced:
                self.values[pace] = self.values[voltage]
                self._follow(protocol, command.name, factor)
                return True
        if pace is not None:
            self.values[pace] = draft.input(self._name(pace), "", value=0)
            self._follow(protocol, self.values[pace].name, 1.0)
        if voltage is not None and voltage.is_state():
            self._add_electrode(voltage)
        return voltage is not None and voltage.is_literal()

    def _follow(self, protocol: Any, name: str, factor: float) -> None:
        if protocol is None or not protocol.events():
            return
        end = max(
            protocol.characteristic_time(),
            0 if not protocol.is_infinite() else _DEFAULT_DURATION / self.milliseconds,
        )
        if sum(end / each.period() if each.period() else 1 for each in protocol.events()) > _MOST_EVENTS:
            raise InputError(f"{self.draft.files[0]}: the protocol has over {_MOST_EVENTS:,} events")
        log = protocol.log_for_interval(0, end)
        times = [each * self.milliseconds for each in log["time"]]
        steps = zip(times, times[1:], log["pace"], strict=False)
        self.draft.pulses[name] = [
            (start, stop, factor * level) for start, stop, level in steps if level and stop > start
        ]
        self.draft.baselines[name] = 0.0
        # A lone stimulus is followed by its response.
        is_clamp = self.draft.inputs[-1].keys.get("role") == "membrane_potential"
        self.draft.duration = times[-1] if is_clamp else max(times[-1], _DEFAULT_DURATION)

    def _add_electrode(self, voltage: Any) -> None:
        """An input beside the source's own stimulus, with the sign that depolarises."""
        stimulus = self.myokit.lib.guess.stimulus_current(self.model)
        if stimulus is None or stimulus.is_state() or stimulus in self.values:
            return
        without, with_ = (voltage.rhs().eval(subst={stimulus.lhs(): self.myokit.Number(x)}) for x in (0, 1))
        if with_ != without:
            current = self.draft.input("I_ext", self._signal_unit(stimulus), value=0, role="injected_current")
            self.added[stimulus] = current if with_ > without else -current
            self.draft.note(
                f"the source's stimulus {stimulus.qname()} stays in the model, and the input I_ext adds to it"
            )

    def _observe_other(self, pick: str | None, clamped: bool) -> None:
        if pick:
            names = {name: each for each in self.variables for name in (each.name(), each.qname())}
            if pick not in names or self.counts[pick] > 1:
                hint = did_you_mean(pick, [each.qname() for each in self.variables])
                raise InputError(
                    f"{self.draft.files[0]}: --pick: no one variable is named {shown(pick)}{hint}"
                )
            chosen = names[pick]
        else:
            results = [each for each in self.variables if each.is_intermediary() and not list(each.refs_by())]
            chosen = next(iter([*results, *self.model.states(), *self.variables]))
            self.draft.note(f"the observation is {chosen.qname()}; --pick takes another variable")
        name, is_current = re.sub(r"\W", "_", self._name(chosen)), clamped and chosen.name()[0] in "iI"
        mean = self._value(chosen)
        self.draft.observe(name, mean, self._signal_unit(chosen), 0.01, "membrane_current" * is_current)

    def _value(self, variable: Any) -> Term:
        if variable not in self.values:
            name, unit, added = (
                self._name(variable),
                self._unit(variable),
                self.added.get(variable, terms.ZERO),
            )
            if variable.rhs().is_literal():
                value = self.draft.parameter(name, variable.rhs().eval(), unit) + added
            else:
                value = self.draft.expression(name, self._term(variable.rhs(), variable) + added, unit)
            self.values[variable] = value
        return self.values[variable]

    def _term(self, expression: Any, owner: Any) -> Term:
        kind = type(expression).__name__
        if kind == "Number":
            return number(expression.eval())
        if kind == "Name":
            return self._value(expression.var())
        if kind == "Derivative":
            return self._slope(expression.var())
        args = [self._term(each, owner) for each in expression]
        match kind, args:
            case "PrefixPlus", [x]:
                return x
            case "Quotient", [a, b]:
                return call("floor", a / b)
            case "Ceil", [x]:
                return -call("floor", -x)
            case "Log", [x, *base]:
                return call("log", x) / call("log", *base) if base else call("log", x)
            case "Piecewise", [*cases, otherwise]:
                pairs = reversed(list(zip(cases[::2], cases[1::2], strict=True)))
                return functools.reduce(lambda rest, case: choice(case[0], case[1], rest), pairs, otherwise)
            case _ if kind in _OPERATORS:
                return terms.rebuilt(_OPERATORS[kind], args)
        found = re.search(rf"{kind}\s*\(|<arc{kind[1:]}", self.text, re.IGNORECASE)
        line = f", line {self.text.count(chr(10), 0, found.start()) + 1}" if found else ""
        raise InputError(
            f"{self.draft.files[0]}{line}: {owner.qname()}: the function {kind.lower()} cannot be expressed"
        )

    def _slope(self, state: Any) -> Term:
        if (state, "slope") not in self.values:
            self.values[state, "slope"] = self.draft.expression(
                f"dot_{self._name(state)}", self._term(state.rhs(), state)
            )
        return self.values[state, "slope"]
