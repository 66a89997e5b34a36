"""The mixed-integer model of harvest weeks in one season, and how it is solved at scale.

With lots free to split, the model is small: it picks the weeks to use and proves a bound.
Packing then fits whole lots into those weeks. Small cases are finished exactly.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from twin.planners.dates.weekly.options import Options
from twin.planners.dates.weekly.packing import Tariff, pack
from twin.planners.protocol import Effort, status_of
from twin.solver import Model, summed

EXACT_UP_TO = 600  # binary variables
NODES = 2000
CLOSE_ENOUGH = 1e-3
SLACK = 1e-7  # units


@dataclass(frozen=True)
class Goal:
    """Least cost by the tariff, with no week's load above its `limit`."""

    capacity: np.ndarray | float
    tariff: Tariff
    limit: np.ndarray | float = math.inf
    most_weeks: int | None = None
    peak: bool = False  # least capacity instead

    def value(self, loads: np.ndarray) -> float:
        weekly, tariff = loads[:-1], self.tariff
        if self.peak:
            return float(weekly.max())
        if (weekly > self.limit + SLACK).any():
            return math.inf
        over = np.maximum(weekly - self.capacity, 0)
        rented = np.minimum(over, tariff.rent_limit)
        wasted = (over - rented).sum() + loads[-1]
        return float(
            tariff.week * (weekly > 0).sum() + tariff.rent * rented.sum() + tariff.waste * wasted
        )


@dataclass(frozen=True)
class Answer:
    assignment: np.ndarray | None  # None if no point was found
    value: float
    bound: float | None  # infinite if there is proved to be no point


def solve_weeks(
    options: Options, goal: Goal, effort: Effort, start: np.ndarray | None = None
) -> Answer:
    """The best assignment found, and never worse than `start`."""
    rng, site = effort.rng("packing", options.table.site), options.table
    relaxed = solve_model(options, goal, effort.part(0.5), whole=False)
    if relaxed.bound == math.inf:
        return relaxed
    bound = relaxed.bound
    counts_weeks = not (goal.peak or goal.tariff.waste) and goal.tariff.week == 1
    if bound is not None and (counts_weeks or (goal.peak and not (site.quantity % 1).any())):
        bound = math.ceil(bound - 1e-6)
    best = Answer(start, math.inf if start is None else goal.value(options.loads(start)), bound)

    def consider(assignment: np.ndarray | None) -> bool:
        nonlocal best
        if assignment is not None and (value := goal.value(options.loads(assignment))) < best.value:
            best = replace(best, assignment=assignment, value=value)
        return math.isfinite(best.value) and status_of(best.value, best.bound) == "optimal"

    # Whole lots need some slack that split lots do not: leave more until the packing fits.
    for slack in (0, 0.01, 0.05, 0.2, 0.5):
        if slack:
            spare = slack * site.quantity.mean()
            tighter = replace(
                goal, limit=goal.limit - spare, capacity=np.maximum(goal.capacity - spare, 0)
            )
            relaxed = solve_model(options, tighter, effort.part(0.3), whole=False)
        if relaxed.assignment is not None and consider(_fit(options, goal, relaxed, bound, rng)):
            return best
        close = bound is not None and best.value <= bound * (1 + CLOSE_ENOUGH)
        if close or (math.isfinite(best.value) and (goal.peak or effort.seconds_left == 0)):
            break
    if options.allowed.sum() <= EXACT_UP_TO:
        exact = solve_model(options, goal, effort, whole=True, start=best.assignment)
        consider(exact.assignment)
        best = replace(
            best, bound=max((b for b in (bound, exact.bound) if b is not None), default=None)
        )
    return best if math.isfinite(best.value) else replace(best, assignment=None)


