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
from twin.weather.heat_clock import follow_heat_share, usual_heat
from twin.weather.history import history

Engine = str  # one of ENGINES
ENGINES = ("simpy", "compiled")

# The most events that one call of a rule can log for each lot, or for each batch of stock.
MOST_EVENTS_EACH = 4


class Chain:
    """A case with its plan and policy. It is laid out once, and can then run any members."""

    def __init__(
        self,
        case: Case,
        calendar: Calendar,
        decided: Decisions,
        policy: Policy,
        seed: int,
        known: Known | None = None,
    ) -> None:
        self.case = case
        self.calendar = calendar
        self.decided = decided
        self.policy = policy
        self.seed = seed
        self.known = known

        self.clock = decided.clock
        if self.clock is not None:  # the policy's `follow_heat`, if set, overrules the plan's
            self.clock = replace(self.clock, follow=follow_heat_share(decided, policy))
        # How far the season must run for this plan, if the case gives it no end.
        self.reach = reach_of(case, decided, policy, known)
        self.operation = build_operation(case, calendar, policy, known)

    def seasons(self, members: Members, ledger_rows: int | None = None) -> Seasons:
        """Lay out the members' seasons, with no plan in them yet.

        The ledger has a row for each member, unless `ledger_rows` is 1, when they all share one.
        """
        seasons = build_seasons(
            self.case,
            self.calendar,
            self.operation,
            members,
            self.seed,
            reach=self.reach,
            clock=self.clock,
            known=self.known,
            ledger_rows=ledger_rows,
        )
        if not (self.policy.looks_ahead and can_look_ahead(self.case)):
            return seasons
        years = self._usual_years(members)
        expected_heat = usual_heat(self.case, years, self.calendar.start, self.calendar.days)
        return with_look_ahead(self.operation, seasons, expected_heat)

    def _usual_years(self, members: Members) -> list[int]:
        """Choose the years whose heat the look-ahead expects.

        They are the policy's, or else those that the members were made from. If none of them is on
        record, the whole record is used.
        """
        years_on_record = history(self.case).years.tolist()
        wanted = self.policy.usual_years or members.years or ()
        years = [year for year in wanted if year in years_on_record]
        return years if years else years_on_record

    def run(
        self, members: Members, engine: Engine = "simpy", log: list[Event] | None = None
    ) -> tuple[ByMember, ByMember]:
        """Simulate members, and give their figures by site and their series.

        Only SimPy adds its events to `log`.
        """
        case = self.case
        blank_seasons = self.seasons(members)
        op, seasons = with_plan(case, self.calendar, self.operation, blank_seasons, self.decided)
        if log is not None:
            op, seasons = _with_event_log(op, seasons)

        figures, extra_series = self.run_seasons_with_plan(members, op, seasons, engine, log)
        series = series_of(case, op, seasons) if case.has_lots else {}
        return figures, series | extra_series

    def run_seasons_with_plan(
        self,
        members: Members,
        op: Operation,
        seasons: Seasons,
        engine: Engine,
        log: list[Event] | None = None,
        amend: Amend | None = None,
    ) -> tuple[ByMember, ByMember]:
        """Simulate seasons that already hold a plan, which fills their ledger.

        Return the figures as (member, site), and any series that the ledger does not hold. In SimPy
        only, events are added to `log`, and `amend` may change the look-ahead's orders each
        morning.
        """
        extra_series: ByMember = {}
        if engine == "compiled":
            run_seasons(op, seasons)
        else:
            extra_series = run_events(
                self.case,
                self.calendar,
                op,
                seasons,
                members,
                decided=self.decided,
                policy=self.policy,
                seed=self.seed,
                known=self.known,
                reach=self.reach,
                log=log,
                amend=amend,
            )
        # A nursery's figures per day leave out its warm-up.
        counted_days = extra_series.pop("counted_days", seasons.days)
        return figures_of(self.case, self.calendar, op, seasons, counted_days), extra_series


def _with_event_log(op: Operation, seasons: Seasons) -> tuple[Operation, Seasons]:
    """Give the ledger space for all the events that one call of a rule can note."""
    terms = op.terms.copy()
    terms["trades"] = terms["has_market"]  # so that each sale is an event
    most_events = MOST_EVENTS_EACH * (len(op.lots) + len(seasons.state.stock)) + len(op.contracts)
    ledger = replace(seasons.ledger, log=LoggedEvent.table(most_events))
    return replace(op, terms=terms), replace(seasons, ledger=ledger)
