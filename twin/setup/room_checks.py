"""Whether the sites can take what must ripen in the mean season, however it is planned."""

from dataclasses import replace

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.chain.calendar import Calendar, open_days
from twin.common.days import DAY, NEVER
from twin.errors import some
from twin.runs.wording import number
from twin.weather.ensemble import fields_of
from twin.weather.heat import TOLERANCE_GDU, accumulate
from twin.weather.ripening import Growth, crop_heat

Weeks = np.ndarray  # (2, lot): the first and the last


def lack_of_room(case: Case, usual: xr.Dataset, ripe: Weeks, must: np.ndarray) -> list[str]:
    """For each site, and for the worst group of sites that share lots.

    must: the lots that have to be grown, and can be.
    """
    calendar, planted = Calendar.of(case, usual), case.as_planted(None)
    crops, cut = np.asarray(planted["crop"]), _weeks_to_cut(case, usual, calendar, ripe)
    lightest = np.array([c.curve.yield_share.min() if c.curve else 1 for c in case.crops])
    sizes = case.scaled_lots["harvest_quantity"].to_numpy() * lightest[crops] * must
    week_of_day = (np.arange(calendar.days) + calendar.offset) // 7
    days = np.array([np.bincount(week_of_day, own) for own in open_days(case, calendar)])
    weekly = case.capacities + case.spec.store.overflow_limit
    curved = np.array([crop.curve is not None for crop in case.crops])[crops]
    reaches = np.zeros((len(case.lots), len(case.sites)), bool)
    reaches[case.routes["lot"], case.routes["site"]] = True
    found: list[tuple[int, float, str]] = []
    whole = [reaches.any(axis=0)] if reaches.sum(axis=1).max() > 1 else []
    for group in np.unique([*reaches, *whole], axis=0)[::-1]:
        sites, captive = np.flatnonzero(group), ~reaches[:, ~group].any(axis=1) & must
        passing, trials = reaches[must & ~captive][:, sites].any(), []
        if np.isfinite(room := weekly[sites].sum()):
            weeks = np.where(curved, cut, ripe)
            trials.append((weeks, sizes, np.full(calendar.weeks, room), case.spec.unit))
        if case.daily_sites[sites].all() and captive.any():
            # Each site's days are weighed by its size. Any weights give a sure bound.
            limits = np.clip(case.daily_capacities[sites], 1e-3, 1e18)
            worth = limits.sum(axis=1) / limits.sum(axis=1).max()
            each = (worth[:, None] / limits).min(axis=0)[crops]
            unit = "days of intake" + f" at {case.sites[sites[worth.argmax()]]}" * (len(sites) > 1)
            trials.append((cut, np.maximum(sizes * each, 1e-6), worth @ days[sites], unit))
        for weeks, needs, rooms, unit in trials:
            first, last, excess = _worst_weeks(weeks[:, captive], needs[captive], rooms)
            if excess > 1e-9:
                names, starts = some(np.array(case.sites)[sites]), calendar.week_starts
                who = f"Sites {names} together have" if len(sites) > 1 else f"Site {names} has"
                only = ", and can go nowhere else," if passing else ""
                said = (
                    f"{who} more crop than the season can take: in the mean season, the lots that "
                    f"must ripen from {starts[first]} to {starts[last] + 6 * DAY}{only} exceed "
                    f"those weeks' capacity by {number(excess)} {unit}."
                )
                found.append((len(sites), excess / max(needs[captive].sum(), 1e-9), said))
    shared = sorted((each for each in found if each[0] > 1), key=lambda f: -f[1])
    return [said for *_, said in (*(each for each in found if each[0] == 1), *shared[:1])]


def _weeks_to_cut(case: Case, usual: xr.Dataset, calendar: Calendar, ripe: Weeks) -> Weeks:
    """A lot may be held once it is ripe, or be cut anywhere on its curve."""
    crops, weeks = np.asarray(case.as_planted(None)["crop"]), ripe.copy()
    holds = [calendar.days if c.max_hold_days is None else c.max_hold_days for c in case.crops]
    weeks[1] += -(-np.array(holds)[crops] // 7)
    if case.has_curves:
        (heat,) = accumulate(crop_heat(case, fields_of(usual), calendar.start))
        ends = np.array([c.curve.heat[[0, -1]] if c.curve else [np.nan] * 2 for c in case.crops])
        growth, (young, old) = Growth.of(case), np.nan_to_num(ends[crops].T)
        early, late = (calendar.day(dates).clip(0, calendar.days - 1) for dates in case.windows)
        offered = replace(growth, need=growth.need + young).ripe_days(heat, early)
        beyond = growth.need + old + 2 * TOLERANCE_GDU
        bypassed = Growth(beyond, growth.series, np.full(len(crops), NEVER)).ripe_days(heat, late)
        days = np.stack([offered, np.maximum(bypassed - 1, offered)])
        weeks = np.where(np.isnan(ends[crops].T), weeks, (days + calendar.offset) // 7)
    return weeks.clip(0, calendar.weeks - 1)


def _worst_weeks(weeks: Weeks, sizes: np.ndarray, room: np.ndarray) -> tuple[int, int, float]:
    """The run of weeks whose captive lots pass its room by most (Hall's condition)."""
    within = np.zeros((len(room) + 1,) * 2)
    np.add.at(within, tuple(weeks), sizes)
    within = within[::-1].cumsum(axis=0)[::-1].cumsum(axis=1)[:-1, :-1]
    excess = np.triu(within - (room.cumsum() - (room.cumsum() - room)[:, None]))
    first, last = np.unravel_index(excess.argmax(), excess.shape)
    return int(first), int(last), float(excess.max())
