"""The chain itself: it wires the stages that a case has, and runs one member through them."""

from dataclasses import dataclass, field

import numpy as np
import simpy

from twin.case.case import Case
from twin.case.policy import Policy
from twin.chain import metrics
from twin.chain.calendar import Calendar, reach_of
from twin.chain.field import Field, Schedule
from twin.chain.harvest import Harvest
from twin.chain.known import Known
from twin.chain.ledger import Event, Ledger
from twin.chain.market import Market
from twin.chain.nursery import Nursery, opening_time
from twin.chain.outlets import Outlets
from twin.chain.rules import Rules, in_force, load_own_rules
from twin.chain.store import Store
from twin.weather.history import Fields


@dataclass(frozen=True)
class Member:
    name: object
    weather: Fields  # each (site, day)
    outcome: int | None = None  # its place in the yields table


@dataclass
class Outcome:
    totals: dict[str, np.ndarray]  # each by site
    series: dict[str, np.ndarray] = field(default_factory=dict)  # by week, contract or lot


class Chain:
    """One plan under one policy, ready to run in any member."""

    def __init__(
        self,
        case: Case,
        calendar: Calendar,
        decided: np.ndarray,
        policy: Policy,
        seed: int,
        known: Known | None = None,
    ) -> None:
        self.case, self.calendar, self.decided = case, calendar, decided
        self.settings, self.own_rules, self.seed = (
            in_force(case, policy),
            load_own_rules(policy),
            seed,
        )
        self.reach = reach_of(case, decided, policy, known)
        self.outlets = Outlets.of(case, calendar) if case.spec.market else None
        if case.decides in ("dates", "harvests"):
            self.schedule = Schedule.of(case, calendar, decided, known)

    def run(self, member: Member, log: list[Event] | None = None) -> Outcome:
        case = self.case
        calendar = self.calendar.of_member(case, member.weather.get("gdu"), self.reach)
        weather = {name: values[:, : calendar.days] for name, values in member.weather.items()}
        env = simpy.Environment(opening_time(case, calendar, self.reach.planted))
        rules = Rules(case, self.settings, self.own_rules, member.name, calendar.date)
        ledger = Ledger(case, calendar, env, rules, weather, member.name, self.seed, log)
        nursery = Nursery(ledger) if case.spec.nursery else None
        outcome = Outcome(ledger.totals)
        if case.decides == "rules":
            env.run(until=calendar.days)
        else:
            self._run_lots(ledger, member, nursery, outcome)
        if nursery is not None:
            nursery.close()
        metrics.settle_accounts(ledger, nursery.counted_days if nursery else calendar.days)
        return outcome

    def _run_lots(
        self, ledger: Ledger, member: Member, nursery: Nursery | None, outcome: Outcome
    ) -> None:
        market = Market(ledger, self.outlets) if self.outlets else None
        store = Store(ledger, market, self.calendar.weeks)
        if self.case.decides == "areas":
            assert market is not None
            self._run_areas(ledger, member, store, market)
        else:
            harvest = Harvest(ledger, store)
            plots = Field(ledger, self.schedule, harvest, nursery)
            ledger.env.run(until=ledger.calendar.days)
            plots.close()
            harvest.close()
        store.close()
        weekly, waste = np.array(store.harvest), np.array(store.waste)
        outcome.series |= {"harvest": weekly, "weekly_waste": waste}
        outcome.series["last_field_day"] = np.minimum(
            ledger.last_field_day, ledger.calendar.days - 1
        )
        if market is not None:
            market.close()
            outcome.series["contract_shortage"] = np.array(market.owed)
        if self.case.decides == "areas":
            return
        cut_day = np.array(harvest.cut_day)
        kept = 1 - waste / np.maximum(weekly, 1e-300)  # a week's waste falls evenly on its lots
        week = (np.maximum(cut_day, 0) + self.calendar.offset) // 7
        outcome.series["lot_loss"] = plots.grown - harvest.cut * kept[self.case.lot_sites, week]
        outcome.series["harvest_day"] = cut_day
        if self.case.decides == "harvests":
            assert market is not None
            metrics.count_deviations(ledger, cut_day, np.array(plots.ripe_day), market.owed)

    def _run_areas(self, ledger: Ledger, member: Member, store: Store, market: Market) -> None:
        # Imported here so that workers on other cases do not wait for the solver to load.
        from twin.chain.cutting import Grounds
        from twin.chain.standing import StandingCrop
        from twin.chain.yields import make_yields

        case, calendar = self.case, self.calendar
        grounds = case.remembered(f"grounds {calendar}", lambda: Grounds.of(case, calendar))
        outcomes = None if member.outcome is None else np.array([member.outcome])
        yields = make_yields(case, calendar, member.weather.get("gdu"), outcomes)
        crop = StandingCrop(ledger, grounds, yields, self.decided, store, market)
        ledger.env.run(until=calendar.days)
        crop.close()
