"""For NEURON: one density mechanism in NMODL, which carries the whole current of the membrane."""

import dataclasses
import math
import re
import textwrap

from pmsossm.model import graph
from pmsossm.model.calculus import derivative
from pmsossm.model.definition import TIME
from pmsossm.model.exporters.equations import Equations, Quantity
from pmsossm.model.exporters.subject import Export, Membrane, Subject
from pmsossm.model.exporters.syntax import Definition, Dialect, Writer, number
from pmsossm.model.exporters.text import (
    C_WORDS,
    comments,
    in_ascii,
    remark,
    renaming_note,
    safe_names,
    script,
)

SUFFIXES = (".mod",)
_NMODL = Dialect(("exprel", "floor", "sinh", "tanh"), "{}^{}", None, {"and": "&&", "or": "||", "abs": "fabs"})
_RESERVED = re.compile(
    "v|i|dt|area|diam|celsius|secondorder|rates|states|cnexp|derivimplicit|euler|runge|sparse|newton|simplex|"
    "simeq|after_cvode|cvode_t|cvode_t_v|delta_t|error|flag|net_send|net_event|net_move|at_time|f_flux|b_flux|"
    "printf|prterr|boundary|deflate|derivs|expfit|exprand|factorial|first_time|force|gauss|harmonic|hyperbol|"
    "invert|legendre|normrand|perpulse|perstep|poisrand|poisson|pulse|ramp|revhyperbol|revsawtooth|revsigmoid|"
    "romberg|sawtooth|schedule|scop_random|set_seed|setseed|sigmoid|spline|squarewave|step|stepforce|threshold|"
    "state_discontinuity|neuron|data|size|get|type|mechtype|modelname|prop|node|Node|Prop|Datum|Symbol|NrnThread|"
    "Memb_list|container|cache|field_index|literal_value|row|counter|initmodel|terminal|name|segment|is_ion|"
    "assert|number_of_datum_variables|number_of_floating_point_variables|[jy][01n]?|(nrn|hoc)_.*[^_]|"
    "AFTER|ARTIFICIAL_CELL|ASSIGNED|BBCOREPOINTER|BEFORE|BREAKPOINT|BY|CHARGE|COMMENT|COMPARTMENT|CONDUCTANCE|"
    "CONSERVE|CONSTANT|CONSTRUCTOR|DEFINE|DEL2?|DEPEND|DERIVATIVE|DESTRUCTOR|DISCRETE|ELECTRODE_CURRENT|ELSE|"
    "ENDCOMMENT|ENDVERBATIM|EQUATION|EXTERNAL|FOR_NETCONS|FROM|FUNCTION|FUNCTION_TABLE|GLOBAL|IF|INCLUDE|"
    "INDEPENDENT|INITIAL|KINETIC|LAG|LINEAR|LOCAL|LONGITUDINAL_DIFFUSION|METHOD|MUTEX(UN)?LOCK|NET_RECEIVE|NEURON|"
    "NONLINEAR|NONSPECIFIC_CURRENT|PARAMETER|POINTER|POINT_PROCESS|PROCEDURE|PROTECT|RANDOM|RANGE|READ|REPRESENTS|"
    "SOLVE|SOLVEFOR|START|STATE|STEADYSTATE|STEP|SUFFIX|SWEEP|TABLE|THREADSAFE|TITLE|TO|UNITS(OFF|ON)?|USEION|"
    "VALENCE|VERBATIM|VS|WATCH|WHILE|WITH|WRITE"
)
_EXPREL = """FUNCTION exprel(arg_) {
    if (fabs(arg_) < 1e-6) {
        exprel = 1 + arg_ / 2
    } else {
        exprel = (exp(arg_) - 1) / arg_
    }
}"""
# Keys that no name in a model can be.
_V, _CURRENT = "own v", "own i"


