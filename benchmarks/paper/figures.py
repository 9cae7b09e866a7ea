"""The paper's figures, redrawn. States and histograms are those of the first seed."""

from collections.abc import Callable, Sequence
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.paper.experiments import Trial
from benchmarks.paper.panels import Seeds, boxes, estimates, gates, histogram, paths, states
from pmsossm.results.result import Result, load_result

_STYLE = {
    "font.size": 8,
    "lines.linewidth": 1,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9,
    "legend.frameon": False,
}
_HH_STATES = ("V", "m_Na", "h_Na", "m_K")
_MOTONEURON_STATES = ("V_soma", "V_dend", "Ca_soma", "Ca_dend", "h_Na", "m_K", "h_CaN_dend", "m_CaL")


class Page:
    """A figure that grows by rows of panels."""

    def __init__(self, rows: int) -> None:
        self.figure = Figure(figsize=(10, 2.2 * rows), layout="constrained")
        self._rows = iter(self.figure.subfigures(rows, 1, squeeze=False).flat)

    def row(self, title: str, panels: int, share: bool = False) -> list[Axes]:
        row = next(self._rows)
        row.suptitle(title, x=0.005, horizontalalignment="left", fontweight="bold")
        return list(row.subplots(1, panels, squeeze=False, sharey=share).flat)

    def states(self, title: str, result: Result, names: Sequence[str], span: float = 50) -> None:
        for axes, name in zip(self.row(title, len(names)), names, strict=True):
            states(axes, {"smoothed": result}, name, span, data=name in result.model.observations)

    def paths(self, title: str, groups: dict[str, Seeds], names: Sequence[str]) -> None:
        for axes, name in zip(self.row(title, len(names)), names, strict=True):
            paths(axes, groups, name)
        _legend(axes, len(groups))

    def compare(self, title: str, groups: dict[str, Seeds], name: str) -> None:
        for axes, (label, seeds) in zip(
            self.row(title, len(groups), share=True), groups.items(), strict=True
        ):
            paths(axes, {label: seeds}, name)
            axes.set_title(label)

    def histograms(self, title: str, result: Result, names: Sequence[str]) -> None:
        for axes, name in zip(self.row(title, len(names)), names, strict=True):
            histogram(axes, result, name)

    def estimates(self, title: str, groups: dict[str, Seeds]) -> None:
        (axes,) = self.row(title, 1)
        estimates(axes, groups)
        _legend(axes, len(groups))


def _legend(axes: Axes, entries: int) -> None:
    if entries > 1:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def fig01(low_100: Seeds, low_0: Seeds, high_100: Seeds, high_0: Seeds) -> Page:
    page = Page(4)
    panels = page.row("A, B: voltage at observation noise 0.5 and 50 mV", 2)
    for axes, filtered, smoothed in zip(panels, (low_0, high_0), (low_100, high_100), strict=True):
        states(axes, {"lag 0": filtered[0], "lag 100": smoothed[0]}, "V", 30, data=True)
    _legend(axes, 2)
    page.states("B: gates at 50 mV, lag 100", high_100[0], _HH_STATES[1:], 30)
    page.paths("C: noise levels at 50 mV", {"": high_100[:1]}, ["sigma_V", "sigma_y"])
    page.histograms("C: their spreads", high_100[0], ["sigma_V", "sigma_y"])
    return page


def fig02(*variants: Seeds) -> Page:
    page = Page(3)
    labels = ("A: no adaptation", "B: scale", "C: scale and mean", "D: scale, mean and covariance")
    groups = {label: seeds[:5] for label, seeds in zip(labels, variants, strict=True)}
    page.compare("Sodium", groups, "G_Na")
    page.compare("Potassium", groups, "G_K")
    for axes, seeds in zip(page.row("Sodium's spread", len(variants)), variants, strict=True):
        histogram(axes, seeds[0], "G_Na")
    return page


def fig03_04(*variants: Seeds) -> Page:
    page = Page(2)
    labels = ("s in [0, 2]", "s in [0.15, 2]", "N = 90", "N = 1800", "c = 0.005")
    groups = {label: seeds[:5] for label, seeds in zip(labels, variants, strict=True)}
    page.compare("Sodium", groups, "G_Na")
    page.compare("Scale", groups, "s")
    return page


def fig05(*variants: Seeds) -> Page:
    page = Page(5)
    groups = dict(zip(("0.5 mV", "5 mV", "25 mV", "50 mV"), variants, strict=True))
    for name in ("G_Na", "G_K", "E_Na", "E_K"):
        page.compare(f"A: {name}, by observation noise", groups, name)
    for axes, seeds in zip(page.row("B: the second half", len(variants), share=True), variants, strict=True):
        boxes(axes, seeds[0])
    return page


def fig06(seeds: Seeds) -> Page:
    page, shown = Page(4), ("E_Na", "tau_max_m_Na", "tau_max_m_K")
    page.states("A: states", seeds[0], _HH_STATES, 35)
    page.paths("B, C: three parameters", {"": seeds[:1]}, shown)
    page.histograms("B, C: their spreads", seeds[0], shown)
    boxes(page.row("D: all parameters", 1)[0], seeds[0])
    return page


