"""Whether the sites can take what must ripen in the mean season, however it is planned.

Each lot can be cut only within a span of weeks, and only for some sites. Take any group of sites
and any run of weeks. The lots that can go nowhere else and at no other time must fit into the
*room* there, which is the sites' capacity in those weeks (Hall's condition). Every approximation
errs in favour of fitting, so any excess that is found is certain.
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

Weeks = np.ndarray  # (2, lot): each lot's first and last week, as week numbers
TOLERANCE = 1e-9  # an amount up to this is only rounding error


class _Load(NamedTuple):
    """What lots ask of a group of sites and the room that it has, in one unit."""

    weeks: Weeks  # in which each lot can be taken in
    needs: np.ndarray  # by lot: the room that it takes
    room: np.ndarray  # by week
    unit: str  # the case's unit of crop, or days of intake


def describe_lack_of_capacity(
    case: Case, usual: xr.Dataset, ripe: Weeks, required: np.ndarray
) -> list[str]:
    """Describe the lack of room at each site, and at the worst group of sites that share lots.

    usual: the mean season.
    ripe: the weeks in which each lot can ripen in that season.
    required: a mask of the lots that have to be grown, and can ripen.
    """
    calendar = Calendar.of(case, usual)
    crops = np.asarray(case.as_planted(options=None)["crop"])  # of each lot's original variety
    cutting_weeks = _weeks_to_cut(case, usual, calendar, ripe)
    has_curve = np.array([crop.curve is not None for crop in case.crops])[crops]
    least_yield_shares = np.array(
        [crop.curve.yield_share.min() if crop.curve else 1 for crop in case.crops]
    )
    # Each required lot's least harvest. `scaled_lots` includes the case's `area_factor`.
    sizes = case.scaled_lots["harvest_quantity"].to_numpy() * least_yield_shares[crops] * required

    # `calendar.offset` counts the days of the first week that come before day 0.
    week_of_day = (np.arange(calendar.days) + calendar.offset) // 7
    # By site and week.
    days_open = np.array([np.bincount(week_of_day, site) for site in open_days(case, calendar)])
    weekly_room = case.capacities + case.spec.store.overflow_limit  # by site, with rented space
    can_go_to = np.zeros((len(case.lots), len(case.sites)), bool)  # by lot and site
    can_go_to[case.routes["lot"], case.routes["site"]] = True

    site_problems = []
    group_problems = []  # each with the share of its lots' needs that finds no room
    for group in _site_groups(can_go_to):
        sites = np.flatnonzero(group)
        # Lots with no site outside the group.
        captive = ~can_go_to[:, ~group].any(axis=1) & required
        others_may_come = can_go_to[required & ~captive][:, sites].any()

        loads = []
        room = weekly_room[sites].sum()
        if np.isfinite(room):
            # Under a weekly capacity, a lot without a curve counts in the week that it ripens.
            weeks = np.where(has_curve, cutting_weeks, ripe)
            loads.append(_Load(weeks, sizes, np.full(calendar.weeks, room), case.spec.unit))
        if case.daily_sites[sites].all() and captive.any():
            loads.append(_days_of_intake(case, sites, cutting_weeks, sizes, crops, days_open))

        for load in loads:
            first, last, excess = _worst_weeks(
                load.weeks[:, captive], load.needs[captive], load.room
            )
            if excess > TOLERANCE:
                starts = calendar.week_starts
                nowhere_else = ", and can go nowhere else," if others_may_come else ""
                problem = (
                    f"{_sites_have(case, sites)} more crop than the season can take: in the mean "
                    f"season, the lots that must ripen from {starts[first]} to "
                    f"{starts[last] + 6 * DAY}{nowhere_else} exceed those weeks' capacity by "
                    f"{format_number(excess)} {load.unit}."
                )
                if len(sites) == 1:
                    site_problems.append(problem)
                elif len(sites) > 1:
                    group_problems.append(
                        (excess / max(load.needs[captive].sum(), TOLERANCE), problem)
                    )

    if not group_problems:
        return site_problems
    _, worst = max(group_problems, key=lambda share_and_problem: share_and_problem[0])
    return [*site_problems, worst]


def _site_groups(can_go_to: np.ndarray) -> np.ndarray:
    """Give each set of sites that some lot can reach, and their union if any lot has a choice.

    `can_go_to` is a mask by lot and site, and the result a mask by group and site.
    """
    groups = list(can_go_to)
    if can_go_to.sum(axis=1).max() > 1:
        groups.append(can_go_to.any(axis=0))
    return np.unique(groups, axis=0)[::-1]


def _days_of_intake(
    case: Case,
    sites: np.ndarray,
    cutting_weeks: Weeks,
    sizes: np.ndarray,
    crops: np.ndarray,
    days_open: np.ndarray,
) -> _Load:
    """Measure lots and room in days of intake at the largest of the sites.

    sizes, crops: each lot's quantity, and the number of its crop.
    days_open: by site and week.
    """
    # A day at a smaller site counts as part of a day at the largest. The test is sound for any
    # such weights. Capacities are clipped so that no ratio divides by zero or infinity.
    limits = np.clip(case.daily_capacities[sites], 1e-3, 1e18)  # by site and crop
    weights = limits.sum(axis=1) / limits.sum(axis=1).max()
    days_per_unit = (weights[:, None] / limits).min(axis=0)[crops]
    unit = "days of intake"
    if len(sites) > 1:
        unit += f" at {case.sites[sites[weights.argmax()]]}"
    return _Load(
        cutting_weeks, np.maximum(sizes * days_per_unit, 1e-6), weights @ days_open[sites], unit
    )


def _sites_have(case: Case, sites: np.ndarray) -> str:
    names = format_names(np.array(case.sites)[sites])
    return f"Sites {names} together have" if len(sites) > 1 else f"Site {names} has"


def _weeks_to_cut(case: Case, usual: xr.Dataset, calendar: Calendar, ripe: Weeks) -> Weeks:
    """Give each lot's weeks of cutting: from ripe until it can wait no more, or its whole curve."""
    crops = np.asarray(case.as_planted(options=None)["crop"])  # of each lot's original variety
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

        heat_needs = HeatNeeds.of(case)
        # The first day on which each lot can be cut if planted earliest, and the day on which it
        # is too old if planted latest.
        offered = replace(heat_needs, need=heat_needs.need + youngest).ripe_days(heat, early)
        bypassed = bypass_days(heat, heat_needs.series, late, heat_needs.need, oldest)
        days = np.stack([offered, np.maximum(bypassed - 1, offered)])
        weeks = np.where(np.isnan(curve_ends), weeks, (days + calendar.offset) // 7)
    return weeks.clip(0, calendar.weeks - 1)


def _worst_weeks(weeks: Weeks, sizes: np.ndarray, room: np.ndarray) -> tuple[int, int, float]:
    """Find the run of weeks in which the lots that are confined to it exceed its room by most.

    Give its first week, its last week and the excess. `sizes` is by lot, and `room` by week.
    """
    # Each square array is by a run's first week and its last.
    by_span = np.zeros((len(room) + 1, len(room) + 1))
    np.add.at(by_span, tuple(weeks), sizes)
    within_run = by_span[::-1].cumsum(axis=0)[::-1].cumsum(axis=1)[:-1, :-1]
    room_before = room.cumsum() - room
    room_in_run = room.cumsum() - room_before[:, None]
    excess = np.triu(within_run - room_in_run)
    first, last = np.unravel_index(excess.argmax(), excess.shape)
    return int(first), int(last), float(excess.max())