def write(subject: Subject) -> Export:
    membrane = subject.membrane
    equations = _as_mechanism(subject.equations, membrane) if membrane else subject.equations
    # NMODL gives each state x the companions x0 and Dx.
    companions = {form for name in equations.states for form in (f"{name}0", f"D{name}")}
    own = [name for name in equations.quantities if name != _CURRENT]
    names = safe_names(own, lambda n: n in companions or _RESERVED.fullmatch(n) or C_WORDS.fullmatch(n))
    notes = renaming_note(names)
    if membrane:
        notes.append(_placement(subject, membrane))
    names |= {TIME: "t", _V: "v", _CURRENT: "i"}
    mod, runner = f"{subject.stem}.mod", f"run_{subject.stem}.py"
    text = "\n".join([*comments(subject.header + notes, ":"), "", *_blocks(subject.name, equations, names)])
    return Export({mod: in_ascii(text) + "\n", runner: _script(subject, mod, names)}, runner, notes)


def _as_mechanism(equations: Equations, membrane: Membrane) -> Equations:
    """NEURON integrates the potential itself, from the mechanism's outward current in mA/cm^2."""
    potential, v = membrane.potential, graph.symbol(_V) / membrane.millivolts
    gone = {potential: v}
    if membrane.electrode and membrane.only_charges:
        gone[membrane.electrode] = graph.ZERO
    equations = equations.substituted(gone)
    expressions = dict(equations.expressions)
    if potential in equations.states:
        drift, scale = equations.states[potential].formula, membrane.capacitance * membrane.millivolts
        divisor = equations.parameters.get(drift.args[1].name) if drift.op == "divide" else None
        if divisor and math.isclose(divisor.value, membrane.capacitance):
            drift, scale = drift.args[0], membrane.millivolts
        expressions[_CURRENT] = Quantity("mA/cm2", formula=scale / 1000 * _negated(drift))
    elif membrane.current:
        current = graph.symbol(equations.observed[membrane.current])
        scale = float(f"{100 * membrane.nanoamps / membrane.area:.15g}")
        expressions[_CURRENT] = Quantity("mA/cm2", formula=scale * current)
    return dataclasses.replace(
        equations,
        inputs={name: each for name, each in equations.inputs.items() if name not in gone},
        states={name: each for name, each in equations.states.items() if name not in gone},
        expressions=expressions,
    ).with_used_parameters()


def _negated(total: graph.Node) -> graph.Node:
    """Term by term, so that -I_L - I_K becomes I_L + I_K."""
    terms = []
    while total.op in ("add", "subtract"):
        terms.append(("subtract" if total.op == "add" else "add", total.args[1]))
        total = total.args[0]
    total = -total
    for op, term in reversed(terms):
        total = graph.apply(op, total, term)
    return total


def _placement(subject: Subject, membrane: Membrane) -> str:
    note = f"{membrane.potential} is NEURON's v, in a section of {membrane.area:.6g} um2"
    note += " (a choice; the model gives no area)" * membrane.assumed
    if membrane.potential in subject.equations.states:
        note += f" with cm = {membrane.capacitance:.6g} uF/cm2"
    return note + (f", and {membrane.electrode} is an IClamp." if membrane.only_charges else ".")


def _blocks(name: str, equations: Equations, names: dict[str, str]) -> list[str]:
    writer = Writer(_NMODL, names)
    for each, expression in equations.expressions.items():
        writer.define(names[each], expression.formula)
    texts = {names[each]: writer.text(state.formula, names[each]) for each, state in equations.states.items()}
    # nocmodl aborts on a power in a derivative.
    named = {each: writer.named(each, text)[0] for each, text in texts.items() if "^" in text}
    drifts = [f"{each}' = {text}" for each, text in (texts | named).items()]
    known = {names[each]: quantity for each, quantity in equations.quantities.items()}
    settable = {names[each]: quantity for each, quantity in (equations.parameters | equations.inputs).items()}
    assigned = [definition.name for definition in writer.definitions]
    ranges = textwrap.wrap(", ".join(each for each in (*settable, *assigned) if each != "i"), 100)
    interface = [f"SUFFIX {name}", *["NONSPECIFIC_CURRENT i"] * (_CURRENT in equations.expressions)]
    rates = [line for definition in writer.definitions for line in _statement(definition)]
    method = (
        "cnexp"
        if not named and all(_is_gate(equations, each) for each in equations.states)
        else "derivimplicit"
    )
    starts = [f"{names[each]} = {number(state.value)}" for each, state in equations.states.items()]
    blocks = {
        "NEURON": interface + [f"RANGE {line.rstrip(',')}" for line in ranges],
        "PARAMETER": [f"{n} = {number(each.value)}{_unit(each)}" for n, each in settable.items()],
        "ASSIGNED": ["v (mV)", *(each + _unit(known.get(each, Quantity())) for each in assigned)],
        "STATE": [names[each] + _unit(state) for each, state in equations.states.items()],
        "INITIAL": [*starts, "rates()"],
        "BREAKPOINT": [*[f"SOLVE states METHOD {method}"] * bool(drifts), "rates()"],
        "DERIVATIVE states": drifts and ["rates()", *drifts],
        "PROCEDURE rates()": rates or [": nothing to work out"],
    }
    written = [f"{title} {{\n{_indented(lines)}\n}}\n" for title, lines in blocks.items() if lines]
    written.insert(1, "UNITSOFF  : the units are labels, as in the model file\n")
    return written + [_EXPREL] * any("exprel(" in line for line in rates + drifts)


