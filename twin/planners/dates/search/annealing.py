"""The schedule of the search: simulated annealing in legs, with ever fewer runs and more members.

A *leg* is several annealing *runs* side by side. Each starts from one of the best plans of the leg
before, and may borrow parts of the others, its *rivals*. A run is divided into *rounds*, each with
its own temperature and its own sample of the members. Within a round, `racing.race` tries *moves*,
which are small changes to the plan. A plan is held as *genes*: each lot's day and option.

*Work* is computing time, counted in simulated days. With a time limit, the clock takes the place of
that count. One lot's *worth* is about what one lot can change in the objective.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from twin.common.risk import CVAR_LEVEL, smooth_tail, weighted_risk
from twin.planners.dates.search.limits import new_draft
from twin.planners.dates.search.moves import (
    BORROW,
    DRAWS_PER_MOVE,
    HAND_OVER,
    ODDS,
    SLIDE,
    SearchSpace,
)
from twin.planners.dates.search.racing import SearchObjective, race
from twin.planners.dates.search.trial import Genes, SearchModel, Trial
from twin.planners.protocol import Effort

BORROWING_ODDS = 0.01  # of a move that takes a part of the season from a rival plan
HAND_OVER_ODDS = 0.15  # of a move that passes a change to another lot; only under `max_changes`
POLISHING_SLIDE_FACTOR = 0.15  # on the odds of shifting many lots, in a leg with a `least_gain`
SLIDE_DECLINE = 0.7  # the share by which those odds fall during any other leg
MOVES_PER_BATCH = 2000  # so that the clock is looked at often
FEW_MEMBERS = 30  # on no more than these, a leg's `least_gain` is not asked for

# Within a hard `max_changes`, a good new change is seldom tried together with dropping a poor one.
# So early legs may go a little over it, and pay a price for each change that steers them back.
SPARE_CHANGES = 3
FIRST_CHANGE_PRICE = 0.3  # of one lot's worth
PRICE_STEP = 0.03  # in the price's logarithm, for each change too many or too few
AIMED_EXCESS_CHANGES = 0.3  # the price holds still at this mean excess
MOST_PRICE_STEPS = 2  # up or down, in one adjustment
MOVES_PER_PRICE = 100  # between adjustments of the price

USUAL_WORK = 185_000_000  # for a case of USUAL_LOTS and USUAL_MEMBERS
USUAL_LOTS = 100
USUAL_MEMBERS = 900
MOST_WORK_PER_BATCH = USUAL_WORK / 100
MOST_MOVES_PER_LOT = 8000  # this bounds the work where there are few lots or members
FEWEST_LOTS_TO_SPLIT = 60  # with fewer, every run of a split leg works on all the lots
SMALL_CASE_LOTS = 30  # with fewer lots, the work falls faster than their number
LEAST_MEMBER_FACTOR = 0.15  # on the work, however few the members
SECOND_CROP_FACTOR = 1.7  # on the work, as a move then also affects the field's next crop


@dataclass(frozen=True)
class Leg:
    """One phase of the search. Temperatures and gains are shares of one lot's worth.

    A leg's repr names its random streams, so renaming the class or a field changes the plans found.
    """

    runs: int
    share: float  # of the work
    hottest: float  # the temperature of the first round
    coldest: float  # the temperature towards the end
    fewest: int  # members, in the first round
    most: int  # members, towards the end
    rounds: int
    least_gain: float = 0  # a move that seems to gain less is not worth the members that it takes
    split: bool = False  # its runs share out the lots of one plan, and their changes are joined


COLD = 1e-6  # a temperature at which only gains are accepted

# Short tries settle the season's shape. The best go on, with more members, and are then polished.
# The columns are: runs, share, hottest, coldest, fewest, most.
LEGS = (
    Leg(6, 0.12, 0.03, 0.005, 8, 24, rounds=15),
    Leg(4, 0.2, 0.007, 0.003, 20, 40, rounds=12),
    Leg(4, 0.18, 0.003, 0.0015, 40, 80, rounds=8),
    Leg(2, 0.13, 0.002, 0.001, 60, 110, rounds=10, split=True),
    Leg(2, 0.13, 0.001, 0.0003, 110, 200, rounds=8, split=True),
    Leg(2, 0.12, COLD, COLD, 300, 500, rounds=6, least_gain=2e-4, split=True),
    Leg(2, 0.12, COLD, COLD, 600, 1200, rounds=4, least_gain=2e-4, split=True),
)
# Under `max_changes` the choice of lots is settled early, so the early legs need more members.
PRICED_LEGS = (
    Leg(8, 0.25, 0.05, 0.005, 16, 40, rounds=20),
    Leg(4, 0.25, 0.01, 0.003, 40, 70, rounds=12),
    Leg(4, 0.25, 0.005, 0.002, 70, 120, rounds=12),
    Leg(2, 0.17, 0.002, 0.0005, 120, 240, rounds=8),
    Leg(2, 0.08, COLD, COLD, 400, 900, rounds=2, least_gain=5e-5),
)
# These stay near the starting plan.
GENTLE_LEGS = (
    Leg(2, 0.06, 0.002, 0.0003, 24, 100, rounds=12),
    Leg(2, 0.06, COLD, COLD, 150, 300, rounds=3, least_gain=5e-5),
)
# After a split leg, the best run takes over the other runs' gains, almost wholly by borrowing.
JOINING_LEG = Leg(
    runs=1, share=0, hottest=COLD, coldest=COLD, fewest=400, most=400, rounds=1, least_gain=5e-5
)
JOINING_MOVES = 80
JOINING_BORROWING_ODDS = 10


@dataclass(frozen=True)
class SearchProblem:
    """What a search may change, and what it minimises."""

    model: SearchModel
    space: SearchSpace
    lot_worth: float  # the scale of temperatures, gains and prices on changes
    cvar_weight: float = 0  # on the CVaR; the rest of the weight is on the mean
    cvar_level: float = CVAR_LEVEL
    change_cost: float = 0  # for each lot that differs from the baseline plan, `space.kept`

    def value(self, genes: Genes) -> float:
        """Give a plan's objective; less is better. Without CVaR, the first members are enough."""
        model = self.model if self.cvar_weight else self.model[:USUAL_MEMBERS]
        costs = Trial(model, genes).costs
        risk = weighted_risk(costs, "cvar", self.cvar_weight, self.cvar_level)
        changes = genes.differs_from(Genes(*self.space.kept)).sum()
        return risk + self.change_cost * changes


