"""For Brian 2: one Python file with the equations of a NeuronGroup.

A model's units are labels, which Brian's checks would not pass. So its quantities are pure numbers, and only
what other objects touch has a dimension: the potential `v` and the current `i_inj`.
"""

import builtins
import re

from pmsossm.model.definition import TIME
from pmsossm.model.exporters.subject import Export, Subject
from pmsossm.model.exporters.syntax import Dialect, Writer, number
from pmsossm.model.exporters.text import C_WORDS, comments, remark, renaming_note, safe_names, script

SUFFIXES = (".py",)
_STEP = 0.01  # ms
_BRIAN = Dialect(("exprel", "floor", "sinh", "tanh"), "{}**{}", "choose(int({}), {}, {})")
_UNITS = (
    "met(er|re)|gram(me)?|kilogram(me)?|second|amp(ere)?|kelvin|mole?|candle|lit(er|re)|molar|radian|steradian|"
    "hertz|newton|pascal|joule|watt|coulomb|volt|farad|ohm|siemens|weber|tesla|henry|lumen|lux|becquerel|gray|"
    "sievert|katal"
)
_RESERVED = re.compile(
    rf"(da|[yzafpnumcdhkMGTPEZY])?({_UNITS})[23]?|[pnum]?(V|A|F|S|M)(?<=..)|[kM]?Hz|[um]s|[cmu]m[23]?|"
    r"v|i_inj|i|j|N|dt|e|pi|inf|xi|xi_.*|.*_(pre|post)|t_in_timesteps|lastspike|lastupdate|not_refractory|"
    r"choose|clip|sign|rand|randn|poisson|timestep|arc(sin|cos|tan)|stimulus_\d+|"
    r"name|namespace|clock|order|when|active|id|equations|events|event_codes|variables|indices|state|start|stop|"
    r"spikes|method_choice|state_updater|subexpression_updater|thresholder|resetter|contained_objects|"
    r"code_objects|codeobj_class|user_equations|run|run_regularly|get_states|set_states|.*_"
)
_CHOOSE = '''
@b2.implementation("cpp", "inline double choose(int test, double yes, double no) { return test ? yes : no; }")
@b2.implementation("cython", "cdef double choose(int test, double a, double b): return a if test else b")
@b2.check_units(test=1, yes=1, no=1, result=1)
def choose(test, yes, no):
    """Unlike a product with 0 or 1, this ignores a NaN in the branch that is not taken."""
    return np.where(test, yes, no)

'''


def _is_reserved(name: str) -> bool:
    return bool(_RESERVED.fullmatch(name) or C_WORDS.fullmatch(name)) or hasattr(builtins, name)


def write(subject: Subject) -> Export:
    equations, membrane = subject.equations, subject.membrane
    names = safe_names(equations.quantities, _is_reserved)
    notes = renaming_note(names)
    # Each of these is stored with its dimension, and the model's own name reads it as a number.
    stored: dict[str, tuple[str, float, str, str]] = {}
    if membrane:
        stored[membrane.potential] = ("v", membrane.millivolts, "mV", "volt")
        notes.append(f"{membrane.potential} is also v, in volts.")
        if membrane.electrode:
            stored[membrane.electrode] = ("i_inj", membrane.nanoamps, "nA", "amp")
            area = f", into {membrane.area:.6g} um2 (a choice; the model gives no area)" * membrane.assumed
            notes.append(f"{membrane.electrode} is set through i_inj, in amperes{area}.")

    def unit(name: str, module: str = "") -> str:
        _, factor, symbol, _ = stored[name]
        return module + symbol if factor == 1 else f"({number(factor)} * {module}{symbol})"

    writer = Writer(_BRIAN, names | {TIME: "(t / ms)"})
    for name, expression in equations.expressions.items():
        writer.define(names[name], expression.formula)
    lines = []
    for name, each in (equations.states | equations.inputs).items():
        variable, _, _, dimension = stored.get(name, (names[name], 1, "", "1"))
        if name in equations.states:
            scale = f" * {unit(name)}" if name in stored else ""
            variable = f"d{variable}/dt = ({writer.text(each.formula, names[name])}){scale} / ms"
        if name in stored:
            lines.append(f"{variable} : {dimension}")
            variable = f"{names[name]} = {stored[name][0]} / {unit(name)}"
        lines.append(f"{variable} : 1{remark(each, '#')}")
    remarks = {names[name]: remark(each, "#") for name, each in equations.expressions.items()}
    lines += [f"{each.name} = {each.value} : 1{remarks.get(each.name, '')}" for each in writer.definitions]
    chooses = any("choose(" in line for line in lines)

    def setting(name: str) -> tuple[str, str]:
        return (stored[name][0], unit(name, "b2.")) if name in stored else (names[name], "1")

    starts = [(*setting(name), each.value) for name, each in (equations.states | equations.inputs).items()]
    model = [
        *[_CHOOSE] * chooses,
        'EQUATIONS = """',
        *lines,
        '"""\nPARAMETERS = {',
        *(f'    "{names[n]}": {p.value!r},{remark(p, "#")}' for n, p in equations.parameters.items()),
        "}\nINITIAL = {",
        *(f'    "{name}": {value!r}{f" * {scale}" * (scale != "1")},' for name, scale, value in starts),
        "}",
        "NAMESPACE = PARAMETERS" + ' | {"choose": choose}' * chooses,
        "TARGETS = [" + ", ".join('("{}", {})'.format(*setting(name)) for name in equations.inputs) + "]",
    ]
    text = script(
        "brian2",
        {"header": "\n".join(comments(subject.header + notes, "#")), "model": "\n".join(model)},
        step=min(_STEP, subject.stable_step),
        outputs=[names[name] for name in equations.observed.values()],
        **subject.script_settings("brian2"),
    )
    return Export({f"{subject.stem}.py": text}, f"{subject.stem}.py", notes)
