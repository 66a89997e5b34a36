"""An update's answer in words: first the worst thing ahead, and then whether to change.

Each public function returns a list of sentences, which may be empty. An update's `results` hold two
plans, in this order: "current", as it was given, and "updated", as it is advised. The *cut list*
says which lots to harvest on each of the next few days.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.kinds import can_look_ahead
from twin.chain.model.layout import HORIZON
from twin.chain.results import breaches, hard_shortage
from twin.common.days import DAY
from twin.errors import counted, format_names
from twin.runs.harm import LOSS_WORDS
from twin.runs.wording import format_amount, format_percent, format_rough
from twin.season.outlook import NEAR_DAYS, coming_shortage

MOST_CAUSES = 3  # the most causes of loss that the answer names
NEARLY_ALL = 0.99  # of the loss: a cause that is this large is named alone
LEAST_HARM = 1e-6  # in the crop's unit: a smaller mean loss or shortage is not mentioned
ROUNDING_ERROR = 1e-9  # in the crop's unit
LIKELY_UNCUT = 0.5  # a lot with at least this chance of being uncut is taken to be so


def worst_ahead(case: Case, results: xr.Dataset, today: np.datetime64) -> list[str]:
    """Describe the loss and the shortage to expect under the plan as it stands, the worse first."""
    current = results.sel(plan="current")
    unit = results.attrs["unit"]
    # `coming_loss` is the quantity of crop that is still to be lost, by member and cause.
    loss_by_cause = current["coming_loss"].mean("member").to_series().sort_values(ascending=False)
    shortages = coming_shortage(case, current, today)

    harms: list[tuple[float, str]] = []  # the size of each, and its words
    loss = loss_by_cause.sum()
    if loss > LEAST_HARM:
        causes = _main_causes(loss_by_cause)
        words = f"to lose about {format_rough(loss)} {unit} {causes}{_worst_week(current)}"
        harms.append((loss, words))
    shortage = float(shortages.mean())
    if shortage > LEAST_HARM:
        chance = format_percent(float((shortages > 0).mean()))
        words = f"contracts to fall about {format_rough(shortage)} {unit} short"
        harms.append((shortage, f"{words} (the chance of some shortage is {chance})"))
    if not harms:
        return [f"As of {today}, no loss of crop or shortage is in sight."]

    expectation = ", and ".join(words for _, words in sorted(harms, reverse=True))
    chances = _near_chances(case, current, today, loss_by_cause)
    return [
        f"As of {today}, expect {expectation}.",
        f"In the next two weeks, the chance {chances}.",
    ]


def _main_causes(loss_by_cause: pd.Series) -> str:
    """Name the causes of a tenth or more of the loss, with their sizes unless one is nearly all."""
    loss = loss_by_cause.sum()
    main = loss_by_cause[loss_by_cause >= loss / 10][:MOST_CAUSES]
    if main.iloc[0] < NEARLY_ALL * loss:
        sizes = ", ".join(
            f"{format_rough(size)} {LOSS_WORDS[cause]}" for cause, size in main.items()
        )
        return f"({sizes})"
    return LOSS_WORDS[main.index[0]]


def _worst_week(results: xr.Dataset) -> str:
    """Word a clause that names the seven days, and the site, with the most expected loss."""
    losses = results["daily_loss"].mean("member")
    if not losses.any():
        return ""
    # A rolling sum looks back, so the dates are reversed to sum the week that starts on each day.
    backwards = losses.isel(date=slice(None, None, -1))
    window_days = min(7, losses.sizes["date"])
    week_ahead = backwards.rolling(date=window_days, min_periods=1).sum().sortby("date")
    # The week starts on a day with a loss, so that a single bad day is named as it is.
    week_ahead = week_ahead.where(losses > 0, 0).transpose("site", "date")
    site, day = np.unravel_index(week_ahead.values.argmax(), week_ahead.shape)
    at_site = f" at {results['site'].values[site]}" if results.sizes["site"] > 1 else ""
    return f", worst in the week from {results['date'].values[day].astype('M8[D]')}{at_site}"


def _near_chances(
    case: Case, results: xr.Dataset, today: np.datetime64, loss_by_cause: pd.Series
) -> str:
    """Word the chances of a loss, and of a shortage, within `NEAR_DAYS`."""
    near_days = results["daily_loss"].sel(date=slice(None, today + NEAR_DAYS * DAY))
    loss_event = "losing planted crop" if loss_by_cause.get("unplanted") else "losing crop"
    events = {loss_event: near_days.sum(("site", "date")) > ROUNDING_ERROR}
    if case.contracts is not None:
        events["a shortage"] = coming_shortage(case, results, today, NEAR_DAYS) > 0
    return " and ".join(
        f"of {event} is {format_percent(float(happens.mean()))}"
        for event, happens in events.items()
    )


def advice(
    results: xr.Dataset, changes: pd.DataFrame, gain: float, gain_interval: tuple[float, float]
) -> list[str]:
    """Say whether to change the plan, and what the changes bring about.

    changes: a row for each lot that changes, whose `reason` is "overdue", "limit" or "gain".
    gain, gain_interval: the mean gain from changes with the reason "gain", and its 95% interval.
    """
    overdue_count = int((changes["reason"] == "overdue").sum())
    forced_count = int((changes["reason"] == "limit").sum())
    voluntary_count = len(changes) - overdue_count - forced_count
    if voluntary_count:
        lines = [_reason_to_change(results, voluntary_count, gain, gain_interval)]
    elif forced_count:
        lines = ["Only what a limit forces needs to move."]
    elif overdue_count:
        lines = ["Only what is overdue needs to move."]
    else:
        lines = ["For now, keep the plan: no change was found that gains more than chance would."]

    dropped = changes["lot"][changes["new_date"].isna()]
    if len(dropped):
        lines.append(f"That leaves {len(dropped):,} of the optional lots unplanted.")
    # A lot has no median harvest date if most members never cut it.
    uncut_before, uncut_after = results["harvest_p50"].isnull().values
    is_dropped = results["lot"].isin(dropped).values
    given_up = results["lot"].values[uncut_after & ~uncut_before & ~is_dropped]
    if len(given_up):
        lines.append(
            f"The changes give up {format_names(given_up)}, "
            "which in most seasons is then never cut."
        )

    if overdue_count:
        lines.append(f"New dates are given for {counted(overdue_count, 'overdue lot')}.")
    if forced_count:
        lines.append(f"To keep the limits, {counted(forced_count, 'other lot')} must change.")
    loss_before, loss_after = results["coming_loss"].sum("cause").mean("member").values
    if len(changes) and format_rough(loss_before) != format_rough(loss_after):
        lines.append(
            f"The expected loss is then {format_rough(loss_after)} {results.attrs['unit']}."
        )
    broken_limits = breaches(results, "updated")  # in words, or "" if it keeps them all
    if broken_limits:
        lines.append(f"The plan {broken_limits}.")
    return lines


def _reason_to_change(
    results: xr.Dataset, lot_count: int, gain: float, gain_interval: tuple[float, float]
) -> str:
    """Say how far the changes reduce the shortage on hard contracts, or else what they gain."""
    attrs = results.attrs
    shortage_before, shortage_after = hard_shortage(results).mean("member").values
    if shortage_after < shortage_before - ROUNDING_ERROR:
        return (
            f"Change {counted(lot_count, 'lot')}, which cuts the shortage of hard minimums from "
            f"{format_rough(shortage_before)} to {format_rough(shortage_after)} {attrs['unit']}."
        )
    mean, low, high = (
        format_amount(value, attrs["judged_by"], attrs) for value in (gain, *gain_interval)
    )
    return (
        f"Change {counted(lot_count, 'lot')}, for an expected gain of {mean} (95% interval {low} "
        f"to {high})."
    )


def out_of_time(
    lots: pd.DataFrame, cuts: pd.DataFrame, today: np.datetime64, cut_days: int
) -> list[str]:
    """Name the uncut lots that must be cut within `cut_days`, but are not on the cut list.

    lots: the update's forecast by lot. Its `last_day` is the last on which a lot can be cut.
    cuts: the cut list.
    """
    if "last_day" not in lots:
        return []
    is_urgent = (lots["last_day"] <= today + cut_days * DAY) & (
        lots["uncut_chance"] >= LIKELY_UNCUT
    )
    unlisted = lots[is_urgent & ~lots["lot"].isin(cuts["lot"])]
    unlisted = unlisted.sort_values("last_day", kind="stable")
    # `heat_left`, the GDU until a lot's curve ends, is missing for a lot without a curve.
    has_curve = unlisted.reindex(columns=["heat_left"])["heat_left"].notna()
    is_overripe = (unlisted["last_day"] <= today) & has_curve

    lines = []
    if is_overripe.any():
        lines.append(
            f"Check {format_names(unlisted['lot'][is_overripe])} first thing on {today + DAY}: "
            "by its heat it will then be past the end of its quality curve, so it is not on the "
            "cut list. If it still passes, cut it first; if not, set its status to lost."
        )
    stranded = unlisted[~is_overripe]
    if len(stranded):
        last_days = zip(stranded["lot"], stranded["last_day"])
        names = format_names(f"{lot} (last day {day:%Y-%m-%d})" for lot, day in last_days)
        lines.append(
            f"Out of time, and not on the cut list: {names}. No site or crew can take it in time, "
            "or cutting it would not pay; find it room, or expect to bypass it."
        )
    return lines


def contracts_in_view(case: Case, lots: pd.DataFrame, today: np.datetime64) -> list[str]:
    """Name the contracts that close within the days that the look-ahead weighs.

    The cut list may cut lots specially for them, which the season's forecast does not do.
    """
    if case.contracts is None or not can_look_ahead(case):
        return []
    until = today + HORIZON * DAY  # HORIZON is the number of days that the look-ahead weighs
    closing = case.contracts[(case.contracts["to"] > today) & (case.contracts["to"] <= until)]
    if not len(closing):
        return []
    is_partly_cut = lots["cut_share"] % 1 > 0  # neither 0 nor 1
    can_be_cut = (lots["ready_p10"] <= until) | is_partly_cut
    if not can_be_cut.any():
        return []
    names = format_names(
        f"{name} on {day:%Y-%m-%d}" for name, day in zip(closing["customer"], closing["to"])
    )
    return [
        f"These contracts close soon: {names}. The cut list cuts for them where that pays, "
        "and the season's forecast does not."
    ]


def missed_lots(missed: list[str], offers: pd.DataFrame, attrs: dict[str, Any]) -> list[str]:
    """Name the lots whose windows have closed, and say what sowing them late would gain.

    offers: a row for each way to sow one of them late, with its `gain` and whether it is `advised`.
    attrs: those of the results, which give the gain's unit.
    """
    if not missed:
        return []
    lines = [f"{format_names(missed)} can no longer be planted in time, which counts as a loss."]
    advised = offers[offers["advised"]] if len(offers) else offers
    if len(advised):
        gain = format_amount(advised["gain"].sum(), attrs["judged_by"], attrs)
        lines.append(
            f"Sowing {len(advised):,} of them late would win back about {gain}; see the offers."
        )
    return lines