class AnnealingState(NamedTuple):
    """Where an annealing has got to: its plan, and its price on changes under `max_changes`."""

    genes: Genes
    change_price: float  # for each lot that counts against `max_changes`; 0 if none is charged


class _RunTask(NamedTuple):
    """One run of a leg."""

    number: int  # among the leg's runs, from 0
    problem: SearchProblem
    start: AnnealingState


def usual_work(problem: SearchProblem) -> tuple[float, float]:
    """Give the most work and the most moves of a whole search."""
    lot_count = len(problem.space.free)  # only the lots that the search may change
    small_case_factor = min(lot_count / SMALL_CASE_LOTS, 1) ** 1.5
    # Past a few hundred lots, the work grows slowly, as one move then changes several lots.
    size = max(lot_count / USUAL_LOTS, 1)
    large_case_factor = min(size**0.9, 1.3 * size**0.55)
    member_factor = float(
        np.clip(np.sqrt(len(problem.model) / USUAL_MEMBERS), LEAST_MEMBER_FACTOR, 1)
    )

    work = USUAL_WORK * small_case_factor * large_case_factor * member_factor
    if problem.model.op.terms["second_crops"][0]:
        work *= SECOND_CROP_FACTOR
    return work, MOST_MOVES_PER_LOT * min(lot_count, 3 * USUAL_LOTS)


def search(
    problem: SearchProblem,
    start: Genes,
    effort: Effort,
    scale: float = 1,
    legs: tuple[Leg, ...] | None = None,
) -> list[Genes]:
    """Search from a starting plan, and give the best plans found, the best first.

    `scale` multiplies the work. Given `legs`, the search only polishes: it keeps within
    `max_changes` throughout, and shows no progress.
    """
    if not len(problem.space.free):
        return [start]

    label = None if legs else "Searching"
    change_price = 0.0
    has_max_changes = problem.space.changes_row[0] >= 0
    if not legs and has_max_changes:
        legs = PRICED_LEGS
        change_price = FIRST_CHANGE_PRICE * problem.lot_worth
    elif not legs:
        legs = LEGS
    if effort.seconds:  # compiling would otherwise take all of a short search's time
        effort = effort.after_untimed(partial(_try_one_move, problem, start, legs[0], effort.rng()))

    work, moves = (scale * most for most in usual_work(problem))
    ranked = [AnnealingState(start, change_price)]
    share_done = 0.0
    for number, leg in enumerate(legs):
        leg_effort = effort.part(leg.share / sum(later.share for later in legs[number:]))
        is_split = leg.split and len(problem.space.free) >= FEWEST_LOTS_TO_SPLIT
        rng = effort.rng("split", number)
        if is_split:
            ranked = ranked[:1]
            problems = _share_out_lots(problem, ranked[0].genes, leg.runs, rng)
        else:
            problems = [problem] * leg.runs

        tasks = [_RunTask(i, problems[i], ranked[i % len(ranked)]) for i in range(leg.runs)]
        run = partial(_anneal_run, leg, leg_effort, work, moves, label, share_done)
        results = sorted(effort.each(run, tasks), key=lambda result: result[0])
        ranked = [outcome for _, outcome in results]
        share_done += leg.share

        rivals = np.array([outcome.genes for outcome in ranked])  # for later runs to borrow from
        problem = replace(problem, space=replace(problem.space, rivals=rivals))
        if is_split:
            joined = _join_runs(problem, ranked[0], rng)
            if problem.value(joined.genes) < problem.value(ranked[0].genes):
                ranked.insert(0, joined)
    if label:
        effort.workers.report(label, 100, 100)

    plans = [outcome.genes for outcome in ranked]
    if problem.value(plans[0]) < problem.value(start):
        return plans
    return [start, plans[0]]


