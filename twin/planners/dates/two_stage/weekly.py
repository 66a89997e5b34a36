"""The two-stage model of planting dates under the plain rules, and a lower bound on it.

Variables: in the first stage, a binary pick for each lot and day of its window. In the second, for
each member, site and week: whether the week is open, the room rented, and the crop wasted.

Constraints: each lot picks one day, which sets its harvest week in every member. Crop ripens only
in an open week. A week's load is at most its capacity, plus what it rents and wastes, and rent has
a limit.

Objective: the least cost of open weeks, rent, and wasted or lost crop, as a mean over the members
that is blended with its MAD or CVaR.

A small case is solved whole. A large one is improved in parts, each of which frees a few lots and
holds the others fixed. A Lagrangian relaxation gives a bound at any size.

There is one week table for each site. As in those tables, a *choice* here is an array that gives
each of the site's lots a day of its window, counted from the window's first. A week's *load* is the
crop that ripens in it, and the week numbered `table.weeks` holds the crop that is lost.
"""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from twin.common.risk import weighted_risk
from twin.compiling.kernels import kernel
from twin.planners.dates.two_stage.objective import Terms, define_objective, weight_on_mean
from twin.planners.dates.weekly.table import SiteTable, WeekChanges, total_costs
from twin.planners.protocol import Effort, RiskSettings
from twin.solver import LinearModel, Solution, Variable, summed

WHOLE_UP_TO = 12_000  # the most days of all windows × members for which all lots are solved at once
WHOLE_NODES_FACTOR = 50  # a model that is solved whole gets so many times the nodes of a part
LOTS_A_PART = 12  # the lots that a part frees at each site
NEARBY_DAYS = 2  # how far a freed lot may move, either way
BOUND_STEPS = 300  # of the subgradient search for the Lagrangian bound
PATIENCE_STEPS = 3  # without a better bound, after which each step is shorter than the last
FIRST_STEP_SCALE = 0.5  # times the step that would close the gap to the target
STEP_DECAY = 0.85  # each such shorter step, as a share of the last
BOUND_TIME_SHARE = 0.3  # of the time left
LEAST_LOAD = 1e-7  # in the crop's unit; a smaller load is rounding error

# By (site, lot): the days of its window from which a free lot may choose.
FreeDays = dict[tuple[int, int], np.ndarray]


def solve_by_weeks(
    tables: list[SiteTable],
    choices: list[np.ndarray],
    risk: RiskSettings,
    effort: Effort,
    *,
    parts: int,
    nodes: int,
) -> tuple[list[np.ndarray], float]:
    """Find choices that are no worse than those given, and a bound on the objective.

    A large case is improved in `parts` rounds, with at most `nodes` of branching in each.
    """

    def score(candidate: list[np.ndarray]) -> float:
        """Score by the week table, which is exact. The solver's objective may be too low."""
        costs = total_costs(tables, candidate)
        return weighted_risk(costs, risk.risk, risk.risk_weight, risk.cvar_level)

    best_score = score(choices)
    bound = _bound_on_mean(tables, choices, effort.part(BOUND_TIME_SHARE)) * weight_on_mean(risk)

    whole = sum(table.window.sum() for table in tables) * tables[0].members <= WHOLE_UP_TO
    rounds = 1 if whole else parts
    node_limit = nodes * WHOLE_NODES_FACTOR if whole else nodes
    if not rounds:
        return choices, bound

    rng = effort.rng("parts")
    for _ in effort.steps(rounds, "Solving"):
        free_days = _free_all_lots(tables) if whole else _free_neighbours(tables, choices, rng)
        candidate, solution = _solve_free_lots(tables, choices, free_days, risk, effort, node_limit)
        if solution.found:
            candidate_score = score(candidate)
            if candidate_score < best_score:
                choices = candidate
                best_score = candidate_score
        if whole:
            solver_bound = solution.bound if solution.bound else 0
            return choices, max(bound, solver_bound)
    return choices, bound


def _free_all_lots(tables: list[SiteTable]) -> FreeDays:
    return {
        (site, lot): np.arange(window_days)
        for site, table in enumerate(tables)
        for lot, window_days in enumerate(table.window)
    }


def _free_neighbours(
    tables: list[SiteTable], choices: list[np.ndarray], rng: np.random.Generator
) -> FreeDays:
    """At each site, let some lots that ripen at about the same time move by a few days."""
    free_days = {}
    for site, (table, choice) in enumerate(zip(tables, choices)):
        mean_weeks = table.harvest_weeks(choice).mean(axis=1)
        centre_week = rng.choice(mean_weeks)
        # Up to a week of noise varies the lots that are freed together.
        distance = np.abs(mean_weeks - centre_week) + rng.random(len(mean_weeks))
        for lot in np.argsort(distance)[:LOTS_A_PART].tolist():
            days = choice[lot] + np.arange(-NEARBY_DAYS, NEARBY_DAYS + 1)
            free_days[site, lot] = days[(days >= 0) & (days < table.window[lot])]
    return free_days


