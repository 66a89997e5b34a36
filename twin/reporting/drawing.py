"""The look that all figures share, and how they become SVG."""

import functools
import io
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from twin.analysis.wording import number

P = ParamSpec("P")
# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7f7f7f", "#000000")
WARNING = "#c0392b"
WIDTH_INCHES = 9.6
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "twin",
    "text.parse_math": False,  # a name with dollar signs is a name
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "legend.frameon": False,
}


def as_svg(draw: Callable[P, Figure]) -> Callable[P, str]:
    @functools.wraps(draw)
    def drawn(*args: P.args, **keywords: P.kwargs) -> str:
        text = io.StringIO()
        with mpl.rc_context(_STYLE), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # the browser has glyphs that we lack
            metadata = dict.fromkeys(("Date", "Creator", "Format", "Type"))
            draw(*args, **keywords).savefig(text, format="svg", metadata=metadata)
        return text.getvalue()[text.getvalue().index("<svg") :]

    return drawn


def panels(
    rows: int, columns: int, height_inches: float, **sharing: Any
) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(WIDTH_INCHES, height_inches), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def label(name: object) -> str:
    """Short enough for an axis. A leading underscore would hide it from a legend."""
    text = str(name) if len(str(name)) <= 32 else f"{str(name)[:31]}…"
    return f" {text}" if text.startswith("_") else text


def thousands(axis: Any) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(round(value, 9))))


def dated(axes: Axes) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=9)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))


def shade(share: float) -> str:
    """From pale for the best to orange for the worst; dark text stays legible on all."""
    return mpl.colors.to_hex(mpl.colormaps["Oranges"](0.02 + 0.55 * share))
