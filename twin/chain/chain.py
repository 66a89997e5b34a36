"""The chain itself: it wires the stages that a case has, and runs one member through them."""

from dataclasses import dataclass, replace

import numpy as np
import simpy

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.kinds import kind_of
from twin.case.policy import Policy
from twin.chain import metrics
from twin.chain.calendar import Calendar, reach_of
from twin.chain.coming_losses import ComingLosses
from twin.chain.known import Known
from twin.chain.ledger import Event, Ledger
from twin.chain.nursery import Nursery, opening_time
from twin.chain.rules import Rules, load_own_rules
from twin.chain.stages import Member, Series, Stages
from twin.parts import load_part
from twin.weather.heat_clock import following


@dataclass
class Outcome:
    totals: dict[str, np.ndarray]  # each by site
    series: Series


class Chain:
    """One plan under one policy, ready to run in any member."""

    def __init__(
        self,
        case: Case,
        calendar: Calendar,
        decided: Decisions,
        policy: Policy,
        seed: int,
        known: Known | None = None,
    ) -> None:
        self.case, self.calendar, self.seed, self.known = case, calendar, seed, known
        self.settings, self.own_rules = policy.built_in, load_own_rules(policy)
        if decided.clock is not None:
            decided = replace(
                decided, clock=replace(decided.clock, follow=following(decided, policy))
            )
        self.reach = reach_of(case, decided, policy, known)
        self.stages: Stages = load_part(kind_of(case).stages)(case, calendar, decided, known)

    def run(self, member: Member, log: list[Event] | None = None) -> Outcome:
        case = self.case
        calendar = self.calendar.of_member(case, member.weather, self.reach)
        weather = {name: values[:, : calendar.days] for name, values in member.weather.items()}
        env = simpy.Environment(opening_time(case, calendar, self.reach))
        rules = Rules(case, self.settings, self.own_rules, member.name, calendar.date)
        ledger = Ledger(case, calendar, env, rules, weather, member.name, self.seed, log)
        if self.known is not None:
            today = int(calendar.day(self.known.as_of))
            ledger.coming = ComingLosses(today, len(case.sites), self.calendar.days)
        nursery = Nursery(ledger) if case.spec.nursery else None
        series = self.stages.run(ledger, member, nursery)
        if nursery is not None:
            nursery.close()
        metrics.settle_accounts(ledger, nursery.counted_days if nursery else calendar.days)
        return Outcome(ledger.totals, series | (ledger.coming.close() if ledger.coming else {}))
