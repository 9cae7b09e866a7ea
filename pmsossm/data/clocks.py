"""Times that one file lends to another: a file of times alone, or a column beside one of the signals."""

from dataclasses import replace
from pathlib import Path

from pmsossm.data.contents import Contents, Request, Trace
from pmsossm.data.formats.clock import check_increasing, settle_time_unit, typical_step
from pmsossm.data.formats.detect import read_file
from pmsossm.data.formats.labels import is_time_name
from pmsossm.data.series import Feed
from pmsossm.data.spec import RecordingSpec
from pmsossm.data.units import kind_of, to_milliseconds
from pmsossm.errors import InputError


def read_times(path: Path, spec: RecordingSpec) -> tuple[list[Trace | None], Contents]:
    """Each sweep's times, from a file that feeds no signal."""
    contents = read_file(Request(path, spec, times_only=True))
    found = [each for each in contents.channels if spec.time in (each.name, each.position)]
    found = found or [
        each
        for each in contents.channels
        if is_time_name(each.name.rpartition("/")[2]) or kind_of(each.unit) == "time"
    ]
    found = found or contents.channels
    if len(found) > 1 or found[0].problem:
        raise InputError(found[0].problem or f"cannot tell which of {contents.listing()} holds the times")
    sweeps: list[Trace | None] = []
    for trace in found[0].traces:
        times = trace.values()
        check_increasing(times, lambda index: f"sample {index}")
        unit = settle_time_unit(found[0].unit, typical_step(times), spec, contents)
        if unit is None:
            raise InputError(contents.untimed)
        sweeps.append(Trace(trace.stored, to_milliseconds(times, unit)))
    return sweeps, contents


def lend_times(feed: Feed, sweeps: list[Trace | None], lender: str, unit: str) -> None:
    """Sample by sample, so the counts must agree exactly."""
    for at, trace in enumerate(feed.channel.sweeps):
        clock = sweeps[0] if len(sweeps) == 1 else sweeps[at] if at < len(sweeps) else None
        if trace is None:
            continue
        if clock is None or clock.stored.size != trace.stored.size:
            raise InputError(
                f"the file gives no times, and its {trace.stored.size:,} samples do not match the "
                f"{clock.stored.size if clock else 0:,} times in {lender}; "
                f"set {feed.signal.key('interval')} (ms)"
            )
        feed.channel.sweeps[at] = replace(
            trace, times=clock.times, interval=clock.interval, start=clock.start, origin=clock.origin
        )
    feed.contents.time_unit = unit
