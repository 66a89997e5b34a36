"""Charts with a row for each lot: the plan's calendar, and a season replayed."""

from typing import Any

import numpy as np
import pandas as pd

from twin.chain.stories import Story
from twin.common.days import DAY, NO_DATE
from twin.errors import counted
from twin.reporting import drawing as d
from twin.reporting.drawing import Figure
from twin.runs.harm import LOSS_WORDS
from twin.runs.wording import rough

GROWING, WAITING, CUT = "#9ccfa8", "#e69f00", "#0072b2"


def calendar(lots: pd.DataFrame) -> Figure:
    """From planting to the likely harvest, with its band from P10 to P90."""
    columns = ["planting_date", "harvest_date", "harvest_p10", "harvest_p50", "harvest_p90"]
    dates = lots.reindex(columns=columns)
    planted, due, early, middle, late = (
        pd.to_datetime(dates[name]).to_numpy("M8[D]") for name in dates
    )
    rows, forecast = np.arange(len(lots)), "harvest_p90" in lots
    middle = middle if forecast else due
    # A band without a P90 has no end to draw. It stops at its last known date, with a mark.
    end = np.fmax(np.fmax(early, middle), late)
    unsure = np.isnat(late) & forecast
    never = np.where(unsure, np.fmax(end, np.fmax(planted, due)) + 3 * DAY, NO_DATE)
    words = [
        f"{d.text(lot)}<br>planted {_day(p)}"
        + (f"<br>harvest {_day(m)} ({_day(a)} to {_day(b)})" if forecast else "")
        for lot, p, a, m, b in zip(lots["lot"], planted, early, middle, late)
    ]
    said = np.array(words)
    width, many = _thickness(len(lots)), len(lots) > d.NAMED_LOTS
    traces = [
        d.spans(rows, planted, np.where(np.isnat(early), middle, early), GROWING, "growing", width),
        d.spans(rows, early, end, d.faded(CUT, 0.45), "harvest, P10 to P90", width),
        d.marks(planted, rows, said, "#2e7d46", "", width, many),
        d.marks(middle, rows, said, CUT, "likely harvest", width, many),
    ]
    if not np.isnat(never).all():
        name = "harvest may never come"
        traces.append(
            d.marks(never, rows, said, d.WARNING, name, width + 2, many, "triangle-right")
        )
    names = lots["lot"].tolist()
    meta = {
        "lots": names,
        "labels": [d.label(name, 16) for name in names],
        "most": d.NAMED_LOTS,
        "row": d.ROW_PIXELS,
    }
    height = 90 + d.rows_height(len(lots))
    return d.figure(traces, height, d.DATES, _lot_axis(names), meta=meta, margin=_margin(names))


def replay(story: Story, unit: str) -> Figure:
    """Each lot grows, waits, and is cut or lost, above the days' intake, stock and shortage."""
    start = np.datetime64(story["start"])
    names = sorted(story["lots"], key=lambda n: _turn(story["lots"][n]))
    table = [story["lots"][name] for name in names]
    planted, ripe, begun, ended = (
        np.array([NO_DATE if lot[k] is None else start + lot[k] * DAY for lot in table], "M8[D]")
        for k in range(4)
    )
    rows, width = np.arange(len(names)), _thickness(len(names))
    leaves = np.where(np.isnat(begun), ended, begun)
    words = np.array(
        [_told(name, lot, day, unit) for name, lot, day in zip(names, table, leaves)], object
    )
    lost = np.array([lot[5] > 0 and (lot[6] != "spoiled" or not lot[4]) for lot in table], bool)
    many = len(names) > d.NAMED_LOTS
    traces = [
        d.spans(rows, planted, np.fmin(ripe, leaves), GROWING, "growing", width),
        d.spans(rows, ripe, leaves, WAITING, "ready, waiting", width),
        d.spans(rows, begun, ended, CUT, "", width) | {"showlegend": False},
        d.marks(begun, rows, words, CUT, "cut", 0.7 * width, many),
        d.marks(ended[lost], rows[lost], words[lost], d.WARNING, "lost", width + 2, many, "x"),
    ]
    panels = [_lot_axis(names), d.titled(f"{unit} a day", 16)]
    for name, shade, panel in (
        ("intake", CUT, 2),
        ("lost", d.WARNING, 2),
        ("stock", "#7f7f7f", 3),
        ("shortage", "#cc79a7", 3),
    ):
        if days := story["days"][name]:
            dates = start + np.array(list(map(int, days))) * DAY
            hover = f"%{{x}}<br>{name}: %{{y}} {d.text(unit)}<extra></extra>"
            bars = d.bars(dates, list(days.values()), shade, name, width=0.9 * 86_400_000)
            shown = {"yaxis": f"y{panel}", "hovertemplate": hover, "showlegend": name != "lost"}
            traces.append(bars | shown)
            if panel > len(panels):
                panels.append(d.titled(unit, 12))
    heights = (d.rows_height(len(names)), 150, 110)[: len(panels)]
    layout: dict[str, Any] = {"heights": heights, "barmode": "stack", "margin": _margin(names)}
    return d.figure(traces, 90 + sum(heights), d.DATES, *panels, **layout)


def _lot_axis(names: list[str]) -> dict[str, Any]:
    return d.named(names, 16, tickfont={"size": 10}, automargin=False)  # measuring is slow


def _margin(names: list[str]) -> dict[str, int]:
    widths = [sum(7.5 if ord(letter) < 0x1100 else 11 for letter in name[:16]) for name in names]
    return {"l": 10 + int(max(widths, default=0)), "r": 14, "t": 8, "b": 8}


def _turn(lot: list[Any]) -> tuple[int, int]:
    """By ripeness, so that the queue at the harvest shows."""
    return lot[3] if lot[1] is None else lot[1], lot[3]


def _told(name: str, lot: list[Any], day: np.datetime64, unit: str) -> str:
    lines = [name]
    if lot[4]:
        waited = 0 if lot[1] is None else lot[2] - lot[1]
        after = f", after {counted(waited, 'day')}" if waited > 0 else ""
        lines.append(f"{rough(lot[4])} {unit} cut from {_day(day)}{after}")
    if lot[5]:
        lines.append(f"{rough(lot[5])} {unit} lost, all or some of it {LOSS_WORDS[lot[6]]}")
    return "<br>".join(map(d.text, lines))


def _day(date: np.datetime64) -> str:
    return "never" if np.isnat(date) else f"{date.item():%d %b}".lstrip("0")


def _thickness(count: int) -> float:
    return max(min(0.7 * d.rows_height(count) / max(count, 1), 9), 1)
