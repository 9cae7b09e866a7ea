"""Finding how a text table is laid out: separator, decimal mark, first row of data, names and units."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import takewhile, zip_longest

from pmsossm.data.formats.cells import (
    BLANKS,
    is_comment,
    is_damaged_number,
    is_missing,
    is_number,
    number,
    split,
)
from pmsossm.data.formats.labels import is_time_name, split_label
from pmsossm.data.units import kind_of
from pmsossm.errors import InputError

_SEPARATORS = ("\t", ";", "|", BLANKS, ",")  # the first wins a tie
_SAMPLE_LINES = 60
_NO_ROWS = "found no rows of numbers; a table needs one row to a sample"

Heading = tuple[str, str | None]  # a name and a unit


@dataclass(frozen=True)
class Layout:
    separator: str
    decimal: str
    start: int  # the first line of data, from 0
    width: int  # cells in a row
    numeric: list[int]  # the columns that hold numbers
    headings: list[Heading]  # one to a column, or none


def find_layout(lines: list[str], decimal: str | None) -> Layout:
    sample = _sample(lines)
    separator = max(_SEPARATORS, key=lambda each: _share_of_numbers(sample, each))
    body = [line for line in sample if any(map(is_number, split(line[:2000], separator)))]
    if any("," in line for line in body) and all(is_number(line.strip()) for line in body):
        separator = _one_column_or_two(lines, [line.strip() for line in body], decimal)
    rows = [cells for line in sample if any(map(is_number, cells := split(line, separator)))]
    if not rows:
        raise InputError(_NO_ROWS)
    if len(rows) > 4:
        rows = rows[len(rows) // 4 :]  # clear of title lines that hold numbers
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    numeric = [column for column in range(width) if _holds_numbers([row[column] for row in rows])]
    start = _first_row(lines, separator, numeric)
    cells = [cell for line in (lines[start], *sample) for cell in split(line, separator) if is_number(cell)]
    decimal = decimal or _decimal_mark(cells, separator)
    used = 1 + max(column for row in rows for column, cell in enumerate(row) if cell)
    headings = _headings(lines[:start], separator, used, width)
    if width == 1 and lines[start].strip() == '""' and headings and not kind_of(headings[0][1]):
        raise InputError(
            f"line {start + 1} is blank, and may be the first sample or a space under the title; "
            "write nan there for a gap, or delete the line"
        )
    if len(headings) > width:  # rows may leave out their empty last cells
        numeric += range(width, len(headings))
        width = len(headings)
    headings += [("", None)] * (width - len(headings)) if headings else []
    return Layout(separator, decimal, start, width, numeric, headings)


def _sample(lines: list[str]) -> list[str]:
    """Lines from all through the file that may be data."""
    stride = max(len(lines) // _SAMPLE_LINES, 1) | 1  # odd, as every other line may be blank
    chosen = [line for line in lines[::stride] if re.search("[0-9]", line) and not is_comment(line)]
    if len(chosen) < 10 and stride > 1:
        chosen = [line for line in lines if re.search("[0-9]", line) and not is_comment(line)][:200]
    return [line for line in chosen if len(line) < 1_000_000]


def _share_of_numbers(sample: list[str], separator: str) -> float:
    total = 0.0
    for line in sample:
        cells = [cell for cell in split(line[:2000], separator) if not is_missing(cell)]
        # Without its separator in it, "1 200" would pass for twelve hundred.
        if cells and (separator == BLANKS or separator in line or " " not in line.strip()):
            share = sum(map(is_number, cells)) / len(cells)
            # Between tabs, `cell 3` is one cell, although its 3 would raise the share.
            total += 0 if separator == BLANKS and "\t" in line.strip() and share < 1 else share
    return round(total, 9) + (1e-10 if any(separator in line for line in sample[-3:]) else 0)


def _one_column_or_two(lines: list[str], rows: list[str], decimal: str | None) -> str:
    """The separator of rows such as `-65,2`."""
    if decimal is not None:
        return "," if decimal == "." else ";"
    if any(" " in row for row in rows):
        return BLANKS
    if any('"' in row for row in rows):
        return ";"
    if any(re.search(",0[0-9]", row) for row in rows):
        return ";"
    above = [line for line in takewhile(lambda line: not is_number(line.strip()), lines) if line.strip()]
    if above:
        cells = split(above[-1], ",")
        is_header = len(cells) == 2 and (_names_time_or_unit(cells) or " " not in "".join(cells))
        return "," if is_header and not kind_of(cells[1] if len(cells[1]) > 1 else "") else ";"
    if any("," not in row for row in rows):
        return ";"
    raise InputError(
        f"a row such as '{rows[0]}' may be one number or two; "
        'set `decimal = ","` for one, or `decimal = "."` for two'
    )


def _holds_numbers(cells: list[str]) -> bool:
    return 2 * sum(is_number(cell) or is_missing(cell) for cell in cells) >= len(cells)


def _first_row(lines: list[str], separator: str, numeric: list[int]) -> int:
    """A title line such as `Gain,1,10` passes for data, so rows above the first header do not count."""
    start, headed, run = None, False, 0
    for at, line in enumerate(lines):
        if _is_data(line, separator, numeric):
            start, run = at if start is None else start, run + 1
            if headed or run > 20:
                break
        elif not is_comment(line) or start is None:
            cells = split(line, separator)
            if len(cells) >= len(numeric) and not any(map(is_number, cells)) and _names_time_or_unit(cells):
                below = any(_is_data(each, separator, numeric) for each in lines[at + 1 : at + 10])
                start, headed = (None, True) if below else (start, headed)
    if start is None:
        raise InputError(_NO_ROWS)
    return start


def _is_data(line: str, separator: str, numeric: list[int]) -> bool:
    if not numeric or is_comment(line):
        return False
    row = split(line, separator)
    cells = [row[column] for column in numeric if column < len(row)]
    if not cells or (len(cells) == 1 and len(numeric) > 1):
        return False
    numbers = sum(map(is_number, cells))
    text = sum(not is_missing(cell) for cell in cells) - numbers
    if len(numeric) == 1 and len(row) == 1:
        if text:  # taking a damaged first sample for a title would shift all the others
            return is_damaged_number(row[0])
        return bool(line.strip()) and not set(line.strip()) <= set("-.")
    return numbers > text or (numbers == text > 0 and is_number(cells[0]))


def _decimal_mark(cells: list[str], separator: str) -> str:
    only = {mark: [cell for cell in cells if number(cell, other) is None] for mark, other in (".,", ",.")}
    if only["."] or only[","]:
        return "," if len(only[","]) > len(only["."]) else "."
    doubtful = next((cell for cell in cells if "," in cell), None)
    if doubtful is None:
        return "."
    if separator == ";" and not any("." in cell for cell in cells):
        return ","
    raise InputError(
        f'the comma in \'{doubtful}\' may mark decimals or thousands; set `decimal = ","` or `decimal = "."`'
    )


def _headings(above: list[str], separator: str, used: int, width: int) -> list[Heading]:
    """Names and units from the lines above the data: a header, a line of units, or both."""
    lines = [line for line in above if re.search(r"[^\W_]", line)][-8:]
    rows = [cells for line in lines if (cells := _heading_cells(line, separator, used, width))]
    # A remark under the header may happen to have as many cells; the header is the one with units.
    telling = [at for at, cells in enumerate(rows) if _is_unit_line(cells) or _names_time_or_unit(cells)]
    rows = rows[: telling[-1] + 1] if telling else rows
    if not rows:
        return []
    if not _is_unit_line(rows[-1]):
        return [split_label(cell) for cell in rows[-1]]
    units = [None if cell.strip("-") == "" else _bare_unit(cell) or None for cell in rows[-1]]
    headings = [split_label(cell) for cell in rows[-2]] if len(rows) > 1 else []
    pairs = zip_longest(headings + [("", None)] * (len(units) - len(headings)), units)
    return [(name, unit or beside_name) for (name, beside_name), unit in pairs]


def _heading_cells(line: str, separator: str, used: int, width: int) -> list[str]:
    line = re.sub(r"^ *(#+|%+|//) *", "", line[:1_000_000])
    ways = [split(line, each) for each in dict.fromkeys((separator, ",", "\t", ";"))]
    if separator == BLANKS:
        bracketed = r"[(\[][^)\]]*[)\]]"
        words = re.findall(rf'"[^"]*"|{bracketed}|[^\s(\[]+(?:\s*{bracketed})?', line)
        ways = [*ways[1:], re.split(r"\s{2,}", line.strip()), [word.strip('"') for word in words]]
    for cells in ways:
        cells = [cell.strip("'") for cell in cells]
        filled = sum(map(bool, cells))
        if used <= len(cells) <= width and 2 * filled >= used and (filled > 1 or used == 1):
            return cells
    cells = ways[0] if separator != BLANKS else ways[-1]
    return cells if len(cells) > width and _names_time_or_unit(cells) and width > 1 else []


def _bare_unit(cell: str) -> str:
    return cell[1:-1].strip() if cell[:1] + cell[-1:] in ("()", "[]") else cell


def _is_unit_line(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    units = [cell for cell in filled if kind_of(cell.lower()) or _bare_unit(cell) != cell]
    names_time = any(is_time_name(split_label(cell)[0]) for cell in filled)
    if names_time or all(cell.upper() in ("V", "A") for cell in units):
        return False  # V alone is a name
    return 2 * len(units) >= len(filled)


def _names_time_or_unit(cells: list[str]) -> bool:
    return any(is_time_name(name) or kind_of(unit) for name, unit in map(split_label, cells))
