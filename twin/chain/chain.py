"""One plan under one policy, ready to run in any members by either engine."""

from dataclasses import replace

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.kinds import can_look_ahead
from twin.case.policy import Policy
from twin.chain.calendar import Calendar, reach_of
from twin.chain.day_loop.seasons import run_seasons
from twin.chain.events.engine import run_events
from twin.chain.events.season_run import Amend, Event
from twin.chain.known import Known
from twin.chain.model.building import (
    Members,
    build_operation,
    build_seasons,
    with_look_ahead,
    with_plan,
)
from twin.chain.model.figures import ByMember, figures_of, series_of
from twin.chain.model.layout import Operation, Seasons
from twin.chain.model.records import LoggedEvent
from twin.weather.heat_clock import following, usual_heat
from twin.weather.history import history

Engine = str  # one of these
ENGINES = ("simpy", "compiled")


class Chain:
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
        self.decided, self.policy = decided, policy
        self.clock = decided.clock and replace(decided.clock, follow=following(decided, policy))
        self.reach = reach_of(case, decided, policy, known)
        self.operation = build_operation(case, calendar, policy, known)

    def seasons(self, members: Members, ledger_rows: int | None = None) -> Seasons:
        """With no plan yet."""
        case, calendar, op = self.case, self.calendar, self.operation
        seasons = build_seasons(
            case, calendar, op, members, self.seed, reach=self.reach, clock=self.clock,
            known=self.known, ledger_rows=ledger_rows,
        )  # fmt: skip
        if not (self.policy.looks_ahead and can_look_ahead(case)):
            return seasons
        on_record = history(case).years.tolist()
        years = [y for y in self.policy.usual_years or members.years or () if y in on_record]
        usual = usual_heat(case, years or on_record, calendar.start, calendar.days)
        return with_look_ahead(op, seasons, usual)

    def run(
        self, members: Members, engine: Engine = "simpy", log: list[Event] | None = None
    ) -> tuple[ByMember, ByMember]:
        """Their figures, each by site, and their series. Only SimPy keeps a log."""
        case, op, seasons = self.case, self.operation, self.seasons(members)
        op, seasons = with_plan(case, self.calendar, op, seasons, self.decided)
        if log is not None:
            op = replace(op, terms=op.terms.copy())
            op.terms["trades"] = op.terms["has_market"]  # so that each sale is an event
            most = 4 * (len(op.lots) + len(seasons.state.stock)) + len(
                op.contracts
            )  # in one rule's call
            seasons = replace(seasons, ledger=replace(seasons.ledger, log=LoggedEvent.table(most)))
        figures, extras = self.fill(members, op, seasons, engine, log)
        return figures, (series_of(case, op, seasons) if case.has_lots else {}) | extras

    def fill(
        self,
        members: Members,
        op: Operation,
        seasons: Seasons,
        engine: Engine,
        log: list[Event] | None = None,
        amend: Amend | None = None,
    ) -> tuple[ByMember, ByMember]:
        """Run seasons that hold a plan. Gives their figures, and what only SimPy's stages know."""
        extras: ByMember = {}
        if engine == "compiled":
            run_seasons(op, seasons)
        else:
            extras = run_events(
                self.case, self.calendar, (op, seasons), members, decided=self.decided,
                policy=self.policy, seed=self.seed, known=self.known, reach=self.reach, log=log,
                amend=amend,
            )  # fmt: skip
        days = extras.pop("counted_days", seasons.days)
        return figures_of(self.case, self.calendar, op, seasons, days), extras