def fig07(broad: Seeds, narrow: Seeds, noisy: Seeds) -> Page:
    page = Page(6)
    page.states("A: states, with broad bounds", broad[0], _HH_STATES, 35)
    page.paths("B: three parameters", {"": broad[:5]}, ("E_Na", "tau_max_m_Na", "tau_max_m_K"))
    gates(*page.row("C: gates, with the true ones dashed", 2), broad[0], _HH_STATES[1:])
    page.estimates("D: all parameters", {"broad": broad, "narrow": narrow, "narrow, 50 mV": noisy})
    page.states("S3: states, with narrow bounds at 50 mV", noisy[0], _HH_STATES, 35)
    page.paths("S3: four parameters", {"": noisy}, ("G_Na", "G_K", "E_Na", "E_K"))
    return page


def fig08_09(both: Seeds, soma: Seeds) -> Page:
    page, groups, names = Page(4), {"both sites": both, "soma alone": soma}, list(both[0].parameters)
    page.states("8: voltages and calcium", both[0], _MOTONEURON_STATES[:4], 300)
    page.states("8: gates", both[0], _MOTONEURON_STATES[4:], 300)
    page.paths("9: noise levels, sodium and potassium", groups, names[:5])
    page.paths("9: the calcium and calcium-gated conductances", groups, names[5:])
    return page


def fig10_11(broad: Seeds, narrow: Seeds, noisy: Seeds) -> Page:
    page, groups = Page(6), {"broad": broad, "narrow": narrow, "narrow, 50 mV": noisy}
    shown = (*_MOTONEURON_STATES[:5], "m_CaL")
    for title, (label, seeds) in zip(("10", "S4", "S5"), groups.items(), strict=True):
        page.states(f"{title}: states; {label}", seeds[0], shown, 300)
    page.estimates("11A: all parameters", groups)
    page.paths("11B: with narrow bounds", {"": narrow}, ("G_Na", "G_K"))
    shown = ("m_Na", "h_Na", "m_K", "m_CaN_soma", "h_CaN_soma", "m_CaL")
    gates(*page.row("11C: gates, with narrow bounds; the true ones dashed", 2), narrow[0], shown)
    return page


def fig12(four: Seeds, one: Seeds, broad: Seeds) -> Page:
    page, shown = Page(5), ("G_Na", "G_K", "G_A", "V_half_m_Na", "tau_max_m_K")
    for index, axes in enumerate(page.row("12A: four simulated recordings", 4, share=True)):
        states(axes, {"smoothed": four[0]}, "V", 1000, recording=index)
    page.paths("12B: from four recordings", {"": four}, shown)
    boxes(page.row("12C: all parameters", 1)[0], four[0])
    page.paths("S6: from one recording", {"": one}, shown)
    page.histograms("S7: from four recordings, with broad bounds", broad[0], shown)
    return page


def supplement(channels: Seeds, synapses: Seeds) -> Page:
    page = Page(4)
    for title, seeds in (("S1", channels), ("S2", synapses)):
        page.states(f"{title}A: states", seeds[0], _HH_STATES, 90)
        page.paths(f"{title}B: noise", {"": seeds}, list(seeds[0].parameters))
    return page


# Each figure, and the experiments that it takes, in order.
FIGURES: dict[str, tuple[Callable[..., Page], Sequence[str]]] = {
    "fig01": (fig01, [f"fig01/{each}" for each in ("A-lag100", "A-lag0", "B-lag100", "B-lag0")]),
    "fig02": (fig02, [f"fig02/{each}" for each in "ABCD"]),
    "fig03-04": (fig03_04, [f"fig03-04/{each}" for each in ("3Ai", "3Aii", "3Bi", "3Bii", "4B")]),
    "fig05": (fig05, [f"fig05/{each}mV" for each in (0.5, 5, 25, 50)]),
    "fig06": (fig06, ["fig06"]),
    "fig07-S3": (fig07, ["fig07-broad", "fig07-narrow/1mV", "fig07-narrow/50mV"]),
    "fig08-09": (fig08_09, ["fig08-09/both", "fig08-09/soma"]),
    "fig10-11-S4-S5": (fig10_11, ["fig10-11-broad", "fig11-narrow/1mV", "fig11-narrow/50mV"]),
    "fig12-S6-S7": (fig12, ["fig12/four", "fig12/one", "figS7"]),
    "figS1-S2": (supplement, ["figS1", "figS2"]),
}


def draw_figures(trials: Sequence[Trial], folder: Path) -> None:
    """Draw each figure whose experiments are all among `trials`."""
    outputs: dict[str, list[Path]] = {}
    for trial in trials:
        outputs.setdefault(trial.experiment.name, []).append(trial.output)
    for name, (draw, needed) in FIGURES.items():
        if outputs.keys() >= set(needed):
            with matplotlib.rc_context(_STYLE):
                page = draw(*([load_result(path) for path in outputs[each]] for each in needed))
                page.figure.savefig(folder / f"{name}.png", dpi=100)
