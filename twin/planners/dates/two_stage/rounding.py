"""From split lots to a plan: fix a part of the lots, solve again, and go on."""

import numpy as np
import pandas as pd

from twin.planners.dates.two_stage.programme import Built, TwoStageModel
from twin.planners.protocol import Effort
from twin.solver import Solution, pick_one_of_each

FIXED_BY_ROUND = (0.25, 0.45, 0.6, 0.72, 0.82, 0.89, 0.95, 1.0)  # shares of the lots
TRACE = 1e-4  # of a lot


def rounded(
    model: TwoStageModel, built: Built, split: Solution, effort: Effort
) -> np.ndarray | None:
    """Each lot's choice, within the limits. If time runs out, the rest are fixed at once."""
    groups, lots = model.groups, model.groups.choices[:, 0]
    shares = split.values_of(built.picks).clip(0)
    order = _largest_first(model, shares)
    # Later rounds keep to the groups that the first has used, which makes them much smaller.
    allowed = (np.bincount(groups.group_of, shares) > TRACE)[groups.group_of]
    taken, possible, done = None, np.ones(len(lots), bool), 0
    for share in FIXED_BY_ROUND:
        wishes = _wishes(model, shares, order[done:], allowed)
        found = _within_the_limits(model, wishes, order, possible, allowed)
        if found is None:
            break
        taken, done = found, int(np.ceil(share * len(order)))
        possible = ~np.isin(lots, order[:done])
        possible[taken] = allowed[taken] = True
        if done == len(order) or effort.seconds_left == 0:
            break
        effort.workers.report("Rounding", done, len(order))
        barred = [built.picks[i] for i in np.flatnonzero(~(possible & allowed))]
        again = built.lp.again_without(barred, effort.seconds_left)
        if not again.found:
            break
        shares = again.values_of(built.picks).clip(0)
    return taken


def _largest_first(model: TwoStageModel, shares: np.ndarray) -> np.ndarray:
    """The crops take turns, so that each keeps some small lots to even its harvest out."""
    lots, options, _ = model.groups.choices.T
    sizes = pd.Series(np.bincount(lots, shares * model.groups.amounts).round(6))
    crops = np.bincount(lots, shares * model.model.op.options["crop"][options]).round()
    ranks = sizes.groupby(crops).rank(method="first", ascending=False, pct=True)
    return np.argsort(ranks.to_numpy(), kind="stable")


def _wishes(
    model: TwoStageModel, shares: np.ndarray, free: np.ndarray, allowed: np.ndarray
) -> np.ndarray:
    """By choice, from 0 to 2. In turn, each free lot asks for the group that lacks the most."""
    groups, lots = model.groups, model.groups.choices[:, 0]
    lacking = np.bincount(groups.group_of, shares * groups.amounts * np.isin(lots, free))
    wishes = shares.copy()
    for lot in free:
        own = np.flatnonzero((lots == lot) & (shares > TRACE * shares[lots == lot].max()))
        fits = lacking[groups.group_of[own]] / groups.amounts[own] + 0.1 * shares[own]
        best = own[fits.argmax()]
        wishes[best] += 1
        lacking[groups.group_of[best]] -= groups.amounts[best]
    return wishes


def _within_the_limits(
    model: TwoStageModel,
    wishes: np.ndarray,
    order: np.ndarray,
    possible: np.ndarray,
    allowed: np.ndarray,
) -> np.ndarray | None:
    """A whole plan, so that what is fixed of it can always be completed."""
    feasible, lots = model.feasible, model.groups.choices[:, 0]
    costs = (2 - wishes) * np.linspace(2, 1, len(order))[np.argsort(order)][lots]
    for among in (possible & allowed, possible):
        own = np.where(among, costs, np.inf)
        taken = pick_one_of_each(lots, own, feasible.matrix, feasible.low, feasible.high, gap=0.01)
        if taken is not None:
            return taken
    return None
