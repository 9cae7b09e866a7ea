"""For Myokit: an mmt file, with the first input as its protocol where that is a short list of steps."""

import re

from pmsossm.model.definition import TIME
from pmsossm.model.exporters.equations import Quantity
from pmsossm.model.exporters.subject import Export, Subject
from pmsossm.model.exporters.syntax import Dialect, Writer, number
from pmsossm.model.exporters.text import comments, in_ascii, one_line, renaming_note, safe_names, script

SUFFIXES = (".mmt",)
_MOST_EVENTS = 1000
_MMT = Dialect(("exprel", "floor"), "{}^{}", "if({}, {}, {})")
_RESERVED = re.compile(
    "bind|label|use|dot|partial|init|infinity|nan|piecewise|opiecewise|spline|polynomial|a?(sin|cos|tan)|exp|"
    "exprel|log|log10|sqrt|abs|floor|ceil|cell|engine"
)
_EXPREL = "exprel(x) = if(abs(x) < 1e-6, 1 + x / 2, (exp(x) - 1) / x)"
_FACTOR = r"([fpnumckMG]?(V|A|S|F|s|m|M|mol|L|C|K|J|Hz|ohm))(\^-?\d)?"


def write(subject: Subject) -> Export:
    equations, membrane = subject.equations, subject.membrane
    names = safe_names(equations.quantities, _RESERVED.fullmatch)
    notes = renaming_note(names)
    writer = Writer(_MMT, names | {TIME: "engine.time"})
    for name, expression in equations.expressions.items():
        writer.define(names[name], expression.formula)
    drifts = {name: writer.text(state.formula, names[name]) for name, state in equations.states.items()}
    known = {names[name]: each for name, each in equations.quantities.items()}
    marks = {names[membrane.potential]: "label membrane_potential"} if membrane else {}
    protocol = _protocol(subject)
    if protocol:
        marks[names[next(iter(equations.inputs))]] = "bind pace"
    elif equations.inputs:
        notes.append(
            f"The stimulus has over {_MOST_EVENTS:,} steps, so it is in the table, and no [[protocol]]."
        )

    def variable(name: str, line: str) -> str:
        return "\n    ".join(
            [line, *_annotations(known.get(name, Quantity())), *filter(None, [marks.get(name)])]
        )

    groups = [
        [variable(names[n], f"dot({names[n]}) = {drift}") for n, drift in drifts.items()],
        [variable(each.name, f"{each.name} = {each.value}") for each in writer.definitions],
        [variable(names[n], f"{names[n]} = {number(each.value)}") for n, each in equations.inputs.items()],
        [
            variable(names[n], f"{names[n]} = {number(each.value)}")
            for n, each in equations.parameters.items()
        ],
    ]
    body = "\n\n".join("\n".join(group) for group in groups if group)
    lines = [
        "[[model]]",
        f"name: {subject.name}",
        'desc: """',
        *comments(subject.header + notes, "   "),
        '    """',
        *[_EXPREL] * ("exprel(" in body),
        *(f"cell.{names[name]} = {number(state.value)}" for name, state in equations.states.items()),
        "\n[engine]\ntime = 0\n    in [ms]\n    bind time\n\n[cell]",
        body,
        *protocol,
    ]
    mmt, runner = f"{subject.stem}.mmt", f"run_{subject.stem}.py"
    text = script(
        "myokit",
        {},
        mmt=mmt,
        targets=[f"cell.{names[name]}" for name in equations.inputs],
        outputs=[f"cell.{names[name]}" for name in equations.observed.values()],
        **subject.script_settings("myokit"),
    )
    return Export({mmt: "\n".join(lines) + "\n", runner: text}, runner, notes)


def _annotations(quantity: Quantity) -> list[str]:
    unit = in_ascii(quantity.unit).replace("Ohm", "ohm").replace(" ", "")
    known = re.fullmatch(rf"(1|{_FACTOR})([*/]{_FACTOR})*", unit)
    said = one_line("; ".join(filter(None, ["" if known else quantity.unit, quantity.description])))
    return [f"in [{unit}]"] * bool(known) + [f"desc: {said}"] * bool(said)


def _protocol(subject: Subject) -> list[str]:
    steps = subject.steps(next(iter(subject.inputs))) if subject.inputs else []
    if not 0 < len(steps) <= _MOST_EVENTS:
        return []
    events = [f"{number(level)} {start:.12g} {end - start:.12g} 0 0" for start, end, level in steps]
    return ["\n[[protocol]]\n# level, start, length, period, multiplier", *events]
