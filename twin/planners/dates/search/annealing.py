"""The schedule of the search: several annealings, with ever fewer runs and more members."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from twin.common.risk import CVAR_LEVEL, smooth_tail, weighted_risk
from twin.planners.dates.search.limits import new_draft
from twin.planners.dates.search.moves import (
    BORROW,
    DRAWS_A_MOVE,
    HAND_OVER,
    ODDS,
    SLIDE,
    SearchSpace,
)
from twin.planners.dates.search.racing import Objective, race
from twin.planners.dates.search.trial import Genes, Model, Trial
from twin.planners.protocol import Effort

BORROWING = 0.01  # the odds of a move that takes a part of the season from a rival plan
MOVES_AT_ONCE = 2000  # so that the clock is looked at often
# Within a hard `max_changes`, a good new change is seldom tried together with dropping a poor one.
# So early legs may go a little over it, and pay a price for each change that steers them back.
SPARE_CHANGES, FIRST_PRICE, PRICE_STEP, MOVES_AT_A_PRICE = 3, 0.3, 0.03, 100


@dataclass(frozen=True)
class Leg:
    """One annealing. Temperatures are shares of one lot's worth."""

    runs: int
    share: float  # of the work
    hottest: float
    coldest: float
    fewest: int  # members at the start
    most: int
    rounds: int  # each has its own temperature and members
    least_gain: float = 0  # a move that seems to gain less is not worth the members that it takes
    split: bool = False  # its runs share out the lots of one plan, and their changes are joined


# Short tries settle the season's shape. The best go on, with more members, and are then polished.
# After each leg, its runs can borrow from each other.
LEGS = (
    Leg(6, 0.12, 0.03, 0.005, 8, 24, 15),
    Leg(4, 0.2, 0.007, 0.003, 20, 40, 12),
    Leg(4, 0.18, 0.003, 0.0015, 40, 80, 8),
    Leg(2, 0.13, 0.002, 0.001, 60, 110, 10, split=True),
    Leg(2, 0.13, 0.001, 0.0003, 110, 200, 8, split=True),
    Leg(2, 0.12, 1e-6, 1e-6, 300, 500, 6, 2e-4, split=True),
    Leg(2, 0.12, 1e-6, 1e-6, 600, 1200, 4, 2e-4, split=True),
)
JOINING, JOINING_MOVES = Leg(1, 0, 1e-6, 1e-6, 400, 400, 1, 5e-5), 80
# Under `max_changes` the choice of lots is settled early, so that needs more members.
PRICED_LEGS = (
    Leg(8, 0.25, 0.05, 0.005, 16, 40, 20),
    Leg(4, 0.25, 0.01, 0.003, 40, 70, 12),
    Leg(4, 0.25, 0.005, 0.002, 70, 120, 12),
    Leg(2, 0.17, 0.002, 0.0005, 120, 240, 8),
    Leg(2, 0.08, 1e-6, 1e-6, 400, 900, 2, 5e-5),
)
GENTLE_LEGS = (
    Leg(2, 0.06, 0.002, 0.0003, 24, 100, 12),
    Leg(2, 0.06, 1e-6, 1e-6, 150, 300, 3, 5e-5),
)
WORK = 185_000_000  # in simulated days, for a case of USUAL_LOTS and USUAL_MEMBERS
USUAL_MEMBERS = 900
USUAL_LOTS, FEWEST_TO_SPLIT = 100, 60
MOVES_A_LOT = 8000  # at most; it bounds the work where there are few lots or members


@dataclass(frozen=True)
class Problem:
    model: Model
    space: SearchSpace
    lot_worth: float
    cvar_weight: float = 0
    cvar_level: float = CVAR_LEVEL
    change_cost: float = 0

    def value(self, genes: Genes) -> float:
        trial = Trial(self.model if self.cvar_weight else self.model[:USUAL_MEMBERS], genes)
        risk = weighted_risk(trial.costs, "cvar", self.cvar_weight, self.cvar_level)
        changes = genes.differs_from(Genes(*self.space.kept)).sum()
        return risk + self.change_cost * changes


class Found(NamedTuple):
    genes: Genes
    change_price: float


def usual_work(problem: Problem) -> tuple[float, float]:
    """The most work and the most moves of a whole search."""
    lots = len(problem.space.free)
    # Past a few hundred lots, moves of bundles do the rest.
    size = max(lots / USUAL_LOTS, 1)
    work = WORK * min(lots / 30, 1) ** 1.5 * min(size**0.9, 1.3 * size**0.55)
    work *= float(np.clip(np.sqrt(len(problem.model) / USUAL_MEMBERS), 0.15, 1))
    if problem.model.op.terms["second_crops"][0]:  # a move then reaches further
        work *= 1.7
    return work, MOVES_A_LOT * min(lots, 3 * USUAL_LOTS)


