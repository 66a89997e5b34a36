"""The rest of the season as tables: by lot, by day and by week."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.kinds import kind_of
from twin.chain.calendar import Calendar, open_days
from twin.chain.known import Known
from twin.chain.results import BANDS, date_bands
from twin.common.days import DAY, NEVER, NO_DATE
from twin.runs.hauled import lot_sites
from twin.runs.robustness import overflow_chance
from twin.season.corrections import freshly_read, planned_plantings
from twin.season.facts import Facts
from twin.season.ripeness import Ripeness
from twin.weather.heat import TOLERANCE_GDU

NEAR_DAYS = 14


def lot_forecasts(
    case: Case, results: xr.Dataset, decided: Decisions, known: Known
) -> pd.DataFrame:
    own, start = results.sel(plan="updated"), np.datetime64(results.attrs["start"])
    rows = case.lot_index.get_indexer(own["lot"].values)
    dates = planned_plantings(case, decided)
    unplanted = np.isnat(dates) & kind_of(case).plans_planting
    if "planting_day" in own:  # the day that this run plants on, in half of its seasons
        sown = date_bands(own["planting_day"].values, start)[50]
        dates = np.where(np.isnat(sown), dates, sown)
    begun = known.is_harvested & (known.uncut_share > 0) & (case.spec.land is None)
    statuses = {
        "lost": known.lost,
        "missed": known.missed,
        "being cut": begun,
        "harvested": known.is_harvested,
        "left out": unplanted,
        "planted": known.is_planted | np.isnat(dates) | (known.assumed & (dates <= known.as_of)),
    }
    status = np.select(list(statuses.values()), list(statuses), "to plant")
    table = case.lots[["lot", "site"]].assign(status=status, planting_date=dates).iloc[rows]
    gone, cut = (known.is_gone | unplanted)[rows], known.harvested[rows]
    over = gone | (known.is_harvested & ~begun)[rows]
    for name in (f"harvest_p{p}" for p in BANDS):
        table[name] = np.where(np.isnat(cut), own[name].values.astype("M8[D]"), cut)
    for name in (f"planting_p{p}" for p in BANDS if "planting_p50" in own):
        table[name] = own[name].values.astype("M8[D]")
    chance = (
        own["lot_loss_chance"]
        if "lot_loss_chance" in own
        else (own["harvest_day"] < 0).mean("member")
    )
    table["loss_chance"] = np.select([known.is_gone[rows], over], [1, 0], chance)
    today, first_cut = (known.as_of - start) // DAY, own["harvest_day"]
    ahead = own["end_day"] > today if "end_day" in own else (first_cut < 0) | (first_cut > today)
    table["uncut_chance"] = np.where(over, 0, ahead.mean("member"))
    if "ready_day" in own:
        for p, forecast in date_bands(own["ready_day"].values, start).items():
            table[f"ready_p{p}"] = np.where(gone | ~np.isnat(cut), NO_DATE, forecast)
        planted = case.as_planted(decided.options)
        table["quantity"] = case.quantities(decided.options, dates)
        table["mean_loss"] = own["lot_loss"].values.clip(0).round(6)
        if (planted["variety"] != "").any():
            table["variety"] = planted["variety"].to_numpy()
    return table.reset_index(drop=True)


def with_sites(
    lots: pd.DataFrame,
    case: Case,
    results: xr.Dataset,
    known: Known,
    facts: Facts,
    cuts: pd.DataFrame,
) -> pd.DataFrame:
    """Where each lot goes next, or last went. With hauls, `site_is` says how that is known."""
    if not case.spec.hauls:
        sent = {case.lot_index[cut.lot]: case.sites[cut.site] for cut in known.cuts}
        return lots.assign(site=list(map(sent.get, lots["lot"], lots["site"])))
    listed = cuts.sort_values(["date", "quantity"], ascending=[True, False])
    sources = {
        "on the cut list": listed.groupby("lot")["site"].first(),
        "reported": pd.Series(facts.site, case.lot_index)[facts.site != ""],
        "likely": pd.Series(lot_sites(results, "updated")["site"].array, results["lot"].values),
    }
    found = pd.concat(sources, names=["site_is", "lot"]).rename("site").reset_index("site_is")
    found = found[~found.index.duplicated()].loc[lots["lot"]]
    lots = lots.assign(site=found["site"].to_numpy())
    lots.insert(list(lots).index("site") + 1, "site_is", found["site_is"].to_numpy())
    return lots


def with_time_left(
    lots: pd.DataFrame,
    case: Case,
    decided: Decisions,
    known: Known,
    facts: Facts,
    weather: xr.Dataset,
) -> pd.DataFrame:
    """With the share that is cut, the last day for the rest, and its place on its curve."""
    if "ready_p50" not in lots:
        return lots
    sown, left = lots["planting_date"].to_numpy("M8[D]"), known.uncut_share
    grows = lots["status"].isin(["planted", "being cut", "to plant"]).to_numpy()
    holds = [case.crops[crop].max_hold_days for crop in case.as_planted(decided.options)["crop"]]
    last = pd.Series(np.fmin(known.harvested, lots["ready_p50"].to_numpy("M8[D]")))
    last += pd.to_timedelta(np.array(holds, float), "D")
    last = last.mask((lots["status"] == "being cut") & (last <= known.as_of), known.as_of + DAY)
    lots = lots.assign(cut_share=((1 - left) * facts.kept_share).round(6))
    lots["last_day"] = last.where(grows & kind_of(case).plans_planting)
    if case.has_curves:
        calendar = Calendar.of(case, weather)
        growing = replace(known, planted=np.where(grows, sown, NO_DATE))
        ripeness = Ripeness.of(case, decided, growing, weather)
        today, days = int(calendar.day(known.as_of)), ripeness.last_days
        ends = np.where(days < NEVER, calendar.start + days * DAY, NO_DATE)
        if case.season_end is not None:
            ends = np.where(np.isnan(ripeness.need), ends, np.fmin(ends, case.season_end))
        lots["last_day"] = lots["last_day"].fillna(pd.Series(ends))
        on_curve = (ripeness.past_ripe(today) >= ripeness.ends[0] - TOLERANCE_GDU) & (days >= today)
        lots["reading"] = np.where(on_curve, ripeness.at("reading", today), np.nan).round(2)
        lots["heat_left"] = (ripeness.need + ripeness.ends[1] - ripeness.received(today)).round(1)
        # The chain gives up a lot that is past its curve tomorrow. It is gone now, unless a
        # reading has just shown it.
        lots.loc[(days < today) & ~freshly_read(facts, known.as_of), "uncut_chance"] = 0.0
    return lots if lots["last_day"].notna().any() else lots.drop(columns="last_day")


def day_forecasts(case: Case, results: xr.Dataset, today: np.datetime64) -> pd.DataFrame:
    """From tomorrow to the last harvest, loss or shortage, and for two weeks at least."""
    own = results.sel(plan="updated", drop=True)
    busy = own["date"].values[
        (own["daily_harvest"] + own["daily_loss"] > 0).any(("member", "site"))
    ]
    if case.contracts is not None and "contract_shortage" in own:
        busy = np.append(busy, case.contracts["to"][own["contract_shortage"].values.any(axis=0)])
    dates = np.arange(today + DAY, busy.astype("M8[D]").max(initial=today + NEAR_DAYS * DAY) + DAY)
    days = own[["daily_harvest", "daily_loss", "daily_use"]].reindex(
        date=dates.astype("M8[ns]"), fill_value=0
    )
    short = np.zeros(len(dates))
    if case.contracts is not None and "contract_shortage" in own:
        for i in np.flatnonzero(np.isin(dates, ends := case.contracts["to"].to_numpy("M8[D]"))):
            short[i] = (own["contract_shortage"].values[:, ends == dates[i]] > 0).any(axis=1).mean()
    columns = _quantiles(days["daily_harvest"]) | {
        "loss_chance": (days["daily_loss"] > 1e-9).mean("member"),
        "mean_loss": days["daily_loss"].mean("member"),
        "open": (("site", "date"), open_days(case, Calendar(dates[0], len(dates), 0)).astype(int)),
        "mean_use": days["daily_use"].mean("member"),
        "full_chance": (days["daily_use"] >= 1 - 1e-6).mean("member"),
        "shortage_chance": ("date", short),
    }
    return xr.Dataset(columns).to_dataframe(["site", "date"]).reset_index()


def week_forecasts(results: xr.Dataset, today: np.datetime64) -> pd.DataFrame:
    own = results.sel(plan="updated", drop=True)
    columns = _quantiles(own["harvest"]) | {"overflow_chance": overflow_chance(own)}
    table = xr.Dataset(columns).to_dataframe().reset_index()
    return table[table["week"] >= today - 5 * DAY].reset_index(drop=True)[
        ["site", "week", *columns]
    ]


def _quantiles(values: xr.DataArray) -> dict[str, Any]:
    return {
        f"harvest_p{p}": values.quantile(p / 100, "member").drop_vars("quantile") for p in BANDS
    }


def coming_shortage(
    case: Case, results: xr.Dataset, today: np.datetime64, days: int = NEVER
) -> xr.DataArray:
    """By plan and member, of the contracts that close within so many days."""
    if case.contracts is None or "contract_shortage" not in results:
        return xr.zeros_like(results["promised"], float)
    ahead = (case.contracts["to"].to_numpy("M8[D]") - today) // DAY
    return results["contract_shortage"].isel(contract=(ahead > 0) & (ahead <= days)).sum("contract")


def differences_from(earlier: pd.DataFrame, lots: pd.DataFrame) -> pd.DataFrame:
    """The lots whose status, expected harvest or chance of loss has changed, most changed first."""
    shown = ["lot", "status", "harvest_p50", "loss_chance"]
    both = earlier[shown].add_prefix("old_").merge(lots[shown], left_on="old_lot", right_on="lot")
    both["days_later"] = (both["harvest_p50"] - both["old_harvest_p50"]).dt.days
    risk = (both["loss_chance"] - both["old_loss_chance"]).abs()
    moved = both["days_later"].abs().fillna(0)
    changed = (both["status"] != both["old_status"]) | (moved > 0) | (risk >= 0.1)
    order = (moved + 30 * risk)[changed].sort_values(ascending=False, kind="stable").index
    pairs = [f"{old}{name}" for name in shown[1:] for old in ("old_", "")]
    return both.loc[order, ["lot", *pairs, "days_later"]].reset_index(drop=True)
