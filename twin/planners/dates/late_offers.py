"""What sowing a missed lot late would gain, with its planned variety or with another."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.chain.known import Known
from twin.common.days import DAY
from twin.common.risk import margin
from twin.planners.dates.limits.catching_up import last_late_dates, without_gone
from twin.planners.dates.limits.feasible import FeasibleSet, choices_within

OFFER_COLUMNS = [
    "lot",
    "planting_date",
    "variety",
    "days_late",
    "gain",
    "gain_low",
    "gain_high",
    "advised",
    "breaks",
]
DAYS_TRIED = [0, 2, 5, 9]  # of those on which a planter is free
MOST_OFFERS = 60


def late_offers(
    case: Case, decided: Decisions, known: Known, costs: Callable[[Decisions], np.ndarray]
) -> pd.DataFrame:
    """The largest lots first. Each is priced with those before it taken as advised, so all fit."""
    (starts, ends), last = case.windows, last_late_dates(case, known)
    first = np.maximum(starts, known.as_of + DAY)  # any transplants were ordered long ago
    plan, none = without_gone(decided, known), np.zeros(len(first), bool)
    choices = choices_within(
        case, first, np.where(known.missed, last, first - DAY), none, (plan, ~none)
    )
    feasible = FeasibleSet.over(case, choices, plan, None)
    sizes, varieties = case.quantities(decided.options, decided.values), case.options["variety"]
    missed, offers, before = np.flatnonzero(known.missed), [], costs(decided)
    for lot in missed[np.argsort(-sizes[missed], kind="stable")][:MOST_OFFERS]:
        own = np.flatnonzero((choices.lots == lot) & ~np.isnat(choices.dates))
        sums = feasible.sums(feasible.taken_by(without_gone(decided, known)))
        room = np.where(feasible.is_physical, np.maximum(feasible.high - sums, 0), np.inf)
        own = own[(feasible.matrix[:, own].toarray() <= room[:, None]).all(axis=0)]
        planned = decided.chosen[lot]
        best: dict[bool, tuple[np.ndarray, Decisions]] = {}  # by whether the variety is the plan's
        for option in np.unique(choices.options[own]):
            dates = choices.dates[own][choices.options[own] == option]
            for date in dates[[day for day in DAYS_TRIED if day < len(dates)]]:
                tried = _with(decided, lot, option, date)
                gains, kind = before - costs(tried), bool(option == planned)
                if kind not in best or gains.mean() > best[kind][0].mean():
                    best[kind] = gains, tried
        # Of the offers with a clear gain, the one that keeps most promises comes first.
        ranked = sorted(
            (
                (gains, tried, _broken(feasible, tried, sums, known))
                for gains, tried in best.values()
            ),
            key=lambda own: (own[0].mean() <= margin(own[0]), len(own[2]), -own[0].mean()),
        )
        for place, (gains, tried, broken) in enumerate(ranked):
            gain, within, date = gains.mean(), margin(gains), tried.values[lot]
            variety = varieties[tried.chosen[lot]]
            days_late, advised = max((date - ends[lot]) // DAY, 0), place == 0 and gain > within
            offers.append(
                (
                    case.lot_index[lot],
                    date,
                    variety,
                    days_late,
                    gain,
                    gain - within,
                    gain + within,
                    advised,
                    "; ".join(dict.fromkeys(broken)),
                )
            )
            if advised:
                decided, before = tried, before - gains
    table = pd.DataFrame(offers, columns=OFFER_COLUMNS)
    return table if (varieties != "").any() else table.drop(columns="variety")


def _broken(feasible: FeasibleSet, tried: Decisions, sums: np.ndarray, known: Known) -> list[str]:
    """The name of each row that the offer takes further beyond its limit than `sums`."""
    new = feasible.sums(feasible.taken_by(without_gone(tried, known)))
    worse = (new > np.maximum(feasible.high, sums + 1e-9)) | (
        new < np.minimum(feasible.low, sums - 1e-9)
    )
    return [feasible.limits[number].name for number in feasible.limit_of_row[worse]]


def _with(decided: Decisions, lot: int, option: int, date: np.datetime64) -> Decisions:
    here = np.arange(len(decided.values)) == lot
    return replace(
        decided,
        values=np.where(here, date, decided.values),
        options=np.where(here, option, decided.chosen),
    )
