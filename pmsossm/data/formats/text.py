"""Text tables: one row to a sample, one column to a signal."""

from collections import defaultdict

import numpy as np

from pmsossm.arrays import Floats, Indices
from pmsossm.data.contents import Channel, Contents, Request, Trace
from pmsossm.data.formats import atf
from pmsossm.data.formats.cells import is_comment, lines_of
from pmsossm.data.formats.clock import check_increasing, settle_time_unit, typical_step, unpadded_length
from pmsossm.data.formats.decoding import read_text
from pmsossm.data.formats.labels import (
    NUMBERED_SWEEP,
    folded,
    is_cell_name,
    is_sweep_name,
    is_time_name,
    split_label,
)
from pmsossm.data.formats.layout import Heading, find_layout
from pmsossm.data.formats.rows import Rows, read_rows
from pmsossm.data.units import kind_of, to_milliseconds
from pmsossm.errors import InputError, did_you_mean


def read(request: Request) -> Contents:
    lines = lines_of(read_text(request.path, request.spec.encoding))
    if len(lines) == 1 or not any(lines[1:]):
        lines = _one_row_as_column(lines[0])
    is_atf = atf.is_atf(lines)
    signals = atf.take_header(lines) if is_atf else []
    layout = find_layout(lines, request.spec.decimal)
    headings = layout.headings or [("", None)] * layout.width
    free = [at for at, (name, _) in enumerate(headings) if name not in request.signal_names]
    sweep_column = next((at for at in free if is_sweep_name(headings[at][0])), None)
    cell_column = next((at for at in free if is_cell_name(headings[at][0]) and not headings[at][1]), None)
    rows = read_rows(lines, layout, [at for at in (sweep_column, cell_column) if at is not None])
    time_column = None if request.times_only else _time_column(request, headings, free, rows)

    contents = Contents("ATF" if is_atf else "text", [], is_table=not is_atf)
    contents.has_times = time_column is not None
    if layout.width == 1:
        _doubt_title(contents, lines[: layout.start])
    if not is_atf:
        contents.if_sweeps = '; if the columns are sweeps, set `axes = ["sample", "sweep"]`'
    if layout.decimal == ",":
        contents.notes.append("the decimal mark is a comma")
    if time_column is None and rows.first_blank is not None:
        raise InputError(
            f"line {rows.first_blank} is blank, and with no column of times it may or may not be a sample; "
            "write nan there for a gap, or delete the line"
        )
    sweeps = _sweeps(rows, sweep_column, time_column)
    if cell_column is not None:
        sweeps = _by_cell(contents, rows, sweeps, cell_column, cell_column not in layout.numeric)
    clocks: list[Floats | None] = [None] * len(sweeps)
    if time_column is not None:
        sweeps, clocks = _timed(request, contents, rows, sweeps, time_column, headings[time_column][1])
    for column, (name, unit) in enumerate(headings):
        values = rows.values[:, column]
        if column in (time_column, sweep_column) or (not name and np.isnan(values).all()):
            continue
        traces: list[Trace | None] = [
            Trace(values[at], times) for at, times in zip(sweeps, clocks, strict=True)
        ]
        problem = rows.problems.get(column, "")
        contents.channels.append(Channel(name, unit, traces, problem=problem, position=column))
    if time_column is not None and request.spec.time is None and request.spec.interval is None:
        _refuse_second_clock(request, headings, rows, time_column)
    if rows.footer is not None:
        contents.notes.append(f"the table ends before line {rows.footer}, which is not a row of numbers")
    if len(sweeps) == 1:
        contents.channels = _columns_as_sweeps(request, contents.channels, signals)
    return contents


