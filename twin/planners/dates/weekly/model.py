"""The mixed-integer model of one site's harvest weeks in one season, and how it is solved at scale.

Variables: the share of each lot that ripens in each week that it can reach, or is lost; and for
each week, whether it is used, the room that it rents and the crop that it wastes.

Constraints: each lot's shares sum to one. Only a used week takes lots or rents room. A week's load
is at most its capacity, plus what it rents and wastes, and never above the goal's limit. The goal
may also limit the number of used weeks.

Objective: the least cost of used weeks, rent, and wasted or lost crop. If the goal is the peak, the
objective is instead one variable that is at least every week's load.

With lots free to split, the model is small: it picks the weeks to use and proves a bound. Packing
then fits whole lots into those weeks. Small cases are finished exactly.

A week's *load* is the quantity that ripens in it. An array of loads ends with an extra week, for
the crop that is lost in the field. An *assignment* is a week for each lot, `options` holds the
weeks that each lot can reach, and a *bundle* is the lots that can reach the same weeks.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from twin.planners.dates.weekly.options import WeekOptions
from twin.planners.dates.weekly.packing import Tariff, pack
from twin.planners.protocol import Effort, optimality_status
from twin.solver import LinearModel, Variable, summed

EXACT_UP_TO = 600  # pairs of a lot and a week; up to this many, the model is solved for whole lots
MOST_NODES = 2000  # of the solver's branch and bound
SPLIT_LOTS_GAP = 1e-4  # the gap to the bound, as a share, at which the solver stops for split lots
SOLVER_TOLERANCE = 1e-6  # a smaller difference in the solver's values is only rounding
CLOSE_ENOUGH = 1e-3  # the gap to the bound, as a share, at which packing stops
LOAD_TOLERANCE = 1e-7  # in the case's unit
PACKING_STEPS = 8e6  # lots × sweeps, where a sweep is one pass over all the lots
FEWEST_PACKING_SWEEPS = 500
MOST_PACKING_SWEEPS = 6000
# The shares of the remaining time for the first solve with split lots, and for each later one.
FIRST_SOLVE_TIME_SHARE = 0.5
LATER_SOLVE_TIME_SHARE = 0.3
# Room for whole lots beyond what split lots need, in mean lots. These are tried in turn.
WEEK_SLACKS = (0, 0.01, 0.05, 0.2, 0.5)
PEAK_SLACKS = (0, 0.003, 0.01, 0.03, 0.1, 0.3)

Terms = list[tuple[Variable, float]]  # a weighted sum of variables
Shares = dict[tuple[int, int], Variable]  # by bundle of lots and week


@dataclass(frozen=True)
class WeekGoal:
    """What to minimise: the cost by the tariff, with no week's load above its `limit`."""

    capacity: np.ndarray | float  # the load above which rent or waste is paid; it may be by week
    tariff: Tariff
    limit: np.ndarray | float = math.inf  # the load that no week may exceed; it may be by week
    most_weeks: int | None = None  # that may be used; None for any number
    peak: bool = False  # minimise the largest load instead

    def value(self, loads: np.ndarray) -> float:
        """Give the objective at these loads, which is infinite if a week is over its limit."""
        weekly_loads = loads[:-1]
        if self.peak:
            return float(weekly_loads.max())
        if (weekly_loads > self.limit + LOAD_TOLERANCE).any():
            return math.inf

        tariff = self.tariff
        used_weeks = (weekly_loads > 0).sum()
        excess = np.maximum(weekly_loads - self.capacity, 0)
        rented = np.minimum(excess, tariff.rent_limit)
        wasted = (excess - rented).sum() + loads[-1]
        return float(tariff.week * used_weeks + tariff.rent * rented.sum() + tariff.waste * wasted)


@dataclass(frozen=True)
class WeekSolution:
    """A week for each lot, with the goal's value there and a lower bound on that value."""

    assignment: np.ndarray | None  # None if none was found
    value: float
    bound: float | None  # None if none is proved; infinite if no assignment can meet the goal


