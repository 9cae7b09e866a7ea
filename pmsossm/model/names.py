"""The rules for the names that a model file defines."""

import keyword
import re
from typing import NamedTuple

from pmsossm.model.definition import TIME
from pmsossm.model.schema import ModelFile
from pmsossm.toml_file import Key, Source, shown

MAX_NAMES = 50_000
MAX_NAME_LENGTH = 80


class Signature(NamedTuple):
    key: str  # as written under [functions]
    arguments: tuple[str, ...]


def check_names(file: ModelFile, source: Source) -> None:
    """Refuse names that are malformed, reserved or defined twice."""
    sections = ("parameters", "inputs", "expressions", "states", "observations")
    if len(file.functions) + sum(len(getattr(file, section)) for section in sections) > MAX_NAMES:
        raise source.error((), f"a model may define at most {MAX_NAMES:,} names")
    defined_in: dict[str, str] = {}
    for section in sections:
        for name in getattr(file, section):
            key = (section, name)
            _check_spelling(name, key, source)
            if name == TIME or (name == "time" and section in ("inputs", "observations")):
                raise source.error(key, f"'{name}' is reserved for the time; choose another name")
            # Observations are columns of a recording, so only an input can clash with one.
            if name in defined_in and (section != "observations" or defined_in[name] == "inputs"):
                raise source.error(key, f"'{name}' is already defined under [{defined_in[name]}]")
            defined_in[name] = section


def signatures(file: ModelFile, source: Source) -> dict[str, Signature]:
    """The user's functions, by name."""
    found: dict[str, Signature] = {}
    for written in file.functions:
        key = ("functions", written)
        parts = re.fullmatch(r"([^()]+)\(([^()]*)\)\s*", written)
        if not parts:
            raise source.error(key, 'a function\'s key is its name and arguments, such as "rate(v, k)"')
        name = parts[1].strip()
        arguments = tuple(each.strip() for each in parts[2].split(",")) if parts[2].strip() else ()
        for each in (name, *arguments):
            _check_spelling(each, key, source)
        if len(set(arguments)) < len(arguments):
            raise source.error(key, "two arguments have the same name")
        if name in found or name == "first":
            raise source.error(key, f"the function '{name}' is already defined")
        found[name] = Signature(written, arguments)
    return found


def _check_spelling(name: str, key: Key, source: Source) -> None:
    if not (name.isascii() and name.isidentifier()):
        rule = "use ASCII letters, digits and '_', and do not start with a digit"
        raise source.error(key, f"{shown(name)} is not a valid name; {rule}")
    if len(name) > MAX_NAME_LENGTH:
        raise source.error(key, f"a name may have at most {MAX_NAME_LENGTH} characters")
    if keyword.iskeyword(name):
        raise source.error(key, f"'{name}' is a reserved word; use a name such as '{name}_'")
