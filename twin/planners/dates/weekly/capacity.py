"""Sajid and Hu's planners: fewest harvest weeks at a fixed capacity, and least capacity."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.plan import Plan
from twin.case.policy import Policy
from twin.chain.support import unsupported
from twin.errors import InputError, some
from twin.planners.claims import Scope
from twin.planners.dates.scope import HIDDEN_BY_ONE_SEASON, WEEK_TABLE
from twin.planners.dates.weekly.annealing import Cooling, anneal
from twin.planners.dates.weekly.model import SLACK, Answer, Goal, solve_weeks
from twin.planners.dates.weekly.options import Options, harvestable
from twin.planners.dates.weekly.packing import Tariff, pack
from twin.planners.dates.weekly.plans import choice_in, plan_of_answers, plan_of_choices
from twin.planners.dates.weekly.table import Prices, SiteTable, site_tables
from twin.planners.protocol import Effort, Level, OneSeason, status_of
from twin.weather.seasons import mean_behind

LOSS_PRICE = 10.0  # against 1 for a unit of peak, so that no lot is lost to lower a peak


class MinWeeks(OneSeason):
    """Fewest harvest weeks. If the capacity is too small: least extra, its weeks, then fewest."""

    def scope(self, case: Case, policy: Policy) -> Scope:
        blind = unsupported(case, policy, WEEK_TABLE - HIDDEN_BY_ONE_SEASON)
        return Scope(blind, not blind, own_measure=lambda r: float(r["harvest_weeks"].sum()))

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        sites = harvestable(case, weather)
        solved = effort.each(lambda options: _within_capacity(options, effort), sites)
        notes, needs, exact = [], {}, self.scope(case, effort.policy).bound_holds
        plan = plan_of_answers(case, effort.policy, sites, [answer for answer, _ in solved])
        for options, (_, proved) in zip(sites, solved):
            table = options.table
            extra = table.loads(choice_in(table, plan))[0, :-1] - table.prices.capacity
            weeks = {
                str(d): float(e) for d, e in zip(table.calendar.week_starts, extra) if e > SLACK
            }
            if weeks:
                needs[table.site] = weeks
                verdict = (
                    "is too small" if proved and exact else "was too small for every plan tried"
                )
                listed = some((f"{week}: {amount:,.0f}" for week, amount in weeks.items()), 60)
                notes.append(
                    f"Site {table.site}'s capacity {verdict}. Extra {case.spec.unit} are needed "
                    f"in the weeks from {listed}."
                )
        if needs:  # the count of weeks is then the least only for those extras
            plan = replace(plan, bound=None)
        return replace(plan, notes=tuple(notes), details={"extra_capacity": needs})


class MinCapacity(OneSeason):
    """Least weekly capacity, then fewest weeks; or enough for a share of seasons, `confidence`."""

    confidence: Level | None = None

    @property
    def on_one_season(self) -> bool:
        return self.confidence is None

    @property
    def share_of_members_searched(self) -> float:
        return 0 if self.on_one_season else 0.5

    def scope(self, case: Case, policy: Policy) -> Scope:
        hidden = HIDDEN_BY_ONE_SEASON if self.on_one_season else {"planting by heat"}
        blind = unsupported(case, policy, WEEK_TABLE - hidden)
        return Scope(
            blind,
            not blind,
            own_measure=lambda results: float(results["harvest"].max("week").sum()),
            measurable=self.on_one_season,
        )

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        if self.confidence:
            plan, needs = _for_most_seasons(case, weather, self.confidence, effort)
            when = f"in {self.confidence:.0%} of seasons"
        else:
            sites = harvestable(case, weather)
            answers = effort.each(lambda options: _least_capacity(options, effort), sites)
            plan, when = (
                plan_of_answers(case, effort.policy, sites, answers),
                "in the planned season",
            )
            needs = {
                o.table.site: float(o.table.loads(choice_in(o.table, plan))[0, :-1].max())
                for o in sites
            }
        notes = tuple(
            f"Site {site} needs {math.ceil(need):,} {case.spec.unit} a week to be enough {when}."
            for site, need in needs.items()
        )
        return replace(plan, notes=(*notes, *plan.notes), details={"capacity": needs})


def _fewest_weeks(
    options: Options, limit: np.ndarray | float, effort: Effort, start: np.ndarray | None = None
) -> Answer:
    goal = Goal(limit, Tariff(week=1), limit)
    best = solve_weeks(options, goal, effort.part(0.7), start)
    if best.assignment is None:
        return best
    if status_of(best.value, best.bound) != "optimal":
        # Weeks that must be full to the last unit can seldom be packed so a second time.
        rest = _without_full_weeks(options, best.assignment, limit)
        best = replace(solve_weeks(rest, goal, effort, best.assignment), bound=best.bound)
    return _levelled(options, goal, best, effort.rng("levelling", options.table.site))


def _without_full_weeks(
    options: Options, assignment: np.ndarray, limit: np.ndarray | float
) -> Options:
    """Lots in a full week can only stay there, and no other can enter it."""
    full = np.append(options.loads(assignment)[:-1] >= limit - SLACK, False)
    own = assignment[:, None] == np.arange(len(full))
    return replace(options, day=np.where(own | ~(full | full[assignment, None]), options.day, -1))


def _levelled(options: Options, goal: Goal, answer: Answer, rng: np.random.Generator) -> Answer:
    """In the same weeks, share the spare room among several, so that none is nearly empty."""
    assert answer.assignment is not None
    loads, size = options.loads(answer.assignment), options.quantity.mean()
    if not 0 < (top := np.max(goal.limit)) < math.inf:
        return answer
    # Slight beside the price of an excess, and cool, so that tight weeks stay packed.
    tariff = Tariff(waste=10, square=0.1 / top, miss=size**0.5 / 20)
    found = pack(
        options, answer.assignment, goal.limit, tariff, rng, open_weeks=loads > 0,
        sweeps=500, hottest=1e-4, coldest=1e-5,
    )  # fmt: skip
    value = goal.value(options.loads(found))
    return replace(answer, assignment=found, value=value) if value <= answer.value else answer


def _least_peak(options: Options, effort: Effort) -> Answer:
    return solve_weeks(
        options, Goal(0, Tariff(), peak=True), effort, options.allowed.argmax(axis=1)
    )


def _within_capacity(options: Options, effort: Effort) -> tuple[Answer, bool]:
    """The answer, and whether the capacity is proved too small."""
    capacity = options.table.prices.capacity
    plain = _fewest_weeks(options, capacity, effort.part(0.4))
    if plain.assignment is not None:
        return plain, False
    peak = _least_peak(options, effort.part(0.3))
    goal = Goal(capacity, Tariff(waste=1), max(peak.value, capacity))
    extras = solve_weeks(options, goal, effort.part(0.5), peak.assignment)
    assert extras.assignment is not None
    limit = np.maximum(options.loads(extras.assignment)[:-1], capacity)
    return _fewest_weeks(options, limit, effort, extras.assignment), plain.bound == math.inf


def _least_capacity(options: Options, effort: Effort) -> Answer:
    peak = _least_peak(options, effort.part(0.5))
    fewest = _fewest_weeks(options, peak.value, effort, peak.assignment)
    assert fewest.assignment is not None
    return Answer(fewest.assignment, float(options.loads(fewest.assignment)[:-1].max()), peak.bound)


def _for_most_seasons(
    case: Case, weather: xr.Dataset, confidence: float, effort: Effort
) -> tuple[Plan, dict[str, float]]:
    """Plan on half the members. The other half, unseen, say what capacity that plan needs."""
    if weather.sizes["member"] < 2 / (1 - confidence) - 1e-9:
        raise InputError(
            f"a confidence of {confidence:g} needs {math.ceil(2 / (1 - confidence) - 1e-9)} "
            f"members, but there are {weather.sizes['member']}; sample more"
        )
    harvestable(case, mean_behind(case, weather))
    halves = [weather.isel(member=slice(i, None, 2)) for i in (0, 1)]
    seen, unseen = (site_tables(case, half, effort.policy, seed=effort.seed) for half in halves)

    def enough(table: SiteTable, choice: np.ndarray) -> float:
        peaks = table.loads(choice)[:, :-1].max(axis=1)
        return float(np.quantile(peaks, confidence, method="higher"))

    def lost(table: SiteTable, choice: np.ndarray) -> float:
        return float(table.loads(choice)[:, -1].mean())

    def score(table: SiteTable, choice: np.ndarray) -> float:
        return enough(table, choice) + LOSS_PRICE * lost(table, choice)

    choices, rounds = [table.window // 2 for table in seen], 3
    for done in range(rounds):
        # Price what rises above a typical season's peak, so that the high weeks are shaved.
        levels = [np.quantile(t.loads(c)[:, :-1].max(axis=1), 0.25) for t, c in zip(seen, choices)]
        trials = [
            replace(t, prices=Prices(0.9 * level, LOSS_PRICE, 0.0, t.quantity.sum() + 1, 1.0))
            for t, level in zip(seen, levels)
        ]
        cooling = Cooling(100, hottest=0.002 / LOSS_PRICE, coldest=1e-5 / LOSS_PRICE)
        found = anneal(trials, choices, cooling, effort.part(1 / (rounds - done)))
        choices = [min(pair, key=partial(score, t)) for t, *pair in zip(seen, choices, found)]
    plan = plan_of_choices(case, effort.policy, seen, choices)
    choices = [choice_in(table, plan) for table in seen]
    needs = {table.site: enough(table, choice) for table, choice in zip(unseen, choices)}
    plan = replace(plan, objective=sum(needs.values()))
    if loss := sum(lost(table, choice) for table, choice in zip(unseen, choices)):
        note = f"On average {loss:,.1f} {case.spec.unit} are lost in the field, and need no room."
        plan = replace(plan, notes=(note,))
    return plan, needs
