"""A recording against the band that the fit predicts for it."""

from collections.abc import Iterator, Mapping

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.model.definition import Model
from pmsossm.reporting.plots.canvas import DATA, FREE, Plot, band, labelled, legend, line, span, tiles

_MOST_SIGNALS = 4


def band_plots(kind: str, model: Model, recording: Recording, bands: Mapping[str, Floats]) -> Iterator[Plot]:
    seen = {name: recording.observations[name][: ends.shape[1]] for name, ends in bands.items()}
    names = [name for name, values in seen.items() if np.isfinite(values).any()][:_MOST_SIGNALS]
    if not names:
        return
    figure, panels = tiles(len(names), 1, 1.7, "Time (ms)")
    inside = []
    for panel, name in zip(panels, names, strict=True):
        (low, high), values, time = bands[name], seen[name], recording.time[: len(seen[name])]
        band(panel, time, low, high, FREE)
        line(panel, time, values, DATA)
        span(panel, time)
        panel.set_ylabel(labelled(name, model.observations[name].unit))
        inside.append(((low <= values) & (values <= high))[np.isfinite(values)])
    legend(figure, {"recorded": DATA, "95% band": FREE})
    caption = (
        "The range of free runs with parameters drawn from the intervals, and with all noise on. "
        f"It should hold about 95% of the samples, and holds {np.concatenate(inside).mean():.0%} of these."
    )
    yield Plot(f"{kind}_band", "Prediction band of the first recording", caption, figure)
