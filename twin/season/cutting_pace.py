"""How far the cutting of each begun lot has got: as reported, or else at its sites' pace."""

from dataclasses import replace

import numpy as np
import xarray as xr

from twin.chain.calendar import Calendar, open_days
from twin.chain.known import KnownCut
from twin.common.days import DAY, NEVER
from twin.errors import format_names, warn
from twin.season.corrections import Corrected
from twin.season.cut_log import entries
from twin.season.facts import Facts
from twin.season.ripeness import Ripeness
from twin.weather.ensemble import fields_of

CRUMB = 1e-9  # of a lot


def with_cuts(real: Corrected, facts: Facts, weather: xr.Dataset) -> Corrected:
    """With `Known.cuts`.

    A reported share is reached by the day of its report, and is not passed. A lot without one is
    cut to its end once it is reported as finished, its harvest window has closed, or the crews
    have begun others, as reports can outrun the pace.
    """
    case, known = real.case, real.known
    if case.spec.land is not None or not known.is_harvested.any():
        return real
    weighed = facts.is_weighed & ~np.isclose(facts.harvest_quantity, real.expected)
    _warn_of_light_lots(real, facts, weighed)
    pace = _Pace(real, facts, weighed, weather)
    for day in range(pace.began.min(), pace.today + 1):
        pace.work(day)
    return replace(real, known=replace(known, cuts=tuple(pace.cuts)))


def _warn_of_light_lots(real: Corrected, facts: Facts, weighed: np.ndarray) -> None:
    names, given, expected = real.case.lot_index, facts.harvest_quantity, real.expected
    light = weighed & (given < expected / 2) & (facts.status == "") & np.isnan(facts.cut_share)
    if (light := light & (facts.harvest_date > real.known.as_of - 7 * DAY)).any():
        warn(
            f"{format_names(names[light])} counts as finished, with under half of its expected "
            "crop; if more is to be cut, give the whole lot's expected quantity and the "
            "status being cut"
        )
    if (
        part := facts.is_partly_cut
        & (given < expected * np.minimum((1 + facts.cut_share) / 2, 0.8))
    ).any():
        warn(
            f"the harvest_quantity of {format_names(names[part])} "
            "counts as the whole lot's, but looks "
            "like that of the part that is cut; until it is finished, give what you expect in all"
        )


