"""What `twin check` looks at for each kind of plan."""

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.chain.areas.yields import cutting_days
from twin.chain.calendar import Calendar
from twin.chain.outlets import Outlets
from twin.common.days import DAY
from twin.errors import counted, format_names
from twin.planners.dates.weekly.table import site_tables
from twin.runs.wording import format_number
from twin.setup.findings import Findings
from twin.setup.room_checks import describe_lack_of_capacity
from twin.weather.ensemble import dates_of, fields_of
from twin.weather.heat import accumulate
from twin.weather.ripening import HeatNeeds, crop_heat, next_frosts
from twin.weather.samplers import sample
from twin.weather.seasons import mean_season, replay


def check_dates(case: Case, findings: Findings) -> None:
    """Add the problems of a case whose plans are planting dates."""
    has_whole_seasons = "seasons_on_record" in findings.understood  # set by the check of weather
    if has_whole_seasons:
        _check_lots(case, mean_season(case), replay(case), findings)
    if not case.prices_crop:  # no cost, price or penalty depends on the crop
        findings.problems.append(
            "The crop has no price or cost, so planners minimise the crop that is lost, "
            "and ignore any other costs."
        )
    sells_nothing = case.judged_by == "cost" and case.contracts is None  # sales make it "profit"
    if case.optional.any() and sells_nothing:
        findings.problems.append(
            "Nothing has a price, so planners gain by leaving every optional lot out; add a "
            "[market]."
        )


def check_harvests(case: Case, findings: Findings) -> None:
    """Add a problem if the contracts ask for more than all the lots hold."""
    assert case.contracts is not None
    grown = case.scaled_lots["harvest_quantity"].sum()  # scaled by the case's `area_factor`
    asked = case.contracts["quantity"].sum()
    if asked > grown:
        findings.problems.append(
            f"Contracts ask for {format_number(asked)} {case.spec.unit}, "
            f"but the plots hold {format_number(grown)}."
        )


def check_areas(case: Case, findings: Findings) -> None:
    """Show the cutting days of a plan of areas, and add each contract that includes none."""
    calendar = Calendar.of(case, sample(case, members=1))
    days = cutting_days(case, calendar)
    findings.understood["cutting_days"] = [str(calendar.date(day)) for day in days]
    contracts = Outlets.of(case, calendar).contracts  # with their dates as day numbers
    for contract in contracts:
        if not ((days >= contract.first) & (days <= contract.last)).any():
            findings.problems.append(
                f"No cutting day falls within {contract.customer}'s contract from "
                f"{calendar.date(contract.first)}."
            )


def _killed_by_frost(case: Case, weather: xr.Dataset) -> np.ndarray:
    """Tell, by lot, whether frost kills it in some member if it is planted on its earliest day."""
    variables = fields_of(weather)
    start = dates_of(weather)[0]
    heat_needs = HeatNeeds.of(case)
    earliest_dates, _ = case.windows
    planted = np.minimum((earliest_dates - start) // DAY, weather.sizes["date"] - 1)
    ripe = [
        heat_needs.ripe_days(heat, planted)
        for heat in accumulate(crop_heat(case, variables, start))
    ]
    # Both `ripe` and `first_frost` are day numbers, by member and lot. `series` numbers each lot's
    # pair of crop and station.
    first_frost = next_frosts(case, variables)[:, heat_needs.series, planted]
    return np.asarray((first_frost <= ripe).any(axis=0))


def _check_lots(case: Case, usual: xr.Dataset, replayed: xr.Dataset, findings: Findings) -> None:
    """Add the lots that may not ripen, exceed the sites' capacity, or lie outside their windows.

    usual: the mean season, as an ensemble of one member.
    replayed: a member for each year on record.
    """
    ripe_weeks = np.zeros((2, len(case.lots)), int)  # each lot's first and last, in the mean season
    never = np.zeros(len(case.lots), bool)  # ripe on no planting day, in the mean season
    risky = np.zeros(len(case.lots), bool)  # unripe in some real year, even if planted earliest
    for usual_table, replayed_table in zip(site_tables(case, usual), site_tables(case, replayed)):
        weeks = usual_table.weeks_by_lot_and_day()[:, :, 0]  # of the mean season's only member
        unripe_week = usual_table.lost_week  # the number of weeks also stands for "never ripe"
        ripe_weeks[0, usual_table.lots] = weeks.min(axis=1)
        ripe_weeks[1, usual_table.lots] = np.where(weeks < unripe_week, weeks, 0).max(axis=1)
        never[usual_table.lots] = (weeks == unripe_week).all(axis=1)
        first_day_of_window = np.zeros_like(replayed_table.window)  # by lot
        if_earliest = replayed_table.harvest_weeks(first_day_of_window)  # by lot and year
        fails_in_some_year = (if_earliest == replayed_table.lost_week).any(axis=1)
        risky[usual_table.lots] = fails_in_some_year & ~never[usual_table.lots]

    usual_frost = _killed_by_frost(case, usual)
    some_frost = _killed_by_frost(case, replayed)
    any_day = "on any day of the planting window"
    earliest = "if planted on the earliest day"
    fates = {
        f"cannot ripen in the mean season {any_day}": never & ~usual_frost,
        f"would be killed by frost in the mean season, planted {any_day}": never & usual_frost,
        f"may fail to ripen in a cold year, even {earliest}": risky & ~some_frost,
        f"may be killed by frost in some years, {earliest}": risky & some_frost,
    }
    findings.problems += _fates_by_site(case, fates)
    findings.problems += describe_lack_of_capacity(
        case, usual, ripe_weeks, required=~never & ~case.optional
    )

    outside = case.outside_window(case.dates("original_planting_date"))
    if outside.any():
        findings.problems.append(
            "The original planting dates lie outside their windows for "
            f"{counted(outside.sum(), 'lot')}: "
            f"{format_names(case.lots['lot'].to_numpy()[outside])}."
        )


def _fates_by_site(case: Case, fates: dict[str, np.ndarray]) -> list[str]:
    """Name the lots that meet each fate, site by site. With hauls, lots belong to no site.

    fates: maps the words for what befalls a lot to a mask of the lots that it befalls.
    """
    lots_by_site_phrase = {
        f" at site {site}": case.lot_sites == i for i, site in enumerate(case.sites)
    }
    if case.spec.hauls:
        lots_by_site_phrase = {"": np.ones(len(case.lots), bool)}
    problems = []
    for site_phrase, is_here in lots_by_site_phrase.items():
        for fate, meets_fate in fates.items():
            names = case.lots["lot"].to_numpy()[meets_fate & is_here]
            if len(names):
                problems.append(
                    f"{counted(len(names), 'lot')}{site_phrase} {fate}: {format_names(names)}."
                )
    return problems


# By what the case's plans decide.
CHECKS = {"dates": check_dates, "harvests": check_harvests, "areas": check_areas}
