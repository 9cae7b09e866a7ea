"""The pieces of LEMS that both forms of a NeuroML export use."""

import re
from collections.abc import Iterable, Mapping
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from pmsossm.model.exporters.syntax import Definition, Dialect
from pmsossm.model.exporters.text import one_line, safe_names

_OPERATORS = {"<": ".lt.", "<=": ".leq.", "==": ".eq.", "!=": ".neq.", "and": ".and.", "or": ".or."}
LEMS = Dialect(("sinh", "tanh"), "{}^{}", None, _OPERATORS)
_RESERVED = re.compile(
    "v|x|r|spike|spiking|synapses|iSyn|id|type|name|extends|metaid|neuroLexId|notes|annotation|property|"
    "MSEC|MVOLT|NAMP|H|(sin|cos|tan)h?|exp|ln|log|sqrt|abs|ceil|floor|random|factorial|sum|product|"
    "xmlns|[eE]|.*_(source|signal)"
)
_CONSTANTS = {"MSEC": ("time", "1ms"), "MVOLT": ("voltage", "1mV"), "NAMP": ("current", "1nA")}


def lems_names(names: Iterable[str]) -> dict[str, str]:
    return safe_names(names, _RESERVED.fullmatch)


def add(parent: Element, tag: str, /, **attributes: str) -> Element:
    """A child, without the attributes that are empty."""
    return SubElement(parent, tag, {key: value for key, value in attributes.items() if value})


def add_units(kind: Element, *names: str) -> None:
    """The constants that turn the model's pure numbers into quantities, and back."""
    for name in names:
        add(kind, "Constant", name=name, dimension=_CONSTANTS[name][0], value=_CONSTANTS[name][1])


def add_definitions(dynamics: Element, definitions: Iterable[Definition], exposed: Mapping[str, str]) -> None:
    """`exposed` gives dimensions by name.

    jLEMS takes all plain variables before any conditional one, so what uses a conditional must be one too.
    """
    conditional: dict[str, Element] = {}
    for each in definitions:
        head = {"name": each.name, "dimension": exposed.get(each.name, "none")}
        head |= {"exposure": each.name} if each.name in exposed else {}
        if each.condition is None and conditional.keys().isdisjoint(re.findall(r"\w+", each.value)):
            add(dynamics, "DerivedVariable", **head, value=each.value)
            continue
        cases = conditional[each.name] = Element("ConditionalDerivedVariable", head)
        add(cases, "Case", condition=each.condition or "1 .gt. 0", value=each.value)
        if each.otherwise:
            add(cases, "Case", value=each.otherwise)
    dynamics.extend(conditional.values())


def add_notes(parent: Element, lines: Iterable[str]) -> None:
    add(parent, "notes").text = "".join(f"\n        {one_line(line)}" for line in lines) + "\n    "


def document(root: Element) -> str:
    indent(root, "    ")
    return tostring(root, encoding="unicode") + "\n"