def _try_one_move(problem: SearchProblem, start: Genes, leg: Leg, rng: np.random.Generator) -> None:
    """Try a single move, so that the search's kernels are compiled or loaded."""
    state = AnnealingState(start, change_price=0.0)
    anneal_round(problem, state, leg, progress=0.0, rng=rng, effort=Effort(), work=1, moves=1)


def _anneal_run(
    leg: Leg,
    leg_effort: Effort,
    search_work: float,
    search_moves: float,
    label: str | None,
    share_done: float,
    task: _RunTask,
) -> tuple[float, AnnealingState]:
    """Go through all the rounds of one run. Give the value of its last plan, and that plan.

    `search_work` and `search_moves` are the budgets of the whole search. Given a `label`, the leg's
    last run reports progress, which starts at `share_done`.
    """
    # The runs take turns on the cores, so each has an equal share of the time that is left.
    cores = leg_effort.workers.cores
    turns_left = math.ceil(leg.runs / cores) - task.number // cores
    effort = leg_effort.part(1 / turns_left)
    if effort.seconds:  # the time limit alone ends each round
        work = math.inf
        moves = math.inf
    else:
        round_share = leg.share / leg.runs / leg.rounds
        work = round_share * search_work
        moves = round_share * search_moves

    rng = effort.rng("search", leg, task.number)
    latest = task.start
    for progress in effort.steps(leg.rounds):
        round_effort = effort.part(1 / max(leg.rounds * (1 - progress), 1))
        latest = anneal_round(task.problem, latest, leg, progress, rng, round_effort, work, moves)
        if label and task.number == leg.runs - 1:
            effort.workers.report(label, int(100 * (share_done + leg.share * progress)), 100)
    return task.problem.value(latest.genes), latest


def _share_out_lots(
    problem: SearchProblem, genes: Genes, count: int, rng: np.random.Generator
) -> list[SearchProblem]:
    """Divide a problem into several, each with the lots that ripen in one part of the season.

    Lots that ripen far apart hardly affect each other, so the parts can be improved at once.
    """
    free = problem.space.free
    ripens = new_draft(problem.model.op, problem.space, *genes).ripens[free]
    by_ripening = free[np.argsort(ripens, kind="stable")]
    from_a_random_lot = np.roll(by_ripening, rng.integers(len(free)))
    return [
        replace(problem, space=replace(problem.space, free=np.sort(lots)))
        for lots in np.array_split(from_a_random_lot, count)
    ]


def _join_runs(
    problem: SearchProblem, best: AnnealingState, rng: np.random.Generator
) -> AnnealingState:
    """Let the best run of a split leg borrow from the others, which are the problem's rivals."""
    return anneal_round(
        problem,
        best,
        JOINING_LEG,
        progress=0,
        rng=rng,
        effort=Effort(),
        work=math.inf,
        moves=JOINING_MOVES,
        borrowing=JOINING_BORROWING_ODDS,
    )


