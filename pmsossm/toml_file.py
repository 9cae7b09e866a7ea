"""Reading TOML that people wrote, and saying where in it a fault lies."""

import codecs
import re
import tomllib
import typing
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pmsossm.errors import InputError, did_you_mean

MAX_BYTES = 4_000_000
MAX_NESTING = 32  # of arrays and inline tables, and of the parts of a dotted key

Key = Sequence[str | int]
Schema = TypeVar("Schema", bound=BaseModel)
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Flag = Annotated[bool, Field(strict=True)]

_UNDECODED = "\ufffd"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # begins with UTF-16's mark, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# An unclosed string matches too, which keeps the scan linear on any text.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\[\s\S]|"{1,2}(?!"))*+"{0,5}'
    r"|'''(?:[^']|'{1,2}(?!'))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+"
)
_LONG_KEY = re.compile(rf"(?:\.[\w \t-]++){{{MAX_NESTING}}}")
_EXPECTED = {
    "dict_type": "a table",
    "model_type": "a table",
    "model_attributes_type": "a table",
    "list_type": "a list",
    "tuple_type": "a list",
    "float_type": "a number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "string_type": "text in quotes",
}


class Table(BaseModel):
    """A TOML table with a fixed set of keys."""

    model_config = ConfigDict(frozen=True, extra="forbid")


def read_text(path: Path, kind: str) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32. `kind` names it in messages: "run file"."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read the {kind}: {cause}") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:2].count(0) == 1:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: this is a binary file, but a {kind} is TOML text")
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: a {kind} may have at most {MAX_BYTES:,} bytes")
    return text


def shown(value: Any) -> str:
    """A user's value, short enough for a message."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Mapping):
        return "a table"
    try:
        text = repr(value) if isinstance(value, str) else str(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "a huge number"
    return text if len(text) <= 60 else f"{text[:57]}..."


def quotes_hint(value: Any) -> str:
    """A clause for a message, if `value` is a number or a flag that was written as text."""
    is_quoted = isinstance(value, str) and re.fullmatch(r"true|false|[+-]?\d[\d.]*([eE][+-]?\d+)?", value)
    return "; write it without quotes" if is_quoted else ""


def dotted(key: Key) -> str:
    """`key` as a user would write it: recordings[0].window."""
    parts = (
        f"[{part}]"
        if isinstance(part, int)
        else f".{part if re.fullmatch(r'[A-Za-z0-9_-]{1,80}', part) else shown(part)}"
        for part in key
    )
    return "".join(parts).removeprefix(".")


@dataclass
class Source:
    """TOML text, and the name that messages give it. The text is empty for a table made in Python."""

    place: str
    text: str = ""

    def __post_init__(self) -> None:
        self.text = re.sub(r"\r+\n?", "\n", self.text.lstrip("\ufeff").rstrip("\x1a"))

    def parse(self) -> dict[str, Any]:
        """The text as a table."""
        self._check_limits()
        try:
            return tomllib.loads(self.text)
        except tomllib.TOMLDecodeError as error:
            raise self._syntax_error(str(error)) from None
        except ValueError:
            raise InputError(f"{self.place}: a number has too many digits") from None

    def validate(self, schema: type[Schema], table: Mapping[str, Any]) -> Schema:
        """`table` as a `schema`, or an error about its most telling fault."""
        try:
            return schema.model_validate(table)
        except ValidationError as error:
            # A misspelt key also shows as a missing one, and the misspelling is what to report.
            fault = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
            raise self.error(*_explained(fault, schema, table)) from None

    def error(self, key: Key, cause: str) -> InputError:
        """The error to raise about the value at `key`."""
        line = self._line_of(key)
        place = f"{self.place}, line {line}" if line else self.place
        return InputError(f"{place}: {dotted(key)}: {cause}" if key else f"{place}: {cause}")

    def _masked(self) -> str:
        """The text with its strings and comments blanked, at the same length."""
        return _STRING_OR_COMMENT.sub(lambda m: (" " if m[0][0] == "#" else "_") * len(m[0]), self.text)

    def _error_at(self, offset: int, cause: str) -> InputError:
        line = self.text.count("\n", 0, offset) + 1
        return InputError(f"{self.place}, line {line}: {cause}")

    def _check_limits(self) -> None:
        if len(self.text) > MAX_BYTES:
            raise InputError(f"{self.place}: the text is longer than the limit of {MAX_BYTES:,} bytes")
        # Another code page does no harm in a comment. Elsewhere, reading it would be a guess.
        for match in _STRING_OR_COMMENT.finditer(self.text):
            if _UNDECODED in match[0] and match[0][0] != "#":
                raise self._error_at(match.start(), "this is not UTF-8 text; save the file as UTF-8")
        masked = self._masked()
        if long_key := _LONG_KEY.search(masked):
            raise self._error_at(long_key.start(), f"a key may have at most {MAX_NESTING} parts")
        depth = 0
        for bracket in re.finditer(r"[][{}]", masked):
            depth = depth + 1 if bracket[0] in "[{" else max(depth - 1, 0)
            if depth > MAX_NESTING:
                raise self._error_at(bracket.start(), f"brackets may nest at most {MAX_NESTING} deep")

    def _syntax_error(self, message: str) -> InputError:
        found = re.fullmatch(r"(.*) \(at line (\d+), column (\d+)\)", message, re.DOTALL)
        if not found:
            return InputError(f"{self.place}: not valid TOML: {message[:200]}")
        cause, line = found[1][:200], self.text.split("\n")[int(found[2]) - 1]
        if re.search("[\u2018\u2019\u201c\u201d]", line):
            cause += '; use straight quotes (")'
        elif line.lstrip().startswith("```"):
            cause += "; delete this line, which is Markdown's mark for code"
        elif "\xa0" in line:
            cause += "; replace the no-break space with a plain one"
        elif "\\" in line:
            cause += "; write a path with / or in 'single quotes'"
        elif cause == "Cannot overwrite a value":
            cause = "this key is given twice"
        elif cause == "Invalid value":
            cause += '; text needs "quotes", and numbers look like 0.5 or 1e-3'
        elif re.match(r"\s*\w+\(", line):
            cause += '; put the name and arguments in quotes: "f(x)" = "..."'
        excerpt = with_caret(line, int(found[3]) - 1)
        return InputError(f"{self.place}, line {found[2]}: not valid TOML: {cause}{excerpt}")

    def _statements(self) -> Iterator[tuple[int, str]]:
        """Each header or key with its value, and its first line."""
        depth, start, line = 0, 0, 1
        for mark in re.finditer(r"[][{}\n]", self._masked() + "\n"):
            depth += (mark[0] in "[{") - (mark[0] in "]}")
            if mark[0] == "\n" and depth == 0:
                statement = self.text[start : mark.end()]
                yield line, statement
                start, line = mark.end(), line + statement.count("\n")

    def _line_of(self, key: Key) -> int | None:
        """The line of the statement that defines the most of `key`; tomllib keeps no positions."""
        best_line, best_depth = None, 0
        header: tuple[str | int, ...] = ()
        last_index: dict[tuple[str | int, ...], int] = {}
        for line, statement in self._statements():
            depth = 0
            if statement.lstrip().startswith("["):
                header, inner = (), tomllib.loads(statement)
                while inner:
                    ((name, inner),) = inner.items()
                    header += (name,)
                    if isinstance(inner, list):
                        last_index[header], inner = last_index.get(header, -1) + 1, {}
                    if header in last_index:
                        header += (last_index[header],)
                depth = min(len(header), len(key)) if header[: len(key)] == tuple(key[: len(header)]) else 0
            elif header == tuple(key[: len(header)]):
                depth = len(header) + len(_present(key[len(header) :], tomllib.loads(statement)))
            if depth > best_depth:
                best_line, best_depth = line, depth
        return best_line


def with_caret(line: str, column: int) -> str:
    """Two more lines for a message: the part of `line` around `column`, and a caret under it."""
    start = max(0, column - 60)
    lead, tail = "..." * (start > 0), "..." * (len(line) > start + 100)
    visible = "".join(c if c.isprintable() else " " for c in line[start : start + 100])
    return f"\n    {lead}{visible}{tail}\n    {' ' * (len(lead) + column - start)}^"


def _present(key: Key, value: Any) -> list[str | int]:
    """The parts of `key` that lead somewhere in `value`. Pydantic adds others, for a union's members."""
    parts: list[str | int] = []
    for part in key:
        in_list = isinstance(value, list | tuple) and isinstance(part, int) and part < len(value)
        if in_list or (isinstance(value, Mapping) and part in value):
            parts.append(part)
            value = value[part]
    return parts


