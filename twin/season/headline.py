"""An update's answer in words: first the worst thing ahead, and then whether to change."""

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


def worst_ahead(case: Case, results: xr.Dataset, today: np.datetime64) -> list[str]:
    """Under the plan as it stands."""
    own, unit = results.sel(plan="current"), results.attrs["unit"]
    causes = own["coming_loss"].mean("member").to_series().sort_values(ascending=False)
    short, harms = coming_shortage(case, own, today), []
    if (lost := causes.sum()) > 1e-6:
        main = causes[causes >= lost / 10][:3]
        named = ", ".join(
            f"{format_rough(size)} {LOSS_WORDS[cause]}" for cause, size in main.items()
        )
        named = f"({named})" if main.iloc[0] < 0.99 * lost else LOSS_WORDS[main.index[0]]
        harms.append((lost, f"to lose about {format_rough(lost)} {unit} {named}{_when(own)}"))
    if (owed := float(short.mean())) > 1e-6:
        chance = format_percent(float((short > 0).mean()))
        words = f"contracts to fall about {format_rough(owed)} {unit} short"
        harms.append((owed, f"{words} (the chance of some shortage is {chance})"))
    if not harms:
        return [f"As of {today}, no loss of crop or shortage is in sight."]
    said = ", and ".join(words for _, words in sorted(harms, reverse=True))
    near = own["daily_loss"].sel(date=slice(None, today + NEAR_DAYS * DAY)).sum(("site", "date"))
    chances = {"losing planted crop" if causes.get("unplanted") else "losing crop": near > 1e-9}
    if case.contracts is not None:
        chances["a shortage"] = coming_shortage(case, own, today, NEAR_DAYS) > 0
    soon = " and ".join(
        f"of {name} is {format_percent(float(v.mean()))}" for name, v in chances.items()
    )
    return [f"As of {today}, expect {said}.", f"In the next two weeks, the chance {soon}."]


def _when(own: xr.Dataset) -> str:
    losses = own["daily_loss"].mean("member")
    if not losses.any():
        return ""
    # The week starts on a day with a loss, so that a single bad day is named as it is.
    backwards, days = losses.isel(date=slice(None, None, -1)), min(7, losses.sizes["date"])
    weekly = backwards.rolling(date=days, min_periods=1).sum().sortby("date")
    weekly = weekly.where(losses > 0, 0).transpose("site", "date")
    site, day = np.unravel_index(weekly.values.argmax(), weekly.shape)
    place = f" at {own['site'].values[site]}" if own.sizes["site"] > 1 else ""
    return f", worst in the week from {own['date'].values[day].astype('M8[D]')}{place}"


def advice(
    results: xr.Dataset, changes: pd.DataFrame, gains: tuple[float, float, float]
) -> list[str]:
    attrs, (overdue, forced) = (
        results.attrs,
        (int((changes["reason"] == why).sum()) for why in ("overdue", "limit")),
    )
    gain, low, high = (format_amount(value, attrs["judged_by"], attrs) for value in gains)
    lines = ["For now, keep the plan: no change was found that gains more than chance would."]
    if moved := len(changes) - overdue - forced:
        lines = [
            f"Change {counted(moved, 'lot')}, for an expected gain of {gain} (95% interval {low} "
            f"to {high})."
        ]
        before, after = hard_shortage(results).mean("member").values
        if after < before - 1e-9:
            lines = [
                f"Change {counted(moved, 'lot')}, which cuts the shortage of hard minimums from "
                f"{format_rough(before)} to {format_rough(after)} {attrs['unit']}."
            ]
    elif overdue or forced:
        lines = [f"Only what {'a limit forces' if forced else 'is overdue'} needs to move."]
    if dropped := int(changes["new_date"].isna().sum()):
        lines.append(f"That leaves {dropped:,} of the optional lots unplanted.")
    before, after = results["harvest_p50"].isnull().values
    left_out = results["lot"].isin(changes["lot"][changes["new_date"].isna()]).values
    if len(given_up := results["lot"].values[after & ~before & ~left_out]):
        lines.append(
            f"The changes give up {format_names(given_up)}, "
            "which in most seasons is then never cut."
        )
    if overdue:
        lines.append(f"New dates are given for {counted(overdue, 'overdue lot')}.")
    if forced:
        lines.append(f"To keep the limits, {counted(forced, 'other lot')} must change.")
    before, after = results["coming_loss"].sum("cause").mean("member").values
    if len(changes) and format_rough(before) != format_rough(after):
        lines.append(f"The expected loss is then {format_rough(after)} {attrs['unit']}.")
    if broken := breaches(results, "updated"):
        lines.append(f"The plan {broken}.")
    return lines


def out_of_time(
    lots: pd.DataFrame, cuts: pd.DataFrame, today: np.datetime64, cut_days: int
) -> list[str]:
    """Of standing lots whose last day comes by the cut list's end, and which it does not take."""
    if "last_day" not in lots:
        return []
    late = (lots["last_day"] <= today + cut_days * DAY) & (lots["uncut_chance"] >= 0.5)
    late = lots[late & ~lots["lot"].isin(cuts["lot"])].sort_values("last_day", kind="stable")
    past = (late["last_day"] <= today) & late.reindex(columns=["heat_left"])["heat_left"].notna()
    lines = []
    if past.any():
        lines.append(
            f"Check {format_names(late['lot'][past])} first thing on {today + DAY}: "
            "by its heat it will "
            "then be past the end of its quality curve, so it is not on the cut list. If it still "
            "passes, cut it first; if not, set its status to lost."
        )
    if len(late := late[~past]):
        named = format_names(
            f"{lot} (last day {day:%Y-%m-%d})" for lot, day in zip(late["lot"], late["last_day"])
        )
        lines.append(
            f"Out of time, and not on the cut list: {named}. No site or crew can take it in time, "
            "or cutting it would not pay; find it room, or expect to bypass it."
        )
    return lines


def contracts_in_view(case: Case, lots: pd.DataFrame, today: np.datetime64) -> list[str]:
    """The forecast may have a contract go short that the cut list fills."""
    if case.contracts is None or not can_look_ahead(case):
        return []
    until = today + HORIZON * DAY
    closing = case.contracts[(case.contracts["to"] > today) & (case.contracts["to"] <= until)]
    if not len(closing) or not ((lots["ready_p10"] <= until) | (lots["cut_share"] % 1 > 0)).any():
        return []
    named = format_names(
        f"{name} on {day:%Y-%m-%d}" for name, day in zip(closing["customer"], closing["to"])
    )
    return [
        f"These contracts close soon: {named}. The cut list cuts for them where that pays, "
        "and the season's forecast does not."
    ]


def missed_lots(missed: list[str], offers: pd.DataFrame, attrs: dict[str, Any]) -> list[str]:
    if not missed:
        return []
    lines = [f"{format_names(missed)} can no longer be planted in time, which counts as a loss."]
    if len(advised := offers[offers["advised"]] if len(offers) else offers):
        gain = format_amount(advised["gain"].sum(), attrs["judged_by"], attrs)
        lines.append(
            f"Sowing {len(advised):,} of them late would win back about {gain}; see the offers."
        )
    return lines