def anneal_round(
    problem: SearchProblem,
    start: AnnealingState,
    leg: Leg,
    progress: float,
    rng: np.random.Generator,
    effort: Effort,
    work: float,
    moves: float,
    borrowing: float = BORROWING_ODDS,
) -> AnnealingState:
    """Try moves at one temperature, until the work, the moves or the time run out.

    `progress` says how far through the leg this round is, from 0 to 1. `borrowing` is the odds of a
    move that copies from a rival. The plan returned is the last one that kept within `max_changes`.
    """
    model = _sample_members(problem, leg, progress, rng)
    trial = Trial(model, start.genes)
    space = problem.space
    changes_row = space.changes_row[0]  # the row of the limits that holds `max_changes`, or -1
    # A leg with a `least_gain` only polishes, so it keeps within `max_changes` and pays no price.
    change_price = 0.0 if leg.least_gain else start.change_price
    if change_price:
        high = space.high.copy()
        high[changes_row] += SPARE_CHANGES
        space = replace(space, high=high)

    draft = new_draft(model.op, space, *trial.genes)
    # A *bundle* is the lots that one move changes alike. Only a large case has more than one.
    largest_bundle = max(round(2 * len(space.free) / USUAL_LOTS) - 1, 1)
    temperature = problem.lot_worth * leg.hottest * (leg.coldest / leg.hottest) ** progress
    probabilities = _move_probabilities(space, leg, progress, borrowing)

    genes = start.genes
    while work > 0 and moves > 0 and effort.seconds_left != 0:
        objective = _objective_for(problem, leg, trial.costs, change_price)
        batch_size = math.ceil(min(moves, MOVES_PER_PRICE if change_price else MOVES_PER_BATCH))
        draws = rng.random((batch_size, DRAWS_PER_MOVE))
        kinds = rng.choice(len(probabilities), batch_size, p=probabilities)
        moves_tried, work_done = race(
            *trial.arrays,
            _favour_changed_lots(space, trial.genes) if changes_row >= 0 else space,
            draft,
            objective,
            temperature,
            largest_bundle,
            draws,
            kinds,
            int(min(work, MOST_WORK_PER_BATCH)) + 1,
        )
        work -= work_done
        moves -= moves_tried

        excess_changes = 0.0
        if change_price:
            excess_changes = draft.sums[changes_row] - problem.space.high[changes_row]
            price_steps = np.clip(
                excess_changes - AIMED_EXCESS_CHANGES, -MOST_PRICE_STEPS, MOST_PRICE_STEPS
            )
            change_price *= math.exp(PRICE_STEP * price_steps)
        if excess_changes <= 0:
            genes = Genes(trial.genes.days.copy(), trial.genes.options.copy())
    return AnnealingState(genes, change_price)


def _sample_members(
    problem: SearchProblem, leg: Leg, progress: float, rng: np.random.Generator
) -> SearchModel:
    """Draw the members for a round. Each round meets others, so that no plan is fitted to a few."""
    size_for_a_mean = leg.fewest * (leg.most / leg.fewest) ** progress
    # A CVaR rests on only the worst members, so it needs a larger sample.
    size = round(size_for_a_mean * (1 + 2 * problem.cvar_weight))
    if size < len(problem.model):
        return problem.model[rng.choice(len(problem.model), size, replace=False)]
    return problem.model


def _move_probabilities(
    space: SearchSpace, leg: Leg, progress: float, borrowing_odds: float
) -> np.ndarray:
    """Give the probability of each kind of move. Slides grow rarer as the plan settles."""
    odds = ODDS.copy()
    odds[SLIDE] *= POLISHING_SLIDE_FACTOR if leg.least_gain else 1 - SLIDE_DECLINE * progress
    has_max_changes = space.changes_row[0] >= 0
    if has_max_changes:
        odds[HAND_OVER] = HAND_OVER_ODDS
    if len(space.rivals) > 1:
        odds[BORROW] = borrowing_odds
    return odds / odds.sum()


def _objective_for(
    problem: SearchProblem, leg: Leg, costs: np.ndarray, change_price: float
) -> SearchObjective:
    """Make the objective for a batch of moves. `costs`, by member, set where the tail begins."""
    if problem.cvar_weight:
        value_at_risk, tail_width = smooth_tail(costs, problem.cvar_level)
    else:
        value_at_risk = 0.0
        tail_width = 1.0  # neither is read without a weight on CVaR
    return SearchObjective(
        cvar_weight=float(problem.cvar_weight),
        tail_share=1 - problem.cvar_level,
        value_at_risk=value_at_risk,
        tail_width=tail_width,
        change_cost=float(problem.change_cost),
        change_price=change_price,
        least_gain=problem.lot_worth * leg.least_gain if len(costs) > FEW_MEMBERS else 0.0,
    )


def _favour_changed_lots(space: SearchSpace, genes: Genes) -> SearchSpace:
    """Repeat the free lots that this plan or a rival has changed, so that moves draw them more."""
    plans = np.concatenate([space.rivals, [genes]])[..., space.free]  # (plan, day or option, lot)
    is_changed = (plans != space.kept[:, space.free]).any(axis=(0, 1))
    changed = space.free[is_changed]
    repeats = np.tile(changed, len(space.free) // max(len(changed), 1))
    return replace(space, free=np.append(space.free, repeats))
