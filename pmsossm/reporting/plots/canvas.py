"""What all figures share: the style, a grid of panels, and lines that stay true and light at any length."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from PIL import Image

from pmsossm.arrays import Floats
from pmsossm.reporting.tables import printable

# Okabe and Ito's palette, which colour-blind readers can tell apart.
DATA, MODEL, FREE, TRUE, FAINT = "#555555", "#0072B2", "#D55E00", "#009E73", "#AAAAAA"
PALETTE = (MODEL, FREE, TRUE, "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
WIDTH = 11.0  # inches
DPI = 140
_COLUMNS_OF_PIXELS = WIDTH * DPI
_STYLE = {
    "text.parse_math": False,  # a $ in a user's name or unit stays a $
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.xmargin": 0.0,
    "axes.formatter.useoffset": False,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "lines.linewidth": 0.9,
    "legend.frameon": False,
    "pdf.fonttype": 42,
}


@dataclass(frozen=True)
class Plot:
    name: str  # of its files; never a user's text
    title: str
    caption: str
    figure: Figure


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Make and save figures inside this. The user's own matplotlib settings neither apply nor change."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def panels(
    rows: int,
    columns: int,
    height: float,
    *,
    gaps: tuple[float, float] = (0.45, 0.6),
    margins: tuple[float, float, float, float] = (0.8, 0.25, 0.55, 0.5),
    widths: Sequence[float] | None = None,
) -> tuple[Figure, Any]:
    """A figure, and its rows x columns of axes, each `height` inches tall.

    `gaps` are between rows and columns; `margins` are left, right, top and bottom. They are fixed, because
    automatic layout takes many seconds for a hundred panels.
    """
    left, right, top, bottom = margins
    total = rows * height + (rows - 1) * gaps[0] + top + bottom
    width = (WIDTH - left - right - (columns - 1) * gaps[1]) / columns
    figure = Figure((WIDTH, total), dpi=DPI)
    grid = {
        "left": left / WIDTH,
        "right": 1 - right / WIDTH,
        "top": 1 - top / total,
        "bottom": bottom / total,
    }
    spacing = {"hspace": gaps[0] / height, "wspace": gaps[1] / width, "width_ratios": widths}
    axes = figure.subplots(rows, columns, squeeze=False, gridspec_kw=grid | spacing)
    for panel in axes.flat:
        panel.xaxis.set_major_locator(MaxNLocator(max(3, 12 // columns + 1), steps=[1, 2, 5, 10]))
        panel.yaxis.set_major_locator(MaxNLocator(3 if height < 1.5 else 5, steps=[1, 2, 5, 10]))
    return figure, axes


def tiles(count: int, columns: int, height: float, x_label: str) -> tuple[Figure, list[Axes]]:
    """`count` panels in reading order, with `x_label` under each column."""
    columns = min(columns, count)
    figure, grid = panels(-(-count // columns), columns, height, gaps=(0.5, 0.6))
    axes = list(grid.flat)
    for spare in axes[count:]:
        spare.remove()
    for panel in axes[count - columns : count]:
        panel.set_xlabel(x_label)
    return figure, axes[:count]


def legend(figure: Figure, entries: dict[str, str]) -> None:
    """A row of labels with their colours, above the panels."""
    handles = [Line2D([], [], color=colour, linewidth=2) for colour in entries.values()]
    figure.legend(handles, list(entries), loc="upper right", ncols=len(entries), borderaxespad=0.2)


def labelled(name: str, unit: str, longest: int = 40) -> str:
    return printable(f"{name} ({unit})" if unit else name, longest)


def log_axis(panel: Axes) -> None:
    """A logarithmic y axis with plain numbers, where matplotlib's would need mathematical text."""
    panel.set_yscale("log")
    low, high = panel.get_ylim()
    locator = LogLocator(numticks=5) if high > 30 * low else LogLocator(subs=(1, 2, 5))
    panel.yaxis.set_major_locator(locator if high > 4 * low else MaxNLocator(3))
    panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    panel.yaxis.set_minor_locator(NullLocator())


def time_unit(span_ms: float) -> tuple[float, str]:
    """The ms in the unit that suits a span, and the axis's label."""
    return (1000.0, "Time (s)") if span_ms > 5000 else (1.0, "Time (ms)")


def drawable(values: Any) -> Floats:
    """Numbers for an axis: what is missing, infinite or would overflow its range becomes NaN."""
    values = np.asarray(values, dtype=np.float64)
    return np.where(np.abs(values) < 1e100, values, np.nan)


def envelope(x: Floats, low: Floats, high: Floats, bins: int) -> tuple[Floats, Floats, Floats]:
    """The least of `low` and the most of `high` in each of `bins` runs of samples, so no spike is lost."""
    if len(x) <= 2 * bins:
        return x, low, high
    starts = np.linspace(0, len(x), bins, endpoint=False).astype(int)
    middles = (x[starts] + x[np.append(starts[1:], len(x)) - 1]) / 2
    return middles, np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)


def line(panel: Axes, x: Floats, y: Floats, colour: str, **style: Any) -> None:
    """A trace of any length. Gaps stay open, but a signal with a slower rate of its own is drawn whole."""
    y = drawable(y)
    present = np.flatnonzero(np.isfinite(y))
    if 1 < len(present) < len(y):
        jumps = np.diff(present)
        bridged = present[0] + np.flatnonzero(np.repeat(jumps <= 2 * np.median(jumps), jumps))
        y[bridged] = np.interp(x[bridged], x[present], y[present])
    middles, low, high = envelope(x, y, y, _bins(panel))
    if len(middles) == len(x):
        panel.plot(x, y, color=colour, marker="." if len(present) == 1 else "", **style)
    else:
        panel.plot(np.repeat(middles, 2), np.column_stack([low, high]).ravel(), color=colour, **style)


def band(panel: Axes, x: Floats, low: Floats, high: Floats, colour: str) -> None:
    shape = envelope(x, drawable(low), drawable(high), _bins(panel))
    panel.fill_between(*shape, color=colour, alpha=0.25, linewidth=0)


def span(panel: Axes, x: Floats) -> None:
    if x[-1] > x[0]:
        panel.set_xlim(x[0], x[-1])


def _bins(panel: Axes) -> int:
    return int(panel.get_position().width * _COLUMNS_OF_PIXELS)


def png(figure: Figure) -> bytes:
    """The figure with a palette of colours, which makes it about a third of the size."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    small = image.quantize(255, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    # The octree averages white with its neighbours, which would leave a grey box on the page.
    colours = np.reshape(small.getpalette() or [], (-1, 3))
    colours[colours.min(axis=1) >= 250] = 255
    small.putpalette(colours.ravel().tolist())
    buffer = io.BytesIO()
    small.save(buffer, "PNG", dpi=(DPI, DPI))
    return buffer.getvalue()
