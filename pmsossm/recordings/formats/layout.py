"""Finding how a text table is laid out: separator, decimal mark, first row of data, names and units."""

import re
from collections import Counter
from dataclasses import dataclass

from pmsossm.errors import InputError
from pmsossm.recordings.formats.cells import BLANKS, is_comment, is_missing, is_number, number, split
from pmsossm.recordings.formats.labels import is_time_name, split_label
from pmsossm.recordings.units import kind_of

_SEPARATORS = ("\t", ";", "|", BLANKS, ",")  # the first wins a tie
_HEAD_LINES = 2000
_SAMPLE_LINES = 60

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
        raise InputError("found no rows of numbers; a table needs one row to a sample")
    if len(rows) > 4:
        rows = rows[len(rows) // 4 :]  # clear of title lines that hold numbers
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    numeric = [column for column in range(width) if _holds_numbers([row[column] for row in rows])]
    start = next((at for at, line in enumerate(lines) if _is_data(line, separator, numeric)), None)
    if start is None:
        raise InputError("found no rows of numbers; a table needs one row to a sample")
    cells = [cell for line in (lines[start], *sample) for cell in split(line, separator) if is_number(cell)]
    decimal = decimal or _decimal_mark(cells, separator)
    used = 1 + max(column for row in rows for column, cell in enumerate(row) if cell)
    headings = _headings(lines[:start], separator, used, width)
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
            total += sum(map(is_number, cells)) / len(cells)
    return round(total, 9) + (1e-10 if any(separator in line for line in sample[-3:]) else 0)


def _one_column_or_two(lines: list[str], rows: list[str], decimal: str | None) -> str:
    """The separator of rows such as `-65,2`."""
    if decimal is not None:
        return "," if decimal == "." else ";"
    if any(" " in row for row in rows):
        return BLANKS
    if any('"' in row for row in rows):
        return ";"
    above = []
    for line in lines[:_HEAD_LINES]:
        if is_number(line.strip()):
            break
        above += [line] if line.strip() else []
    if above:
        return "," if len(split(above[-1], ",")) == 2 else ";"
    if any("," not in row or re.search(",0[0-9]", row) for row in rows):
        return ";"
    raise InputError(
        f"a row such as '{rows[0]}' may be one number or two; "
        'set `decimal = ","` for one, or `decimal = "."` for two'
    )


def _holds_numbers(cells: list[str]) -> bool:
    return 2 * sum(is_number(cell) or is_missing(cell) for cell in cells) >= len(cells)


def _is_data(line: str, separator: str, numeric: list[int]) -> bool:
    if not numeric or is_comment(line):
        return False
    row = split(line, separator)
    cells = [row[column] for column in numeric if column < len(row)]
    if not cells or (len(cells) == 1 and len(numeric) > 1):
        return False
    numbers = sum(map(is_number, cells))
    text = sum(not is_missing(cell) for cell in cells) - numbers
    if len(numeric) == 1 and len(row) == 1 and not text:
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
    units = [_bare_unit(cell) or None for cell in rows[-1]]
    names = [split_label(cell)[0] for cell in rows[-2]] if len(rows) > 1 else []
    count = max(len(names), len(units))
    return list(zip(names + [""] * (count - len(names)), units + [None] * (count - len(units)), strict=True))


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
    if any(map(is_time_name, filled)) or all(cell.upper() in ("V", "A") for cell in units):
        return False  # V alone is a name
    return 2 * len(units) >= len(filled)


def _names_time_or_unit(cells: list[str]) -> bool:
    return any(is_time_name(name) or kind_of(unit) for name, unit in map(split_label, cells))