def search(
    problem: Problem,
    start: Genes,
    effort: Effort,
    scale: float = 1,
    legs: tuple[Leg, ...] | None = None,
) -> list[Genes]:
    """The best plans found, the best first. `scale` multiplies the work.

    Given `legs`, it only polishes: it keeps within `max_changes`, and shows no progress.
    """
    if not len(problem.space.free):
        return [start]
    priced, label = problem.space.changes_row[0] >= 0 and not legs, None if legs else "Searching"
    legs = legs or (PRICED_LEGS if priced else LEGS)
    if effort.seconds:  # compiling would otherwise take all of a short search's time
        one_move = problem, Found(start, 0.0), legs[0], 0.0, effort.rng(), Effort(), 1, 1
        effort = effort.after_untimed(lambda: anneal_round(*one_move))
    done = 0.0
    found = [Found(start, FIRST_PRICE * problem.lot_worth * priced)]
    work, moves = (scale * most for most in usual_work(problem))

    def run(task: tuple[Problem, Leg, int, Found, Effort, float]) -> tuple[float, Found]:
        problem, leg, i, best, part, done = task
        cores, share = effort.workers.cores, leg.share / leg.runs / leg.rounds
        own = part.part(1 / (math.ceil(leg.runs / cores) - i // cores))
        rng = effort.rng("search", leg, i)
        for progress in own.steps(leg.rounds):
            pace = own.part(1 / max(leg.rounds * (1 - progress), 1))
            budget = (math.inf, math.inf) if own.seconds else (share * work, share * moves)
            best = anneal_round(problem, best, leg, progress, rng, pace, *budget)
            if label and i == leg.runs - 1:
                effort.workers.report(label, int(100 * (done + leg.share * progress)), 100)
        return problem.value(best.genes), best

    for number, leg in enumerate(legs):
        part = effort.part(leg.share / sum(later.share for later in legs[number:]))
        split = leg.split and len(problem.space.free) >= FEWEST_TO_SPLIT
        problems, rng = [problem] * leg.runs, effort.rng("split", number)
        if split:
            found = found[:1]
            problems = _shared_out(problem, found[0].genes, leg.runs, rng)
        tasks = [(own, leg, i, found[i % len(found)], part, done) for i, own in enumerate(problems)]
        found = [best for _, best in sorted(effort.each(run, tasks), key=lambda pair: pair[0])]
        done += leg.share
        rivals = np.array([best.genes for best in found])
        problem = replace(problem, space=replace(problem.space, rivals=rivals))
        if split:
            joined = anneal_round(
                problem, found[0], JOINING, 0, rng, Effort(), math.inf, JOINING_MOVES, 10
            )
            if problem.value(joined.genes) < problem.value(found[0].genes):
                found.insert(0, joined)
    if label:
        effort.workers.report(label, 100, 100)
    plans = [best.genes for best in found]
    return plans if problem.value(plans[0]) < problem.value(start) else [start, plans[0]]


def _shared_out(
    problem: Problem, genes: Genes, count: int, rng: np.random.Generator
) -> list[Problem]:
    """Lots that ripen far apart hardly touch each other, so they can be improved at once."""
    free = problem.space.free
    ripens = new_draft(problem.model.op, problem.space, *genes).ripens[free]
    ring = np.roll(free[np.argsort(ripens, kind="stable")], rng.integers(len(free)))
    return [
        replace(problem, space=replace(problem.space, free=np.sort(lots)))
        for lots in np.array_split(ring, count)
    ]


def _focused(space: SearchSpace, genes: Genes) -> SearchSpace:
    """Under `max_changes`, lots that some good plan has changed are drawn more often."""
    plans = np.concatenate([space.rivals, [genes]])[..., space.free]
    changed = space.free[(plans != space.kept[:, space.free]).any(axis=(0, 1))]
    more = np.tile(changed, len(space.free) // max(len(changed), 1))
    return replace(space, free=np.append(space.free, more))


def anneal_round(
    problem: Problem,
    start: Found,
    leg: Leg,
    progress: float,
    rng: np.random.Generator,
    effort: Effort,
    work: float,
    moves: float,
    borrowing: float = BORROWING,
) -> Found:
    """Each round meets other members, so that no plan is fitted to a few."""
    model, space, members = problem.model, problem.space, len(problem.model)
    size = round(leg.fewest * (leg.most / leg.fewest) ** progress * (1 + 2 * problem.cvar_weight))
    if size < members:
        model = model[rng.choice(members, size, replace=False)]
    trial, genes, row = Trial(model, start.genes), start.genes, space.changes_row[0]
    price = 0.0 if leg.least_gain else start.change_price
    if price:
        space = replace(
            space, high=space.high + SPARE_CHANGES * (np.arange(len(space.high)) == row)
        )
    draft = new_draft(model.op, space, *trial.genes)
    bundle = max(round(2 * len(space.free) / USUAL_LOTS) - 1, 1)
    temperature = problem.lot_worth * leg.hottest * (leg.coldest / leg.hottest) ** progress
    odds = ODDS * np.where(
        np.arange(len(ODDS)) == SLIDE, 0.15 if leg.least_gain else 1 - 0.7 * progress, 1
    )
    odds[HAND_OVER], odds[BORROW] = 0.15 * (row >= 0), borrowing * (len(space.rivals) > 1)
    while work > 0 and moves > 0 and effort.seconds_left != 0:
        objective = Objective(
            float(problem.cvar_weight),
            1 - problem.cvar_level,
            *(smooth_tail(trial.costs, problem.cvar_level) if problem.cvar_weight else (0.0, 1.0)),
            float(problem.change_cost),
            price,
            problem.lot_worth * leg.least_gain * (len(trial.costs) > 30),
        )
        draws = rng.random(
            (math.ceil(min(moves, MOVES_AT_A_PRICE if price else MOVES_AT_ONCE)), DRAWS_A_MOVE)
        )
        tried, spent = race(
            *trial.arrays,
            _focused(space, trial.genes) if row >= 0 else space,
            draft,
            objective,
            temperature,
            bundle,
            draws,
            rng.choice(len(odds), len(draws), p=odds / odds.sum()),
            int(min(work, WORK / 100)) + 1,
        )
        work, moves = work - spent, moves - tried
        over = draft.sums[row] - problem.space.high[row] if price else 0
        price *= math.exp(PRICE_STEP * np.clip(over - 0.3, -2, 2))
        if over <= 0:
            genes = Genes(*(array.copy() for array in trial.genes))
    return Found(genes, price)
