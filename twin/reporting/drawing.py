"""The look that all charts share, and the parts from which they are built.

Here a figure is a drawing in Plotly's own JSON form, as a dict, and not an outcome such as profit.
A trace is one of its lines, or one set of its dots or bars. Any further keywords of these functions
are Plotly's attributes, and replace the defaults. Heights, widths and sizes are in pixels unless
stated. Every name that a user wrote must pass through `escape`.
"""

import textwrap
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Figure = dict[str, Any]
Trace = dict[str, Any]
Axis = dict[str, Any]

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7f7f7f", "#000000")
WARNING = "#c0392b"  # red, for losses and thresholds
INK = "#1d2528"  # nearly black, for text and marks
GRID = "#e6eaec"  # pale grey

DATE_AXIS: Axis = {
    "type": "date",
    "hoverformat": "%a %-d %b %Y",
    "tickformat": "%-d %b",
    "tickformatstops": [{"dtickrange": ["M3", None], "value": "%b %Y"}],
}
PERCENT_FORMAT: Axis = {"tickformat": ".0%", "hoverformat": ".0%"}

MOST_NAMED_ROWS = 130  # more rows than this have their names only on hover
ROW_PIXELS = 12  # the height of a named row
UNNAMED_ROWS_PIXELS = 600  # the height of a panel with too many rows to name
LEAST_PANEL_PIXELS = 60
PANEL_GAP_PIXELS = 22
MOST_TITLE_LINES = 4
HEADROOM = 1.06  # the top of an axis, as a multiple of the highest value on it
DAY_BAR_WIDTH = 0.9 * 86_400_000  # in milliseconds, as Plotly measures a date axis
# The golden ratio. The fractional parts of its multiples are spread evenly from 0 to 1, so they
# scatter dots without a random stream.
JITTER_STEP = 0.618

# HTML entities for the characters that Plotly would read as tags, templates or TeX.
_ENTITIES = {ord(mark): f"&#{ord(mark)};" for mark in "&<>%$"}


@dataclass(frozen=True)
class Chart:
    """A chart of a report, which is drawn only when it is wanted."""

    name: str  # by which a user asks `twin.plot` for it
    title: str
    draw: Callable[[], Figure]
    plan: str | None = None  # the plan's name, if the chart is of one plan
    member: str | None = None  # the season's label, such as "2012", if it is of one season
    by_plan: bool = False  # whether the page splits it into one chart for each plan


# Figures and axes


def figure(
    traces: Iterable[Trace],
    x_axis: Axis,
    *y_axes: Axis,
    height: int,
    panel_ratios: Sequence[float] = (1,),
    **layout: Any,
) -> Figure:
    """Lay out a figure with one panel for each y axis, from the top down.

    height: of the whole figure.
    panel_ratios: the panels' relative heights, such as (3, 1).

    A trace is drawn in the top panel, unless it names another, as in yaxis="y2".
    """
    axis_defaults = {
        "automargin": True,
        "gridcolor": GRID,
        "zerolinecolor": GRID,
        "hoverformat": ",.3~r",
        "separatethousands": True,
        "exponentformat": "none",
    }
    # The panels' borders as shares of the height, from 1 at the top to 0 at the bottom.
    edges = 1 - np.append(0, np.cumsum(panel_ratios)) / sum(panel_ratios)
    for panel, y_axis in enumerate(y_axes):
        bottom = max(edges[panel + 1], 0)
        top = edges[panel]
        if panel > 0:
            top -= PANEL_GAP_PIXELS / height
        domain = [round(bottom, 4), round(top, 4)]
        layout[f"yaxis{_axis_suffix(panel + 1)}"] = axis_defaults | {"domain": domain} | y_axis

    lowest_panel = f"y{_axis_suffix(len(y_axes))}"
    layout_defaults = {
        "height": height,
        "xaxis": axis_defaults | {"anchor": lowest_panel} | x_axis,
        "margin": {"l": 8, "r": 14, "t": 8, "b": 8},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hovermode": "closest",
    }
    return {"data": list(traces), "layout": layout_defaults | layout}


def _axis_suffix(number: int) -> str:
    """Follow Plotly, which calls its axes y, y2, y3 and so on."""
    return str(number) if number > 1 else ""


def titled_axis(title: str, line_letters: int = 38, **attributes: Any) -> Axis:
    """Make an axis whose title is wrapped at `line_letters` letters, to fit a phone."""
    lines = textwrap.wrap(title, line_letters)[:MOST_TITLE_LINES]
    return {"title": {"text": "<br>".join(map(escape, lines)), "standoff": 6}} | attributes


