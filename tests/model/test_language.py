"""What a model file may say, and what it is told when it says something else."""

import math
import re

import pytest
import tomli_w

from pmsossm.errors import InputError
from pmsossm.model import graph
from pmsossm.model.definition import first_sample
from pmsossm.model.load import load_model, parse_model

TEXT = """\
[parameters]
tau = { value = 10.0, unit = "ms", bounds = [1, 100], log = true }
k = 2

[inputs]
u = { unit = "mV", range = [-1, 1] }

[functions]
"twice(k)" = "scaled(k) + k"
"scaled(x)" = "k * x / 2"

[expressions]
pull = "gap / tau"
gap = "u - x"

[states.x]
unit = "mV"
drift = "pull"
noise = 0.5
initial = [-1, 1]
limits = [-100, 100]

[observations.y]
mean = "x"
sd = 1
"""
VALUES = {"tau": 10, "k": 2, "u": 5, "x": 3, "t": 7}


def changed(old, new):
    assert old in TEXT
    return parse_model(TEXT.replace(old, new), "m.toml")


def drift(expression):
    return changed('drift = "pull"\n', tomli_w.dumps({"drift": expression})).states["x"].drift


def model_with(**tables):
    base = {"states": {"x": {"drift": 0, "initial": 0}}, "observations": {"y": {"mean": 0, "sd": 1}}}
    return parse_model(tomli_w.dumps(base | tables), "m.toml")


def test_reads_every_table():
    model = parse_model(TEXT, "m.toml")
    tau, state = model.parameters["tau"], model.states["x"]
    assert (tau.value, tau.unit, tau.bounds, tau.log) == (10, "ms", (1, 100), True)
    assert (model.parameters["k"].value, model.inputs["u"].range, state.limits) == (2, (-1, 1), (-100, 100))
    assert state.drift is model.expressions["pull"]
    assert [node.value for node in (state.noise, *state.initial)] == [0.5, -1, 1]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("pull", 0.2),
        (-4, -4),
        ("1 + 2 * x^2", 19),
        ("-x**2", -9),
        ("k**x**k", 512),
        ("  x  # a comment\n  + t\n", 10),
        ("-t % x", 2),
        ("cos(pi)", -1),
        ("1 < x <= 3", 1),
        ("1 < x < 3", 0),
        ("(x > 3) + 2 * (x >= 3) + 4 * (x == 3) + 8 * (x != 3)", 6),
        ("(x and t) + 2 * (x and x - 3) + 4 * (0 or x) + 8 * (not x) + 16 * (x < 0 or t < 0)", 5),
        ("u if x > 5 else t if x > 1 else 0", 7),
        ("where(x - 3, 1, 2)", 2),
        ("min(t, u, x) + 10 * max(x, u) + 100 * clip(t, 0, k) + pow(k, x)", 261),
        ("twice(t)", 14),  # the argument k must not replace the parameter k inside scaled
        ("scaled(scaled(k * x))", 6),
        (" + ".join(["x"] * 2000), 6000),
    ],
    ids=lambda value: str(value)[:30],
)
def test_value(expression, expected):
    assert graph.evaluate(drift(expression), VALUES) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["I", "E", "e", "beta", "gamma", "pi", "sign", "first", "match"])
def test_ordinary_names(name):
    model = model_with(parameters={name: 1}, expressions={"a": f"sign({name}) * {name}"})
    assert graph.evaluate(model.expressions["a"], {name: -4}) == 4