def _solve_free_lots(
    tables: list[SiteTable],
    choices: list[np.ndarray],
    free_days: FreeDays,
    risk: RiskSettings,
    effort: Effort,
    nodes: int,
) -> tuple[list[np.ndarray], Solution]:
    """Decide the free lots again, starting from `choices`, with all others fixed."""
    programme = _WeeklyProgramme(tables[0].members)
    for site, (table, choice) in enumerate(zip(tables, choices)):
        days_by_lot = {lot: days for (lot_site, lot), days in free_days.items() if lot_site == site}
        programme.add_site(site, table, choice, days_by_lot)

    objective = define_objective(programme.lp, programme.member_costs, risk)
    solution = programme.lp.minimise(
        objective, start=programme.start_values, nodes=nodes, seconds=effort.seconds_left
    )

    new_choices = [choice.copy() for choice in choices]
    if solution.found:
        for (site, lot), pick_by_day in programme.picks.items():
            new_choices[site][lot] = max(
                pick_by_day, key=lambda day: solution.value(pick_by_day[day])
            )
    return new_choices, solution


@dataclass
class _Supply:
    """What may ripen at a site. Arrays and keys are by (member, week)."""

    starting_loads: np.ndarray  # of all lots, in the starting plan
    fixed_loads: np.ndarray  # of the lots that are not free
    most_free_loads: np.ndarray  # the most that the free lots can add
    # The load that the free lots' picks bring.
    free_terms: dict[tuple[int, int], Terms] = field(default_factory=lambda: defaultdict(list))


class _WeeklyProgramme:
    """The programme for some free lots, while it is built site by site."""

    def __init__(self, members: int) -> None:
        self.lp = LinearModel()
        self.one = self.lp.variable(low=1, high=1)  # carries the constant terms
        self.member_costs: list[Terms] = [[] for _ in range(members)]
        self.picks: dict[tuple[int, int], dict[int, Variable]] = {}  # by (site, lot), then by day
        self.start_values: dict[Variable, float] = {}

    def add_site(
        self, site: int, table: SiteTable, choice: np.ndarray, days_by_lot: dict[int, np.ndarray]
    ) -> None:
        """Add the picks of a site's free lots, and the site's second stage in each member."""
        supply = self._add_first_stage(site, table, choice, days_by_lot)
        for member in range(len(self.member_costs)):
            self._add_second_stage(table, supply, member)

    def _add_first_stage(
        self, site: int, table: SiteTable, choice: np.ndarray, days_by_lot: dict[int, np.ndarray]
    ) -> _Supply:
        """Add a pick for each day that a free lot may take, and give the loads that can result."""
        starting_weeks = table.harvest_weeks(choice)
        loads = table.loads(choice)
        supply = _Supply(loads, fixed_loads=loads.copy(), most_free_loads=np.zeros_like(loads))
        members = np.arange(table.members)

        for lot, free_days in days_by_lot.items():
            size = table.quantity[lot]
            weeks_by_day = table.weeks_by_day(lot)
            supply.fixed_loads[members, starting_weeks[lot]] -= size

            # Days that give the same week in every member need one pick. The starting day is
            # listed first, so that it stands for its equals.
            days = np.append(choice[lot], free_days)
            _, first_indices = np.unique(weeks_by_day[days], axis=0, return_index=True)
            days = days[np.sort(first_indices)]

            pick_by_day = {int(day): self.lp.integer() for day in days}
            self.picks[site, lot] = pick_by_day
            self.lp.equal(summed(pick_by_day.values()), 1)
            for day, pick in pick_by_day.items():
                self.start_values[pick] = float(day == choice[lot])
                for member, week in enumerate(weeks_by_day[day].tolist()):
                    supply.free_terms[member, week].append((pick, size))
            # NumPy's `+=` adds only once to a cell that is indexed several times, as wanted here.
            supply.most_free_loads[members, weeks_by_day[days]] += size

        supply.fixed_loads[supply.fixed_loads < LEAST_LOAD] = 0  # rounding error must open no week
        return supply

    def _add_second_stage(self, table: SiteTable, supply: _Supply, member: int) -> None:
        """Add a site's open weeks, rent and waste in one member, and their costs."""
        lp = self.lp
        prices = table.prices
        cost = self.member_costs[member]
        fixed_loads = supply.fixed_loads[member]
        most_loads = fixed_loads + supply.most_free_loads[member]

        def load_in(week: int) -> Terms:
            return [(self.one, fixed_loads[week]), *supply.free_terms.get((member, week), [])]

        lost_week = table.weeks
        cost += [(variable, prices.waste * size) for variable, size in load_in(lost_week)]

        for week in np.flatnonzero(most_loads[:lost_week] > 0).tolist():
            load = load_in(week)
            if not prices.week or fixed_loads[week] > 0:  # opening is free, or cannot be avoided
                is_open = lp.variable(low=1, high=1)
            else:
                is_open = lp.integer()
                self.start_values[is_open] = float(supply.starting_loads[member, week] > 0)
                lp.at_most([*load, (is_open, -most_loads[week])], 0)
            cost.append((is_open, prices.week))

            if most_loads[week] > prices.capacity:
                rented = lp.variable(high=prices.rent_limit)
                wasted = lp.variable()
                lp.at_most([*load, (is_open, -prices.capacity), (rented, -1), (wasted, -1)], 0)
                cost += [(rented, prices.rent), (wasted, prices.waste)]


