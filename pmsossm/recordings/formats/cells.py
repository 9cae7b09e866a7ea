"""The cells of a text table: splitting lines, and reading numbers as people write them."""

import csv
import re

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
COMMENT_MARKS = ("#", "%", "//")
BLANKS = " "  # as a separator: any run of spaces and tabs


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
    return start.startswith(COMMENT_MARKS) and not start.upper().startswith("#N/A")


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
