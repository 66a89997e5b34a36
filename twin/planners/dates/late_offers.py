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
from twin.planners.dates.catching_up import first_open_dates, without_gone
from twin.planners.dates.feasible import FeasibleSet, choices_within

OFFER_COLUMNS = [
    "lot",
    "planting_date",
    "variety",
    "days_late",
    "gain",
    "gain_low",
    "gain_high",
    "advised",
]
DAYS_TRIED = [0, 2, 5, 9]  # of those on which a planter is free
LOOK_AHEAD_DAYS, MOST_OFFERS = 60, 60


def late_offers(
    case: Case, decided: Decisions, known: Known, costs: Callable[[Decisions], np.ndarray]
) -> pd.DataFrame:
    """The largest lots first. Each is priced with those before it taken as advised, so all fit."""
    late_days, (_, ends), first = (
        case.spec.field.late_days,
        case.windows,
        first_open_dates(case, known),
    )
    last = first + LOOK_AHEAD_DAYS * DAY
    last = last if late_days is None else np.minimum(last, ends + late_days * DAY)
    plan, none = without_gone(decided, known), np.zeros(len(first), bool)
    choices = choices_within(
        case, first, np.where(known.missed, last, first - DAY), none, (plan, ~none)
    )
    feasible = FeasibleSet.over(case, choices, plan, None)
    physical = np.array([limit.physical for limit in feasible.limits], bool)[feasible.limit_of_row]
    sizes, varieties = case.quantities(decided.options, decided.values), case.options["variety"]
    missed, offers, before = np.flatnonzero(known.missed), [], costs(decided)
    for lot in missed[np.argsort(-sizes[missed], kind="stable")][:MOST_OFFERS]:
        own = np.flatnonzero((choices.lots == lot) & ~np.isnat(choices.dates))
        sums = feasible.sums(feasible.taken_by(without_gone(decided, known)))
        room = np.where(physical, np.maximum(feasible.high - sums, 0), np.inf)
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
        ranked = sorted(best.values(), key=lambda found: -found[0].mean())
        for place, (gains, tried) in enumerate(ranked):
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
                )
            )
            if advised:
                decided, before = tried, before - gains
    table = pd.DataFrame(offers, columns=OFFER_COLUMNS)
    return table if (varieties != "").any() else table.drop(columns="variety")


def _with(decided: Decisions, lot: int, option: int, date: np.datetime64) -> Decisions:
    here = np.arange(len(decided.values)) == lot
    return replace(
        decided,
        values=np.where(here, date, decided.values),
        options=np.where(here, option, decided.chosen),
    )
