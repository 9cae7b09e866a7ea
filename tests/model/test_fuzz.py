"""Any text gives a model or an InputError that names the file."""

import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from pmsossm.errors import InputError
from pmsossm.model import graph
from pmsossm.model.functions import FUNCTIONS
from pmsossm.model.load import parse_model
from tests.model.test_language import TEXT
from tests.toml_fuzz import damaged, seeded

ATOMS = st.sampled_from(["x", "k", "t", "y", "pull", "0", "1", "0.5", "1e308", "pi", "()", "..."])
OPERATORS = st.sampled_from([*"+-*/%^<>,.@", "**", "//", "==", " and ", " or ", " if x else ", " not ", " "])
NAMES = st.sampled_from([*FUNCTIONS, "twice", "first", "k", "", "-"])
EXPRESSIONS = st.recursive(
    ATOMS,
    lambda inner: (
        st.tuples(inner, OPERATORS, inner).map("".join)
        | st.builds(lambda name, args: f"{name}({', '.join(args)})", NAMES, st.lists(inner, max_size=3))
    ),
    max_leaves=6,
)


def check(text):
    try:
        model = parse_model(text, "m.toml")
    except InputError as error:
        assert str(error).startswith("m.toml")
    else:
        known = {*model.parameters, *model.inputs, *model.states, "t"}
        assert graph.symbols(*(state.drift for state in model.states.values())) <= known
        assert sorted(model.initial_order) == sorted(model.states)


@seeded
@given(damaged(TEXT))
def test_any_file(text):
    check(text)


@seeded
@given(EXPRESSIONS | st.text(), st.sampled_from([("drift", '"pull"'), ("initial", "[-1, 1]")]))
def test_any_expression(expression, line):
    key, old = line
    check(TEXT.replace(f"{key} = {old}\n", tomli_w.dumps({key: expression})))
