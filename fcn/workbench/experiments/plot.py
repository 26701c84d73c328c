"""A comparison's picture: AUC on the left, log loss on the right."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fcn.base import storage
from fcn.pipeline.report.rendering import BLUE, GREY, ORANGE, RED, chart_style
from fcn.workbench.experiments.comparison import Comparison, EntryResult, by_auc

_FIGURES = {"auc": "Test AUC (higher is better)", "logloss": "Test log loss (lower is better)"}
_NAME_WIDTH = 40


def write_plot(comparison: Comparison, target: Path) -> None:
    entries = comparison.entries
    draw = {"depth": _grid, "ecn-vs-lcn": _by_depth}.get(comparison.study or "", _by_entry)
    if comparison.study == "baselines":  # too many to find the best by eye; the first stays the reference
        entries = (entries[0], *by_auc(entries[1:]))
    lines = max(_label(entry).count("\n") + 2 for entry in entries)
    height = 1.2 + 0.16 * lines * len(entries) if draw is _by_entry else 4.2
    with chart_style():
        figure = Figure(figsize=(10, height), layout="constrained")
        panels = figure.subplots(1, 2, sharey=draw is _by_entry)
        for axes, (name, title) in zip(panels, _FIGURES.items(), strict=True):
            draw(axes, entries, name)
            axes.set_title(title, size=10)
        figure.supxlabel(caption(comparison, has_bars=draw is not _grid), size=9, color="#566074")
        with storage.staged(target) as path, path.open("wb") as file:
            figure.savefig(file, format="svg")


def _by_entry(axes: Axes, entries: Sequence[EntryResult], name: str) -> None:
    means, deviations = _estimates(entries, name)
    for place, entry in enumerate(entries):
        seeds = [getattr(trial, name) for trial in entry.trials if not trial.failure]
        axes.plot(seeds, [place + 0.2] * len(seeds), ".", color=GREY, markersize=4)
        if not seeds:
            axes.text(0.02, place, "diverged", color=RED, va="center", transform=axes.get_yaxis_transform())
    axes.errorbar(means, range(len(entries)), xerr=deviations, fmt="o", color=BLUE, capsize=3)
    if entries[0].auc:
        axes.axvline(means[0], color=GREY, linewidth=0.8, linestyle=":")
    axes.set_yticks(range(len(entries)), map(_label, entries))
    axes.set_ylim(len(entries) - 0.4, -0.6)
    axes.locator_params(axis="x", nbins=5)


def _by_depth(axes: Axes, entries: Sequence[EntryResult], name: str) -> None:
    for kind, colour in ("ecn", BLUE), ("lcn", ORANGE):
        means, deviations = _estimates([entry for entry in entries if entry.model.kind == kind], name)
        depths = range(1, len(means) + 1)
        axes.errorbar(depths, means, yerr=deviations, marker="o", color=colour, capsize=3, label=kind.upper())
    axes.set(xlabel="Layers", xticks=depths)
    axes.legend()


def _grid(axes: Axes, entries: Sequence[EntryResult], name: str) -> None:
    side = math.isqrt(len(entries))
    means = _estimates(entries, name)[0].reshape(side, side)
    merit = means if name == "auc" else -means
    edges = np.arange(side + 1) - 0.5
    axes.pcolormesh(edges, edges, merit, cmap="Blues")
    dark = np.nanmin(merit) + 0.6 * (np.nanmax(merit) - np.nanmin(merit))
    for (row, column), mean in np.ndenumerate(means):
        text, colour = f"{mean:.4f}", "white" if merit[row, column] > dark else "black"
        if math.isnan(mean):
            text, colour = "diverged", RED
        axes.text(column, row, text, color=colour, ha="center", va="center", size=min(9, 56 / side))
    for axis, label in (axes.xaxis, "Linear layers"), (axes.yaxis, "Exponential layers"):
        axis.set_ticks(range(side), map(str, range(1, side + 1)))
        axis.set_label_text(label)


def _estimates(entries: Sequence[EntryResult], name: str) -> tuple[np.ndarray, np.ndarray]:
    """Means and deviations, NaN where there is none."""
    found = [getattr(entry, name) for entry in entries]
    means, deviations = np.array([(e.mean, e.deviation) if e else (None, None) for e in found], float).T
    return means, deviations


def _label(entry: EntryResult) -> str:
    return textwrap.fill(entry.name, _NAME_WIDTH, max_lines=4, placeholder="…")


def caption(comparison: Comparison, has_bars: bool) -> str:
    day = f" of {comparison.date}" if comparison.date else ""
    spread = " ± standard deviation" if has_bars else ""
    seeds = f"Mean{spread} over {comparison.seeds} seeds" if comparison.seeds > 1 else "One seed"
    return f"{seeds}, on {comparison.entries[0].rows.test:,} test rows{day}."
