"""The Met Office's MIDAS tables, in which one station may have several rows for a day."""

import pandas as pd

from twin.errors import some
from twin.weather.formats.layout import Layout

_DAILY = {"tmin": "min", "tmax": "max", "tmean": "mean"}


def one_row_a_day(
    layout: Layout, rows: pd.DataFrame, station: str | None, notes: list[str]
) -> pd.DataFrame:
    """`rows` are some of the layout's, by their place in it. Other tables pass through."""

    def column(title: str) -> pd.Series:
        cells = layout.column(layout.titles.index(title)) if title in layout.titles else None
        return pd.Series(cells, range(len(layout.rows)), object)[rows.index]

    if column("src_id").nunique() != 1:
        return rows
    rows = rows[pd.to_numeric(column("version_num"), errors="coerce") != 0]  # since corrected
    hours = pd.to_numeric(column("ob_hour_count"), errors="coerce")
    if (hours == 24).any() and (hours == 12).any():
        whole = rows[hours == 24]
        halves = rows[(hours == 12) & ~rows["date"].isin(whole["date"])].groupby("date")
        joined = halves.agg({name: how for name, how in _DAILY.items() if name in rows})
        notes.append("its 12-hour rows are used only on days without a 24-hour row")
        joined = joined[halves["minutes"].nunique() == 2].reset_index()
        return pd.concat([whole, joined]).assign(minutes=0.0)
    if "rain" in rows and "ob_day_cnt" in layout.titles:
        several_days = pd.to_numeric(column("ob_day_cnt"), errors="coerce") > 1
        rows, gauges = rows.assign(rain=rows["rain"].mask(several_days)), column("id").astype(str)
        if station in set(gauges):
            return rows.assign(station=gauges)
        if rows["date"].duplicated().any() and gauges.nunique() > 1:
            order = rows["rain"].groupby(gauges).count().sort_values(ascending=False, kind="stable")
            notes.append(
                f"it has the rain gauges {some(order.index)}, and gauge {order.index[0]} was read; "
                f"for another, use the station key or --station {order.index[1]}"
            )
            return rows[gauges == order.index[0]]
    return rows
