"""Judging Pareto fronts: Cui et al.'s objective models, scaled hypervolume and TOPSIS."""

from collections.abc import Sequence

import numpy as np

BASE_FIGURES = ("median_gap", "max_gap", "harvest_weeks", "waste")
REFERENCE = 2.0


def objectives(
    loads: np.ndarray, capacity: np.ndarray | float, model: int, power: float = 1
) -> np.ndarray:
    """The four objectives of a model for each row of weekly loads, over the weeks in use."""
    used = loads > 0
    weeks = used.sum(axis=1)
    gap = np.where(used, loads - np.reshape(capacity, (-1, 1)), 0)
    ordered = np.sort(np.where(used, np.abs(gap), np.inf), axis=1)
    middle = np.take_along_axis(ordered, np.stack([(weeks - 1) // 2, weeks // 2], 1).clip(0), 1)
    middle = np.where(weeks[:, None] > 0, middle, 0)
    over, under, count = np.maximum(gap, 0), np.maximum(-gap, 0), np.maximum(weeks, 1)
    if model == 1:
        columns = [middle.mean(axis=1), np.abs(gap).max(axis=1), weeks, over.sum(axis=1)]
    elif model == 2:
        above = (over**power).sum(axis=1) / np.maximum((over > 0).sum(axis=1), 1)
        below = under.sum(axis=1) / np.maximum((under > 0).sum(axis=1), 1)
        columns = [middle.mean(axis=1), above, below, weeks]
    else:
        squares = (gap**2).sum(axis=1) - gap.sum(axis=1) ** 2 / count
        spread = np.sqrt(np.maximum(squares, 0) / np.maximum(weeks - 1, 1))
        columns = [(middle**power).mean(axis=1), np.abs(gap).max(axis=1) ** power, spread, weeks]
    return np.column_stack(columns).astype(float)


def undominated(points: np.ndarray) -> np.ndarray:
    """The rows that no other beats, each distinct point once."""
    distinct, rows = np.unique(points, axis=0, return_index=True)
    beaten = [(distinct[:i] <= point).all(axis=1).any() for i, point in enumerate(distinct)]
    return rows[~np.array(beaten)]


def scaled_hypervolumes(fronts: Sequence[np.ndarray]) -> list[float]:
    """Each front's volume up to [2, 2, ...], with all fronts scaled together into [0, 1]."""
    from pymoo.indicators.hv import HV  # slow to import

    pooled = np.vstack(fronts)
    low, span = pooled.min(axis=0), np.ptp(pooled, axis=0)
    measure = HV(ref_point=np.full(pooled.shape[1], REFERENCE))
    return [float(measure((front - low) / np.where(span > 0, span, 1))) for front in fronts]


def topsis(points: np.ndarray, weights: Sequence[float]) -> np.ndarray:
    """Each point's closeness to the ideal, from 0 to 1. Every objective is minimised."""
    lengths = np.linalg.norm(points, axis=0)
    weighted = points / np.where(lengths > 0, lengths, 1) * np.asarray(weights)
    to_best = np.linalg.norm(weighted - weighted.min(axis=0), axis=1)
    to_worst = np.linalg.norm(weighted - weighted.max(axis=0), axis=1)
    return np.divide(to_worst, to_best + to_worst, out=np.ones(len(points)), where=to_best > 0)


def crowded_order(points: np.ndarray, most: int | None = None) -> np.ndarray:
    """NSGA-II's ranking of the distinct points: by their front, and then the loneliest first.

    Given `most`, the last is dropped and the rest are ranked again, until that many are left.
    """
    from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance
    from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

    rows = np.unique(points, axis=0, return_index=True)[1]
    while True:
        fronts = [rows[front] for front in NonDominatedSorting().do(points[rows])]
        rows = np.concatenate(
            [own[np.argsort(-calc_crowding_distance(points[own]), kind="stable")] for own in fronts]
        )
        if most is None or len(rows) <= most:
            return rows
        rows = rows[:-1]
