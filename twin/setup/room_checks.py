"""Whether the sites can take what must ripen in the mean season, however it is planned.

Each lot can be cut only within a span of weeks, and only for some sites. For each group of sites
and each run of weeks, the lots that can go nowhere else and at no other time must fit into that
room (Hall's condition). The test is generous, so any excess that it finds is certain.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.chain.calendar import Calendar, open_days
from twin.common.days import DAY
from twin.errors import format_names
from twin.runs.wording import format_number
from twin.weather.ensemble import fields_of
from twin.weather.heat import accumulate
from twin.weather.ripening import HeatNeeds, bypass_days, crop_heat

Weeks = np.ndarray  # (2, lot): the first and the last


class _Load(NamedTuple):
    """What lots ask of a group of sites and the room that it has, in one unit."""

    weeks: Weeks
    needs: np.ndarray  # by lot
    room: np.ndarray  # by week
    unit: str


def lack_of_room(case: Case, usual: xr.Dataset, ripe: Weeks, required: np.ndarray) -> list[str]:
    """Describe the lack of room at each site, and at the worst group of sites that share lots.

    required: the lots that have to be grown, and can be.
    """
    calendar = Calendar.of(case, usual)
    crops = np.asarray(case.as_planted(None)["crop"])
    cut = _weeks_to_cut(case, usual, calendar, ripe)
    has_curve = np.array([crop.curve is not None for crop in case.crops])[crops]
    lightest = np.array([crop.curve.yield_share.min() if crop.curve else 1 for crop in case.crops])
    sizes = case.scaled_lots["harvest_quantity"].to_numpy() * lightest[crops] * required

    week_of_day = (np.arange(calendar.days) + calendar.offset) // 7
    days_open = np.array([np.bincount(week_of_day, site) for site in open_days(case, calendar)])
    weekly_room = case.capacities + case.spec.store.overflow_limit
    reaches = np.zeros((len(case.lots), len(case.sites)), bool)
    reaches[case.routes["lot"], case.routes["site"]] = True

    of_single_sites = []
    of_groups = []  # each with the share of its lots' needs that finds no room
    for group in _site_groups(reaches):
        sites = np.flatnonzero(group)
        captive = ~reaches[:, ~group].any(axis=1) & required
        others_may_come = reaches[required & ~captive][:, sites].any()

        loads = []
        room = weekly_room[sites].sum()
        if np.isfinite(room):
            weeks = np.where(has_curve, cut, ripe)
            loads.append(_Load(weeks, sizes, np.full(calendar.weeks, room), case.spec.unit))
        if case.daily_sites[sites].all() and captive.any():
            loads.append(_days_of_intake(case, sites, cut, sizes, crops, days_open))

        for load in loads:
            first, last, excess = _worst_weeks(
                load.weeks[:, captive], load.needs[captive], load.room
            )
            if excess > 1e-9:
                starts = calendar.week_starts
                nowhere_else = ", and can go nowhere else," if others_may_come else ""
                problem = (
                    f"{_sites_have(case, sites)} more crop than the season can take: in the mean "
                    f"season, the lots that must ripen from {starts[first]} to "
                    f"{starts[last] + 6 * DAY}{nowhere_else} exceed those weeks' capacity by "
                    f"{format_number(excess)} {load.unit}."
                )
                if len(sites) == 1:
                    of_single_sites.append(problem)
                elif len(sites) > 1:
                    of_groups.append((excess / max(load.needs[captive].sum(), 1e-9), problem))

    if not of_groups:
        return of_single_sites
    _, worst = max(of_groups, key=lambda share_and_problem: share_and_problem[0])
    return [*of_single_sites, worst]


def _site_groups(reaches: np.ndarray) -> np.ndarray:
    """Give each set of sites that some lot can reach, and their union if any lot has a choice."""
    groups = list(reaches)
    if reaches.sum(axis=1).max() > 1:
        groups.append(reaches.any(axis=0))
    return np.unique(groups, axis=0)[::-1]


def _days_of_intake(
    case: Case,
    sites: np.ndarray,
    cut: Weeks,
    sizes: np.ndarray,
    crops: np.ndarray,
    days_open: np.ndarray,
) -> _Load:
    """Measure lots and room in days of intake at the largest of the sites."""
    # Each site's days are weighed by its size. Any weights give a sure bound.
    limits = np.clip(case.daily_capacities[sites], 1e-3, 1e18)
    weights = limits.sum(axis=1) / limits.sum(axis=1).max()
    days_per_unit = (weights[:, None] / limits).min(axis=0)[crops]
    unit = "days of intake"
    if len(sites) > 1:
        unit += f" at {case.sites[sites[weights.argmax()]]}"
    return _Load(cut, np.maximum(sizes * days_per_unit, 1e-6), weights @ days_open[sites], unit)


def _sites_have(case: Case, sites: np.ndarray) -> str:
    names = format_names(np.array(case.sites)[sites])
    return f"Sites {names} together have" if len(sites) > 1 else f"Site {names} has"


def _weeks_to_cut(case: Case, usual: xr.Dataset, calendar: Calendar, ripe: Weeks) -> Weeks:
    """Give the weeks in which a lot can be cut: while it is held, or anywhere on its curve."""
    crops = np.asarray(case.as_planted(None)["crop"])
    hold_days = [
        calendar.days if crop.max_hold_days is None else crop.max_hold_days for crop in case.crops
    ]
    weeks = ripe.copy()
    weeks[1] += (np.array(hold_days)[crops] + 6) // 7  # rounded up

    if case.has_curves:
        (heat,) = accumulate(crop_heat(case, fields_of(usual), calendar.start))
        ends = [crop.curve.heat[[0, -1]] if crop.curve else [np.nan] * 2 for crop in case.crops]
        curve_ends = np.array(ends)[crops].T  # GDU past ripe; NaN without a curve
        youngest, oldest = np.nan_to_num(curve_ends)
        early, late = (calendar.day(dates).clip(0, calendar.days - 1) for dates in case.windows)

        growth = HeatNeeds.of(case)
        offered = replace(growth, need=growth.need + youngest).ripe_days(heat, early)
        bypassed = bypass_days(heat, growth.series, late, growth.need, oldest)
        days = np.stack([offered, np.maximum(bypassed - 1, offered)])
        weeks = np.where(np.isnan(curve_ends), weeks, (days + calendar.offset) // 7)
    return weeks.clip(0, calendar.weeks - 1)


def _worst_weeks(weeks: Weeks, sizes: np.ndarray, room: np.ndarray) -> tuple[int, int, float]:
    """Give the first week, last week and excess of the run whose lots pass its room by most."""
    # Each square array is by a run's first week and its last.
    by_span = np.zeros((len(room) + 1, len(room) + 1))
    np.add.at(by_span, tuple(weeks), sizes)
    within_run = by_span[::-1].cumsum(axis=0)[::-1].cumsum(axis=1)[:-1, :-1]
    room_before = room.cumsum() - room
    room_in_run = room.cumsum() - room_before[:, None]
    excess = np.triu(within_run - room_in_run)
    first, last = np.unravel_index(excess.argmax(), excess.shape)
    return int(first), int(last), float(excess.max())