def _bound_on_mean(tables: list[SiteTable], choices: list[np.ndarray], effort: Effort) -> float:
    """Sum the sites' lower bounds. Each site's search aims at the mean cost of its choice."""

    def bound_of(site: int) -> float:
        target = tables[site].costs(choices[site]).mean()
        return lower_bound(tables[site], target, BOUND_STEPS, effort)

    return sum(effort.each(bound_of, range(len(tables))))


def lower_bound(table: SiteTable, target: float, steps: int, effort: Effort) -> float:
    """Find a Lagrangian bound on the site's mean cost, which is valid after any step.

    Each member's week has a price for taking in a unit. Each lot then picks its cheapest day alone,
    and each week earns the most that it can by opening or not. Subgradient steps raise the prices
    where more ripens than is taken in. `target`, the cost of some plan, sets the steps' size.
    """
    prices = table.prices
    rent = min(prices.rent, prices.waste)
    first_price = min(prices.week / max(prices.capacity, 1e-9), prices.waste)
    intake_prices = np.full((table.members, table.weeks), first_price)
    loss_prices = np.full((table.members, 1), prices.waste)

    best_bound = 0.0
    step_scale = FIRST_STEP_SCALE
    direction = np.zeros_like(intake_prices)
    stalled_steps = 0
    for _ in effort.steps(steps, "Bounding"):
        # Solve the lots' problems and the weeks' problems at these prices.
        unit_prices = np.append(intake_prices, loss_prices, axis=1)
        loads = table.loads(_cheapest_days(table.changes, table.window, unit_prices))
        intake = prices.capacity + prices.rent_limit * (intake_prices > rent)
        earnings = intake_prices * intake - rent * (intake - prices.capacity) - prices.week
        bound = ((loads * unit_prices).sum() - np.maximum(earnings, 0).sum()) / table.members

        if bound > best_bound:
            best_bound = bound
            stalled_steps = 0
        else:
            stalled_steps += 1
        if stalled_steps > PATIENCE_STEPS:
            step_scale *= STEP_DECAY

        # Step along the smoothed subgradient, keeping each price between zero and that of waste.
        subgradient = loads[:, : table.weeks] - np.where(earnings > 0, intake, 0)
        held_at_zero = (intake_prices <= 0) & (subgradient < 0)
        held_at_waste = (intake_prices >= prices.waste) & (subgradient > 0)
        subgradient[held_at_zero | held_at_waste] = 0
        direction = 0.7 * direction + 0.3 * subgradient
        squared_length = max((subgradient**2).sum(), 1e-12)
        step = step_scale * max(target - bound, 0) * table.members / squared_length
        intake_prices = np.clip(intake_prices + step * direction, 0, prices.waste)
    return float(best_bound)


@kernel(allocates=True)
def _cheapest_days(changes: WeekChanges, window: np.ndarray, unit_prices: np.ndarray) -> np.ndarray:
    """Give each lot the day whose harvest weeks have the least price, summed over the members.

    `changes` lists for each lot, member after member, the days of its window on which its harvest
    week changes. `window` is each window's length, and `unit_prices` is by (member, week).
    """
    choice = np.empty(len(window), np.int64)
    for lot in range(len(window)):
        rise_by_day = np.zeros(window[lot])  # from the day before
        member = -1
        previous_price = 0.0
        for i in range(changes.first[lot], changes.first[lot + 1]):
            if changes.day[i] == 0:  # the next member's changes begin
                member += 1
                previous_price = 0.0
            price = unit_prices[member, changes.week[i]]
            rise_by_day[changes.day[i]] += price - previous_price
            previous_price = price
        choice[lot] = np.argmin(np.cumsum(rise_by_day))
    return choice
