"""From split lots to a plan: fix a part of the lots, solve again, and go on.

In the *split* solution of the two-stage programme, each lot has a share of each of its choices. A
plan needs one choice for each lot. A *group* is choices that meet the weather alike.
`groups.lots`, `groups.group_of` and `groups.amounts` give each choice's lot, group and quantity.

Each round scores the choices by how well they follow the split solution, and picks the best whole
plan within the limits. Only its largest lots are then fixed, and the programme is solved again, so
that the smaller lots can make up for the rounding.
"""

import numpy as np
import pandas as pd

from twin.planners.dates.two_stage.groups import Groups
from twin.planners.dates.two_stage.programme import BuiltProgramme, TwoStageModel
from twin.planners.protocol import Effort
from twin.solver import Solution, pick_one_of_each

# The share of the lots that is fixed once each round is over.
FIXED_BY_ROUND = (0.25, 0.45, 0.6, 0.72, 0.82, 0.89, 0.95, 1.0)
LEAST_SHARE = 1e-4  # of a lot; a smaller share is only a trace left by the solver
TOP_SCORE = 2  # a whole share, and the bonus of 1 for a lot's favourite choice
SHARE_TIE_BREAK = 0.1  # the weight on a choice's own share, when a lot's favourite is picked
PICKING_GAP = 0.01  # the relative gap to the bound at which the solver may stop


def round_to_whole_lots(
    model: TwoStageModel, built: BuiltProgramme, split_solution: Solution, effort: Effort
) -> np.ndarray | None:
    """Give the index of each lot's choice, within the limits, or None if no such plan is found.

    If time runs out, the remaining lots are fixed at once.
    """
    groups = model.groups
    shares = split_solution.values_of(built.picks).clip(0)
    lot_order = _largest_first(model, shares)
    # Later solves may use only the groups that the split solution used, and so are much smaller.
    is_shortlisted = (np.bincount(groups.group_of, shares) > LEAST_SHARE)[groups.group_of]
    is_possible = np.ones(len(groups.choices), bool)  # not ruled out by fixing the choice's lot

    taken = None
    fixed_count = 0
    for fixed_share in FIXED_BY_ROUND:
        scores = _score_choices(groups, shares, free_lots=lot_order[fixed_count:])
        picked = _pick_within_the_limits(model, scores, lot_order, is_possible, is_shortlisted)
        if picked is None:
            break
        taken = picked

        fixed_count = int(np.ceil(fixed_share * len(lot_order)))
        is_possible = ~np.isin(groups.lots, lot_order[:fixed_count])
        is_possible[taken] = True
        is_shortlisted[taken] = True
        if fixed_count == len(lot_order) or effort.seconds_left == 0:
            break

        effort.workers.report("Rounding", fixed_count, len(lot_order))
        barred = [built.picks[choice] for choice in np.flatnonzero(~(is_possible & is_shortlisted))]
        solution = built.lp.solve_again_without(barred, effort.seconds_left)
        if not solution.found:
            break
        shares = solution.values_of(built.picks).clip(0)
    return taken


def _largest_first(model: TwoStageModel, shares: np.ndarray) -> np.ndarray:
    """Order the lots for fixing, the largest of each crop first.

    The crops take turns, so that each keeps some small lots to even its harvest out.
    """
    groups = model.groups
    sizes = pd.Series(np.bincount(groups.lots, shares * groups.amounts).round(6))
    crop_of_choice = model.model.op.options["crop"][groups.options]
    crop_of_lot = np.bincount(groups.lots, shares * crop_of_choice).round()
    # A rank is a share of the crop's lots, so sorting by it interleaves the crops.
    ranks = sizes.groupby(crop_of_lot).rank(method="first", ascending=False, pct=True)
    return np.argsort(ranks.to_numpy(), kind="stable")


def _score_choices(groups: Groups, shares: np.ndarray, free_lots: np.ndarray) -> np.ndarray:
    """Score each choice by its share, plus 1 if it is its lot's favourite.

    `free_lots` are those not yet fixed. In turn, each favours its choice in the group that is
    furthest short of the amount that the split solution sows, and so reduces that shortfall.
    """
    lots = groups.lots
    lacking = np.bincount(groups.group_of, shares * groups.amounts * np.isin(lots, free_lots))
    scores = shares.copy()
    for lot in free_lots:
        is_of_lot = lots == lot
        candidates = np.flatnonzero(is_of_lot & (shares > LEAST_SHARE * shares[is_of_lot].max()))
        lots_lacking = lacking[groups.group_of[candidates]] / groups.amounts[candidates]
        favourite = candidates[(lots_lacking + SHARE_TIE_BREAK * shares[candidates]).argmax()]
        scores[favourite] += 1
        lacking[groups.group_of[favourite]] -= groups.amounts[favourite]
    return scores


def _pick_within_the_limits(
    model: TwoStageModel,
    scores: np.ndarray,
    lot_order: np.ndarray,
    is_possible: np.ndarray,
    is_shortlisted: np.ndarray,
) -> np.ndarray | None:
    """Pick a high-scoring choice for every lot, from the short list if the limits allow.

    The plan is complete, so that the part of it that gets fixed can always be completed.
    """
    feasible = model.feasible
    lots = model.groups.lots
    # The first lot to be fixed counts twice as much as the last.
    importance_by_lot = np.linspace(2, 1, len(lot_order))[np.argsort(lot_order)]
    regrets = (TOP_SCORE - scores) * importance_by_lot[lots]
    for is_candidate in (is_possible & is_shortlisted, is_possible):
        costs = np.where(is_candidate, regrets, np.inf)
        taken = pick_one_of_each(
            lots, costs, feasible.matrix, feasible.low, feasible.high, gap=PICKING_GAP
        )
        if taken is not None:
            return taken
    return None
