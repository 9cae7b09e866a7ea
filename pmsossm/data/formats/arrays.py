"""From named arrays to channels: their axes, their sweeps and their times."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.contents import Channel, Contents, Request, Trace, as_floats
from pmsossm.data.formats.clock import (
    SURELY_SECONDS,
    check_increasing,
    settle_time_unit,
    typical_step,
    unpadded_length,
)
from pmsossm.data.formats.labels import NUMBERED_SWEEP, is_sweep_name, is_time_name, natural_order
from pmsossm.data.formats.variables import Variable
from pmsossm.data.units import kind_of, to_milliseconds
from pmsossm.errors import InputError, did_you_mean

_ORDER = ("channel", "sweep", "sample")


def contents_of(
    format_name: str, variables: list[Variable], request: Request, surely_seconds: float = SURELY_SECONDS
) -> Contents:
    return _Assembly(Contents(format_name, []), variables, request, surely_seconds).finish()


class _Assembly:
    def __init__(
        self, contents: Contents, variables: list[Variable], request: Request, longest: float
    ) -> None:
        self.contents, self.request, self.spec, self.longest = contents, request, request.spec, longest
        self.clocks = self._clocks(variables)
        self.clocks_by_group: dict[str, list[Variable]] = {}
        for clock in self.clocks:
            self.clocks_by_group.setdefault(clock.path.rpartition("/")[0], []).append(clock)
        taken = set(map(id, self.clocks))
        self.signals = [each for each in variables if id(each) not in taken]
        self.shapes = Counter(each.stored.shape for each in self.signals)
        self.families = Counter(self._family(each.path) for each in self.signals)
        self.family_sizes = Counter(self.families.values())

    def finish(self) -> Contents:
        groups: dict[tuple[str, str | None], list[Variable]] = {}
        for variable in self.signals:
            groups.setdefault((self._without_sweep(variable), variable.unit), []).append(variable)
        every_sweep = {
            self._sweep_label(each) for group in groups.values() if len(group) > 1 for each in group
        }
        for (name, unit), group in groups.items():
            group.sort(key=lambda each: natural_order(each.path))
            if name != group[0].path and every_sweep:
                self._add_numbered(name, unit, group, sorted(every_sweep))
            else:
                self._add_array(name, group[0])
        self.contents.notes = list(dict.fromkeys(self.contents.notes))
        self.contents.number_channels()
        return self.contents

    def _clocks(self, variables: list[Variable]) -> list[Variable]:
        wanted = self.spec.time
        if self.request.times_only:
            return []
        if isinstance(wanted, str):
            found = [each for each in variables if wanted.strip("/") in (each.path, each.name)]
            if not found:
                hint = did_you_mean(wanted, (each.path for each in variables))
                self.contents.untimed = f"`time`: no array is named '{wanted}'{hint}"
                if not self.request.one_of_several:
                    raise InputError(self.contents.untimed)
            return found
        return [
            each
            for each in variables
            if each.name not in self.request.signal_names
            and (is_time_name(self._family(each.path).rpartition("/")[2]) or kind_of(each.unit) == "time")
        ]

    @staticmethod
    def _family(path: str) -> str:
        """The path without the number of a cell array's element."""
        return re.sub(r"/[0-9]+$", "", path)

    def _holds_sweeps(self, variable: Variable, has_twin: bool) -> bool:
        """One signal has one unit and one name. Only a lone, unlabelled array is a stack of channels."""
        path = self._family(variable.path)
        name = path.rpartition("/")[2]
        asked = {signal.channel for signal in self.spec.signals.values()} | self.request.signal_names
        if self.spec.axes is not None and len(self.spec.axes) == 2:
            return "sweep" in self.spec.axes
        return bool(variable.unit) or has_twin or is_sweep_name(name) or bool({name, path} & asked)

    def _without_sweep(self, variable: Variable) -> str:
        family = self._family(variable.path)
        twins = self.family_sizes[self.families[family]] > 1
        path = family if family != variable.path and self._holds_sweeps(variable, twins) else variable.path
        *parents, name = path.split("/")
        kept = []
        for before, part in zip(["", *parents], parents, strict=False):
            if not part.isdigit() or re.search("chan|signal|electrode|cell|neuron", before, re.IGNORECASE):
                kept.append(part)
        parts = (NUMBERED_SWEEP.sub("", part).strip("_- ") for part in (*kept, name))
        return "/".join(filter(None, parts))

    def _sweep_label(self, variable: Variable) -> tuple[int, ...]:
        numbers = re.findall("[0-9]{1,18}", variable.path)
        for constant in re.findall("[0-9]{1,18}", self._without_sweep(variable)):
            if constant in numbers:
                numbers.remove(constant)
        return tuple(map(int, numbers))

    def _add_numbered(
        self, name: str, unit: str | None, group: list[Variable], labels: list[tuple[int, ...]]
    ) -> None:
        """Arrays such as sweep_1/V and sweep_2/V. A sweep that lacks one must not shift the others."""
        rows: dict[int, dict[tuple[int, ...], Trace]] = {}
        problem = ""
        for variable in group:
            stack, problem_here = self._stack(variable, sweeps_allowed=False)
            problem = problem or problem_here
            for position, traces in stack.items():
                rows.setdefault(position, {})[self._sweep_label(variable)] = traces[0]
        for position, by_label in rows.items():
            sweeps = [by_label.get(label) for label in labels]
            if not by_label.keys() <= set(labels):
                sweeps = list(by_label.values())
            self._add(name, unit, sweeps, problem, position if len(rows) > 1 else None)

    def _add_array(self, name: str, variable: Variable) -> None:
        stack, problem = self._stack(variable, sweeps_allowed=True)
        for position, traces in stack.items():
            self._add(name, variable.unit, list(traces), problem, position if len(stack) > 1 else None)

    def _add(
        self, name: str, unit: str | None, sweeps: list[Trace | None], problem: str, row: int | None
    ) -> None:
        channel = Channel(name if row is None else f"{name}[{row}]", unit, sweeps, problem=problem)
        if row is not None and len(self.signals) == 1:
            channel.position = row  # as in a table, a column of times is counted
        self.contents.channels.append(channel)

    def _stack(self, variable: Variable, sweeps_allowed: bool) -> tuple[dict[int, list[Trace]], str]:
        """The array's traces by channel and sweep, and what is wrong if its axes are in doubt."""
        axes, problem = self._axes(variable, sweeps_allowed)
        cube = _arranged(variable.stored, axes)
        if len(cube) > 1 and variable.stored.ndim == 2:
            order = '"sample", "sweep"' if axes[0] == "sample" else '"sweep", "sample"'
            self.contents.if_sweeps = f"; if those are sweeps of one signal, set `axes = [{order}]`"
        clock, times, rows = self._clock_for(variable, cube.shape[2]), None, list(range(len(cube)))
        if clock is not None:
            own_axes = axes if clock.stored.shape == variable.stored.shape else _long_way(clock.stored, cube)
            times = _arranged(clock.stored, own_axes)[0]
        elif (row := self._time_row(cube)) is not None:
            clock, times = Variable(f"{variable.path}[{row}]", cube[row]), cube[row]
            rows.remove(row)
        self.contents.has_times |= clock is not None or variable.step is not None
        timings = [
            self._timing(
                variable, clock, None if times is None else times[sweep % len(times)], cube[:, sweep]
            )
            for sweep in range(cube.shape[1])
        ]
        return {
            row: [
                replace(timing, stored=values[: None if timing.times is None else timing.times.size])
                for values, timing in zip(cube[row], timings, strict=True)
            ]
            for row in rows
        }, problem

    def _axes(self, variable: Variable, sweeps_allowed: bool) -> tuple[tuple[str, ...], str]:
        """A name for each axis, with "" for one of length 1."""
        shape, given = variable.stored.shape, self.spec.axes
        long = [axis for axis, size in enumerate(shape) if size > 1]
        problem = ""
        if given is not None and len(given) == len(shape) and shape[given.index("sample")] > 1:
            return given, ""
        if given is not None and len(given) == len(long):
            names = dict(zip(long, map(str, given), strict=True))
        else:
            lengths = {max(clock.stored.shape) for clock in self.clocks}
            sample = max(long, key=lambda axis: (shape[axis] in lengths, shape[axis]))
            others = [axis for axis in long if axis != sample]
            sweeps = sweeps_allowed and self._holds_sweeps(variable, self.shapes[shape] > 1)
            names = {sample: "sample"} | dict.fromkeys(others, "sweep" if sweeps else "channel")
            if len(others) > 1 or (others and given is not None):
                names |= dict.fromkeys(others[1:], "sweep") | {others[0]: "channel"}
                example = ", ".join(f'"{names[axis]}"' for axis in long)
                problem = (
                    f"the array is {' x '.join(map(str, shape))}, and does not say what its axes are; "
                    + (
                        f"name them, such as `axes = [{example}]`"
                        if len(long) < 4
                        else "`axes` names at most 3"
                    )
                )
        return tuple(names.get(axis, "") for axis in range(len(shape))), problem

    def _clock_for(self, variable: Variable, samples: int) -> Variable | None:
        """Of the arrays of times with the right length, the nearest in the file."""
        siblings = self.clocks_by_group.get(variable.path.rpartition("/")[0], [])
        fitting = [clock for clock in siblings if samples in clock.stored.shape]
        fitting = fitting or [clock for clock in self.clocks if samples in clock.stored.shape]
        if not fitting and self.clocks and samples == max(max(shape) for shape in self.shapes):
            self.contents.untimed = (
                f"'{variable.path}' has {samples:,} samples, but '{self.clocks[0].path}' has "
                f"{max(self.clocks[0].stored.shape):,} times; "
                "name the right array with `time`, or set `interval`"
            )
        label = re.findall("[0-9]+", variable.path)
        return max(
            fitting,
            key=lambda clock: (
                len(set(PurePosixPath(clock.path).parents) & set(PurePosixPath(variable.path).parents)),
                re.findall("[0-9]+", clock.path) == label,
                is_time_name(clock.name),
            ),
            default=None,
        )

    def _time_row(self, cube: np.ndarray) -> int | None:
        wanted = self.spec.time
        if isinstance(wanted, int) and len(cube) > 1:
            if wanted >= len(cube):
                raise InputError(f"`time = {wanted}`, but the array's channels are 0 to {len(cube) - 1}")
            return wanted
        steps = np.diff(as_floats(cube[0, 0]))
        rising = len(cube) > 1 and bool((steps >= 0).all() and np.mean(steps > 0) > 0.8)
        return 0 if rising and self.spec.interval is None else None

    def _timing(
        self, variable: Variable, clock: Variable | None, stored_times: np.ndarray | None, rows: np.ndarray
    ) -> Trace:
        """A trace with everything but its samples."""
        trace = Trace(np.empty(0), gain=variable.gain, offset=variable.offset)
        if clock is not None and stored_times is not None:
            times = self._milliseconds(clock, as_floats(stored_times), rows)
            if times is not None:
                return replace(trace, times=times)
        if variable.step is not None:
            unit = settle_time_unit(variable.step_unit, variable.step, self.spec, self.contents, self.longest)
            if unit is not None:
                interval = float(to_milliseconds(np.array(variable.step), unit))
                origin = float(to_milliseconds(np.array(variable.start), variable.start_unit or unit))
                return replace(trace, interval=interval, origin=round(origin, 9))
        return trace

    def _milliseconds(self, clock: Variable, times: Floats, rows: np.ndarray) -> Floats | None:
        times = times[: unpadded_length(times)] * clock.gain + clock.offset
        beside = [
            each.stored.ravel()
            for each in self.signals
            if each.stored.size == clock.stored.size == times.size
        ]
        signals = [row[: times.size] for row in rows if not np.array_equal(row[: times.size], times)] + beside
        try:
            check_increasing(times, lambda index: f"'{clock.path}', sample {index}", signals)
        except InputError as error:
            self.contents.untimed = f"{error}; if the samples are evenly spaced, set `interval` (ms)"
            return None
        unit = settle_time_unit(clock.unit, typical_step(times), self.spec, self.contents, self.longest)
        return None if unit is None else to_milliseconds(times, unit)


def _arranged(stored: np.ndarray, axes: tuple[str, ...]) -> np.ndarray:
    """As channel x sweep x sample."""
    order = sorted(range(stored.ndim), key=lambda axis: _ORDER.index(axes[axis] or "sweep"))
    channels = stored.shape[axes.index("channel")] if "channel" in axes else 1
    return stored.transpose(order).reshape(channels, -1, stored.shape[axes.index("sample")])


def _long_way(times: np.ndarray, cube: np.ndarray) -> tuple[str, ...]:
    sample = times.shape.index(cube.shape[2])
    return tuple("sample" if axis == sample else "sweep" for axis in range(times.ndim))