@pytest.mark.parametrize(
    ("expression", "cause", "at"),
    [
        ("x / tua", "unknown name 'tua'; did you mean 'tau'?", "tua"),
        ("1 + ln(x)", "did you mean 'log'?", "ln"),
        ("exp(x, 1)", "takes 1 argument, not 2", "exp"),
        ("1 + max(x)", "at least 2 arguments", "max"),
        ("2 * exp", "is a function", "exp"),
        ("k(x + 1)", "write '*'", "k"),
        ("2 x", "write '*'", "x"),
        ("np.exp(x)", "write plain 'exp'", "np"),
        ("x.real", "cannot contain '.'", "x"),
        ("x[0]", "not allowed", "["),
        ("'text'", "not allowed", "'"),
        ("open(x)", "unknown function", "open"),
        ("exp(*x)", "not arithmetic", "*"),
        ("2j", "not arithmetic", "2j"),
        ("x * lambda", "reserved word", "lambda"),
        ("x \u2212 1", "write '-'", "\u2212"),
        ("x && u", "write 'and'", "&&"),
        ("x << 1", "unknown operator", " <<"),
        ("0,5", "write 0.5", "0"),
        ("1 + (x", "never closed", "("),
        ("x / (1 - 1)", "division by zero", "1"),
        ("x + log(-1)", "not a finite number", "log"),
        ("x + 1e999", "not a finite number", "1e999"),
        ("x + y", "is an observation", "y"),
        ("first(y, 0)", "only stand in a state's 'initial'", "first"),
    ],
)
def test_bad_expression(expression, cause, at):
    with pytest.raises(InputError) as caught:
        drift(expression)
    message, line, caret = str(caught.value).split("\n")
    assert message.startswith("m.toml, line 18: states.x.drift: ")
    assert cause in message
    assert caret.index("^") == line.index(at)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"u - x"', '"pull"', "line 13: expressions.pull: circular definition: pull -> gap -> pull"),
        ('"k * x / 2"', '"twice(x)"', "twice() -> scaled() -> twice()"),
        ('"k * x / 2"', '"gpa"', "did you mean 'gap'?"),
        ("initial = [-1, 1]", 'initial = "pull"', "initial x -> pull -> gap -> initial x"),
        ("initial = [-1, 1]", 'initial = "first(x, 0)"', "'x' is not an observation"),
        ("initial = [-1, 1]", 'initial = "first(y)"', "a fallback"),
        ("initial = [-1, 1]", "initial = [1, -1]", "line 20: states.x.initial: the ends are reversed"),
        ("initial = [-1, 1]", "initial = 101", "outside the limits"),
        ("initial = [-1, 1]", "", "line 16: states.x: the key 'initial' is missing"),
        ("drift =", "drfit =", "line 18: states.x.drfit: unknown key; did you mean 'drift'?"),
        ("noise = 0.5", "noise = true", "not true"),
        ("[1, 100]", "[100, 1]", "line 2: parameters.tau.bounds: [100, 1] is reversed"),
        ("[1, 100]", "[0, 100]", "log = true needs bounds above 0"),
        ("[1, 100]", "[1, 100], usual = 200", "parameters.tau: usual = 200 lies outside the bounds"),
        ("[1, 100]", "[1, inf]", "finite"),
        ("k = 2", "k = nan", "finite"),
        ("k = 2", 'k = "2 * tau"', "belongs under [expressions]"),
        ("k = 2", 'k = "2"', "without quotes"),
        ("k = 2", "k" * 81 + " = 2", "at most 80 characters"),
        ("k = 2", "t = 2", "reserved for the time"),
        ("k = 2", "lambda = 2", "'lambda_'"),
        ("k = 2", '"\u03c4" = 2', "ASCII"),
        ("k = 2", "x = 2", "'x' is already defined under [parameters]"),
        ("observations.y", "observations.u", "already defined under [inputs]"),
        ('"twice(k)"', "twice", "name and arguments"),
        ('"twice(k)"', "twice(k)", "put the name and arguments in quotes"),
        ('"twice(k)"', '"twice(k, k)"', "same name"),
        ('"twice(k)"', '"scaled(k)"', "already defined"),
        ("sd = 1", "", "needs the key 'sd'"),
        ("sd = 1", "sd = 0", "above 0"),
        ("sd = 1", 'sd = 1\ndistribution = "student_t"', "needs the key 'dof'"),
        ("sd = 1", 'sd = 1\ndistribution = "poisson"', "takes no 'sd'"),
        (TEXT, "", "at least one [states.NAME]"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_file(old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        changed(old, new)


def test_distributions():
    student = changed("sd = 1", 'sd = 1\ndistribution = "student_t"\ndof = "k"').observations["y"]
    assert (student.distribution, student.dof) == ("student_t", graph.symbol("k"))
    assert changed("sd = 1", 'distribution = "poisson"').observations["y"].sd is None


def test_initial_values():
    initial = {"a": "twice_b", "b": ["c", "c + 1"], "c": "first(c, -65)"}
    model = model_with(
        expressions={"twice_b": "2 * b"},
        states={name: {"drift": 0, "initial": value} for name, value in initial.items()},
        observations={"c": {"mean": "c", "sd": 1}},
    )
    assert (tuple(model.states), model.initial_order) == (("a", "b", "c"), ("c", "b", "a"))
    low, high = model.states["c"].initial
    assert low is high
    assert [graph.evaluate(low, {first_sample("c"): sample}) for sample in (-70, math.nan)] == [-70, -65]


def test_finding_a_model(tmp_path):
    (tmp_path / "mine.toml").write_text(TEXT)
    assert load_model("mine.toml", tmp_path).text == TEXT
    for name, hint in [
        ("HH", "'hh'?"),
        ("mine", "'mine.toml'?"),
        ("no.toml", "No such file"),
        (".", "directory"),
    ]:
        with pytest.raises(InputError, match=re.escape(hint)):
            load_model(name, tmp_path)


def test_a_thousand_states_are_within_the_limits():
    count = 1000
    model = model_with(
        functions={"rate(v)": "0.1 / exprel(-(v + 55) / 10)"},
        # Each name uses the next, a chain far deeper than Python's stack.
        expressions={f"s{i}": f"s{i + 1} + x{i}" for i in range(count)} | {f"s{count}": 0},
        states={f"x{i}": {"drift": f"rate(x{i}) - s0", "initial": 0} for i in range(count)},
    )
    values = dict.fromkeys(model.states, -55)
    assert graph.evaluate(model.states["x7"].drift, values) == pytest.approx(0.1 + 55 * count)


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("-" * 101 + "x", "at most 100 deep"),
        ("(" * 5000 + "x" + ")" * 5000, "too many nested"),
        ("-" * 50_000 + "x", "nests too deeply"),
        ("x+" * 40_000 + "x", "too long"),
        ("x+" * 50_000 + "x", "at most 100,000 characters"),
    ],
    ids=range(5),
)
def test_limits_on_an_expression(expression, message):
    with pytest.raises(InputError, match=message) as caught:
        drift(expression)
    assert len(str(caught.value)) < 400


def test_limit_on_names():
    with pytest.raises(InputError, match="at most 50,000 names"):
        model_with(expressions={f"e{i}": 0 for i in range(50_000)})


def test_functions_that_double_at_each_level():
    functions = {"f0(v)": "sin(v)"} | {f"f{i + 1}(v)": f"f{i}(f{i}(v))" for i in range(60)}
    with pytest.raises(InputError, match="limit of 400,000 operations"):
        model_with(functions=functions)