def _is_gate(equations: Equations, name: str) -> bool:
    """Whether cnexp is exact: the drift is plainly linear in the state, and uses no other."""
    drift = equations.states[name].formula
    hidden = equations.behind(*(graph.symbol(each) for each in graph.symbols(drift) - {name}))
    arithmetic = all(
        node.op in ("symbol", "add", "subtract", "multiply", "divide", "negative")
        for node in graph.ordered([drift])
        if name in graph.symbols(node)
    )
    linear = arithmetic and name not in graph.symbols(derivative(drift, name))
    return linear and hidden.isdisjoint(equations.states)


def _statement(definition: Definition) -> list[str]:
    name, value, condition, otherwise = dataclasses.astuple(definition)
    if condition is None:
        return [f"{name} = {value}"]
    return [f"if ({condition}) {{", f"    {name} = {value}", "} else {", f"    {name} = {otherwise}", "}"]


def _indented(lines: list[str]) -> str:
    """nocmodl refuses a long line, and lets a formula run on over several."""
    wrapper = textwrap.TextWrapper(110, "    ", " " * 8, break_long_words=False, break_on_hyphens=False)
    return "\n".join(f"    {line}" if ":" in line else wrapper.fill(line) for line in lines)


def _unit(quantity: Quantity) -> str:
    unit = re.sub(r"\^(?=\d)", "", in_ascii(quantity.unit)).replace("*", "-")
    plain = re.fullmatch(r"(1|[A-Za-z]+\d?(-[A-Za-z]+\d?)*)(/[A-Za-z]+\d?)?", unit) and len(unit) < 30
    return f" ({unit})" * bool(plain) + remark(quantity, ":", unit=not plain)


def _script(subject: Subject, mod: str, names: dict[str, str]) -> str:
    equations = subject.equations
    membrane = subject.membrane or Membrane("", 1.0, 1.0, 1000.0, True)

    def place(name: str, setting: bool) -> str:
        if name == membrane.potential:
            return f'(segment, "v", {number(membrane.millivolts if setting else 1 / membrane.millivolts)})'
        if name == membrane.electrode and membrane.only_charges:
            return f'(electrode, "amp", {number(membrane.nanoamps)})'
        return f'(mechanism, "{names[name]}", 1)'

    wiring = ["electrode = h.IClamp(segment)", "electrode.dur = 1e12"] * membrane.only_charges
    if membrane.potential in equations.inputs:
        wiring.append("soma.cm = 1e20  # an ideal clamp: v stays where it is put")
    wiring.append(f"targets = [{', '.join(place(name, True) for name in equations.inputs)}]")
    wiring.append(f"outputs = [{', '.join(place(name, False) for name in equations.observed.values())}]")
    return script(
        "neuron",
        {"wiring": textwrap.indent("\n".join(wiring), "    ")},
        name=subject.name,
        mod=mod,
        diameter=math.sqrt(membrane.area / math.pi),
        cm=membrane.capacitance,
        start=equations.quantities.get(membrane.potential, Quantity()).value * membrane.millivolts,
        **subject.script_settings("neuron"),
    )
