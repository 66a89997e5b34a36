"""Field and harvest for a plan of areas: a standing crop is cut in parts, week by week.

On each cutting day, the linear model of cutting.py plans the rest of the season on the yields that
are expected then, and only that day's part is carried out. At the end, the model is solved once
more on the true yields, which gives `foresight_profit`.
"""

from typing import Any

import numpy as np
from simpy.events import ProcessGenerator

from twin.case.schema import Land
from twin.chain.areas.cutting import Cutting, CuttingData, add_cutting
from twin.chain.areas.yields import make_yields
from twin.chain.events.season_run import SeasonRun
from twin.chain.known import Known
from twin.chain.lot_errors import yield_errors
from twin.chain.model.accounts import ACCOUNT, lose
from twin.chain.model.building import Members
from twin.chain.model.layout import EPSILON, SPOT
from twin.chain.model.market import sell
from twin.chain.model.store import receive, room_on
from twin.errors import RunError
from twin.solver import LinearModel, Solution, summed

SITE = 0  # a plan of areas has only one site
NO_DAY = -1


def land_cost(land: Land, planted: float) -> float:
    """Give the rent for the `planted` area beyond the farm's own land.

    If some of the farm's land is idle, the result is negative: it is the rent earned on that land.
    """
    extra_area = planted - land.area
    if extra_area > 0:
        return extra_area * (land.rent_in_price or 0)
    return extra_area * land.rent_out_price