def _tables_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for inner in typing.get_args(annotation) for table in _tables_in(inner)]


def _unknown_key(schema: type[BaseModel], key: Key) -> str:
    tables = [schema]
    for part in key[:-1]:
        fields = [table.model_fields[str(part)] for table in tables if part in table.model_fields]
        tables = [inner for field in fields for inner in _tables_in(field.annotation)] or tables
    name = str(key[-1])
    known = dict.fromkeys(field for table in tables for field in table.model_fields)
    if name in known:
        return "this key does not go with the others here"
    if name in schema.model_fields:
        return "unknown key here; it belongs at the top of the file, before any [table]"
    for section, field in schema.model_fields.items():
        inner = field.annotation
        if len(key) <= 2 and inner in _tables_in(inner) and name in _tables_in(inner)[0].model_fields:
            return f"unknown key here; it belongs under [{section}]"
    return f"unknown key{did_you_mean(name, known)}"


def _explained(
    fault: Mapping[str, Any], schema: type[BaseModel], table: Mapping[str, Any]
) -> tuple[Key, str]:
    kind, location = fault["type"], fault["loc"]
    key = _present(location, table)
    if kind == "extra_forbidden":
        return key, _unknown_key(schema, location)
    if kind == "missing":
        if isinstance(location[-1], int):
            return key, f"too few values in {shown(fault['input'])}"
        return key, f"the key '{location[-1]}' is missing"
    if kind in ("value_error", "assertion_error"):
        return key, str(fault["ctx"]["error"])
    if kind in ("list_type", "tuple_type") and isinstance(fault["input"], Mapping) and len(key) == 1:
        return key, f"must be a list of tables; write [[{key[0]}]], with double brackets"
    cause = f"must be {_EXPECTED[kind]}" if kind in _EXPECTED else fault["msg"]
    cause = cause.replace("Input should", "must").replace(" after validation", "").replace("Tuple", "List")
    if kind in ("too_long", "too_short"):
        return key, cause[0].lower() + cause[1:]
    hint = quotes_hint(fault["input"]) if kind in ("float_type", "int_type", "bool_type") else ""
    return key, f"{cause}, not {shown(fault['input'])}{hint}"
