"""Axon Binary Files, versions 1 and 2: the recorded channels, and then the commands."""

from pmsossm.data.contents import Contents, Request
from pmsossm.data.formats.abf_command import commands
from pmsossm.data.formats.abf_header import read_header
from pmsossm.data.formats.abf_samples import recorded_channels
from pmsossm.errors import InputError


def read(request: Request) -> Contents:
    header = read_header(request.path)
    channels = recorded_channels(request.path, header)
    if not channels[0].traces:
        raise InputError("the file holds a protocol, but no samples")
    sweeps = [sweep for sweep in channels[0].sweeps if sweep is not None]
    return Contents(f"ABF {header.version}", channels + commands(header, request.path, sweeps))
