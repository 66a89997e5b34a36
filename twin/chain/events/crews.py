"""The crews of one pool of sites: whose turn it is, their breakdowns, and the user's own rules.

A lot *stands* from when it may be cut until it is cut or lost. *Room* is what is left of a site's
weekly capacity. A lot that lacks room may be *held*, which is to be left standing until the next
week, or the site may *rent* storage for it. Times such as `now` are in days.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from twin.chain.events.season_run import SeasonRun
from twin.chain.events.views import lot_view, surroundings
from twin.chain.model import cutting, layout


class Crews(ABC):
    """What the daily intake and the weekly harvest have in common. Each decides when crews work."""

    def __init__(self, run: SeasonRun, pool: int) -> None:
        op = run.op
        state = run.season.state
        self.run = run
        self.env = run.env
        self.pool = pool
        self.spec = run.case.spec.harvest
        self.terms = op.terms[0]  # the operation's one record of scalar settings
        self.is_daily = bool(op.pools["daily"][pool])
        self.next_lot_rule = int(self.terms["next_lot"])
        self.rent_rule = int(self.terms["rent"])  # such as `layout.NEVER_RENT`

        crew_count = self.spec.crews or 1  # a case without crews gets one of unlimited speed
        self.crews = list(range(pool * crew_count, (pool + 1) * crew_count))
        self.taken: list[int] = []  # every lot that has come to these crews

        # What never changes is copied to lists, which are quicker to index. These are by lot.
        self.farm = op.lots["farm"].tolist()
        self.station = op.lots["station"].tolist()
        self.hold_days = op.crops["hold_days"][op.options["crop"][state.chosen]].tolist()
        # By station and day, this is nonzero if it is too wet to cut.
        self.wet = (run.season.weather.wet & layout.WET_FOR_HARVEST).tolist()

        # What the model changes is read through views of its arrays. These are by lot.
        self.amount = state.standing["amount"]  # still uncut
        self.since = state.standing["since"]  # the day on which it began to stand
        self.last_day = state.standing["last_day"]  # the day on which it is lost if still uncut
        self.held_until = state.standing["held_until"]  # NEVER unless it is held
        self.stands = state.standing["stands"]
        # These are by crew.
        self.at_farm = state.crews["farm"]
        self.free_at = state.crews["free_at"]
        self.days_to_breakdown = state.crews["days_to_breakdown"]

        if self.spec.breakdown_every_days is not None:
            self.breakdown_rngs = {
                crew: run.draws("breakdowns", pool, crew % crew_count) for crew in self.crews
            }
            for crew, rng in self.breakdown_rngs.items():
                self.days_to_breakdown[crew] = rng.exponential(self.spec.breakdown_every_days)

    @abstractmethod
    def take(self, lot: int) -> None:
        """Queue a lot that has begun to stand, and waits to be cut."""

    def close(self) -> None:
        """Give up the lots that still stand at the season's end."""
        for lot in self.taken:
            if self.stands[lot]:
                self.run.apply(cutting.abandon, lot, self.run.season.days)

    def choose_lot(self, lots: Sequence[int], free_crews: Sequence[int], now: float) -> int:
        """Choose the lot whose turn it is, given the farms where the free crews are."""
        crew_farms = [self.at_farm.item(crew) for crew in free_crews]
        if "next_lot" in self.run.rules.user_rules:
            farm_names = self.run.case.lots["farm"].unique()
            views = [lot_view(self.run, lot, now) for lot in lots]
            crew_farm_names = {farm_names[farm] for farm in crew_farms if farm != layout.NO_FARM}
            shown = surroundings(self.run, now)
            return lots[self.run.rules.next_lot(now, views, crew_farm_names, **shown)]
        if len(lots) == 1:
            return lots[0]
        return min(lots, key=lambda lot: self.turn_of(lot, self.farm[lot] not in crew_farms))

    def turn_of(self, lot: int, away: bool = False) -> float:
        """Give a lot's sort key; the lowest is cut first. `away`: no free crew is at its farm."""
        since = self.since.item(lot)
        amount = self.amount.item(lot)
        return cutting.turn_of(self.next_lot_rule, since, amount, away, self.is_daily)

    def crew_for(self, lot: int, free_crews: Sequence[int]) -> int:
        """Choose a free crew that is at a lot's farm, or else the first."""
        for crew in free_crews:
            if self.at_farm.item(crew) == self.farm[lot]:
                return crew
        return free_crews[0]

    def cut(self, lot: int, crew: int, now: float) -> int:
        """Do one step of cutting: as much as one crew can cut of a lot for one site today.

        Any rules of the user's own decide on holding and renting. Return the outcome of
        `cutting.cut`, which is CUT, CUT_SOME, MOVED or NO_ROOM.
        """
        user_rules = self.run.rules.user_rules
        if "hold_days" in user_rules or "rent" in user_rules:
            hold_days, rent_rule = self._ask_about_room(lot, crew, now)
        else:
            hold_days = self.hold_days[lot]
            rent_rule = self.rent_rule
        return self.run.apply(cutting.cut, lot, crew, now, hold_days, rent_rule)

    def _ask_about_room(self, lot: int, crew: int, now: float) -> tuple[float, int]:
        """Give the most days for which the lot may be held, and the rule for renting storage.

        They are the policy's settings, unless the step lacks room and the user has a rule for that.
        """
        run = self.run
        hold_days = self.hold_days[lot]
        rent_rule = self.rent_rule
        lacks_room, room, rentable = run.apply(cutting.room_for, lot, crew, now)
        if not lacks_room:
            return hold_days, rent_rule

        view = lot_view(run, lot, now)
        shown = surroundings(run, now)
        if "hold_days" in run.rules.user_rules:
            hold_days = run.rules.hold(now, view, room, **shown)
        if "rent" in run.rules.user_rules and rentable > 0:
            can_hold = run.apply(cutting.can_hold, lot, int(now), hold_days, room)
            wants_to_rent = run.rules.rent(now, view, room, can_hold, **shown)
            rent_rule = layout.RENT_BEFORE_HOLDING if wants_to_rent else layout.NEVER_RENT
        return hold_days, rent_rule

    def breaks_down(self, crew: int, lot: int) -> bool:
        """Say whether a crew breaks down now. If so, keep it busy until it is repaired."""
        if self.days_to_breakdown.item(crew) > layout.EPSILON:
            return False
        self.run.add("breakdowns", self.run.op.lots["site"][lot], amount=1)
        self.run.note_lot("breakdown", lot, quantity=0)

        rng = self.breakdown_rngs[crew]
        self.free_at[crew] += rng.exponential(self.spec.repair_days)
        self.days_to_breakdown[crew] = rng.exponential(self.spec.breakdown_every_days or 0)
        return True
