"""Spike2's 32-bit .smr files, through neo. Each stretch between pauses is a sweep."""

from neo.rawio.spike2rawio import Spike2RawIO

from pmsossm.data.contents import Channel, Contents, Request, Trace


def read(request: Request) -> Contents:
    # Ungrouped, each channel is a stream of its own, with its own rate and start.
    file = Spike2RawIO(str(request.path), try_signal_grouping=False)
    file.parse_header()
    described, segments = file.header["signal_channels"], range(file.segment_count(0))
    starts = [
        [float(file.get_signal_t_start(0, segment, at)) for at in range(len(described))]
        for segment in segments
    ]
    channels = []
    for at, channel in enumerate(described):
        interval = float(f"{1000 / channel['sampling_rate']:.12g}")
        traces: list[Trace | None] = []
        for segment in segments:
            # One converter takes the channels in turn, so a lag below one sample is no lag.
            lag = (starts[segment][at] - min(starts[segment])) * 1000
            stored = file.get_analogsignal_chunk(0, segment, stream_index=at)[:, 0]
            traces.append(
                Trace(
                    stored,
                    interval=interval,
                    start=round(lag, 6) if lag > 0.999 * interval else 0.0,
                    gain=float(channel["gain"]),
                    offset=float(channel["offset"]),
                )
            )
        channels.append(Channel(str(channel["name"]).strip(), str(channel["units"]).strip() or None, traces))
    contents = Contents("Spike2", channels)
    if channels and min(starts[0]) > 0.001:
        contents.notes.append(
            f"sampling starts at {min(starts[0]):.6g} s on the file's clock; `window` counts from there"
        )
    return contents
