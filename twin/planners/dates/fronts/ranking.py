"""Judging Pareto fronts: Cui et al.'s objective models, scaled hypervolume and TOPSIS.

A *point* is a row of objectives, all of which are minimised. A week's *load* is the crop that
ripens in it, and its *gap* is that load less the weekly capacity.
"""

from collections.abc import Sequence

import numpy as np

BASE_FIGURES = ("median_gap", "max_gap", "harvest_weeks", "waste")
HYPERVOLUME_REFERENCE = 2.0  # the far corner of the volume, on every scaled axis


def weekly_load_objectives(
    loads: np.ndarray, capacity: np.ndarray | float, model: int, power: float = 1
) -> np.ndarray:
    """Give a model's four objectives for each row of weekly loads, over the weeks in use.

    `loads` is by (plan, week), and `capacity` is one number or one for each plan.

    Model 1 has the `BASE_FIGURES`. Model 2 has the median gap, the mean excess, the mean shortfall
    and the weeks. Model 3 has the median gap, the largest gap, the gaps' standard deviation and the
    weeks. `power` is applied to each excess in model 2, and to the first two objectives of model 3.
    """
    is_used = loads > 0
    weeks = is_used.sum(axis=1)
    gaps = np.where(is_used, loads - np.reshape(capacity, (-1, 1)), 0)
    middle_gaps = _middle_pair(np.abs(gaps), is_used)
    excesses = np.maximum(gaps, 0)

    if model == 1:
        columns = [middle_gaps.mean(axis=1), np.abs(gaps).max(axis=1), weeks, excesses.sum(axis=1)]
    elif model == 2:
        shortfalls = np.maximum(-gaps, 0)
        mean_excess = (excesses**power).sum(axis=1) / np.maximum((excesses > 0).sum(axis=1), 1)
        mean_shortfall = shortfalls.sum(axis=1) / np.maximum((shortfalls > 0).sum(axis=1), 1)
        columns = [middle_gaps.mean(axis=1), mean_excess, mean_shortfall, weeks]
    else:
        squared_deviations = (gaps**2).sum(axis=1) - gaps.sum(axis=1) ** 2 / np.maximum(weeks, 1)
        deviation = np.sqrt(np.maximum(squared_deviations, 0) / np.maximum(weeks - 1, 1))
        largest_gap = np.abs(gaps).max(axis=1)
        columns = [(middle_gaps**power).mean(axis=1), largest_gap**power, deviation, weeks]
    return np.column_stack(columns).astype(float)


def _middle_pair(values: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    """Give each row's two middle values among those in use, whose mean is their median.

    With an odd count the two are the same. A row with none in use gives zeros.
    """
    counts = is_used.sum(axis=1)
    ascending = np.sort(np.where(is_used, values, np.inf), axis=1)
    middles = np.stack([(counts - 1) // 2, counts // 2], axis=1).clip(0)
    return np.where(counts[:, None] > 0, np.take_along_axis(ascending, middles, axis=1), 0)


def undominated(points: np.ndarray) -> np.ndarray:
    """Give the row numbers of the points that no other point beats, each distinct point once."""
    distinct, rows = np.unique(points, axis=0, return_index=True)
    # The points are now sorted, so only an earlier one can beat a later one.
    is_beaten = [(distinct[:i] <= point).all(axis=1).any() for i, point in enumerate(distinct)]
    return rows[~np.array(is_beaten)]


def scaled_hypervolumes(fronts: Sequence[np.ndarray]) -> list[float]:
    """Measure the volume that each front dominates, of which more is better.

    All the fronts are first scaled together into [0, 1] on each axis. The volume reaches up to
    `HYPERVOLUME_REFERENCE`.
    """
    from pymoo.indicators.hv import HV  # slow to import

    pooled = np.vstack(fronts)
    low = pooled.min(axis=0)
    spans = np.ptp(pooled, axis=0)
    scale = np.where(spans > 0, spans, 1)
    measure = HV(ref_point=np.full(pooled.shape[1], HYPERVOLUME_REFERENCE))
    return [float(measure((front - low) / scale)) for front in fronts]


def topsis(points: np.ndarray, weights: Sequence[float]) -> np.ndarray:
    """Give each point's closeness to the ideal, from 0 (the worst) to 1 (the best).

    TOPSIS compares a point's distances from the best and the worst value of every objective.
    `weights` are by objective.
    """
    lengths = np.linalg.norm(points, axis=0)
    weighted = points / np.where(lengths > 0, lengths, 1) * np.asarray(weights)
    to_best = np.linalg.norm(weighted - weighted.min(axis=0), axis=1)
    to_worst = np.linalg.norm(weighted - weighted.max(axis=0), axis=1)
    return np.divide(to_worst, to_best + to_worst, out=np.ones(len(points)), where=to_best > 0)


def crowded_order(points: np.ndarray, most: int | None = None) -> np.ndarray:
    """Rank the rows of the distinct points as NSGA-II does: by front, then least crowded first.

    Given `most`, the last is dropped and the rest are ranked again, until that many are left.
    """
    from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance
    from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

    def least_crowded_first(front: np.ndarray) -> np.ndarray:
        return front[np.argsort(-calc_crowding_distance(points[front]), kind="stable")]

    _, rows = np.unique(points, axis=0, return_index=True)
    while True:
        fronts = [rows[indices] for indices in NonDominatedSorting().do(points[rows])]
        rows = np.concatenate([least_crowded_first(front) for front in fronts])
        if most is None or len(rows) <= most:
            return rows
        rows = rows[:-1]
