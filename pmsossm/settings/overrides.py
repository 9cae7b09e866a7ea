"""`--set KEY=VALUE`: changes to a run file's table, made before it is checked."""

import datetime
import re
from typing import Any

from pmsossm.errors import InputError
from pmsossm.toml_file import MAX_NESTING, Key, Source, dotted, shown

_KEY = re.compile(r"[\w-]+(?:\.[\w-]+|\[[0-9]+\])*")


def apply_override(table: dict[str, Any], override: str) -> Key:
    """Change `table` in place, and return the key that was set."""
    place = f"--set {shown(override)}"
    written, equals, text = (part.strip() for part in override.partition("="))
    parts = re.findall(r"[\w-]+", written)
    if not (equals and text and _KEY.fullmatch(written) and len(parts) <= MAX_NESTING):
        raise InputError(f"{place}: write KEY=VALUE, as in smoother.particles=5000")
    key = [int(part) if re.fullmatch("[0-9]{1,9}", part) else part for part in parts]
    value = _value(text, place)
    container: Any = table
    for depth, part in enumerate(key):
        _check_step(container, part, dotted(key[:depth]) or "the run file", place)
        is_last = depth == len(key) - 1
        new = value if is_last else [] if isinstance(key[depth + 1], int) else {}
        if isinstance(container, list) and part == len(container):
            container.append(new)
        elif is_last or (isinstance(container, dict) and part not in container):
            container[part] = new
        container = container[part]
    return key


def _check_step(container: Any, part: str | int, name: str, place: str) -> None:
    if isinstance(container, list):
        if isinstance(part, str):
            raise InputError(f"{place}: {name} is a list; set all of it, or one entry, as in {name}[0]")
        if part > len(container):
            raise InputError(f"{place}: {name} has no entry {part}; it has {len(container)}, counted from 0")
    elif not isinstance(container, dict):
        raise InputError(f"{place}: {name} is {shown(container)}, which has no parts; set all of it")
    elif isinstance(part, int):
        raise InputError(f"{place}: {name} is a table, so its keys are names, not numbers")


def _value(text: str, place: str) -> Any:
    """A TOML value; or else the bare text, since a shell strips quotes."""
    if text in ("True", "False"):
        return text == "True"
    if re.fullmatch(r"[+-]?(\.[0-9]+|[0-9]+\.)([eE][+-]?[0-9]+)?", text):
        return float(text)
    is_bare = text[0] not in "[{\"'"
    try:
        parsed = Source(place, f"value = {text}").parse()
    except InputError:
        parsed = {}
    if list(parsed) == ["value"] and not (is_bare and "#" in text):
        return text if isinstance(parsed["value"], datetime.date | datetime.time) else parsed["value"]
    if is_bare:
        return text
    raise InputError(
        f"{place}: the value is not valid TOML; close its brackets, put text in quotes, "
        "and quote the whole of KEY=VALUE for the shell"
    )
