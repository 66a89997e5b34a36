"""The crews of one pool of sites: whose turn it is, their breakdowns, and the user's own rules."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from twin.chain.events.season_run import SeasonRun
from twin.chain.events.views import lot_view, surroundings
from twin.chain.model import cutting, layout


class Crews(ABC):
    def __init__(self, run: SeasonRun, pool: int) -> None:
        op, season, self.spec = run.op, run.season, run.case.spec.harvest
        self.run, self.pool, self.env, self.terms = run, pool, run.env, op.terms[0]
        self.daily, count = bool(op.pools["daily"][pool]), self.spec.crews or 1
        self.crews = list(range(pool * count, (pool + 1) * count))
        self.taken: list[int] = []
        # Columns of the model's arrays, by lot or by crew.
        self.farm, self.station = op.lots["farm"].tolist(), op.lots["station"].tolist()
        self.hold_days = op.crops["hold_days"][op.options["crop"][season.state.chosen]].tolist()
        self.amount, self.since, self.last_day, self.held_until, self.stands = (
            season.state.standing[name]
            for name in ("amount", "since", "last_day", "held_until", "stands")
        )
        self.at_farm, self.free_at, self.days_to_breakdown = (
            season.state.crews[name] for name in ("farm", "free_at", "days_to_breakdown")
        )
        self.wet = (season.weather.wet & layout.WET_FOR_HARVEST).tolist()
        self.next_lot_rule, self.rent_rule = int(self.terms["next_lot"]), int(self.terms["rent"])
        if self.spec.breakdown_every_days is not None:
            self.rngs = {c: run.draws("breakdowns", pool, c % count) for c in self.crews}
            for crew, rng in self.rngs.items():
                self.days_to_breakdown[crew] = rng.exponential(self.spec.breakdown_every_days)

    @abstractmethod
    def take(self, lot: int) -> None:
        """A lot stands, and waits to be cut."""

    def close(self) -> None:
        for lot in self.taken:
            if self.stands[lot]:
                self.run.apply(cutting.abandon, lot, self.run.season.days)

    def pair(self, lots: Sequence[int], free: Sequence[int], now: float) -> tuple[int, int]:
        """The lot whose turn it is, and a free crew for it."""
        farms, lot = [self.at_farm.item(crew) for crew in free], lots[0]
        if "next_lot" in self.run.rules.own:
            names = self.run.case.lots["farm"].unique()
            views = [lot_view(self.run, lot, now) for lot in lots]
            at, around = {names[f] for f in farms if f >= 0}, surroundings(self.run, now)
            lot = lots[self.run.rules.next_lot(now, views, at, **around)]
        elif len(lots) > 1:
            lot = min(lots, key=lambda i: self.turn_of(i, self.farm[i] not in farms))
        return lot, self.crew_for(lot, free)

    def turn_of(self, lot: int, away: bool = False) -> float:
        since, amount = self.since.item(lot), self.amount.item(lot)
        return cutting.turn_of(self.next_lot_rule, since, amount, away, self.daily)

    def crew_for(self, lot: int, free: Sequence[int]) -> int:
        """One at its farm, or else the first."""
        return next((c for c in free if self.at_farm.item(c) == self.farm[lot]), free[0])

    def cut(self, lot: int, crew: int, now: float) -> int:
        """One step of the model's `cut`, with the answers of any rules of the user's own."""
        run, rules, hold_days, rent = (
            self.run,
            self.run.rules,
            self.hold_days[lot],
            self.rent_rule,
        )
        if "hold_days" in rules.own or "rent" in rules.own:
            lacks_room, room, rentable = run.apply(cutting.room_for, lot, crew, now)
            if lacks_room:
                view, around = lot_view(run, lot, now), surroundings(run, now)
                if "hold_days" in rules.own:
                    hold_days = rules.hold(now, view, room, **around)
                if "rent" in rules.own and rentable > 0:
                    holds = run.apply(cutting.can_hold, lot, int(now), hold_days, room)
                    rents = rules.rent(now, view, room, holds, **around)
                    rent = layout.BEFORE_HOLDING if rents else layout.NEVER_RENT
        return run.apply(cutting.cut, lot, crew, now, hold_days, rent)

    def breaks_down(self, crew: int, lot: int) -> bool:
        """If it does, the crew is free again only after its repair."""
        if self.days_to_breakdown.item(crew) > layout.CRUMB:
            return False
        self.run.add("breakdowns", self.run.op.lots["site"][lot], 1)
        self.run.note_lot("breakdown", lot, 0)
        self.free_at[crew] += self.rngs[crew].exponential(self.spec.repair_days)
        self.days_to_breakdown[crew] = self.rngs[crew].exponential(
            self.spec.breakdown_every_days or 0
        )
        return True
