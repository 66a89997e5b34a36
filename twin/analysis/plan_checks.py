"""What `twin check` looks at for each kind of plan."""

import numpy as np
import xarray as xr

from twin.analysis.findings import Findings
from twin.analysis.wording import number
from twin.case.case import Case
from twin.chain.areas.yields import cutting_days
from twin.chain.calendar import Calendar, open_days
from twin.chain.outlets import Outlets
from twin.common.days import DAY
from twin.errors import counted, some
from twin.planners.dates.week_table import SiteTable, site_tables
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
    grown, asked = case.lots["harvest_quantity"].sum(), case.contracts["quantity"].sum()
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
    names = case.lots["lot"].to_numpy()
    frosted_as_usual, ever_frosted = _frosted(case, usual), _frosted(case, real)
    for table, years in zip(site_tables(case, usual), site_tables(case, real)):
        weeks = table.in_full()[:, :, 0]
        never = (weeks == table.weeks).all(axis=1)
        first_day = years.harvest_weeks(np.zeros_like(years.window))
        risky = (first_day == years.weeks).any(axis=1) & ~never
        always, at_times = frosted_as_usual[table.lots], ever_frosted[table.lots]
        window = "on any day of the planting window"
        earliest = "even if planted on the earliest day"
        for which, fate in (
            (never & ~always, f"cannot ripen in the mean season {window}"),
            (never & always, f"would be killed by frost in the mean season, planted {window}"),
            (risky & ~at_times, f"may fail to ripen in a cold year, {earliest}"),
            (
                risky & at_times,
                "may be killed by frost in some years, if planted on the earliest day",
            ),
        ):
            if which.any():
                found.problems.append(
                    f"{counted(which.sum(), 'lot')} at site {table.site} {fate}: "
                    f"{some(names[table.lots[which]])}."
                )
        if not never.all():
            last = np.where(weeks < table.weeks, weeks, 0).max(axis=1)
            must, site = ~never & ~case.optional[table.lots], case.sites.index(table.site)
            room = np.full(table.weeks, table.prices.capacity + table.prices.rent_limit)
            sizes, unit = table.quantity, case.spec.unit
            if not case.daily_sites[site] or np.isfinite(case.capacities[site]):
                _check_room(table, (weeks.min(axis=1), last), sizes * must, room, unit, found)
            if case.daily_sites[site]:
                calendar, crops = table.calendar, case.as_planted(table.lots)["crop"]
                room = np.bincount(
                    (np.arange(calendar.days) + calendar.offset) // 7,
                    open_days(case, calendar)[site],
                )
                holds = [case.crops[c].max_hold_days for c in crops]
                waits = np.array([table.weeks if days is None else -(-days // 7) for days in holds])
                days = np.maximum(
                    sizes / np.maximum(case.daily_capacities[site, crops], 1e-3), 1e-6
                )
                reach = weeks.min(axis=1), np.minimum(last + waits, table.weeks - 1)
                _check_room(table, reach, days * must, room, "days of intake", found)
    original, (early, late) = case.dates("original_planting_date"), case.windows
    outside = (original < early) | (original > late)
    if outside.any():
        found.problems.append(
            "The original planting dates lie outside their windows for "
            f"{counted(outside.sum(), 'lot')}: {some(names[outside])}."
        )


def _check_room(
    table: SiteTable,
    weeks: tuple[np.ndarray, np.ndarray],
    sizes: np.ndarray,
    room: np.ndarray,
    unit: str,
    found: Findings,
) -> None:
    """Name the run of weeks whose captive lots pass its room by most (Hall's condition)."""
    within = np.zeros((table.weeks + 1,) * 2)
    np.add.at(within, weeks, sizes)
    within = within[::-1].cumsum(axis=0)[::-1].cumsum(axis=1)[:-1, :-1]
    excess = np.triu(within - (room.cumsum() - (room.cumsum() - room)[:, None]))
    first, last = np.unravel_index(excess.argmax(), excess.shape)
    if excess.max() > 1e-9:
        starts = table.calendar.week_starts
        found.problems.append(
            f"Site {table.site} has more crop than the season can take: in the mean season, the "
            f"lots that must ripen from {starts[first]} to {starts[last] + 6 * DAY} exceed those "
            f"weeks' capacity by {number(excess.max())} {unit}."
        )


CHECKS = {"dates": check_dates, "harvests": check_harvests, "areas": check_areas}
