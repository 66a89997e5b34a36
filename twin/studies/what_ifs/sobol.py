"""Sobol indices: the share of a figure's variance that each input explains."""

import warnings

import numpy as np
from scipy.stats import qmc

from twin.common.risk import CONFIDENCE

RESAMPLES = 400


def saltelli_design(inputs: int, rows: int, rng: np.random.Generator) -> np.ndarray:
    """(row, inputs + 2, input), from 0 to 1: points A and B, and then A with each input of B."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # best at a power of two
        drawn = qmc.Sobol(2 * inputs, seed=rng).random(rows)
    a, b = drawn[:, ::2], drawn[:, 1::2]
    mixed = np.where(np.eye(inputs, dtype=bool), b[:, None], a[:, None])
    return np.concatenate([a[:, None], b[:, None], mixed], axis=1)


def sobol_indices(values: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """From a figure at each point of that design: `first` and `total`, with bootstrap intervals."""
    found = _estimates(values)
    again = np.array([_estimates(rng.choice(values, len(values))) for _ in range(RESAMPLES)])
    low, high = np.quantile(again, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], axis=0)
    return {
        f"{name}{end}": own[place].clip(0, 1)
        for end, own in (("", found), ("_low", low), ("_high", high))
        for place, name in enumerate(("first", "total"))
    }


def _estimates(values: np.ndarray) -> np.ndarray:
    """Jansen's total, and Saltelli's first index, from differences alone. So both are exactly 0
    for an input that changes nothing, and a large mean adds no noise.
    """
    apart, change = values[:, 1:2] - values[:, :1], values[:, 2:] - values[:, :1]
    if not (variance := (apart**2).mean() / 2) > (1e-12 * np.abs(values).max()) ** 2:
        return np.zeros((2, change.shape[1]))
    total = (change**2).mean(axis=0) / 2
    return np.array([np.minimum((apart * change).mean(axis=0) - total, total), total]) / variance
