"""The Met Office's MIDAS tables, in which one station may have several rows for a day.

MIDAS calls the station `src_id` and the rain gauge `id`. `ob_hour_count` and `ob_day_cnt` are the
hours or days that a row covers.
"""

import pandas as pd

from twin.errors import format_names
from twin.weather.formats.layout import Layout

_AGGREGATIONS = {"tmin": "min", "tmax": "max", "tmean": "mean"}


def one_row_a_day(
    layout: Layout, rows: pd.DataFrame, station: str | None, notes: list[str]
) -> pd.DataFrame:
    """Reduce one MIDAS station's rows to a row a day. Any other table passes through.

    rows: the values read from some of the layout's rows, indexed by their positions there.
    station: may name one of the station's rain gauges.
    notes: gains a warning for each thing that had to be assumed.
    """
    if _column(layout, "src_id", rows).nunique() != 1:
        return rows  # the table is not from MIDAS, or it holds several stations
    rows = rows[_numbers(layout, "version_num", rows) != 0]  # version 0 has since been corrected

    hours = _numbers(layout, "ob_hour_count", rows)
    if (hours == 24).any() and (hours == 12).any():
        notes.append("its 12-hour rows are used only on days without a 24-hour row")
        return _join_half_days(whole_days=rows[hours == 24], half_days=rows[hours == 12])

    if "rain" in rows and "ob_day_cnt" in layout.titles:
        covers_several_days = _numbers(layout, "ob_day_cnt", rows) > 1
        rows = rows.assign(rain=rows["rain"].mask(covers_several_days))
        gauges = _column(layout, "id", rows).astype(str)
        return _one_gauge(rows, gauges, station, notes)
    return rows


def _column(layout: Layout, title: str, rows: pd.DataFrame) -> pd.Series:
    """Give a column's cells in these rows. They are all missing if there is no such column."""
    cells = layout.column(layout.titles.index(title)) if title in layout.titles else None
    return pd.Series(cells, range(len(layout.rows)), object)[rows.index]


def _numbers(layout: Layout, title: str, rows: pd.DataFrame) -> pd.Series:
    return pd.to_numeric(_column(layout, title, rows), errors="coerce")


def _join_half_days(whole_days: pd.DataFrame, half_days: pd.DataFrame) -> pd.DataFrame:
    """Give the 24-hour rows, and one more for each other day that has both of its 12-hour rows."""
    by_date = half_days[~half_days["date"].isin(whole_days["date"])].groupby("date")
    joined = by_date.agg(
        {
            variable: function
            for variable, function in _AGGREGATIONS.items()
            if variable in half_days
        }
    )
    has_both_halves = by_date["minutes"].nunique() == 2
    return pd.concat([whole_days, joined[has_both_halves].reset_index()]).assign(minutes=0.0)


def _one_gauge(
    rows: pd.DataFrame, gauges: pd.Series, station: str | None, notes: list[str]
) -> pd.DataFrame:
    """Keep the gauge with the most readings, if gauges overlap and the user has picked none."""
    if station in set(gauges):
        return rows.assign(station=gauges)  # the gauge is picked later, as a station would be
    if not (rows["date"].duplicated().any() and gauges.nunique() > 1):
        return rows

    reading_counts = rows["rain"].groupby(gauges).count()
    ranked = reading_counts.sort_values(ascending=False, kind="stable").index
    notes.append(
        f"it has the rain gauges {format_names(ranked)}, and gauge {ranked[0]} was read; "
        f"for another, use the station key or --station {ranked[1]}"
    )
    return rows[gauges == ranked[0]]
