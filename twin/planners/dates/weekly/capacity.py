"""Sajid and Hu's planners: the fewest harvest weeks at a fixed capacity, and the least capacity.

Both give every lot a harvest week in one season, site by site, by solving the model of `model.py`
for a series of goals. Each goal keeps what the one before it achieved.

- `MinWeeks` minimises the number of used weeks, with each week's load within the capacity. If that
  is impossible, it minimises the peak, then the total load above the capacity, and then the weeks.
- `MinCapacity` minimises the peak, and then the weeks. With a confidence, it instead anneals the
  planting days over many members, to lower that quantile of the season's peak.

A week's *load* is the quantity that ripens in it, and the *peak* is the largest load. An array of
loads ends with an extra week, for the crop that is lost in the field. An *assignment* is a week for
each lot, and `options` holds the weeks that each lot can reach. A lot's *offset* is the number of
days from the start of its window to its planting.

A `Tariff` prices a week: `Tariff(week=1)` counts the weeks in use, and `Tariff(waste=1)` sums the
load above the capacity.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.plan import Plan
from twin.case.policy import Policy
from twin.chain.support import unsupported
from twin.errors import InputError, format_names
from twin.planners.claims import Scope
from twin.planners.dates.scope import HIDDEN_BY_ONE_SEASON, WEEK_TABLE_PARTS
from twin.planners.dates.weekly.annealing import Cooling, anneal
from twin.planners.dates.weekly.model import LOAD_TOLERANCE, WeekGoal, WeekSolution, solve_weeks
from twin.planners.dates.weekly.options import NO_DAY, WeekOptions, harvestable_options
from twin.planners.dates.weekly.packing import Tariff, pack
from twin.planners.dates.weekly.plans import offsets_in, plan_of_offsets, plan_of_solutions
from twin.planners.dates.weekly.table import Prices, SiteTable, site_tables
from twin.planners.protocol import Effort, Level, OneSeasonPlanner, optimality_status
from twin.weather.seasons import mean_season_of

LOSS_PRICE = 10.0  # against 1 for a unit of peak, so that no lot is lost to lower a peak
MOST_WEEKS_IN_A_NOTE = 60
# *Shaving* lowers the peaks of many members, by annealing with a charge on high loads. The charge
# starts at a share of the peak that is at a low quantile of the members' peaks.
SHAVING_QUANTILE = 0.25
SHAVING_LEVEL_SHARE = 0.9
SHAVING_ROUNDS = 3
SHAVING_COOLING = Cooling(sweeps=100, hottest=0.002 / LOSS_PRICE, coldest=1e-5 / LOSS_PRICE)


class MinWeeks(OneSeasonPlanner):
    """The planner of the fewest harvest weeks.

    If the capacity is too small, it finds the least extra capacity, then the weeks that need the
    extra, and then the fewest weeks.
    """

    def scope(self, case: Case, policy: Policy) -> Scope:
        blind_to = unsupported(case, policy, WEEK_TABLE_PARTS - HIDDEN_BY_ONE_SEASON)
        return Scope(
            blind_to=blind_to,
            bound_holds=not blind_to,
            custom_objective=lambda results: float(results["harvest_weeks"].sum()),
        )

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        sites = harvestable_options(case, weather)
        fits = effort.each(lambda options: _fit_to_capacity(options, effort), sites)
        model_is_exact = self.scope(case, effort.policy).bound_holds
        plan = plan_of_solutions(case, effort.policy, sites, [fit.solution for fit in fits])

        notes = []
        extra_capacity = {}
        for options, fit in zip(sites, fits):
            site = options.table.site
            extra_by_week = _extra_by_week(options.table, plan)
            if extra_by_week:
                extra_capacity[site] = extra_by_week
                is_proved = fit.proved_too_small and model_is_exact
                notes.append(_extra_capacity_note(case, site, extra_by_week, is_proved))

        if extra_capacity:  # the count of weeks is then the least only for those extras
            plan = replace(plan, bound=None)
        return replace(plan, notes=tuple(notes), details={"extra_capacity": extra_capacity})


class MinCapacity(OneSeasonPlanner):
    """The planner of the least weekly capacity, and then the fewest weeks.

    With `confidence`, it finds a capacity that is enough in that share of seasons.
    """

    confidence: Level | None = None

    @property
    def on_one_season(self) -> bool:
        return self.confidence is None

    @property
    def share_of_members_searched(self) -> float:
        """The share of members annealed on, for refusing a search that is too large."""
        return 0 if self.on_one_season else 0.5  # the other half measure the capacity

    def scope(self, case: Case, policy: Policy) -> Scope:
        unweighed_parts = HIDDEN_BY_ONE_SEASON if self.on_one_season else {"planting by heat"}
        blind_to = unsupported(case, policy, WEEK_TABLE_PARTS - unweighed_parts)
        return Scope(
            blind_to=blind_to,
            bound_holds=not blind_to,
            custom_objective=lambda results: float(results["harvest"].max("week").sum()),
            measurable=self.on_one_season,
        )

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        if self.confidence:
            plan, capacities = _plan_for_most_seasons(case, weather, self.confidence, effort)
            when = f"in {self.confidence:.0%} of seasons"
        else:
            plan, capacities = _plan_for_one_season(case, weather, effort)
            when = "in the planned season"

        notes = tuple(
            f"Site {site} needs {math.ceil(need):,} {case.spec.unit} a week to be enough {when}."
            for site, need in capacities.items()
        )
        return replace(plan, notes=(*notes, *plan.notes), details={"capacity": capacities})


class _CapacityFit(NamedTuple):
    """A site's solution in the fewest weeks, and whether none can keep within its capacity."""

    solution: WeekSolution
    proved_too_small: bool