def row_axis(names: Collection[Any], longest: int = 20, **attributes: Any) -> Axis:
    """Make an axis with a row for each name, from the top down, cut to `longest` letters."""
    shown_names = names if len(names) <= MOST_NAMED_ROWS else []
    axis = {
        "tickvals": list(range(len(shown_names))),
        "ticktext": [short_label(name, longest) for name in shown_names],
        "range": [len(names) - 0.4, -0.6],  # reversed, with 0.6 of a row spare at each end
        "showgrid": False,
        "zeroline": False,
    }
    return axis | attributes


def chance_axis(title: str) -> Axis:
    """Make an axis from 0% to 100%."""
    return titled_axis(title, range=[0, 1], dtick=0.5, **PERCENT_FORMAT)


def range_from_zero(highest: float, headroom: float = HEADROOM) -> list[float]:
    """Give an axis's range from zero to just above a value, or to 1 if that value is zero."""
    if highest == 0:
        return [0, 1]
    return [0, headroom * highest]


def rows_height(count: int) -> int:
    """Give the height in pixels of a panel with this many rows."""
    if count > MOST_NAMED_ROWS:
        return UNNAMED_ROWS_PIXELS
    return max(ROW_PIXELS * count, LEAST_PANEL_PIXELS)


def closed_days(dates: np.ndarray) -> list[dict[str, Any]]:
    """Make the shapes that grey out some days, over the whole height of a figure."""
    half_a_day = np.timedelta64(12, "h")
    stripe = {
        "type": "rect",
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "fillcolor": "#ececec",
        "line": {"width": 0},
        "layer": "below",
    }
    return [
        stripe | {"x0": str(day - half_a_day), "x1": str(day + half_a_day)}
        for day in dates.astype("M8[m]")
    ]


# Traces. One whose `name` is "" is left out of the legend.


def points(
    x: Any, y: Any, colour: str, name: str = "", size: float = 7, **attributes: Any
) -> Trace:
    marker = {"color": colour, "size": size} | attributes.pop("marker", {})
    return _trace("scatter", x, y, name, mode="markers", marker=marker) | attributes


def line(x: Any, y: Any, colour: str, name: str = "", width: float = 2, **attributes: Any) -> Trace:
    style = {"color": colour, "width": width} | attributes.pop("line", {})
    return _trace("scatter", x, y, name, mode="lines", line=style) | attributes


def bars(x: Any, y: Any, colour: str, name: str = "", **attributes: Any) -> Trace:
    return _trace("bar", x, y, name, marker={"color": colour}) | attributes


def lower_bars(x: Any, y: Any, name: str, colour: str = WARNING) -> Trace:
    """Draw bars in the second panel."""
    return bars(x, y, colour, name, yaxis="y2", showlegend=False)


def interval_bars(values: Any, low: Any, high: Any, colour: str, name: str = "") -> Trace:
    """Draw a horizontal bar for each row, with whiskers for its interval."""
    whiskers = {
        "type": "data",
        "color": INK,
        "thickness": 1.2,
        "array": json_list((high - values).clip(0)),
        "arrayminus": json_list((values - low).clip(0)),
    }
    rows = np.arange(len(values))
    return bars(values, rows, colour, name, orientation="h", error_x=whiskers, hoverinfo="x+name")


def band(x: Any, low: Any, high: Any, colour: str, shape: str = "hvh") -> list[Trace]:
    """Fill the space between P10 and P90. The default shape is a step at each x."""
    edge: dict[str, Any] = {"line": {"shape": shape}, "showlegend": False}
    return [
        line(x, low, colour, "P10", width=0, **edge),
        line(x, high, colour, "P90", width=0, **edge, fill="tonexty", fillcolor=faded(colour)),
    ]


def fan(x: Any, seasons: Any, colour: str, name: str, width: float = 2) -> list[Trace]:
    """Draw the median of `seasons`, an array (member, x), within its band from P10 to P90."""
    p10, p50, p90 = np.quantile(seasons, [0.1, 0.5, 0.9], axis=0)
    median = line(x, p50, colour, f"{name}: median", width, line={"shape": "hvh"})
    return [*band(x, p10, p90, colour), median]


def dashed_line(x: np.ndarray, value: Any, name: str, colour: str = INK) -> Trace:
    """Draw a dashed line, such as a capacity, at one value or at a value for each x."""
    heights = np.full(len(x), value)
    return line(x, heights, colour, name, width=1, line={"dash": "dash", "shape": "hvh"})


