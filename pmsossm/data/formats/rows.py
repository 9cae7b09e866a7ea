"""Reading a table's rows into columns of numbers: by numpy where the rows are regular, else cell by cell."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pmsossm.arrays import Floats
from pmsossm.data.formats.cells import (
    BLANKS,
    is_comment,
    is_damaged_number,
    is_missing,
    is_number,
    number,
    split,
)
from pmsossm.data.formats.layout import Layout
from pmsossm.errors import InputError

_SWEEP_TITLE = re.compile(r"\W*(?:sweep|trace|trial|episode|series)[\s_#:=-]*[0-9]", re.IGNORECASE)
_BLOCK = 4096  # an odd row slows only its own block


@dataclass
class Rows:
    values: Floats  # rows x columns
    lines: NDArray[np.int64]  # each row's line in the file, from 1
    problems: dict[int, str] = field(default_factory=dict)  # a column's first cell that is not a number
    first_blank: int | None = None  # the first blank line between rows
    footer: int | None = None  # the first line of text below the rows
    after_break: list[int] = field(default_factory=list)  # the rows below lines that are no rows
    after_title: list[int] = field(default_factory=list)  # those below a line such as "Sweep 2"
    labels: list[str] = field(default_factory=list)  # the text for which each number in a label column stands


def read_rows(lines: list[str], layout: Layout, labels: Collection[int] = ()) -> Rows:
    """`labels` are columns in which each distinct text is to get a number."""
    end = _end_of_data(lines, layout)
    reader = _Reader(lines, layout, labels)
    blocks = [reader.block(first, min(first + _BLOCK, end)) for first in range(layout.start, end, _BLOCK)]
    values, numbers = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    steps = np.diff(numbers)
    spacing = steps.min() if steps.size else 1  # double spacing is regular
    breaks = {
        int(row) + 1: range(numbers[row], numbers[row + 1] - 1) for row in np.flatnonzero(steps > spacing)
    }
    titled = [row for row, between in breaks.items() if any(_SWEEP_TITLE.match(lines[at]) for at in between)]
    skipped = (at for row in sorted(breaks.keys() - titled) for at in breaks[row])
    first_blank = next((at + 1 for at in skipped if not lines[at].strip()), None)
    footer = next((at + 1 for at in range(end, len(lines)) if lines[at].strip(' \t,;"#')), None)
    first_row = split(lines[layout.start], layout.separator)
    for column in set(range(layout.width)).difference(layout.numeric, labels):
        cell = "".join(first_row[column : column + 1])
        reader.problems[column] = (
            f"the column holds text, not numbers; line {layout.start + 1} has {cell[:40]!r}"
        )
    return Rows(
        values, numbers, reader.problems, first_blank, footer, list(breaks), titled, list(reader.codes)
    )


def _end_of_data(lines: list[str], layout: Layout) -> int:
    """Leave out what follows the table: blank lines, and remarks or totals that start with a word."""
    end = len(lines)
    while end > layout.start + 1:
        line = lines[end - 1]
        cells = split(line, layout.separator)
        first = cells[layout.numeric[0]] if layout.numeric[0] < len(cells) else ""
        gap = layout.width == 1 and line.strip() and is_missing(first)
        if not is_comment(line) and (gap or is_number(first) or re.match(r"[-+]?[0-9]|#", first)):
            break
        if is_missing(first) and any(map(is_number, cells)):
            break
        end -= 1
    return end


class _Reader:
    def __init__(self, lines: list[str], layout: Layout, labels: Collection[int]) -> None:
        self.lines, self.layout, self.labels = lines, layout, labels
        self.problems: dict[int, str] = {}
        self.codes: dict[str, int] = {}
        self.above = {line.strip() for line in lines[: layout.start]}

    def block(self, first: int, end: int) -> tuple[Floats, NDArray[np.int64]]:
        lines, numbers = self.lines[first:end], np.arange(first + 1, end + 1)
        values = self._regular(lines)
        if values is None:
            kept = [
                at
                for at, line in enumerate(lines)
                if line and (line[0].isdigit() or not self._is_skipped(first + at))
            ]
            lines, numbers = [lines[at] for at in kept], numbers[kept]
            values = self._regular(lines)
        if values is None:
            values = np.array([self._row(line, at) for line, at in zip(lines, numbers.tolist(), strict=True)])
        return values.reshape(-1, self.layout.width), numbers

    def _is_skipped(self, at: int) -> bool:
        line = self.lines[at]
        if self.layout.width == 1 and line.strip() == '""':
            return False
        if not line.strip(' \t,;|"') or is_comment(line) or line.strip() in self.above:
            return True
        return line.lstrip(' \t"')[:1].isalpha() and self._is_title(at)

    def _is_title(self, at: int) -> bool:
        """Of a block of rows: a sweep's number, or words that a blank line or the header sets apart."""
        layout, line = self.layout, self.lines[at]
        cells = split(line, layout.separator)
        if is_missing(cells[0]) or is_number(cells[0]) or is_damaged_number(cells[0]):
            return False
        if 0 not in layout.numeric:  # the rows start with a word too
            return not any(map(is_number, cells))
        is_whole = len(cells) == layout.width and all(is_number(cells[each]) for each in layout.numeric[1:])
        if is_whole and re.search("[0-9]", cells[0]) and not _SWEEP_TITLE.match(line):
            return False  # a row with a word in its first cell
        neighbours = (each.strip() for each in self.lines[max(at - 1, 0) : at + 3])
        return bool(_SWEEP_TITLE.match(line)) or (
            layout.width > 1 and any(not each or each in self.above for each in neighbours)
        )

    def _regular(self, lines: list[str]) -> Floats | None:
        """The rows, if each has the full count of cells and every cell is a plain number or empty."""
        layout, separator = self.layout, self.layout.separator
        if not any(map(str.strip, lines)):
            return None
        if layout.decimal == ",":
            # A point may now mark thousands. Making it unreadable leaves such rows to the slow path.
            parts = "\n".join(lines).replace(".", "!").split('"')
            numbers = slice(1, None, 2) if separator == "," else slice(None)
            parts[numbers] = [part.replace(",", ".") for part in parts[numbers]]
            lines = '"'.join(parts).split("\n")
        values = self._loaded(lines)
        if values is None and separator != BLANKS and layout.width > 1:
            text = "\n".join(["", *lines, ""])
            if f"\n{separator * (layout.width - 1)}\n" in text:
                return None
            for left, right in ((separator, separator),) * 2 + (("\n", separator), (separator, "\n")):
                text = text.replace(left + right, f"{left}nan{right}")
            for word in ("NA", "#N/A", '""'):
                text = text.replace(separator + word, f"{separator}nan")
            values = self._loaded(text[1:-1].split("\n"))
        return values if values is not None and values.shape == (len(lines), layout.width) else None

    def _loaded(self, lines: list[str]) -> Floats | None:
        layout = self.layout
        words = set(range(layout.width)).difference(layout.numeric)
        converters: dict[int | str, Callable[[str], float]] = {
            column: self._code if column in self.labels else _ignored for column in words
        }
        try:
            return np.loadtxt(
                lines,
                delimiter=None if layout.separator == BLANKS else layout.separator,
                comments=None,
                quotechar='"',
                converters=converters or None,
                ndmin=2,
            )
        except ValueError:
            return None

    def _code(self, cell: str) -> float:
        label = cell.strip().replace("!", ".").replace(",", ".")
        return self.codes.setdefault(label, len(self.codes))

    def _row(self, line: str, line_number: int) -> list[float]:
        layout = self.layout
        cells = split(line, layout.separator)
        if any(cells[layout.width :]) and not is_comment(cells[layout.width]):
            raise InputError(f"line {line_number} has {len(cells)} cells, but the table has {layout.width}")
        if layout.separator == BLANKS and 1 < len(cells) < layout.width:
            raise InputError(
                f"line {line_number} has {len(cells)} of {layout.width} cells, and spaces do not show "
                "which is missing; write nan in its place"
            )
        row = [np.nan] * layout.width
        for column in layout.numeric:
            cell = cells[column] if column < len(cells) else ""
            value = number(cell.partition(" #")[0], layout.decimal)
            if value is not None:
                row[column] = value
            elif column not in self.problems:
                hint = f" with the decimal mark '{layout.decimal}' (see `decimal`)" if is_number(cell) else ""
                self.problems[column] = f"line {line_number}: {cell[:40]!r} is not a number{hint}"
        for column in self.labels:
            if column not in layout.numeric and column < len(cells):
                row[column] = self._code(cells[column])
        return row


def _ignored(cell: str) -> float:
    return np.nan
