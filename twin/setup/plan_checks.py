"""What `twin check` looks at for each kind of plan."""

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.chain.areas.yields import cutting_days
from twin.chain.calendar import Calendar
from twin.chain.outlets import Outlets
from twin.common.days import DAY
from twin.errors import counted, some
from twin.planners.dates.weekly.table import site_tables
from twin.runs.wording import number
from twin.setup.findings import Findings
from twin.setup.room_checks import lack_of_room
from twin.weather.ensemble import dates_of, fields_of
from twin.weather.heat import accumulate
from twin.weather.ripening import Growth, crop_heat, next_frosts
from twin.weather.samplers import sample
from twin.weather.seasons import mean_season, replay


def check_dates(case: Case, found: Findings) -> None:
    if "seasons_on_record" in found.understood:
        _check_lots(case, mean_season(case), replay(case), found)
    if not case.prices_crop:
        found.problems.append(
            "No costs, prices or penalties are set, so planners minimise the crop that is lost."
        )
    if case.optional.any() and case.judged_by == "cost" and case.contracts is None:
        found.problems.append(
            "Nothing has a price, so planners gain by leaving every optional lot out; add a "
            "[market]."
        )


def check_harvests(case: Case, found: Findings) -> None:
    assert case.contracts is not None
    grown, asked = case.scaled_lots["harvest_quantity"].sum(), case.contracts["quantity"].sum()
    if asked > grown:
        found.problems.append(
            f"Contracts ask for {number(asked)} {case.spec.unit}, "
            f"but the plots hold {number(grown)}."
        )


def check_areas(case: Case, found: Findings) -> None:
    calendar = Calendar.of(case, sample(case, members=1))
    days = cutting_days(case, calendar)
    found.understood["cutting_days"] = [str(calendar.date(day)) for day in days]
    for contract in Outlets.of(case, calendar).contracts:
        if not ((days >= contract.first) & (days <= contract.last)).any():
            found.problems.append(
                f"No cutting day falls within {contract.customer}'s contract from "
                f"{calendar.date(contract.first)}."
            )


def _frosted(case: Case, weather: xr.Dataset) -> np.ndarray:
    """By lot: whether frost kills it in some member, if it is planted on its earliest day."""
    fields, start, growth = fields_of(weather), dates_of(weather)[0], Growth.of(case)
    planted = np.minimum((case.windows[0] - start) // DAY, weather.sizes["date"] - 1)
    ripe = [growth.ripe_days(heat, planted) for heat in accumulate(crop_heat(case, fields, start))]
    return np.asarray((next_frosts(case, fields)[:, growth.series, planted] <= ripe).any(axis=0))


def _check_lots(case: Case, usual: xr.Dataset, real: xr.Dataset, found: Findings) -> None:
    names, ripe = case.lots["lot"].to_numpy(), np.zeros((2, len(case.lots)), int)
    never, risky = np.zeros_like(ripe, bool)
    for table, years in zip(site_tables(case, usual), site_tables(case, real)):
        weeks = table.in_full()[:, :, 0]
        ripe[:, table.lots] = weeks.min(axis=1), np.where(weeks < table.weeks, weeks, 0).max(axis=1)
        never[table.lots] = (weeks == table.weeks).all(axis=1)
        first_day = years.harvest_weeks(np.zeros_like(years.window))
        risky[table.lots] = (first_day == years.weeks).any(axis=1) & ~never[table.lots]
    always, at_times = _frosted(case, usual), _frosted(case, real)
    window, earliest = "on any day of the planting window", "if planted on the earliest day"
    fates = (
        (never & ~always, f"cannot ripen in the mean season {window}"),
        (never & always, f"would be killed by frost in the mean season, planted {window}"),
        (risky & ~at_times, f"may fail to ripen in a cold year, even {earliest}"),
        (risky & at_times, f"may be killed by frost in some years, {earliest}"),
    )
    places = {f" at site {site}": case.lot_sites == i for i, site in enumerate(case.sites)}
    for place, here in ({"": True} if case.spec.hauls else places).items():
        found.problems += [
            f"{counted(len(own), 'lot')}{place} {fate}: {some(own)}."
            for which, fate in fates
            if len(own := names[which & here])
        ]
    found.problems += lack_of_room(case, usual, ripe, ~never & ~case.optional)
    outside = case.outside_window(case.dates("original_planting_date"))
    if outside.any():
        found.problems.append(
            "The original planting dates lie outside their windows for "
            f"{counted(outside.sum(), 'lot')}: {some(names[outside])}."
        )


CHECKS = {"dates": check_dates, "harvests": check_harvests, "areas": check_areas}