def _fit_to_capacity(options: WeekOptions, effort: Effort) -> _CapacityFit:
    """Find the fewest weeks within the site's capacity, or else within the least extra."""
    capacity = options.table.prices.capacity
    within_capacity = _fewest_weeks(options, capacity, effort.part(share=0.4))
    if within_capacity.assignment is not None:
        return _CapacityFit(within_capacity, proved_too_small=False)

    peak = _least_peak(options, effort.part(share=0.3))
    excess_goal = WeekGoal(capacity, Tariff(waste=1), limit=max(peak.value, capacity))
    least_excess = solve_weeks(options, excess_goal, effort.part(share=0.5), peak.assignment)
    assert least_excess.assignment is not None

    raised_limit = np.maximum(options.loads(least_excess.assignment)[:-1], capacity)
    solution = _fewest_weeks(options, raised_limit, effort, least_excess.assignment)
    # An infinite bound means that the solver proved that no assignment fits the capacity.
    return _CapacityFit(solution, proved_too_small=within_capacity.bound == math.inf)


def _extra_by_week(table: SiteTable, plan: Plan) -> dict[str, float]:
    """Give the load above the capacity, by the first date of each week that has any."""
    weekly_loads = table.loads(offsets_in(table, plan))[0, :-1]  # in the only member
    extras = weekly_loads - table.prices.capacity
    return {
        str(week_start): float(extra)
        for week_start, extra in zip(table.calendar.week_starts, extras)
        if extra > LOAD_TOLERANCE
    }


def _extra_capacity_note(
    case: Case, site: str, extra_by_week: dict[str, float], is_proved: bool
) -> str:
    verdict = "is too small" if is_proved else "was too small for every plan tried"
    weeks = (f"{week}: {amount:,.0f}" for week, amount in extra_by_week.items())
    return (
        f"Site {site}'s capacity {verdict}. Extra {case.spec.unit} are needed "
        f"in the weeks from {format_names(weeks, MOST_WEEKS_IN_A_NOTE)}."
    )


def _fewest_weeks(
    options: WeekOptions, limit: np.ndarray | float, effort: Effort, start: np.ndarray | None = None
) -> WeekSolution:
    """Use as few weeks as possible, with no week's load above its limit."""
    goal = WeekGoal(capacity=limit, tariff=Tariff(week=1), limit=limit)
    best = solve_weeks(options, goal, effort.part(share=0.7), start)
    if best.assignment is None:
        return best

    if optimality_status(best.value, best.bound) != "optimal":
        # Weeks that must be full to the last unit can seldom be packed so a second time.
        narrowed = _with_full_weeks_frozen(options, best.assignment, limit)
        best = replace(solve_weeks(narrowed, goal, effort, best.assignment), bound=best.bound)
    return _level_loads(options, goal, best, effort.rng("levelling", options.table.site))


def _with_full_weeks_frozen(
    options: WeekOptions, assignment: np.ndarray, limit: np.ndarray | float
) -> WeekOptions:
    """Narrow the options, so that no lot can leave or enter a week that is full."""
    is_full = np.append(options.loads(assignment)[:-1] >= limit - LOAD_TOLERANCE, False)
    stays = assignment[:, None] == np.arange(len(is_full))
    touches_full_week = is_full | is_full[assignment, None]
    return replace(options, day=np.where(stays | ~touches_full_week, options.day, NO_DAY))


def _level_loads(
    options: WeekOptions, goal: WeekGoal, solution: WeekSolution, rng: np.random.Generator
) -> WeekSolution:
    """Share the spare room among several of the solution's weeks, so that none is nearly empty."""
    assert solution.assignment is not None
    highest_limit = np.max(goal.limit)
    if not 0 < highest_limit < math.inf:
        return solution

    # A load below the limit costs little beside a load above it, and the temperatures are low, so
    # that weeks which only just fit stay as they are. `square` and `miss` price the square and the
    # root of the gap between a week's load and its limit.
    lot_size = options.quantity.mean()
    tariff = Tariff(waste=10, square=0.1 / highest_limit, miss=lot_size**0.5 / 20)
    levelled = pack(
        options,
        solution.assignment,
        goal.limit,
        tariff,
        rng,
        open_weeks=options.loads(solution.assignment) > 0,
        sweeps=500,
        hottest=1e-4,
        coldest=1e-5,
    )
    value = goal.value(options.loads(levelled))
    if value <= solution.value:
        return replace(solution, assignment=levelled, value=value)
    return solution