def _doubt_title(contents: Contents, above: list[str]) -> None:
    """In a lone column, a word in place of the first sample would shift all the others."""
    words = [(at, line.strip()) for at, line in enumerate(above, 1) if line.strip() and not is_comment(line)]
    if not words or _has_unit(words[-1][1]):
        return
    contents.title = f"line {words[-1][0]}, {words[-1][1][:40]!r},"
    if any(_has_unit(line) for _, line in words[:-1]):
        contents.warnings.append(
            f"{contents.title} stands between the heading and the numbers, and is passed over; "
            "if it is the first sample, write nan there"
        )
    else:
        contents.notes.append(f"{contents.title} is taken for a title")


def _has_unit(line: str) -> bool:
    return bool(split_label(line.strip('"'))[1] or kind_of(line.strip('"()[]')))


def _by_cell(
    contents: Contents, rows: Rows, sweeps: list[Indices], column: int, named: bool
) -> list[Indices]:
    """A column that names the cell parts the sweeps too, and each cell's sweeps come together."""
    labels = rows.values[:, column]
    cells = list(dict.fromkeys(labels[~np.isnan(labels)].tolist()))
    if np.isnan(labels).any() or not 1 < len(cells) <= labels.size // 2:
        return sweeps
    parts = [(cell, part) for cell in cells for at in sweeps if (part := at[labels[at] == cell]).size]
    contents.cells = [f"'{rows.labels[int(cell)]}'" if named else f"cell {cell:g}" for cell, _ in parts]
    return [part for _, part in parts]


def _one_row_as_column(line: str) -> list[str]:
    for separator in (";", "\t", ", ", " ", ","):
        if line.count(separator) >= 20:
            return line.strip().split(None if separator == " " else separator)
    return [line]


def _time_column(request: Request, headings: list[Heading], free: list[int], rows: Rows) -> int | None:
    wanted, names = request.spec.time, [name for name, _ in headings]
    if isinstance(wanted, int):
        if wanted >= len(headings):
            raise InputError(f"`time = {wanted}`, but the columns are 0 to {len(headings) - 1}")
        return wanted if len(headings) > 1 else None
    if wanted is not None:
        for at, (name, unit) in enumerate(headings):
            if folded(wanted) in (folded(name), folded(f"{name} ({unit})"), folded(f"{name}_{unit}")):
                return at
        if request.one_of_several and not any(map(is_time_name, names)):
            return None
        raise InputError(f"`time`: no column is named '{wanted}'{did_you_mean(wanted, filter(None, names))}")
    named = sorted((at for at in free if is_time_name(names[at])), key=rows.problems.__contains__)
    with_unit = [at for at in free if kind_of(headings[at][1]) == "time"]
    for found in ([at for at in named if headings[at][1]], with_unit, named):
        if found:
            return found[0]
    unnamed = len(headings) > 1 and not any(names) and headings[0][1] is None
    if unnamed and request.spec.interval is None and _may_be_times(rows.values[:, 0]):
        return 0
    return None


def _may_be_times(values: Floats) -> bool:
    steps = np.diff(values)
    return bool(np.mean(steps > 0) > (0.8 if (steps >= 0).all() else 0.95))


def _refuse_second_clock(request: Request, headings: list[Heading], rows: Rows, column: int) -> None:
    """In `time, V, time, I` each signal may have its own times, which one axis would misplace."""
    steps = np.diff(rows.values[:, column])
    for at, (name, unit) in enumerate(headings):
        same_heading = (folded(name).rstrip("_.0123456789"), unit) == (
            folded(headings[column][0]).rstrip("_.0123456789"),
            headings[column][1],
        )
        if name and same_heading and name not in request.signal_names:
            others = np.diff(rows.values[:, at])
            if np.any(np.abs(others - steps) > 0.01 * np.abs(steps)):
                raise InputError(
                    f"columns {column} and {at} hold different times; save each signal in a file of its own, "
                    "or choose one column with `time`"
                )