def date_spans(
    rows: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    colour: str,
    name: str = "",
    *,
    width: float,
) -> Trace:
    """Draw a bar in each row from its `first` to its `last` date, unless either is NaT.

    All the bars are one thick line with gaps, which Plotly draws much faster than separate bars.
    """
    is_drawn = ~np.isnat(first) & ~np.isnat(last) & (last > first)
    # Plotly reads milliseconds much faster than dates.
    as_list = _milliseconds if len(rows) > MOST_NAMED_ROWS else json_list
    starts = as_list(first[is_drawn])
    ends = as_list(last[is_drawn])

    x = []
    y = []
    for row, start, end in zip(rows[is_drawn].tolist(), starts, ends):
        x += [start, end, None]  # None breaks the line
        y += [row, row, None]
    return line(x, y, colour, name, width, hoverinfo="skip", showlegend=bool(is_drawn.any()))


def _milliseconds(values: Any) -> list[Any]:
    return values.astype("M8[ms]").astype("i8").tolist()


def date_marks(
    dates: np.ndarray,
    rows: np.ndarray,
    hover_texts: np.ndarray,
    colour: str,
    name: str = "",
    *,
    size: float,
    as_dashes: bool,
    symbol: str = "square",
) -> Trace:
    """Mark a date in each row, unless that date is NaT.

    as_dashes: draw a bar one day long in place of each `symbol`. Many symbols are slow to draw.
    """
    has_date = ~np.isnat(dates)
    texts = hover_texts[has_date]
    if not as_dashes:
        dots = points(
            dates[has_date], rows[has_date], colour, name, size, marker={"symbol": symbol}
        )
        return dots | {"hoverinfo": "text", "text": texts.tolist()}

    dashes = date_spans(
        rows, dates, dates + np.timedelta64(1, "D"), colour, name, width=max(size, 2)
    )
    point_texts = np.repeat(texts, 3).tolist()  # for the two ends of a dash, and the break
    return dashes | {"hoverinfo": "text", "text": point_texts, "showlegend": bool(name)}


def tag_with_plan(traces: Iterable[Trace], plan: str) -> list[Trace]:
    """Mark traces as a plan's, so that they are hidden when the reader switches that plan off."""
    return [trace | {"legendgroup": escape(plan), "meta": {"plan": plan}} for trace in traces]


def _trace(kind: str, x: Any, y: Any, name: str, **attributes: Any) -> Trace:
    return {
        "type": kind,
        "x": json_list(x),
        "y": json_list(y),
        "name": short_label(name),
        "showlegend": bool(name),
        "hoverlabel": {"namelength": -1},  # show the whole name
    } | attributes


# Values, words and colours


def json_list(values: Any) -> list[Any]:
    """Turn an array into a list for JSON: dates as text, floats to 7 figures, and None for gaps."""
    if isinstance(values, list):
        return values
    array = np.asarray(values)
    if array.dtype.kind == "M":  # dates
        whole_days = (array.astype("M8[D]") == array)[~np.isnat(array)].all()
        dates = np.datetime_as_string(array, "D" if whole_days else "m").tolist()
        return [None if date == "NaT" else date for date in dates]
    if array.dtype.kind == "f":
        return [float(f"{value:.7g}") if np.isfinite(value) else None for value in array.tolist()]
    return array.tolist()


def escape(words: object) -> str:
    """Escape the characters that Plotly would read as markup."""
    return str(words).translate(_ENTITIES)


def short_label(name: object, longest: int = 32) -> str:
    """Shorten a name to at most `longest` letters, and escape it."""
    words = str(name)
    if len(words) > longest:
        words = f"{words[: longest - 1]}…"
    return escape(words)


def colour(index: int) -> str:
    """Pick a colour of the palette, starting over when the palette runs out."""
    return COLOURS[index % len(COLOURS)]


def faded(hex_colour: str, opacity: float = 0.25) -> str:
    """Make a colour such as "#0072b2" translucent."""
    red, green, blue = bytes.fromhex(hex_colour.removeprefix("#"))
    return f"rgba({red}, {green}, {blue}, {opacity})"


def shade(badness: float) -> str:
    """Give a colour from pale at 0, the best, to orange at 1. Dark text stays legible on all."""
    pale = np.array([255, 245, 235])
    orange = np.array([250, 135, 60])
    red, green, blue = (pale + badness * (orange - pale)).astype(int)
    return f"#{red:02x}{green:02x}{blue:02x}"