def _least_peak(options: WeekOptions, effort: Effort) -> WeekSolution:
    earliest_weeks = options.allowed.argmax(axis=1)
    return solve_weeks(
        options, WeekGoal(capacity=0, tariff=Tariff(), peak=True), effort, earliest_weeks
    )


def _least_capacity(options: WeekOptions, effort: Effort) -> WeekSolution:
    """Find the least peak, and then the fewest weeks under it. The solution's value is its peak."""
    peak = _least_peak(options, effort.part(share=0.5))
    assignment = _fewest_weeks(options, peak.value, effort, peak.assignment).assignment
    assert assignment is not None
    return WeekSolution(assignment, float(options.loads(assignment)[:-1].max()), peak.bound)


def _plan_for_one_season(
    case: Case, season: xr.Dataset, effort: Effort
) -> tuple[Plan, dict[str, float]]:
    """Give the plan of least capacity, and the capacity that it needs at each site."""
    sites = harvestable_options(case, season)
    solutions = effort.each(lambda options: _least_capacity(options, effort), sites)
    plan = plan_of_solutions(case, effort.policy, sites, solutions)
    tables = [options.table for options in sites]
    return plan, {table.site: float(_peaks(table, offsets_in(table, plan))[0]) for table in tables}


def _plan_for_most_seasons(
    case: Case, weather: xr.Dataset, confidence: float, effort: Effort
) -> tuple[Plan, dict[str, float]]:
    """Plan on half the members, and read from the unseen half the capacity that each site needs."""
    members_needed = 2 / (1 - confidence) - 1e-9  # so that each half has a member in the tail
    if weather.sizes["member"] < members_needed:
        raise InputError(
            f"a confidence of {confidence:g} needs {math.ceil(members_needed)} members, but there "
            f"are {weather.sizes['member']}",
            fix="sample more",
        )
    harvestable_options(case, mean_season_of(case, weather))  # refuses lots that cannot ripen

    even_members = weather.isel(member=slice(0, None, 2))
    odd_members = weather.isel(member=slice(1, None, 2))
    seen = site_tables(case, even_members, effort.policy, seed=effort.seed)
    unseen = site_tables(case, odd_members, effort.policy, seed=effort.seed)
    plan = plan_of_offsets(case, effort.policy, seen, _shave_peaks(seen, confidence, effort))

    offsets_by_site = [offsets_in(table, plan) for table in seen]
    capacities = {
        table.site: _capacity_needed(table, offsets, confidence)
        for table, offsets in zip(unseen, offsets_by_site)
    }
    plan = replace(plan, objective=sum(capacities.values()))
    loss = sum(_mean_loss(table, offsets) for table, offsets in zip(unseen, offsets_by_site))
    if loss:
        note = f"On average {loss:,.1f} {case.spec.unit} are lost in the field, and need no room."
        plan = replace(plan, notes=(note,))
    return plan, capacities


def _shave_peaks(tables: list[SiteTable], confidence: float, effort: Effort) -> list[np.ndarray]:
    """Anneal from mid-window in rounds. A site keeps a round's result only if that is better."""

    def score(table: SiteTable, offsets: np.ndarray) -> float:
        return _capacity_needed(table, offsets, confidence) + LOSS_PRICE * _mean_loss(
            table, offsets
        )

    offsets_by_site = [table.window // 2 for table in tables]
    for rounds_left in range(SHAVING_ROUNDS, 0, -1):
        priced = [
            _with_peaks_priced(table, offsets) for table, offsets in zip(tables, offsets_by_site)
        ]
        annealed = anneal(priced, offsets_by_site, SHAVING_COOLING, effort.part(1 / rounds_left))
        offsets_by_site = [
            min(before, after, key=partial(score, table))
            for table, before, after in zip(tables, offsets_by_site, annealed)
        ]
    return offsets_by_site


def _with_peaks_priced(table: SiteTable, offsets: np.ndarray) -> SiteTable:
    """Copy a table with prices that charge only for high loads and for lost crop."""
    low_peak = np.quantile(_peaks(table, offsets), SHAVING_QUANTILE)
    prices = Prices(
        capacity=SHAVING_LEVEL_SHARE * low_peak,
        waste=LOSS_PRICE,
        week=0.0,
        rent_limit=table.quantity.sum() + 1,  # more than any week can need
        rent=1.0,
    )
    return replace(table, prices=prices)


def _peaks(table: SiteTable, offsets: np.ndarray) -> np.ndarray:
    """Give the largest weekly load in each member."""
    return table.loads(offsets)[:, :-1].max(axis=1)


def _capacity_needed(table: SiteTable, offsets: np.ndarray, confidence: float) -> float:
    """Give the weekly capacity that is enough in the share `confidence` of the members."""
    return float(np.quantile(_peaks(table, offsets), confidence, method="higher"))


def _mean_loss(table: SiteTable, offsets: np.ndarray) -> float:
    """Give the mean quantity that is lost in the field."""
    return float(table.loads(offsets)[:, -1].mean())
