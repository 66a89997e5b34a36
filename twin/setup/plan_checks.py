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
from twin.setup.room_checks import lack_of_room
from twin.weather.ensemble import dates_of, fields_of
from twin.weather.heat import accumulate
from twin.weather.ripening import HeatNeeds, crop_heat, next_frosts
from twin.weather.samplers import sample
from twin.weather.seasons import mean_season, replay


def check_dates(case: Case, findings: Findings) -> None:
    if "seasons_on_record" in findings.understood:
        _check_lots(case, mean_season(case), replay(case), findings)
    if not case.prices_crop:
        findings.problems.append(
            "No costs, prices or penalties are set, so planners minimise the crop that is lost."
        )
    if case.optional.any() and case.judged_by == "cost" and case.contracts is None:
        findings.problems.append(
            "Nothing has a price, so planners gain by leaving every optional lot out; add a "
            "[market]."
        )


def check_harvests(case: Case, findings: Findings) -> None:
    assert case.contracts is not None
    grown = case.scaled_lots["harvest_quantity"].sum()
    asked = case.contracts["quantity"].sum()
    if asked > grown:
        findings.problems.append(
            f"Contracts ask for {format_number(asked)} {case.spec.unit}, "
            f"but the plots hold {format_number(grown)}."
        )


def check_areas(case: Case, findings: Findings) -> None:
    calendar = Calendar.of(case, sample(case, members=1))
    days = cutting_days(case, calendar)
    findings.understood["cutting_days"] = [str(calendar.date(day)) for day in days]
    for contract in Outlets.of(case, calendar).contracts:
        if not ((days >= contract.first) & (days <= contract.last)).any():
            findings.problems.append(
                f"No cutting day falls within {contract.customer}'s contract from "
                f"{calendar.date(contract.first)}."
            )


def _frosted(case: Case, weather: xr.Dataset) -> np.ndarray:
    """Tell, by lot, whether frost kills it in some member if it is planted on its earliest day."""
    fields = fields_of(weather)
    start = dates_of(weather)[0]
    growth = HeatNeeds.of(case)
    planted = np.minimum((case.windows[0] - start) // DAY, weather.sizes["date"] - 1)
    ripe = [growth.ripe_days(heat, planted) for heat in accumulate(crop_heat(case, fields, start))]
    return np.asarray((next_frosts(case, fields)[:, growth.series, planted] <= ripe).any(axis=0))


def _check_lots(case: Case, usual: xr.Dataset, replayed: xr.Dataset, findings: Findings) -> None:
    """List the lots that may not ripen, that find no room, or that lie outside their windows."""
    ripe_weeks = np.zeros((2, len(case.lots)), int)  # the first and last, in the mean season
    never = np.zeros(len(case.lots), bool)  # ripe on no planting day, in the mean season
    risky = np.zeros(len(case.lots), bool)  # unripe in some real year, even if planted earliest
    for table, by_year in zip(site_tables(case, usual), site_tables(case, replayed)):
        weeks = table.weeks_by_lot_and_day()[:, :, 0]
        ripe_weeks[0, table.lots] = weeks.min(axis=1)
        ripe_weeks[1, table.lots] = np.where(weeks < table.weeks, weeks, 0).max(axis=1)
        never[table.lots] = (weeks == table.weeks).all(axis=1)
        if_earliest = by_year.harvest_weeks(np.zeros_like(by_year.window))
        risky[table.lots] = (if_earliest == by_year.weeks).any(axis=1) & ~never[table.lots]

    usual_frost = _frosted(case, usual)
    some_frost = _frosted(case, replayed)
    any_day = "on any day of the planting window"
    earliest = "if planted on the earliest day"
    fates = {
        f"cannot ripen in the mean season {any_day}": never & ~usual_frost,
        f"would be killed by frost in the mean season, planted {any_day}": never & usual_frost,
        f"may fail to ripen in a cold year, even {earliest}": risky & ~some_frost,
        f"may be killed by frost in some years, {earliest}": risky & some_frost,
    }
    findings.problems += _fates_by_site(case, fates)
    findings.problems += lack_of_room(case, usual, ripe_weeks, ~never & ~case.optional)

    outside = case.outside_window(case.dates("original_planting_date"))
    if outside.any():
        findings.problems.append(
            "The original planting dates lie outside their windows for "
            f"{counted(outside.sum(), 'lot')}: "
            f"{format_names(case.lots['lot'].to_numpy()[outside])}."
        )


def _fates_by_site(case: Case, fates: dict[str, np.ndarray]) -> list[str]:
    """Name the lots that meet each fate, site by site. With hauls, lots belong to no site."""
    places = {f" at site {site}": case.lot_sites == i for i, site in enumerate(case.sites)}
    if case.spec.hauls:
        places = {"": np.ones(len(case.lots), bool)}
    problems = []
    for place, is_here in places.items():
        for fate, meets_fate in fates.items():
            names = case.lots["lot"].to_numpy()[meets_fate & is_here]
            if len(names):
                problems.append(
                    f"{counted(len(names), 'lot')}{place} {fate}: {format_names(names)}."
                )
    return problems


CHECKS = {"dates": check_dates, "harvests": check_harvests, "areas": check_areas}
