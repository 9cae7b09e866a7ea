"""The header of an Axon Text File. Below it is a table, with one column to each signal of each sweep."""

import re

from pmsossm.errors import InputError


def is_atf(lines: list[str]) -> bool:
    return bool(re.match(r'"?ATF"?[\s,;]+[0-9]', lines[0]))


def take_header(lines: list[str]) -> list[str]:
    """Blank the lines above the columns' titles, and return the signal in each column after the time."""
    counts = re.match(r"\s*([0-9]{1,6})[\s,;]+[0-9]+", lines[1]) if len(lines) > 1 else None
    if not counts or int(counts[1]) + 3 > len(lines):
        raise InputError("line 2 of an ATF file must count its header records and its columns")
    end = 2 + int(counts[1])
    records, lines[:end] = lines[2:end], [""] * end
    for record in records:
        if record.lstrip('"').startswith("Signals="):
            cells = record.split("\t" if "\t" in record else ",")[1:]
            return [name for cell in cells if (name := cell.strip(' "'))]
    return []
