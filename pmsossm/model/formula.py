"""The text of one expression as a syntax tree. Python's parser reads it; nothing ever runs it."""

import ast
import keyword
import re
import unicodedata
import warnings

from pmsossm.errors import InputError
from pmsossm.toml_file import Key, Source, with_caret

MAX_CHARACTERS = 100_000
_OPERATOR_WORDS = {"if", "else", "and", "or", "not"}
_HINTS = {
    "&&": "write 'and'",
    "&": "write 'and'",
    "||": "write 'or'",
    "|": "write 'or'",
    "!": "write 'not'",
    "~": "write 'not'",
    "?": "write 'a if condition else b'",
    "=": "give only the right-hand side, and compare with '=='",
    "[": "group with ( )",
    "{": "group with ( )",
    "\u2212": "write '-'",
    "\u2013": "write '-'",
    "\xd7": "write '*'",
    "\xb7": "write '*'",
}
_FOREIGN = re.compile(r"&&|\|\||!(?!=)|(?<![=<>!])=(?!=)|[^A-Za-z0-9_ .,()+*/%<>=!-]")


class Formula:
    """An expression, and its place in the model file."""

    def __init__(self, written: str | float, source: Source, key: Key, *, indexed: bool = False) -> None:
        """`indexed` lets it name compartments in [ ]."""
        self.source, self.key = source, key
        if len(str(written)) > MAX_CHARACTERS:
            raise source.error(key, f"an expression may have at most {MAX_CHARACTERS:,} characters")
        # '^' is replaced before parsing, so that it binds as a power does.
        self.text = " ".join(re.sub("#.*", "", str(written)).split()).replace("^", "**")
        self._check_words(indexed)
        self.tree = self._parse()

    def names(self) -> list[str]:
        """The variables and functions that it mentions; a function as "f()"."""
        nodes = list(ast.walk(self.tree))
        calls = [node for node in nodes if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)]
        called = {call.func for call in calls}
        observed = {arg for call in calls if getattr(call.func, "id", "") == "first" for arg in call.args[:1]}
        return [
            f"{node.id}()" if node in called else node.id
            for node in nodes
            if isinstance(node, ast.Name) and node not in observed
        ]

    def error(self, column: int, cause: str) -> InputError:
        return self.source.error(self.key, cause + with_caret(self.text, column))

    def _check_words(self, indexed: bool) -> None:
        if not self.text:
            raise self.source.error(self.key, "the expression is empty")
        if foreign := _FOREIGN.search(re.sub(r"[][]", " ", self.text) if indexed else self.text):
            found = foreign[0]
            name = repr(found) if found.isascii() else f"{found!r} ({unicodedata.name(found, 'unnamed')})"
            hint = _HINTS.get(found, "an expression is arithmetic on numbers and ASCII names")
            raise self.error(foreign.start(), f"{name} is not allowed; {hint}")
        for word in re.finditer(r"\b[A-Za-z_]\w*", self.text):
            if keyword.iskeyword(word[0]) and word[0] not in _OPERATOR_WORDS:
                hint = {"True": "write 1", "False": "write 0"}.get(
                    word[0], f"use a name such as '{word[0]}_'"
                )
                raise self.error(word.start(), f"'{word[0]}' is a reserved word; {hint}")

    def _parse(self) -> ast.expr:
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(self.text, mode="eval").body
        except SyntaxError as error:
            column = min(error.offset - 1, len(self.text)) if error.offset else len(self.text)
            cause = error.msg.split(". Perhaps")[0].split(";")[0]
            if gap := re.search(
                r"(?:\b(?!(?:if|else|and|or|not)\b)\w+ |\) ?)(?!(?:if|else|and|or)\b)\w", self.text
            ):
                column, cause = gap.end() - 1, "an operator is missing; write '*' to multiply"
            elif cause == "invalid decimal literal":
                cause = "not a number; write '*' to multiply, and leave units out"
            raise self.error(column, cause) from None
        except (RecursionError, MemoryError):
            cause = "the expression is too long or nests too deeply; name parts of it under [expressions]"
            raise self.source.error(self.key, cause) from None
