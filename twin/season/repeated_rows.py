"""Actuals with several rows for one lot: its picks, or its readings on several days."""

from dataclasses import replace

import numpy as np
import pandas as pd

from twin.common.days import DAY
from twin.errors import format_names
from twin.season.cut_log import Progress, with_pause, with_report
from twin.season.facts import Facts
from twin.tables import Table


def with_rows_joined(table: Table, rows: Facts, *, dates_each: bool) -> tuple[Facts, np.ndarray]:
    """Each such row gets all that is said of its lot. Also gives the rows that may repeat.

    dates_each: whether each weighed pick keeps its own day, even where all went to one site.
    """
    frame = pd.DataFrame(rows.arrays).replace("", None)
    lots = frame.groupby(table.text("lot"))
    distinct, size = lots.transform("nunique"), lots["status"].transform("size")
    # Picks differ in their day, or in the site that took them.
    loads = frame["harvest_date"].astype(str) + pd.Series(rows.site, dtype=str)
    picks = (
        loads.where(frame["harvest_date"].notna()).groupby(table.text("lot")).transform("nunique")
        == size
    )
    picks &= (distinct[["planting_date", "variety"]] <= 1).all(axis=1)
    readings = distinct["reading_date"] == lots["reading_date"].transform("count")
    readings &= distinct["reading_date"] >= (size - 1).clip(lower=1)
    readings &= (distinct.drop(columns=["reading", "reading_date"]) <= 1).all(axis=1)
    if not (joined := (picks | readings) & (size > 1)).any():
        return rows, np.zeros(len(table), bool)
    whole = lots.transform("last").assign(harvest_date=lots["harvest_date"].transform("min"))
    weights = lots["harvest_quantity"].transform("sum", min_count=1)
    whole["harvest_quantity"] = weights.where(picks, whole["harvest_quantity"])
    for _, own in frame[joined].groupby(table.text("lot")[joined]):
        latest = own.sort_values("reading_date", kind="stable", na_position="first").iloc[-1]
        for name in ("reading", "reading_date"):
            whole.loc[own.index, name] = latest[name]
        if picks[own.index[0]]:
            in_order = own.sort_values("harvest_date", kind="stable")
            for name, value in _progress(table, in_order, dates_each).items():
                whole.loc[own.index, name] = value
    cells = {
        name: (whole[name].fillna("") if own.dtype == object else whole[name]).to_numpy(own.dtype)
        for name, own in rows.arrays.items()
    }
    return replace(rows, **cells), joined.to_numpy()


def _progress(table: Table, picks: pd.DataFrame, dates_each: bool) -> dict[str, float | str]:
    """The share, site and log that a lot's picks give, if they tell more than its weight."""
    shares, weights = picks["cut_share"], picks["harvest_quantity"]
    weighed = (weights > 0).all() and not (picks["status"] == "being cut").any()
    if shares.isna().all() and (picks["site"].nunique() > 1 or (dates_each and weighed)):
        if not (weights > 0).all():
            table.remark(
                f"the picks in row {format_names(table.rows[picks.index])} "
                "have no weights or shares, "
                "so all go to the site of the last row",
                matters=True,
            )
            return {}
        shares = (weights.cumsum() / weights.sum()).round(9)
    if not len(shares := shares.dropna()):
        return {}
    if len(falling := shares.index[np.diff(shares, prepend=0) <= 0]):
        table.fault(
            np.isin(np.arange(len(table)), falling),
            lambda _: "cut_share is no more than before this pick; give the share cut so far",
            column="cut_share",
        )
        return {}
    log, sites = "", picks["site"].ffill().fillna("")
    for row, share in shares.items():
        date = picks.at[row, "harvest_date"].to_datetime64().astype("M8[D]")
        log = with_report(with_pause(log, date - DAY), Progress(date, share, sites[row]))
    found = {"cut_share": shares.iloc[-1], "site": sites.iloc[-1], "cut_log": log}
    if shares.iloc[-1] < 1 and weights.notna().any():  # their sum is not the whole lot's
        table.remark(
            f"the weights in row {format_names(table.rows[picks.index])} "
            "are not used until that lot is "
            "cut to the end; its shares are",
            matters=True,
        )
        found["harvest_quantity"] = np.nan
    return found