def solve_weeks(
    options: WeekOptions, goal: WeekGoal, effort: Effort, start: np.ndarray | None = None
) -> WeekSolution:
    """Find a good assignment of whole lots, which is never worse than `start`."""
    rng = effort.rng("packing", options.table.site)
    relaxed = solve_model(options, goal, effort.part(FIRST_SOLVE_TIME_SHARE), whole=False)
    if relaxed.bound == math.inf:  # not even split lots can meet the goal
        return relaxed
    bound = relaxed.bound
    if bound is not None and _has_integer_values(options, goal):
        bound = math.ceil(bound - SOLVER_TOLERANCE)
    start_value = math.inf if start is None else goal.value(options.loads(start))
    best = WeekSolution(start, start_value, bound)

    # Whole lots need some slack that split lots do not: leave more until the packing fits.
    for slack in WEEK_SLACKS:
        if slack:
            tighter_goal = _with_spare_room(goal, slack * options.quantity.mean())
            relaxed = solve_model(
                options, tighter_goal, effort.part(LATER_SOLVE_TIME_SHARE), whole=False
            )
        if relaxed.assignment is not None:
            packed = _pack_whole_lots(options, goal, relaxed, bound, rng)
            best = _keep_better(options, goal, best, packed)
            if math.isfinite(best.value) and optimality_status(best.value, best.bound) == "optimal":
                return best
        if bound is not None and best.value <= bound * (1 + CLOSE_ENOUGH):
            break
        if math.isfinite(best.value) and (goal.peak or effort.seconds_left == 0):
            break

    if options.allowed.sum() <= EXACT_UP_TO:
        exact = solve_model(options, goal, effort, whole=True, start=best.assignment)
        if exact.assignment is not None:
            best = _keep_better(options, goal, best, exact.assignment)
        bounds = [proved for proved in (bound, exact.bound) if proved is not None]
        best = replace(best, bound=max(bounds, default=None))

    if not math.isfinite(best.value):
        return replace(best, assignment=None)
    return best


def _has_integer_values(options: WeekOptions, goal: WeekGoal) -> bool:
    """Say whether the goal is a count of weeks, or a peak of lots whose sizes are integers."""
    if goal.peak:
        return not (options.quantity % 1).any()
    return not goal.tariff.waste and goal.tariff.week == 1


def _with_spare_room(goal: WeekGoal, spare: float) -> WeekGoal:
    """Lower a goal's capacity and limit by the quantity `spare`."""
    return replace(goal, limit=goal.limit - spare, capacity=np.maximum(goal.capacity - spare, 0))


def _keep_better(
    options: WeekOptions, goal: WeekGoal, best: WeekSolution, assignment: np.ndarray
) -> WeekSolution:
    """Give the solution `best`, with this assignment in place of its own if that is better."""
    value = goal.value(options.loads(assignment))
    if value < best.value:
        return replace(best, assignment=assignment, value=value)
    return best


