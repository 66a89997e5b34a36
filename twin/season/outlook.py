"""The rest of the season as tables: by lot, by day and by week.

An update's `results` hold two plans: "current", as it was given, and "updated", as it is advised.
Columns that end in p10, p50 and p90 are percentiles over the members. docs/update.md describes each
table.
"""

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
from twin.season.corrections import has_fresh_reading, planned_plantings
from twin.season.facts import Facts
from twin.season.ripeness import Ripeness
from twin.weather.heat import TOLERANCE_GDU

MEDIAN = 50  # as a percentile
NEAR_DAYS = 14  # the days ahead that the answer calls "the next two weeks"
LEAST_LOSS = 1e-9  # in the crop's unit: anything less is a rounding error
FULL_USE = 1 - 1e-6  # a site that uses this share of its day counts as full
NOTED_RISK_CHANGE = 0.1  # the least change in a lot's chance of loss that is listed
DAYS_PER_RISK = 30  # in ranking changes, a sure loss counts as a harvest moved by this many days


def lot_forecasts(
    case: Case, results: xr.Dataset, decided: Decisions, known: Known
) -> pd.DataFrame:
    """Tabulate each lot's status, dates and chance of loss under the updated plan."""
    updated = results.sel(plan="updated")
    start = np.datetime64(results.attrs["start"])
    # The results' lots, as indices into the case's.
    rows = case.lot_index.get_indexer(updated["lot"].values)

    dates = planned_plantings(case, decided)
    is_left_out = np.isnat(dates) & kind_of(case).decides_planting
    if "planting_day" in updated:  # the simulated plantings, which may be later than planned
        median_dates = date_bands(updated["planting_day"].values, start)[MEDIAN]
        dates = np.where(np.isnat(median_dates), dates, median_dates)
    follows_each_lot = case.spec.land is None  # a case with `land` plans areas
    is_being_cut = known.is_harvested & (known.uncut_share > 0) & follows_each_lot
    statuses = {  # the first that applies
        "lost": known.lost,
        "missed": known.missed,
        "being cut": is_being_cut,
        "harvested": known.is_harvested,
        "left out": is_left_out,
        "planted": known.is_planted | np.isnat(dates) | (known.assumed & (dates <= known.as_of)),
    }
    status = np.select(list(statuses.values()), list(statuses), "to plant")
    table = case.lots[["lot", "site"]].assign(status=status, planting_date=dates).iloc[rows]

    cut_on = known.harvested[rows]
    for name in (f"harvest_p{p}" for p in BANDS):
        table[name] = np.where(np.isnat(cut_on), updated[name].values.astype("M8[D]"), cut_on)
    if "planting_p50" in updated:
        for name in (f"planting_p{p}" for p in BANDS):
            table[name] = updated[name].values.astype("M8[D]")

    has_no_crop = (known.is_missed_or_lost | is_left_out)[rows]
    is_over = has_no_crop | (known.is_harvested & ~is_being_cut)[rows]
    # A missed or lost lot is a sure loss. One that is finished or left out has nothing to lose.
    table["loss_chance"] = np.select(
        [known.is_missed_or_lost[rows], is_over], [1, 0], _loss_chances(updated)
    )
    today = int((known.as_of - start) // DAY)
    table["uncut_chance"] = np.where(is_over, 0, _uncut_chances(updated, today))

    # Only results that follow each lot's ripening have this variable.
    if "ready_day" in updated:
        for p, forecast in date_bands(updated["ready_day"].values, start).items():
            table[f"ready_p{p}"] = np.where(has_no_crop | ~np.isnat(cut_on), NO_DATE, forecast)
        varieties = case.as_planted(decided.options)["variety"]
        table["quantity"] = case.quantities(decided.options, dates)
        table["mean_loss"] = updated["lot_loss"].values.clip(0).round(6)
        if (varieties != "").any():
            table["variety"] = varieties.to_numpy()
    return table.reset_index(drop=True)


def _loss_chances(results: xr.Dataset) -> xr.DataArray:
    """Return each lot's chance of loss, or else the share of members that never cut it."""
    if "lot_loss_chance" in results:
        return results["lot_loss_chance"]
    return (results["harvest_day"] < 0).mean("member")  # a negative day means never


def _uncut_chances(results: xr.Dataset, today: int) -> xr.DataArray:
    """Return the share of members in which some of each lot is left after today."""
    if "end_day" in results:  # the day on which the last of a lot is cut or lost
        return (results["end_day"] > today).mean("member")
    first_cut = results["harvest_day"]  # negative if the lot is never cut
    return ((first_cut < 0) | (first_cut > today)).mean("member")


def with_sites(
    lots: pd.DataFrame,
    case: Case,
    results: xr.Dataset,
    known: Known,
    facts: Facts,
    cuts: pd.DataFrame,
) -> pd.DataFrame:
    """Set `site` to where each lot goes next, or last went.

    With hauls, a column `site_is` says how that is known.

    lots: the table from `lot_forecasts`.
    cuts: the cut list, which says what to harvest on the next few days, and for which site.
    """
    if not case.spec.hauls:
        sent_to = {case.lot_index[cut.lot]: case.sites[cut.site] for cut in known.cuts}
        sites = [sent_to.get(lot, site) for lot, site in zip(lots["lot"], lots["site"])]
        return lots.assign(site=sites)

    listed = cuts.sort_values(["date", "quantity"], ascending=[True, False])
    sources = {  # the first that has the lot
        "on the cut list": listed.groupby("lot")["site"].first(),
        "reported": pd.Series(facts.site, case.lot_index)[facts.site != ""],
        "likely": pd.Series(lot_sites(results, "updated")["site"].array, results["lot"].values),
    }
    candidates = pd.concat(sources, names=["site_is", "lot"]).rename("site").reset_index("site_is")
    chosen = candidates[~candidates.index.duplicated()].loc[lots["lot"]]
    lots = lots.assign(site=chosen["site"].to_numpy())
    lots.insert(list(lots).index("site") + 1, "site_is", chosen["site_is"].to_numpy())
    return lots


def with_time_left(
    lots: pd.DataFrame,
    case: Case,
    decided: Decisions,
    known: Known,
    facts: Facts,
    weather: xr.Dataset,
) -> pd.DataFrame:
    """Add each lot's share that is cut, the last day for cutting the rest, and its ripeness.

    lots: the table from `lot_forecasts`. It comes back unchanged if it has no dates of ripeness.
    """
    if "ready_p50" not in lots:
        return lots
    has_crop = lots["status"].isin(["planted", "being cut", "to plant"]).to_numpy()
    crops = case.as_planted(decided.options)["crop"]
    hold_days = np.array([case.crops[crop].max_hold_days for crop in crops], float)
    last_day = pd.Series(np.fmin(known.harvested, lots["ready_p50"].to_numpy("M8[D]")))
    last_day += pd.to_timedelta(hold_days, "D")
    # A lot that is still being cut after its last day is given until tomorrow.
    is_cut_late = (lots["status"] == "being cut") & (last_day <= known.as_of)
    last_day = last_day.mask(is_cut_late, known.as_of + DAY)
    # `kept_share` is below 1 if part of a lot was cut and the rest was lost.
    lots = lots.assign(cut_share=((1 - known.uncut_share) * facts.kept_share).round(6))
    lots["last_day"] = last_day.where(has_crop & kind_of(case).decides_planting)

    if case.has_curves:
        sown = lots["planting_date"].to_numpy("M8[D]")
        growing = replace(known, planted=np.where(has_crop, sown, NO_DATE))
        ripeness = Ripeness.of(case, decided, growing, weather)
        _add_curve_columns(lots, case, ripeness, Calendar.of(case, weather), facts, known.as_of)

    if lots["last_day"].notna().any():
        return lots
    return lots.drop(columns="last_day")


def _add_curve_columns(
    lots: pd.DataFrame,
    case: Case,
    ripeness: Ripeness,
    calendar: Calendar,
    facts: Facts,
    as_of: np.datetime64,
) -> None:
    """Fill in `last_day`, `reading` and `heat_left` for the lots that have a quality curve.

    `reading` is the measure of ripeness that the curve gives for today. `heat_left` is the GDU
    until the curve ends.
    """
    today = int(calendar.day(as_of))
    last_days = ripeness.last_days
    last_dates = np.where(last_days < NEVER, calendar.start + last_days * DAY, NO_DATE)
    if case.season_end is not None:
        within_season = np.fmin(last_dates, case.season_end)
        # `need` is NaN for a lot that has no curve or is not sown.
        last_dates = np.where(np.isnan(ripeness.need), last_dates, within_season)
    lots["last_day"] = lots["last_day"].fillna(pd.Series(last_dates))

    curve_start, curve_end = ripeness.curve_ends  # by lot, in GDU past ripe
    is_on_curve = (ripeness.past_ripe(today) >= curve_start - TOLERANCE_GDU) & (last_days >= today)
    readings = ripeness.curve_values("reading", today)
    lots["reading"] = np.where(is_on_curve, readings, np.nan).round(2)
    lots["heat_left"] = (ripeness.need + curve_end - ripeness.heat_received(today)).round(1)

    # The chain gives up an overripe lot only tomorrow. Count it as gone already, unless a fresh
    # reading shows that it stands.
    lots.loc[(last_days < today) & ~has_fresh_reading(facts, as_of), "uncut_chance"] = 0.0


def day_forecasts(case: Case, results: xr.Dataset, today: np.datetime64) -> pd.DataFrame:
    """Tabulate each site's days, from tomorrow to the last harvest, loss or shortage.

    The table covers two weeks at least.
    """
    updated = results.sel(plan="updated", drop=True)
    is_busy = (updated["daily_harvest"] + updated["daily_loss"] > 0).any(("member", "site"))
    busy_dates = updated["date"].values[is_busy]
    if case.contracts is not None and "contract_shortage" in updated:
        may_fall_short = updated["contract_shortage"].values.any(axis=0)
        busy_dates = np.append(busy_dates, case.contracts["to"][may_fall_short])
    last_date = busy_dates.astype("M8[D]").max(initial=today + NEAR_DAYS * DAY)
    dates = np.arange(today + DAY, last_date + DAY)

    days = updated[["daily_harvest", "daily_loss", "daily_use"]].reindex(
        date=dates.astype("M8[ns]"), fill_value=0
    )
    # Only the dates decide which days are open, so the calendar's weeks may start anywhere.
    is_open = open_days(case, Calendar(dates[0], len(dates), offset=0))
    columns = _harvest_bands(days["daily_harvest"]) | {
        "loss_chance": (days["daily_loss"] > LEAST_LOSS).mean("member"),
        "mean_loss": days["daily_loss"].mean("member"),
        "open": (("site", "date"), is_open.astype(int)),
        "mean_use": days["daily_use"].mean("member"),  # as a share of the day's capacity
        "full_chance": (days["daily_use"] >= FULL_USE).mean("member"),
        "shortage_chance": ("date", _shortage_chances(case, updated, dates)),
    }
    return xr.Dataset(columns).to_dataframe(["site", "date"]).reset_index()


def _shortage_chances(case: Case, results: xr.Dataset, dates: np.ndarray) -> np.ndarray:
    """Return, for each date, the chance that a contract which closes on it falls short."""
    chances = np.zeros(len(dates))
    if case.contracts is None or "contract_shortage" not in results:
        return chances
    closing_dates = case.contracts["to"].to_numpy("M8[D]")
    for day in np.flatnonzero(np.isin(dates, closing_dates)):
        shortages = results["contract_shortage"].values[:, closing_dates == dates[day]]
        chances[day] = (shortages > 0).any(axis=1).mean()
    return chances


def week_forecasts(results: xr.Dataset, today: np.datetime64) -> pd.DataFrame:
    """Tabulate each site's harvest and chance of overflow, for the weeks that are not over."""
    updated = results.sel(plan="updated", drop=True)
    columns = _harvest_bands(updated["harvest"]) | {"overflow_chance": overflow_chance(updated)}
    table = xr.Dataset(columns).to_dataframe().reset_index()
    last_days = table["week"] + 6 * DAY  # a week is named by its first day
    has_days_left = last_days > today
    return table[has_days_left].reset_index(drop=True)[["site", "week", *columns]]


def _harvest_bands(harvests: xr.DataArray) -> dict[str, Any]:
    """Return the percentiles of harvests over the members, by column name."""
    return {
        f"harvest_p{p}": harvests.quantile(p / 100, "member").drop_vars("quantile") for p in BANDS
    }


def coming_shortage(
    case: Case, results: xr.Dataset, today: np.datetime64, days: int = NEVER
) -> xr.DataArray:
    """Sum, by plan and member, the shortage of the contracts that close within so many days."""
    if case.contracts is None or "contract_shortage" not in results:
        return xr.zeros_like(results["promised"], float)  # only its shape matters
    days_ahead = (case.contracts["to"].to_numpy("M8[D]") - today) // DAY
    is_closing = (days_ahead > 0) & (days_ahead <= days)
    return results["contract_shortage"].isel(contract=is_closing).sum("contract")


def differences_from(earlier: pd.DataFrame, lots: pd.DataFrame) -> pd.DataFrame:
    """List the lots whose status, harvest date or chance of loss changed, largest change first.

    earlier, lots: the previous update's table of lots, and this update's.
    """
    compared = ["status", "harvest_p50", "loss_chance"]
    old = earlier[["lot", *compared]].add_prefix("old_")
    both = old.merge(lots[["lot", *compared]], left_on="old_lot", right_on="lot")
    both["days_later"] = (both["harvest_p50"] - both["old_harvest_p50"]).dt.days

    risk_change = (both["loss_chance"] - both["old_loss_chance"]).abs()
    days_moved = both["days_later"].abs().fillna(0)
    has_new_status = both["status"] != both["old_status"]
    is_changed = has_new_status | (days_moved > 0) | (risk_change >= NOTED_RISK_CHANGE)
    change_size = days_moved + DAYS_PER_RISK * risk_change
    order = change_size[is_changed].sort_values(ascending=False, kind="stable").index

    pairs = [f"{prefix}{name}" for name in compared for prefix in ("old_", "")]
    return both.loc[order, ["lot", *pairs, "days_later"]].reset_index(drop=True)