def _sweeps(rows: Rows, sweep_column: int | None, time_column: int | None) -> list[Indices]:
    """Each sweep's rows, in the order that the sweeps first appear."""
    if sweep_column in rows.problems:
        raise InputError(rows.problems[sweep_column])
    every = np.arange(len(rows.values))
    if sweep_column is not None:
        labels = rows.values[:, sweep_column]
        if np.isnan(labels).any():
            raise InputError(f"line {rows.lines[np.argmax(np.isnan(labels))]}: the sweep is missing")
        order = np.argsort(labels, kind="stable")
        return sorted(np.split(order, np.flatnonzero(np.diff(labels[order])) + 1), key=lambda part: part[0])
    if time_column is None:
        return np.split(every, rows.after_title)
    # Sweeps stacked without a label show as a clock that returns to its start, and runs again.
    times = rows.values[:, time_column]
    again = (times[1:-2] == times[0]) & (times[2:-1] == times[1:2]) & (times[:-3] > times[2:-1])
    blocks = [row for row in rows.after_break if times[row] < times[row - 1]]
    return np.split(every, sorted({*(np.flatnonzero(again) + 1).tolist(), *blocks, *rows.after_title}))


def _timed(
    request: Request, contents: Contents, rows: Rows, sweeps: list[Indices], column: int, stated: str | None
) -> tuple[list[Indices], list[Floats | None]]:
    """The sweeps without rows of padding, and their times in ms where those can be trusted."""
    times = rows.values[:, column]
    if column in rows.problems:
        contents.untimed = f"{rows.problems[column]}; to do without this column of times, set `interval` (ms)"
        return sweeps, [None] * len(sweeps)
    sweeps = [at[: _without_padding(times[at], rows.values[at])] for at in sweeps]
    untimed: list[Floats | None] = [None] * len(sweeps)
    try:
        for at in sweeps:
            repeated = not np.diff(times[at]).all()
            signals = [each for each in rows.values[at].T if not _rises(each)] if repeated else []
            check_increasing(times[at], lambda index: f"line {rows.lines[at[index]]}", signals)  # noqa: B023
            if repeated and "where a time is repeated, the later row holds" not in contents.notes:
                contents.notes.append("where a time is repeated, the later row holds")
    except InputError as error:
        contents.untimed = (
            f"{error}; if the rows are evenly spaced and the times only rounded, set `interval` (ms)"
        )
        return sweeps, untimed
    unit = settle_time_unit(stated, typical_step(times[sweeps[0]]), request.spec, contents)
    return sweeps, untimed if unit is None else [to_milliseconds(times[at], unit) for at in sweeps]


def _rises(values: Floats) -> bool:
    """As times and row numbers do."""
    steps = np.diff(values)
    return bool((steps >= 0).all() and np.mean(steps > 0) >= 0.5)


def _without_padding(times: Floats, values: Floats) -> int:
    length = unpadded_length(times)
    filled = np.count_nonzero(np.nan_to_num(values[length:]), axis=1)
    return len(times) if (filled > 1).any() else length


def _columns_as_sweeps(request: Request, columns: list[Channel], signals: list[str]) -> list[Channel]:
    """Join the columns that are sweeps of one signal, where the file or `axes` says that they are."""
    forced = request.spec.axes is not None and "sweep" in request.spec.axes
    groups: dict[object, list[Channel]] = defaultdict(list)
    for column in columns:
        if len(signals) == len(columns):
            column.name = signals[column.position - 1]
            groups[column.name, column.unit].append(column)
        elif forced or (NUMBERED_SWEEP.search(column.name) and column.name not in request.signal_names):
            column.name = "" if forced else NUMBERED_SWEEP.sub("", column.name).strip(" _:-")
            groups[column.name, column.unit].append(column)
        else:
            groups[column.position].append(column)
    joined = []
    for place, group in enumerate(groups.values()):
        first = group[0]
        problem = next((column.problem for column in group if column.problem), "")
        traces = [column.sweeps[0] for column in group]
        joined.append(
            Channel(
                first.name, first.unit, traces, problem=problem, position=place if signals else first.position
            )
        )
    return joined
