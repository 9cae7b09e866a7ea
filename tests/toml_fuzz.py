"""Strategies for the property tests of both TOML readers."""

import copy
import tomllib

import tomli_w
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=200, suppress_health_check=list(HealthCheck)
)
_SCALARS = (
    st.sampled_from([0, 1, -1, 0.5, 10**400, "", "free", "paper", "x"])
    | st.booleans()
    | st.floats()
    | st.text(max_size=5)
    | st.dates()
)
VALUES = st.recursive(
    _SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["value", "bounds", "kind", "log", "file", ""]), inner, max_size=2)
    ),
    max_leaves=4,
)


def _slots(container):
    for key in list(container) if isinstance(container, dict) else range(len(container)):
        yield container, key
        if isinstance(container[key], dict | list):
            yield from _slots(container[key])


@st.composite
def _with_a_value_changed(draw, table):
    table = copy.deepcopy(table)
    slots = list(_slots(table))
    container, key = slots[draw(st.integers(0, len(slots) - 1))]
    if isinstance(container, dict) and draw(st.booleans()):
        container[draw(st.text(max_size=4))] = container.pop(key)
    else:
        container[key] = draw(VALUES)
    return tomli_w.dumps(table)


@st.composite
def _with_a_slip(draw, text):
    start = draw(st.integers(0, len(text)))
    typed = draw(st.text("[]{}\"'\\#=.,\n\r a1\0\ufeff", max_size=3))
    return text[:start] + typed + text[start + draw(st.integers(0, 5)) :]


def damaged(text):
    """`text` with a typing slip or a wrong key or value, or any text at all."""
    return _with_a_slip(text) | _with_a_value_changed(tomllib.loads(text)) | st.text()