class _Pace:
    """The crews and sites, as they work through the lots that are reported as begun."""

    def __init__(
        self, real: Corrected, facts: Facts, weighed: np.ndarray, weather: xr.Dataset
    ) -> None:
        case, known, options = real.case, real.known, real.decided.options
        self.case, self.facts, self.weighed, self.kept = case, facts, weighed, facts.kept_share
        self.calendar = calendar = Calendar.of(case, weather)
        self.ripeness = Ripeness.of(case, real.decided, known, weather)
        self.quantity = np.maximum(case.quantities(options, known.planted), 1e-12)
        self.crops = case.as_planted(options)["crop"].to_numpy()
        self.today, self.began = (
            int(calendar.day(known.as_of)),
            calendar.day_or_never(known.harvested),
        )
        windows = np.array(
            [NEVER if c.max_hold_days is None else c.max_hold_days for c in case.crops]
        )
        self.last = np.minimum(self.began + windows[self.crops], self.ripeness.last_days)
        finished = weighed | (facts.status == "harvested")
        self.last[finished] = np.minimum(self.last[finished], self.today)
        self.is_open = open_days(case, calendar)
        self.wet = np.zeros((len(case.stations), calendar.days), bool)
        if (most := case.spec.harvest.max_rain_mm) is not None:
            self.wet = fields_of(weather)["rain"][0] > most + 1e-9
        self.routes = case.routes.groupby("lot")["site"].agg(list)
        self.week_room = np.where(case.daily_sites, case.capacities, np.inf).astype(float)
        self.room, self.done = self.week_room.copy(), np.zeros(len(case.lots))
        self.begun: list[int] = []
        self.cuts: list[KnownCut] = []

    def work(self, day: int) -> None:
        case, crews = self.case, self.case.spec.harvest.crews or 1
        if self.calendar.week(day) > self.calendar.week(day - 1):
            self.room = self.week_room.copy()
        self.time_left, self.crews_left = (
            np.ones(len(case.sites)),
            np.full(len(case.sites), float(crews)),
        )
        new = np.flatnonzero(self.began == day).tolist()
        given_up = set()
        for team in {self._team(lot, day) for lot in new}:
            own = [lot for lot in self.begun if self._team(lot, day) == team]
            own = [lot for lot in own if not self.facts.cut_log[lot]]
            given_up |= set(own[: max(len(own) - crews + 1, 0)])
        self.begun += new
        for lot in self.begun:
            goals = self._goals(lot, day)
            for share, by, site in [goal for goal in goals if goal[1] <= day] or goals[:1]:
                forced = day >= by or lot in given_up
                self._cut(lot, day, share, self._sites(lot, day, site), forced)
        self.begun = [lot for lot in self.begun if self._goals(lot, day + 1)]

    def _goals(self, lot: int, day: int) -> list[tuple[float, int, str]]:
        """The shares that are still to be reached, each with its last day and any reported site."""
        facts = self.facts
        if not facts.cut_log[lot]:
            return [(1, self.last[lot], facts.site[lot])] if self.done[lot] < 1 - CRUMB else []
        goals = [
            (share / self.kept[lot], int(self.calendar.day(date)), site)
            for date, share, site in entries(facts.cut_log[lot])
        ]
        return [goal for goal in goals if goal[1] >= day or goal[0] > self.done[lot] + CRUMB]

    def _sites(self, lot: int, day: int, reported: str) -> list[int]:
        """The one that is reported, or else those that take its crop, open ones first."""
        if reported:
            return [self.case.sites.index(reported)]
        takes = self.case.daily_capacities[:, self.crops[lot]] > 0
        sites = [site for site in self.routes[lot] if takes[site]] or self.routes[lot]
        return [site for site in sites if self.is_open[site, day]] or sites[:1]

    def _team(self, lot: int, day: int) -> int:
        """Lots of one team are cut in turn. Without crews, each site takes one at a time."""
        if self.case.spec.harvest.crews:
            return int(self.case.lot_crews[lot])
        return self._sites(lot, day, self.facts.site[lot])[0]

    def _cut(self, lot: int, day: int, goal: float, sites: list[int], forced: bool) -> None:
        """Towards the goal, as far as time allows. If `forced`, the first site takes the rest."""
        case, crop, is_new = self.case, self.crops[lot], day == self.began[lot]
        grown = 1 if self.weighed[lot] else self.ripeness.yield_shares(day, np.array([lot]))[0]
        whole, rate, pool = self.quantity[lot] * grown, case.crew_rates[crop], case.lot_crews[lot]
        capacities = np.where(
            case.daily_capacities[:, crop] > 0, case.daily_capacities[:, crop], np.inf
        )
        left, by_crew = (
            max(goal - self.done[lot], 0) * whole,
            rate * min(max(self.crews_left[pool], 1e-12), 1),
        )
        amounts = dict.fromkeys(sites, 0.0)
        for site in sites:
            if is_new or (self.is_open[site, day] and not self.wet[case.lot_stations[lot], day]):
                by_plant = (
                    capacities[site] * self.time_left[site] if capacities[site] < np.inf else np.inf
                )
                amounts[site] = max(min(left, by_plant, self.room[site], by_crew), 0)
                left, by_crew = left - amounts[site], by_crew - amounts[site]
        amounts[sites[0]] += left if forced else 0
        for site, amount in amounts.items():
            if amount > 0 or (is_new and site == sites[0] and not any(amounts.values())):
                date, weighed = self.calendar.date(day), bool(self.weighed[lot])
                self.cuts.append(KnownCut(lot, date, amount / whole, site, weighed))
            self.done[lot] += amount / whole
            self.room[site] -= amount
            self.time_left[site] -= amount / capacities[site]
            self.crews_left[pool] -= amount / rate
