"""What `twin check` looks at for each kind of plan."""

import numpy as np
import xarray as xr

from twin.analysis.findings import Findings
from twin.analysis.wording import number
from twin.case.case import Case
from twin.chain.calendar import Calendar
from twin.chain.outlets import Outlets
from twin.chain.yields import cutting_days
from twin.days import DAY
from twin.errors import some
from twin.planners.dates.week_table import site_tables, unit_value
from twin.weather.samplers import sample
from twin.weather.seasons import mean_season, replay


def check_dates(case: Case, found: Findings) -> None:
    if "seasons_on_record" in found.understood:
        _check_lots(case, mean_season(case), replay(case), found)
    if not (case.spec.costs.waste or case.spec.costs.harvest_week or unit_value(case)):
        found.problems.append("No [costs] are set, so planners of dates have nothing to minimise.")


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


def _check_lots(case: Case, usual: xr.Dataset, real: xr.Dataset, found: Findings) -> None:
    names, unit = case.lots["lot"].to_numpy(), case.spec.unit
    for table, years in zip(site_tables(case, usual), site_tables(case, real)):
        weeks = table.in_full()[:, :, 0]
        never = (weeks == table.weeks).all(axis=1)
        if never.any():
            found.problems.append(
                f"{never.sum():,} lot(s) at site {table.site} cannot ripen in the mean season on "
                f"any day of their window: {some(names[table.lots[never]])}."
            )
        first_day = years.harvest_weeks(np.zeros_like(years.window))
        if (risky := (first_day == years.weeks).any(axis=1) & ~never).any():
            found.problems.append(
                f"{risky.sum():,} lot(s) at site {table.site} fail to ripen in some years even if "
                f"planted on their first day: {some(names[table.lots[risky]])}."
            )
        if not never.all():
            last = np.where(weeks < table.weeks, weeks, 0).max(axis=1)
            excess, first, end = _tightest_weeks(
                weeks.min(axis=1)[~never],
                last[~never],
                table.quantity[~never],
                table.prices.capacity + table.prices.rent_limit,
            )
            if excess > 0:
                starts = table.calendar.week_starts
                found.problems.append(
                    f"Site {table.site} has more crop than the season can take: "
                    "in the mean season, "
                    f"the lots that must ripen from {starts[first]} to "
                    f"{starts[end] + 6 * DAY} pass those "
                    f"weeks' capacity by {number(excess)} {unit}."
                )
    original = case.dates("original_planting_date")
    outside = (original < case.dates("early_planting_date")) | (
        original > case.dates("late_planting_date")
    )
    if outside.any():
        found.problems.append(
            f"{outside.sum():,} original planting date(s) lie outside their windows: "
            f"{some(names[outside])}."
        )


def _tightest_weeks(
    first: np.ndarray, last: np.ndarray, quantity: np.ndarray, capacity: float
) -> tuple[float, int, int]:
    """The run of weeks whose captive lots pass its capacity by most (Hall's condition)."""
    size = int(last.max()) + 1
    within = np.zeros((size, size))
    np.add.at(within, (first, last), quantity)
    within = within[::-1].cumsum(axis=0)[::-1].cumsum(axis=1)
    length = np.arange(size) - np.arange(size)[:, None] + 1
    excess = np.where(length > 0, within - capacity * length, -np.inf)
    start, end = np.unravel_index(excess.argmax(), excess.shape)
    return float(excess.max()), int(start), int(end)
