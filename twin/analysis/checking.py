"""What was understood of a case, and what looks wrong with it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from twin.analysis.wording import number
from twin.case.case import Case
from twin.case.idle_keys import idle_keys
from twin.case.policy import Policy
from twin.chain.calendar import Calendar
from twin.chain.outlets import Outlets
from twin.chain.yields import cutting_days
from twin.days import DAY
from twin.errors import InputError, collected_warnings, some
from twin.planners.dates.week_table import site_tables, unit_value
from twin.planners.registry import PLANNERS
from twin.weather.ensemble import heat_rule
from twin.weather.history import history, site_record
from twin.weather.samplers import sample
from twin.weather.seasons import mean_season, replay
from twin.years import spans

SHORT_RECORD_YEARS = 10
_STAGES = ("nursery", "land", "field", "harvest", "store", "market")


@dataclass
class Findings:
    understood: dict[str, Any] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        lines = list(_outline(self.understood))
        if not self.problems:
            return "\n".join([*lines, "", "Nothing looks wrong."])
        return "\n".join([*lines, "", "What looks wrong:", *(f"- {p}" for p in self.problems)])


def check(case: Case) -> Findings:
    """Read all of a case, weather included. Faults raise; doubts are listed as problems."""
    found = Findings()
    with collected_warnings() as warned:
        _check(case, found)
    doubts = [*(doubt.text for doubt in case.doubts), *idle_keys(case, Policy()), *warned]
    doubts = [text for text in doubts if "for gaps in the season" not in text]  # said already
    found.problems = list(dict.fromkeys([*(f"{text}." for text in doubts), *found.problems]))
    return found


def _check(case: Case, found: Findings) -> None:
    spec = case.spec
    found.understood = {
        "case": case.name,
        "decides": case.decides,
        "judged_by": case.judged_by,
        "lots": len(case.lots),
        "unit": spec.unit,
        "stages": [stage for stage in _STAGES if stage in spec.model_fields_set],
        "planners": list(PLANNERS[case.decides]),
    }
    if case.decides != "rules":
        found.understood["season"] = f"{case.start} to {case.season_end or 'the last harvest'}"
        found.understood["weeks_start"] = spec.week_starts
        found.understood["sites"] = {site: _site(case, i) for i, site in enumerate(case.sites)}
    if case.contracts is not None:
        found.understood["contracts"] = len(case.contracts)
    if case.has_weather:
        _check_weather(case, found)
    if case.decides == "dates" and not (
        spec.costs.waste or spec.costs.harvest_week or unit_value(case)
    ):
        found.problems.append("No [costs] are set, so planners of dates have nothing to minimise.")
    if case.decides == "harvests" and case.contracts is not None:
        grown, asked = case.lots["harvest_quantity"].sum(), case.contracts["quantity"].sum()
        if asked > grown:
            found.problems.append(
                f"Contracts ask for {number(asked)} {spec.unit}, "
                f"but the plots hold {number(grown)}."
            )
    if case.decides == "areas":
        _check_contract_dates(case, sample(case, members=1), found)


def _site(case: Case, index: int) -> dict[str, Any]:
    lots = case.lots[case.lot_sites == index]
    facts: dict[str, Any] = {"lots": len(lots)}
    if "harvest_quantity" in lots:
        facts["quantity"] = float(lots["harvest_quantity"].sum())
    facts["capacity_a_week"] = (
        float(case.capacities[index]) if np.isfinite(case.capacities[index]) else "no limit"
    )
    if case.has_weather:
        facts["weather"] = site_record(case, case.sites[index]).describe()
    return facts


def _check_weather(case: Case, found: Findings) -> None:
    records = [site_record(case, site) for site in case.sites]
    if any(site.gdu_column is None for site in case.spec.sites.values()):
        found.understood["heat"] = heat_rule(case)
    found.problems += dict.fromkeys(f"{r.name}: {p}." for r in records for p in r.problems)
    history(case)
    try:
        real, usual = replay(case), mean_season(case)
    except InputError as error:
        found.problems.append(f"{error}.")
        return
    years = real["member"].values.tolist()
    found.understood["seasons_on_record"] = spans(years)
    if absent := [year for year in range(years[0], years[-1]) if year not in years]:
        found.problems.append(f"The seasons of {spans(absent)} are left out, for long gaps.")
    if len(years) < SHORT_RECORD_YEARS:
        found.problems.append(
            f"The record is short: {len(years)} whole season(s). With under {SHORT_RECORD_YEARS}, "
            "odds are rough and plans can rarely be told apart."
        )
    if case.decides == "dates":
        _check_lots(case, usual, real, found)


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


def _check_contract_dates(case: Case, weather: xr.Dataset, found: Findings) -> None:
    calendar = Calendar.of(case, weather)
    days = cutting_days(case, calendar)
    found.understood["cutting_days"] = [str(calendar.date(day)) for day in days]
    for contract in Outlets.of(case, calendar).contracts:
        if not ((days >= contract.first) & (days <= contract.last)).any():
            found.problems.append(
                f"No cutting day falls within {contract.customer}'s contract from "
                f"{calendar.date(contract.first)}."
            )


def _outline(facts: dict[str, Any], indent: str = "") -> Any:
    for key, value in facts.items():
        label = (
            f"{indent}{key}:" if isinstance(value, dict) else f"{indent}{key.replace('_', ' ')}:"
        )
        if isinstance(value, dict):
            yield label
            yield from _outline(value, indent + "  ")
        elif isinstance(value, list):
            yield f"{label} {some(value, 12) or 'none'}"
        else:
            yield f"{label} {number(value) if isinstance(value, int | float) else value}"