def _fit(
    options: Options, goal: Goal, relaxed: Answer, bound: float | None, rng: np.random.Generator
) -> np.ndarray:
    assert relaxed.assignment is not None
    start, used = relaxed.assignment, np.append(options.loads(relaxed.assignment)[:-1] > 0, True)
    sweeps = int(np.clip(8e6 / len(start), 500, 6000))
    if goal.peak:
        found = []
        for slack in (0, 0.003, 0.01, 0.03, 0.1, 0.3):  # the lowest level that the lots fit under
            level = (bound or relaxed.value) + slack * options.quantity.mean()
            found.append(pack(options, start, level, Tariff(waste=1), rng, sweeps=sweeps))
            if goal.value(options.loads(found[-1])) <= level:
                break
        return min(found, key=lambda assignment: goal.value(options.loads(assignment)))
    if goal.tariff.waste:
        start = pack(
            options,
            start,
            goal.capacity,
            goal.tariff._replace(week=0),
            rng,
            open_weeks=used,
            sweeps=sweeps,
        )
        if np.isinf(goal.limit).all():
            return pack(
                options, start, goal.capacity, goal.tariff, rng, sweeps=sweeps // 4, hottest=1e-3
            )
        steep = Tariff(waste=20, rent=1, rent_limit=float(np.max(goal.limit - goal.capacity)))
        return pack(options, start, goal.capacity, steep, rng, sweeps=sweeps, coldest=1e-5)
    return pack(options, start, goal.limit, Tariff(waste=1), rng, open_weeks=used, sweeps=sweeps)


def solve_model(
    options: Options, goal: Goal, effort: Effort, *, whole: bool, start: np.ndarray | None = None
) -> Answer:
    """With `whole` off, lots that can reach the same weeks are pooled and may be split."""
    quantity, tariff = options.quantity, goal.tariff
    if whole:
        reach, pool_of = options.allowed, np.arange(len(quantity))
    else:
        reach, pool_of = np.unique(options.allowed, axis=0, return_inverse=True)
    size, lost = np.bincount(pool_of, quantity), reach.shape[1] - 1
    capacity, limit = np.broadcast_to(goal.capacity, lost), np.broadcast_to(goal.limit, lost)

    model = Model()
    share = {
        (p, w): model.integer() if whole else model.variable()
        for p, w in np.argwhere(reach).tolist()
    }
    for p, row in enumerate(reach):
        model.equal(summed(share[p, w] for w in np.flatnonzero(row).tolist()), 1)
    peak, used = model.variable(), {}
    cost = [
        (peak, 1.0),
        *(
            (share[p, lost], tariff.waste * size[p])
            for p in np.flatnonzero(reach[:, lost]).tolist()
        ),
    ]
    for w in np.flatnonzero(reach[:, :lost].any(axis=0)).tolist():
        pools = [p for p in np.flatnonzero(reach[:, w]).tolist() if size[p] > 0]
        load = [(share[p, w], size[p]) for p in pools]
        if goal.peak:
            model.at_most([*load, (peak, -1)], 0)
            continue
        used[w] = model.integer() if tariff.week or goal.most_weeks else model.variable(1, 1)
        for p in pools:
            model.at_most([(share[p, w], 1), (used[w], -1)], 0)
        rented, wasted = model.variable(), model.variable()
        model.at_most([(rented, 1), (used[w], -tariff.rent_limit)], 0)
        model.at_most([*load, (used[w], -capacity[w]), (rented, -1), (wasted, -1)], 0)
        if math.isfinite(limit[w]):
            model.at_most([*load, (used[w], -limit[w])], 0)
        cost += [
            (used[w], tariff.week),
            (rented, min(tariff.rent, tariff.waste)),
            (wasted, tariff.waste),
        ]
    if goal.most_weeks:
        model.at_most(summed(used.values()), goal.most_weeks)

    known = None
    if start is not None:
        known = {variable: float(start[p] == w) for (p, w), variable in share.items()}
    solution = model.minimise(
        cost, start=known, nodes=NODES, seconds=effort.seconds_left, gap=0 if whole else 1e-4
    )
    if not solution.found:
        return Answer(
            None, math.inf, math.inf if solution.status == "infeasible" else solution.bound
        )
    shares = np.zeros(reach.shape)
    shares[reach] = [solution.value(variable) for variable in share.values()]
    return Answer(_rounded(shares, pool_of, quantity), solution.objective, solution.bound)


def _rounded(shares: np.ndarray, pool_of: np.ndarray, quantity: np.ndarray) -> np.ndarray:
    """Each lot, largest first, takes the week that is furthest short of its share of the pool."""
    size = np.bincount(pool_of, quantity)
    short = np.where(shares > 1e-6, shares * size[:, None], -np.inf)
    assignment = np.empty(len(quantity), dtype=np.int64)
    for lot in np.argsort(-quantity, kind="stable"):
        assignment[lot] = week = short[pool_of[lot]].argmax()
        short[pool_of[lot], week] -= quantity[lot]
    return assignment
