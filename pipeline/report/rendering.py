"""Self-contained HTML pages: autoescaped templates, with matplotlib's charts inline."""

import contextlib
import functools
import io
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Concatenate, ParamSpec

import jinja2
import matplotlib
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from fcn.base.storage import write_text
from fcn.pipeline.report.gauge import Scale

BLUE, ORANGE, RED, GREY = "#2563eb", "#d97706", "#c0262d", "#8a93a3"

_STYLE = {
    "svg.fonttype": "none",  # the browser draws the text, so every script has its glyphs
    "svg.hashsalt": "fcn",
    "text.parse_math": False,  # a name may hold dollar signs
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#c5cbd6",
    "axes.labelcolor": "#566074",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, "#0d9488", "#9333ea", "#db2777", "#65a30d"]),
    "grid.color": "#edf0f4",
    "xtick.color": "#566074",
    "ytick.color": "#566074",
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "lines.linewidth": 1.8,
    "legend.frameon": False,
    "legend.fontsize": 9,
}
_Arguments = ParamSpec("_Arguments")


@contextlib.contextmanager
def chart_style() -> Iterator[None]:
    with matplotlib.rc_context(matplotlib.rcParamsDefault | _STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def chart(draw: Callable[Concatenate[Axes, _Arguments], None]) -> Callable[_Arguments, Markup]:
    """Turns a function that draws on axes into one that returns an `<svg>` element."""

    @functools.wraps(draw)
    def as_svg(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Markup:
        text = io.StringIO()
        with chart_style():
            figure = Figure(figsize=(4.0, 2.8), layout="constrained")
            draw(figure.subplots(), *args, **kwargs)
            figure.savefig(text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
        element = text.getvalue()[text.getvalue().index("<svg") :]
        return Markup(re.sub(r'<g id="[^"]*"', "<g", element))  # every chart would repeat the same ids

    return as_svg


def write_page(template: str, target: Path, **values: Any) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["scale_around"] = Scale.around
    environment.filters["show"] = lambda number, spec: "–" if number is None else format(number, spec)
    write_text(target, environment.get_template(template).render(values))
