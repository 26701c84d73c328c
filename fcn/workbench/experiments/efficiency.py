"""A comparison's second picture: each entry's AUC against what it costs."""

import itertools
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import Bbox

from fcn.base import storage
from fcn.pipeline.report.rendering import BLUE, GREY, ORANGE, chart_style
from fcn.workbench.experiments.comparison import Comparison, EntryResult
from fcn.workbench.experiments.plot import caption
from fcn.workbench.experiments.trial import LATENCY_ROWS

_COSTS: dict[str, Callable[[EntryResult], float | None]] = {
    # Like the paper's figure, this leaves out the table, which is much the same for all.
    "Parameters outside the embeddings": lambda e: (e.parameters or 0) - (e.embedding_parameters or 0),
    "Seconds an epoch": lambda entry: entry.seconds_per_epoch,
    f"Milliseconds to score {LATENCY_ROWS} rows": lambda entry: entry.latency_ms,
}
_NAME_WIDTH = 30
_NAME_OFFSETS = sorted(
    itertools.product([5, -5, 24, -24, 50, -50], range(-72, 73, 9)),
    key=lambda xy: xy[0] ** 2 + 2 * xy[1] ** 2,
)
"""Where a name may stand, in points from its dot, the nearest first."""


def write_efficiency_plot(comparison: Comparison, target: Path) -> None:
    entries = [entry for entry in comparison.entries if entry.auc]
    aucs = [entry.auc.mean for entry in entries if entry.auc]
    colours = [ORANGE if entry is comparison.entries[0] else BLUE for entry in entries]
    with chart_style():
        figure = Figure(figsize=(15, 6.5), layout="constrained")
        panels = figure.subplots(1, len(_COSTS), sharey=True)
        for axes, (title, cost) in zip(panels, _COSTS.items(), strict=True):
            axes.scatter([cost(entry) for entry in entries], aucs, s=18, c=colours, zorder=3)
            axes.set(xscale="log", xlabel=title, xmargin=0.18, ymargin=0.08)
            _number_plainly(axes)
        panels[0].set_ylabel("Test AUC (higher is better)")
        figure.supxlabel(caption(comparison, has_bars=False), size=9, color="#566074")
        figure.draw_without_rendering()  # fixes the layout, which the names are then fitted into
        figure.set_layout_engine("none")
        for axes in panels:
            _name_dots(axes, [_shortened(entry.name) for entry in entries])
        with storage.staged(target) as path, path.open("wb") as file:
            figure.savefig(file, format="svg")


def _shortened(name: str) -> str:
    """Keeps the end, where entries that share a kind differ."""
    return name if len(name) <= _NAME_WIDTH else "…" + name[-_NAME_WIDTH:]


def _number_plainly(axes: Axes) -> None:
    """A logarithmic axis would write its numbers as formulas, which `chart_style` turns off."""
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(LogLocator(subs=(1,) if high > 200 * low else (1, 2, 5)))
    short = EngFormatter(sep="")  # 10k and 1M; below 1 it would write 500m
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: short(x) if x >= 1000 else f"{x:.3g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _name_dots(axes: Axes, names: Sequence[str]) -> None:
    """Puts each name at the nearest place that covers no dot and no other name."""
    dots = np.asarray(axes.collections[0].get_offsets())
    taken = [Bbox([centre, centre]).padded(4) for centre in axes.transData.transform(dots)]
    pixels = axes.figure.dpi / 72
    for name, dot in zip(names, dots, strict=True):
        text = axes.annotate(name, dot, (0, 0), textcoords="offset points", va="center", size=8)
        start = text.get_window_extent()
        boxes = {
            (x, y): start.translated(x * pixels - (start.width if x < 0 else 0), y * pixels)
            for x, y in _NAME_OFFSETS
        }
        x, y = min(
            boxes, key=lambda place: boxes[place].count_overlaps(taken) + _sticks_out(boxes[place], axes)
        )
        taken.append(boxes[x, y].padded(1))
        text.set(position=(x, y), ha="left" if x > 0 else "right")
        if (x, y) not in _NAME_OFFSETS[:2]:
            line = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "shrinkA": 0}
            axes.annotate("", dot, (x, y), textcoords="offset points", arrowprops=line)


def _sticks_out(box: Bbox, axes: Axes) -> bool:
    return axes.bbox.count_contains(box.corners()) < 4