def _pack_whole_lots(
    options: WeekOptions,
    goal: WeekGoal,
    relaxed: WeekSolution,
    bound: float | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Fit whole lots to the goal, starting from the rounded solution for split lots."""
    start = relaxed.assignment
    assert start is not None
    sweeps = int(np.clip(PACKING_STEPS / len(start), FEWEST_PACKING_SWEEPS, MOST_PACKING_SWEEPS))
    if goal.peak:
        lowest_level = bound if bound else relaxed.value
        return _pack_under_a_peak(options, goal, start, lowest_level, sweeps, rng)

    used_weeks = np.append(options.loads(start)[:-1] > 0, True)  # a lot may still be lost
    if not goal.tariff.waste:  # only the weeks count, so any packing within the limit will do
        return pack(
            options, start, goal.limit, Tariff(waste=1), rng, open_weeks=used_weeks, sweeps=sweeps
        )

    # Pack the model's weeks as if they were paid for already, and then polish in all weeks.
    without_week_cost = goal.tariff._replace(week=0)
    packed = pack(
        options, start, goal.capacity, without_week_cost, rng, open_weeks=used_weeks, sweeps=sweeps
    )
    if np.isinf(goal.limit).all():
        return pack(
            options, packed, goal.capacity, goal.tariff, rng, sweeps=sweeps // 4, hottest=1e-3
        )
    # Packing knows no hard limit. So the room up to the limit is priced as cheap rent, and anything
    # beyond it as dear waste.
    room_to_limit = float(np.max(goal.limit - goal.capacity))
    steep_past_limit = Tariff(waste=20, rent=1, rent_limit=room_to_limit)
    return pack(options, packed, goal.capacity, steep_past_limit, rng, sweeps=sweeps, coldest=1e-5)


def _pack_under_a_peak(
    options: WeekOptions,
    goal: WeekGoal,
    start: np.ndarray,
    lowest_level: float,
    sweeps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Pack at ever higher capacities until the lots fit, and give the lowest-peaked packing."""
    packings = []
    for slack in PEAK_SLACKS:
        level = lowest_level + slack * options.quantity.mean()
        packed = pack(options, start, level, Tariff(waste=1), rng, sweeps=sweeps)
        packings.append(packed)
        if goal.value(options.loads(packed)) <= level:
            break
    return min(packings, key=lambda assignment: goal.value(options.loads(assignment)))


def solve_model(
    options: WeekOptions,
    goal: WeekGoal,
    effort: Effort,
    *,
    whole: bool,
    start: np.ndarray | None = None,
) -> WeekSolution:
    """Build and solve the model, and round its shares to a week for each lot.

    With `whole` off, lots that can reach the same weeks form one *bundle*, which may be split. The
    solution's value is then that of the split lots. With `whole` on, each lot is its own bundle.
    """
    quantity = options.quantity
    if whole:
        reachable = options.allowed
        bundle_of = np.arange(len(quantity))
    else:
        reachable, bundle_of = np.unique(options.allowed, axis=0, return_inverse=True)

    model = LinearModel()
    shares = _define_shares(model, reachable, whole)
    cost = _define_weeks(model, goal, shares, reachable, np.bincount(bundle_of, quantity))

    start_values = None
    if start is not None:
        start_values = {share: float(start[lot] == week) for (lot, week), share in shares.items()}
    solution = model.minimise(
        cost,
        start=start_values,
        nodes=MOST_NODES,
        seconds=effort.seconds_left,
        gap=0 if whole else SPLIT_LOTS_GAP,
    )
    if solution.status == "infeasible":
        return WeekSolution(assignment=None, value=math.inf, bound=math.inf)
    if not solution.found:
        return WeekSolution(assignment=None, value=math.inf, bound=solution.bound)

    share_values = np.zeros(reachable.shape)
    share_values[reachable] = [solution.value(share) for share in shares.values()]
    assignment = _round_shares(share_values, bundle_of, quantity)
    return WeekSolution(assignment, solution.objective, solution.bound)


def _define_shares(model: LinearModel, reachable: np.ndarray, whole: bool) -> Shares:
    """Add each bundle's share in each week that it can reach. A bundle's shares sum to one."""
    add_share = model.integer if whole else model.variable
    shares = {(bundle, week): add_share() for bundle, week in np.argwhere(reachable).tolist()}
    for bundle, can_reach in enumerate(reachable):
        weeks = np.flatnonzero(can_reach).tolist()
        model.equal(summed(shares[bundle, week] for week in weeks), 1)
    return shares


def _define_weeks(
    model: LinearModel,
    goal: WeekGoal,
    shares: Shares,
    reachable: np.ndarray,
    bundle_sizes: np.ndarray,
) -> Terms:
    """Add the variables and constraints of the weeks, and give the objective.

    `reachable` is a mask by (bundle, week), and `bundle_sizes` holds each bundle's quantity.
    """
    tariff = goal.tariff
    lost_week = reachable.shape[1] - 1
    capacity = np.broadcast_to(goal.capacity, lost_week)
    limit = np.broadcast_to(goal.limit, lost_week)

    peak = model.variable()  # it stays at 0 unless the goal is the peak
    cost = [(peak, 1.0)]
    for bundle in np.flatnonzero(reachable[:, lost_week]).tolist():
        cost.append((shares[bundle, lost_week], tariff.waste * bundle_sizes[bundle]))

    used_weeks = []
    for week in np.flatnonzero(reachable[:, :lost_week].any(axis=0)).tolist():
        bundles = np.flatnonzero(reachable[:, week] & (bundle_sizes > 0)).tolist()
        load = [(shares[bundle, week], bundle_sizes[bundle]) for bundle in bundles]
        if goal.peak:
            model.at_most([*load, (peak, -1)], 0)
            continue

        # If weeks are neither priced nor counted, they may as well all be in use.
        is_used = (
            model.integer() if tariff.week or goal.most_weeks else model.variable(low=1, high=1)
        )
        used_weeks.append(is_used)
        for bundle in bundles:
            model.at_most([(shares[bundle, week], 1), (is_used, -1)], 0)

        rented = model.variable()
        wasted = model.variable()
        model.at_most([(rented, 1), (is_used, -tariff.rent_limit)], 0)
        model.at_most([*load, (is_used, -capacity[week]), (rented, -1), (wasted, -1)], 0)
        if math.isfinite(limit[week]):
            model.at_most([*load, (is_used, -limit[week])], 0)
        cost += [
            (is_used, tariff.week),
            (rented, min(tariff.rent, tariff.waste)),
            (wasted, tariff.waste),
        ]

    if goal.most_weeks:
        model.at_most(summed(used_weeks), goal.most_weeks)
    return cost


def _round_shares(shares: np.ndarray, bundle_of: np.ndarray, quantity: np.ndarray) -> np.ndarray:
    """Give each lot, largest first, the week that is furthest short of its share of the bundle."""
    bundle_sizes = np.bincount(bundle_of, quantity)
    shortfall = np.where(shares > SOLVER_TOLERANCE, shares * bundle_sizes[:, None], -np.inf)
    assignment = np.empty(len(quantity), dtype=np.int64)
    for lot in np.argsort(-quantity, kind="stable"):
        week = shortfall[bundle_of[lot]].argmax()
        assignment[lot] = week
        shortfall[bundle_of[lot], week] -= quantity[lot]
    return assignment
