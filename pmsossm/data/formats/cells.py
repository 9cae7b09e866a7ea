"""The cells of a text table: splitting lines, and reading numbers as people write them."""

import csv
import itertools
import re
import unicodedata

_MISSING = {"", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "\u2014", "."}
_EXPONENT = r"(?:[eEdD][-+]?[0-9]+)?"
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:[, '\u2019][0-9]{3})+(?:\.[0-9]*)?"),
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:[. '\u2019][0-9]{3})+(?:,[0-9]+)?"),
}
_PLAIN = {
    ".": re.compile(rf"[-+]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+){_EXPONENT}|(?i:inf|infinity))"),
    ",": re.compile(rf"[-+]?(?:(?:[0-9]+(?:,[0-9]+)?|,[0-9]+){_EXPONENT}|(?i:inf|infinity))"),
}
_COMMENT_MARKS = ("#", "%", "//")
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NV\b|DIV/0!|[A-Z]{3,6}[!?]|#{3,}(?=[,;\t]))")
_OVERLOAD = re.compile(
    r"[-+*]*(?:err(?:or)?|o(?:ver)?(?:flow|load|range|v?[fl]d?)|clipped|invalid|missing|[*?]+)", re.I
)
BLANKS = " "  # as a separator: any run of spaces and tabs


def lines_of(text: str) -> list[str]:
    """The lines. A quoted cell's line breaks become spaces, and comments keep the later lines' numbers."""
    lines = text.split("\n")
    unclosed = [at for at, line in enumerate(lines) if line.count('"') % 2] if '"' in text else []
    done = -1
    for first, last in itertools.pairwise(unclosed):
        opens_cell = re.search(r'(?:^|[,;\t])"(?:[^"]|"")*$', lines[first][-2000:])
        if first > done and opens_cell and last - first < 20:
            lines[first : last + 1] = [" ".join(lines[first : last + 1])] + ["#"] * (last - first)
            done = last
    return lines


def split(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_comment(line: str) -> bool:
    start = line.lstrip(' \t"')
    return start.startswith(_COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(start)


def number(cell: str, decimal: str) -> float | None:
    """The value of a cell; NaN if it is empty, and None if it is text."""
    cell = cell.strip().strip("'").removeprefix("=").strip('"')
    if is_missing(cell):
        return float("nan")
    if _PLAIN[decimal].fullmatch(cell):
        return float(re.sub("[dD]", "e", cell.replace(",", ".")))
    if _GROUPED[decimal].fullmatch(cell):
        return float(re.sub(rf"[^-0-9{decimal}]", "", cell).replace(",", "."))
    return None


def is_number(cell: str) -> bool:
    """Whether the cell holds a value, with either decimal mark."""
    return not is_missing(cell) and any(number(cell, mark) is not None for mark in ".,")


def is_damaged_number(cell: str) -> bool:
    """Whether text is a spreadsheet's or an instrument's error, or a number in full-width digits."""
    return bool(_SPREADSHEET_ERROR.match(cell) or _OVERLOAD.fullmatch(cell)) or is_number(
        unicodedata.normalize("NFKC", cell)
    )
