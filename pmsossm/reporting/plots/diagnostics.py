"""Figures of how the run went: the effective size, the likelihood, and the residuals."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.reporting.plots.canvas import (
    DATA,
    FAINT,
    FREE,
    MODEL,
    Plot,
    band,
    drawable,
    labelled,
    line,
    log_axis,
    panels,
    span,
    tiles,
    time_unit,
)
from pmsossm.results.result import Result

_LAGS = 50
_MOST_SIGNALS = 6


def run_plots(result: Result) -> Iterator[Plot]:
    if not (done := result.observations_done):
        return
    unit, x_label = time_unit(np.ptp(result.time))
    x = result.time[:done] / unit
    figure, axes = tiles(3 + bool(result.parameters), 1, 1.0, x_label)
    ess, terms, resampled, scale = (
        result.diagnostic(name, slice(done)) for name in ("ess", "log_likelihood", "resampled", "scale")
    )
    band(axes[0], x, ess, ess, MODEL)
    line(axes[0], *_means(x, ess), MODEL)
    axes[0].set(
        title=f"Effective size, of {result.particles:,} particles", ylim=(0.8, 1.3 * result.particles)
    )
    log_axis(axes[0])
    line(axes[1], *_means(x, 100.0 * resampled), MODEL)
    axes[1].set(title="Observations that end in resampling (%)", ylim=(-3, 103))
    middles, means = _means(x, terms)
    line(axes[2], middles, means, MODEL)
    axes[2].set_title("Log-likelihood of an observation")
    if np.isfinite(means).any():
        # The first terms, before the parameters settle, can be thousands of times the rest.
        low, high = np.nanpercentile(means, [5, 100])
        if np.nanmin(means) < (floor := low - 2 * (high - low)) < high:
            axes[2].set_ylim(floor, high + 0.1 * (high - floor))
    if result.parameters:
        line(axes[3], *_means(x, scale), MODEL)
        axes[3].set_title("Scale of the parameters' random moves")
    for panel in axes:
        span(panel, result.time / unit)
    caption = (
        "The first pass; lines are local means, and the shade is the effective size's range. Dips at spikes "
        "are usual. A size that stays near 1 means too few particles, or a model that cannot follow the data."
    )
    yield Plot("diagnostics", "Effective size and likelihood", caption, figure)


def _means(x: Floats, y: Floats, bins: int = 400) -> tuple[Floats, Floats]:
    starts = np.arange(0, len(x), max(len(x) // bins, min(10, len(x) // 20), 1))
    counts = np.diff(starts, append=len(x))
    return np.add.reduceat(x, starts) / counts, drawable(np.add.reduceat(y, starts) / counts)


def residual_plots(result: Result, smoothed: Mapping[str, Floats]) -> Iterator[Plot]:
    standardised = bool(result.residuals)
    each = result.residuals or [
        {
            name: values - smoothed[name][index, : len(values)]
            for name, values in recording.observations.items()
        }
        for index, recording in enumerate(result.recordings)
    ]
    series = {name: [drawable(one[name]) for one in each] for name in result.model.observations}
    names = [name for name, parts in series.items() if sum(np.isfinite(p).sum() for p in parts) > 1]
    if not (names := names[:_MOST_SIGNALS]):
        return
    unit, x_label = time_unit(sum(np.ptp(recording.time) for recording in result.recordings))
    x = _end_to_end([recording.time for recording in result.recordings]) / unit
    figure, axes = panels(
        len(names), 3, 1.6, gaps=(0.75, 0.6), margins=(0.8, 0.25, 0.3, 0.5), widths=(2, 1, 1)
    )
    for (trace, histogram, lags), name in zip(axes, names, strict=True):
        joined = np.concatenate(series[name])
        present = joined[np.isfinite(joined)]
        line(trace, x, joined, DATA, linewidth=0.6)
        span(trace, x)
        title = labelled(name, "standardised" if standardised else result.model.observations[name].unit)
        trace.set(title=title, xlabel=x_label + ", recordings end to end" * (len(each) > 1))
        reach = max(1.3 * float(np.percentile(np.abs(present), 99)), 4.0 if standardised else 1e-12)
        counts, edges = np.histogram(present, 50, (-reach, reach))
        histogram.stairs(counts / len(present) / np.diff(edges), edges, fill=True, color=FAINT)
        if standardised:
            histogram.plot(edges, np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi), color=FREE)
        histogram.set(title=f"Mean {present.mean():.2g}, sd {present.std():.3g}", xlabel="Residual")
        lags.vlines(
            np.arange(1, _LAGS + 1), 0, correlation := autocorrelation(series[name], _LAGS), color=MODEL
        )
        lags.axhspan(*(np.array([-1.96, 1.96]) / np.sqrt(len(present))), color=FREE, alpha=0.3, linewidth=0)
        reach = 1.1 * max(np.abs(correlation).max(), 0.1)
        lags.set(
            title="Autocorrelation", xlabel="Lag (observations)", xlim=(0, _LAGS + 1), ylim=(-reach, reach)
        )
    caption = (
        "The errors of predictions one observation ahead, over their expected size. With the right model "
        "they follow the orange normal curve, and their autocorrelation stays near the orange band."
        if standardised
        else "The data minus the smoothed signal. Smoothing has seen the data, so even with the right model "
        "the residuals are smaller than the noise, and slightly anticorrelated."
    )
    yield Plot("residuals", "Residuals", caption, figure)


def _end_to_end(times: Sequence[Floats]) -> Floats:
    joined = [times[0]]
    for time in times[1:]:
        joined.append(time - time[0] + joined[-1][-1])
    return np.concatenate(joined)


def autocorrelation(series: Sequence[Floats], lags: int) -> Floats:
    """At lags 1 to `lags`, counted in observed samples, and pooled over series."""
    parts = [part[np.isfinite(part)] for part in series]
    mean = np.concatenate(parts).mean()
    sums = np.zeros(lags + 1)
    for part in parts:
        part = part - mean
        for lag in range(min(lags + 1, len(part))):
            sums[lag] += np.einsum("i,i", part[lag:], part[: len(part) - lag])
    return sums[1:] / (sums[0] or 1.0)