class StandingCrop:
    """The part of the chain that grows and cuts one member's areas.

    Its arrays hold only the lots that the plan gives an area. A `place` is an index into them.
    """

    def __init__(
        self, run: SeasonRun, member: Members, areas: np.ndarray, known: Known | None
    ) -> None:
        case = run.case
        calendar = run.calendar
        self.run = run
        self.data = case.remembered(f"data {calendar}", lambda: CuttingData.of(case, calendar))
        gdu = member.weather.get("gdu")
        # With one member and one station, `gdu[0]` has the shape (member, day) that is wanted.
        self.yields = make_yields(case, calendar, None if gdu is None else gdu[0], member.outcomes)

        # These are all by place. The standing area is what is healthy and not yet cut.
        self.lots = np.flatnonzero(areas > 0)
        self.names = case.lots["lot"].iloc[self.lots].tolist()
        self.areas = areas[self.lots]
        self.standing_areas = self.areas * self.data.healthy[self.lots]
        self.first_cut_day = np.full(len(self.lots), NO_DAY)
        self.last_seen_uncut = np.full(len(self.lots), NO_DAY)  # the day, by the reports
        # This member's random factor on each lot's yield.
        factors = np.broadcast_to(yield_errors(case, run.seed, run.member), areas.shape)
        self.yield_factors = factors[self.lots, None, None]

        self._post_planting()
        for place, date in enumerate(case.lots["planting_date"].iloc[self.lots].to_numpy()):
            day = 0 if np.isnat(date) else max(int(calendar.day(date)), 0)
            run.env.process(self._log_planting(place, day))
        run.env.process(self._cut_weekly())
        if known is not None:
            self._follow_reports(known)

    @property
    def harvest_day(self) -> np.ndarray:
        """The day of the first cut of each of the case's lots, or NO_DAY."""
        days = np.full(len(self.run.case.lots), NO_DAY, np.int16)
        days[self.lots] = self.first_cut_day
        return days

    def close(self) -> None:
        """Post what was grown and never cut, and the profit that foresight would have made.

        What is never cut counts at the best yield that it reached.
        """
        run = self.run
        true_yields = self._true_yields()
        best_yields = true_yields.sum(axis=2).max(axis=1, initial=0)
        diseased_areas = self.areas * (1 - self.data.healthy[self.lots])

        amounts_left = self.standing_areas * best_yields
        amounts_diseased = diseased_areas * best_yields
        for lot, left, diseased in zip(self.lots, amounts_left, amounts_diseased):
            if left > EPSILON:
                run.apply(lose, ACCOUNT.left, SITE, lot, left, run.season.days)
            run.apply(lose, ACCOUNT.diseased, SITE, lot, diseased, run.season.days)
        never_cut = (self.standing_areas + diseased_areas) @ best_yields
        run.add("grown", SITE, run.total("harvested")[SITE] + never_cut)

        cutting, solution = self._solve(self.areas - diseased_areas, true_yields)
        outlay = run.total("land_cost")[SITE] + run.total("planting_cost")[SITE]
        run.add("foresight_profit", SITE, -solution.total(cutting.cost) - outlay)

    def _true_yields(self) -> np.ndarray:
        """Give what a unit of area really yields, as (place, cutting day, grade)."""
        return self.yields.of(self.lots)[0] * self.yield_factors

    def _post_planting(self) -> None:
        """Post the planted area, and what its land and its planting cost."""
        run = self.run
        assert run.case.spec.land is not None
        costs_per_area = run.case.lots["cost_per_area"].to_numpy()[self.lots]
        run.add("area", SITE, self.areas.sum())
        run.add("land_cost", SITE, land_cost(run.case.spec.land, self.areas.sum()))
        run.add("planting_cost", SITE, self.areas @ costs_per_area)

    def _log_planting(self, place: int, day: int) -> ProcessGenerator:
        yield self.run.env.timeout(day)
        self.run.note("planted", SITE, self.names[place], self.areas[place])

    def _follow_reports(self, known: Known) -> None:
        """Have lost lots yield nothing, and have harvested lots cut whole on the reported date."""
        calendar = self.run.calendar
        for place in np.flatnonzero(known.is_harvested[self.lots]).tolist():
            day = int(calendar.day(known.harvested[self.lots[place]]))
            self.run.env.process(self._cut_as_reported(place, self.standing_areas[place], day))

        seen_uncut = np.where(known.is_standing, calendar.day(known.standing_on), NO_DAY)
        self.last_seen_uncut = seen_uncut[self.lots]
        self.standing_areas[(known.is_harvested | known.lost)[self.lots]] = 0

    def _cut_as_reported(self, place: int, area: float, day: int) -> ProcessGenerator:
        """Cut an area on a day, at the yields of the nearest cutting day that has any."""
        yield self.run.env.timeout(day)
        yields = self._true_yields()[place]
        days_apart = np.where(yields.any(axis=1), np.abs(self.data.days - day), np.inf)
        self._take_in(place, area, day, yields[days_apart.argmin()])

    def _take_in(self, place: int, area: float, day: int, grade_yields: np.ndarray) -> None:
        """Pay for cutting an area, and store its crop. `grade_yields` is for a unit of area."""
        lot = self.lots[place]
        if self.first_cut_day[place] < 0:
            self.first_cut_day[place] = day
        self.run.add("cutting_cost", SITE, area * self.data.cutting_cost[lot])

        price_share = 1.0  # the factor on the price; no quality curve applies to areas
        may_rent = False
        for grade in np.flatnonzero(grade_yields):
            amount = area * grade_yields[grade]
            self.run.apply(receive, lot, SITE, grade, amount, price_share, day, may_rent)

    def _cut_weekly(self) -> ProcessGenerator:
        for cutting_day, day in enumerate(self.data.days.tolist()):
            yield self.run.env.timeout(day - self.run.env.now)
            if self.standing_areas.sum() > 0:
                self._cut_and_sell(cutting_day, day)

    def _cut_and_sell(self, today: int, day: int) -> None:
        """Plan the rest of the season, and make today's cuts and sales.

        `today` is an index into the cutting days, and `day` is the same day on the calendar.
        """
        run = self.run
        expected_yields = self.yields.expected(self.lots, today) * self.yield_factors
        # A lot cannot have been cut on or before a day on which it was reported uncut.
        expected_yields[self.data.days <= self.last_seen_uncut[:, None]] = 0
        room, _ = run.apply(room_on, SITE, day)  # the units that the site can still take this week
        cutting, solution = self._solve(
            self.standing_areas,
            expected_yields,
            today=today,
            owed=run.season.ledger.owed.tolist(),
            spot_room=run.season.state.spot_room.tolist(),
            room={int(self.data.weeks[today]): room},
        )

        for (place, cutting_day), cut in cutting.cut.items():
            if cutting_day != today:
                continue
            area = min(solution.value(cut), self.standing_areas[place])
            if area > EPSILON:
                self.standing_areas[place] -= area
                self._take_in(place, area, day, expected_yields[place, today])

        for (contract, cutting_day, grade), sale in cutting.sold.items():
            if cutting_day == today:
                buyer = SPOT if contract is None else contract
                run.apply(sell, buyer, grade, solution.value(sale), day)

    def _solve(
        self, areas: np.ndarray, yields: np.ndarray, **season_so_far: Any
    ) -> tuple[Cutting, Solution]:
        """Find the best cutting of fixed areas. `season_so_far` goes to `add_cutting`."""
        model = LinearModel()
        one = model.variable(1, 1)  # fixed at 1, as `add_cutting` wants a variable times a factor
        standing = [(one, area) for area in areas]
        cutting = add_cutting(model, self.data, self.lots, standing, yields, **season_so_far)

        penalties = summed(cutting.unmet.values(), self.data.hard_penalty)
        solution = model.minimise([*cutting.cost, *penalties])
        if not solution.found:
            raise RunError(
                f"the harvest rule's model ended {solution.status}; check the case's numbers"
            )
        return cutting, solution
