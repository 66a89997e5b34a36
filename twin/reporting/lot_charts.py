"""Charts with a row for each lot: the plan's calendar, and a season replayed."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from twin.chain.stories import Story
from twin.common.days import DAY, NO_DATE
from twin.errors import counted
from twin.reporting import drawing
from twin.reporting.drawing import WARNING, Axis, Figure, Trace, date_marks, date_spans
from twin.reporting.lot_table import ReplayedLot, replayed_lots
from twin.runs.harm import LOSS_WORDS
from twin.runs.wording import format_rough

PLANTED = "#2e7d46"
GROWING = "#9ccfa8"
WAITING = "#e69f00"
CUT = "#0072b2"
LONGEST_NAME = 16  # letters of a lot's name on the axis
FIRST_WIDE_LETTER = 0x1100  # the code point at which the East Asian scripts begin


class _DailySeries(NamedTuple):
    """A quantity by day, which a replay draws as bars below the lots."""

    name: str
    colour: str
    panel: int  # the lots are in panel 1


_DAILY_SERIES = (
    _DailySeries("intake", CUT, panel=2),
    _DailySeries("lost", WARNING, panel=2),
    _DailySeries("stock", "#7f7f7f", panel=3),
    _DailySeries("shortage", "#cc79a7", panel=3),
)


def calendar(lots: pd.DataFrame) -> Figure:
    """Draw each lot from its planting to its likely harvest, with the band from P10 to P90."""
    names = lots["lot"].tolist()
    # page.js needs these to lay the chart out again for the lots that a search leaves.
    meta = {
        "lots": names,
        "labels": [drawing.label(name, LONGEST_NAME) for name in names],
        "most": drawing.MOST_NAMED_ROWS,
        "row": drawing.ROW_PIXELS,
    }
    return drawing.figure(
        _calendar_traces(lots),
        90 + drawing.rows_height(len(lots)),
        drawing.DATE_AXIS,
        _lot_axis(names),
        meta=meta,
        margin=_margin(names),
    )


def _calendar_traces(lots: pd.DataFrame) -> list[Trace]:
    has_forecast = "harvest_p90" in lots
    planted = _date_column(lots, "planting_date")
    planned_harvest = _date_column(lots, "harvest_date")
    early = _date_column(lots, "harvest_p10")
    likely = _date_column(lots, "harvest_p50") if has_forecast else planned_harvest
    late = _date_column(lots, "harvest_p90")
    growth_end = np.where(np.isnat(early), likely, early)

    # A band without a P90 has no end to draw. It stops at its last known date, with a mark.
    band_end = np.fmax(np.fmax(early, likely), late)
    is_open_ended = np.isnat(late) & has_forecast
    last_known = np.fmax(band_end, np.fmax(planted, planned_harvest))
    open_ends = np.where(is_open_ended, last_known + 3 * DAY, NO_DATE)

    descriptions = []
    for row, lot in enumerate(lots["lot"]):
        description = f"{drawing.text(lot)}<br>planted {_day_name(planted[row])}"
        if has_forecast:
            band = f"{_day_name(early[row])} to {_day_name(late[row])}"
            description += f"<br>harvest {_day_name(likely[row])} ({band})"
        descriptions.append(description)
    hover_texts = np.array(descriptions)

    rows = np.arange(len(lots))
    width = _bar_pixels(len(lots))
    as_dashes = len(lots) > drawing.MOST_NAMED_ROWS
    traces = [
        date_spans(rows, planted, growth_end, GROWING, "growing", width),
        date_spans(rows, early, band_end, drawing.faded(CUT, 0.45), "harvest, P10 to P90", width),
        date_marks(planted, rows, hover_texts, PLANTED, "", width, as_dashes),
        date_marks(likely, rows, hover_texts, CUT, "likely harvest", width, as_dashes),
    ]
    if not np.isnat(open_ends).all():
        name = "harvest may never come"
        arrows = date_marks(
            open_ends, rows, hover_texts, WARNING, name, width + 2, as_dashes, "triangle-right"
        )
        traces.append(arrows)
    return traces


def _date_column(lots: pd.DataFrame, column: str) -> np.ndarray:
    """Read a column of dates, which are all NaT if the table has no such column."""
    return pd.to_datetime(lots.reindex(columns=[column])[column]).to_numpy("M8[D]")


def replay(story: Story, unit: str) -> Figure:
    """Draw how each lot grows, waits, and is cut or lost, above the daily intake and stock."""
    start = np.datetime64(story["start"])
    lots = replayed_lots(story)
    names = sorted(lots, key=lambda name: _queue_order(lots[name]))
    traces = _replayed_lot_traces(names, [lots[name] for name in names], start, unit)

    panels = [_lot_axis(names), drawing.titled_axis(f"{unit} a day", width=16)]
    for series in _DAILY_SERIES:
        quantity_by_day = story["days"][series.name]
        if not quantity_by_day:
            continue
        dates = start + np.array([int(day) for day in quantity_by_day]) * DAY
        bars = drawing.bars(
            dates,
            list(quantity_by_day.values()),
            series.colour,
            series.name,
            width=drawing.DAY_BAR_WIDTH,
            yaxis=f"y{series.panel}",
            hovertemplate=f"%{{x}}<br>{series.name}: %{{y}} {drawing.text(unit)}<extra></extra>",
            showlegend=series.name != "lost",  # the lots' crosses have that entry already
        )
        traces.append(bars)
        if series.panel > len(panels):
            panels.append(drawing.titled_axis(unit, width=12))

    heights = (drawing.rows_height(len(names)), 150, 110)[: len(panels)]
    return drawing.figure(
        traces,
        90 + sum(heights),
        drawing.DATE_AXIS,
        *panels,
        heights=heights,
        barmode="stack",
        margin=_margin(names),
    )


def _replayed_lot_traces(
    names: list[str], lots: list[ReplayedLot], start: np.datetime64, unit: str
) -> list[Trace]:
    def dates_of(days: Iterable[int | None]) -> np.ndarray:
        return np.array([NO_DATE if day is None else start + day * DAY for day in days], "M8[D]")

    planted = dates_of(lot.planting_day for lot in lots)
    ripe = dates_of(lot.ripe_day for lot in lots)
    first_cut = dates_of(lot.first_cut_day for lot in lots)
    ended = dates_of(lot.last_day for lot in lots)
    wait_end = np.where(np.isnat(first_cut), ended, first_cut)
    descriptions = [
        _describe_lot(name, lot, date, unit) for name, lot, date in zip(names, lots, wait_end)
    ]
    hover_texts = np.array(descriptions, object)
    lost = np.array([_is_marked_lost(lot) for lot in lots], bool)

    rows = np.arange(len(lots))
    width = _bar_pixels(len(lots))
    as_dashes = len(lots) > drawing.MOST_NAMED_ROWS
    return [
        date_spans(rows, planted, np.fmin(ripe, wait_end), GROWING, "growing", width),
        date_spans(rows, ripe, wait_end, WAITING, "ready, waiting", width),
        date_spans(rows, first_cut, ended, CUT, "", width) | {"showlegend": False},
        date_marks(first_cut, rows, hover_texts, CUT, "cut", 0.7 * width, as_dashes),
        date_marks(
            ended[lost], rows[lost], hover_texts[lost], WARNING, "lost", width + 2, as_dashes, "x"
        ),
    ]


def _is_marked_lost(lot: ReplayedLot) -> bool:
    """Tell whether a lot gets a cross: it lost crop, unless it was cut and only spoiled."""
    return lot.quantity_lost > 0 and (lot.main_cause != "spoiled" or not lot.quantity_cut)


def _queue_order(lot: ReplayedLot) -> tuple[int, int]:
    """Order lots by the day on which they ripen, so that the queue at the harvest shows."""
    if lot.ripe_day is None:
        return lot.last_day, lot.last_day
    return lot.ripe_day, lot.last_day


def _describe_lot(name: str, lot: ReplayedLot, first_cut: np.datetime64, unit: str) -> str:
    """Write the hover text of a replayed lot."""
    lines = [name]
    if lot.quantity_cut:
        line = f"{format_rough(lot.quantity_cut)} {unit} cut from {_day_name(first_cut)}"
        if lot.ripe_day is not None and lot.first_cut_day is not None:
            days_waited = lot.first_cut_day - lot.ripe_day
            if days_waited > 0:
                line += f", after {counted(days_waited, 'day')}"
        lines.append(line)
    if lot.quantity_lost:
        fate = LOSS_WORDS[lot.main_cause]
        lines.append(f"{format_rough(lot.quantity_lost)} {unit} lost, all or some of it {fate}")
    return "<br>".join(map(drawing.text, lines))


def _lot_axis(names: list[str]) -> Axis:
    # Plotly is slow to measure the names, so `_margin` estimates their width.
    return drawing.row_axis(names, LONGEST_NAME, tickfont={"size": 10}, automargin=False)


def _margin(names: list[str]) -> dict[str, int]:
    """Leave room on the left for the widest of the lots' names."""
    widest = max((_text_pixels(name[:LONGEST_NAME]) for name in names), default=0)
    return {"l": 10 + int(widest), "r": 14, "t": 8, "b": 8}


def _text_pixels(text: str) -> float:
    return sum(7.5 if ord(letter) < FIRST_WIDE_LETTER else 11 for letter in text)


def _bar_pixels(lot_count: int) -> float:
    """Give the thickness of a lot's bar: most of its row, but from 1 to 9 pixels."""
    thickness = 0.7 * drawing.rows_height(lot_count) / max(lot_count, 1)
    return max(min(thickness, 9), 1)


def _day_name(date: np.datetime64) -> str:
    if np.isnat(date):
        return "never"
    return f"{date.item():%d %b}".lstrip("0")
