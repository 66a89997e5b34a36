"""Field and harvest for a plan of areas: a standing crop is cut in parts, week by week."""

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
from twin.chain.model.layout import SPOT
from twin.chain.model.market import sell
from twin.chain.model.store import receive, room_on
from twin.errors import RunError
from twin.solver import Model, Solution, summed


def land_cost(land: Land, planted: float) -> float:
    """Rent paid for land beyond the farm's own, less rent earned on what is idle."""
    extra = planted - land.area
    return extra * ((land.rent_in_price or 0) if extra > 0 else land.rent_out_price)


class StandingCrop:
    """On each cutting day it plans the rest of the season as expected, and does today's part."""

    def __init__(
        self, run: SeasonRun, member: Members, areas: np.ndarray, known: Known | None
    ) -> None:
        case, calendar, gdu = run.case, run.calendar, member.weather.get("gdu")
        data = case.remembered(f"data {calendar}", lambda: CuttingData.of(case, calendar))
        self.run, self.data = run, data
        self.yields = make_yields(case, calendar, None if gdu is None else gdu[0], member.outcomes)
        self.lots = np.flatnonzero(areas > 0)
        self.areas, self.names = areas[self.lots], case.lots["lot"].iloc[self.lots].tolist()
        self.standing = self.areas * data.healthy[self.lots]
        self.cut_day = np.full(len(self.lots), -1)  # the first
        self.seen_on = np.full(len(self.lots), -1)  # the last day on which it was reported uncut
        errors = yield_errors(case, run.seed, run.member)
        self.errors = np.broadcast_to(errors, areas.shape)[self.lots, None, None]
        assert case.spec.land is not None
        run.add("area", 0, self.areas.sum())
        run.add("land_cost", 0, land_cost(case.spec.land, self.areas.sum()))
        run.add("planting_cost", 0, self.areas @ case.lots["cost_per_area"].to_numpy()[self.lots])
        for i, date in enumerate(case.lots["planting_date"].iloc[self.lots].to_numpy()):
            day = 0 if np.isnat(date) else max(int(run.calendar.day(date)), 0)
            run.env.process(self._plant(i, day))
        run.env.process(self._cut_weekly())
        if known is not None:
            self._follow(known)

    @property
    def harvest_day(self) -> np.ndarray:
        """The first, for each of the case's lots, or -1."""
        days = np.full(len(self.run.case.lots), -1, np.int16)
        days[self.lots] = self.cut_day
        return days

    def _follow(self, known: Known) -> None:
        """Lost lots yield nothing, and harvested ones are cut whole on their date."""
        for i in np.flatnonzero(known.is_harvested[self.lots]).tolist():
            day = int(self.run.calendar.day(known.harvested[self.lots[i]]))
            self.run.env.process(self._cut_as_reported(i, self.standing[i], day))
        seen = np.where(known.is_standing, self.run.calendar.day(known.standing_on), -1)
        self.seen_on = seen[self.lots]
        self.standing[(known.is_harvested | known.lost)[self.lots]] = 0

    def _cut_as_reported(self, i: int, area: float, day: int) -> ProcessGenerator:
        yield self.run.env.timeout(day)
        yields = (self.yields.of(self.lots)[0] * self.errors)[i]
        apart = np.where(yields.any(axis=1), np.abs(self.data.days - day), np.inf)
        self._take(i, area, day, yields[apart.argmin()])

    def _take(self, i: int, area: float, day: int, yields: np.ndarray) -> None:
        self.cut_day[i] = day if self.cut_day[i] < 0 else self.cut_day[i]
        self.run.add("cutting_cost", 0, area * self.data.cutting_cost[self.lots[i]])
        for grade in np.flatnonzero(yields):
            self.run.apply(receive, self.lots[i], 0, grade, area * yields[grade], 1.0, day, False)

    def close(self) -> None:
        """What is never cut counts at the best yield that it reached."""
        run = self.run
        true = self.yields.of(self.lots)[0] * self.errors
        best = true.sum(axis=2).max(axis=1, initial=0)
        sick = self.areas * (1 - self.data.healthy[self.lots])
        for lot, left, diseased in zip(self.lots, self.standing * best, sick * best):
            for cause, amount in (
                (ACCOUNT.left, left * (left > 1e-9)),
                (ACCOUNT.diseased, diseased),
            ):
                run.apply(lose, cause, 0, lot, amount, run.season.days)
        run.add("grown", 0, run.total("harvested")[0] + (self.standing + sick) @ best)
        part, solution = self._solve(self.areas - sick, true)
        outlay = run.total("land_cost")[0] + run.total("planting_cost")[0]
        run.add("foresight_profit", 0, -solution.total(part.cost) - outlay)

    def _plant(self, i: int, day: int) -> ProcessGenerator:
        yield self.run.env.timeout(day)
        self.run.note("planted", 0, self.names[i], self.areas[i])

    def _cut_weekly(self) -> ProcessGenerator:
        for today, day in enumerate(self.data.days.tolist()):
            yield self.run.env.timeout(day - self.run.env.now)
            if self.standing.sum() > 0:
                self._cut(today, day)

    def _solve(
        self, areas: np.ndarray, yields: np.ndarray, **so_far: Any
    ) -> tuple[Cutting, Solution]:
        model = Model()
        one = model.variable(1, 1)
        part = add_cutting(model, self.data, self.lots, [(one, a) for a in areas], yields, **so_far)
        solution = model.minimise(
            [*part.cost, *summed(part.unmet.values(), self.data.hard_penalty)]
        )
        if not solution.found:
            raise RunError(
                f"the harvest rule's model ended {solution.status}; check the case's numbers"
            )
        return part, solution

    def _cut(self, today: int, day: int) -> None:
        data, run = self.data, self.run
        expected = self.yields.expected(self.lots, today) * self.errors
        expected[data.days <= self.seen_on[:, None]] = 0
        part, solution = self._solve(
            self.standing,
            expected,
            today=today,
            owed=run.season.ledger.owed.tolist(),
            spot_room=run.season.state.spot_room.tolist(),
            room={int(data.weeks[today]): run.apply(room_on, 0, day)[0]},
        )
        for (i, j), cut in part.cut.items():
            if j == today and (area := min(solution.value(cut), self.standing[i])) > 1e-9:
                self.standing[i] -= area
                self._take(i, area, day, expected[i, j])
        for (contract, j, sold_grade), sold in part.sold.items():
            if j == today:
                buyer = SPOT if contract is None else contract
                run.apply(sell, buyer, sold_grade, solution.value(sold), day)
