"""Sobol indices, which give the share of a figure's variance that each input explains.

An input's first index is the share that it explains alone. Its total index adds the share that it
explains together with other inputs.

Both are estimated on Saltelli's design. Each row of that design has two independent points, A and
B, and then for each input a copy of A that takes this one input from B. The change from A to such a
copy is the effect of that input. The intervals come from a bootstrap over the rows.
"""

import warnings

import numpy as np
from scipy.stats import qmc

from twin.common.risk import CONFIDENCE

RESAMPLES = 400  # in the bootstrap
ROUNDING = 1e-12  # a standard deviation below this share of the largest value counts as none


def points_per_row(input_count: int) -> int:
    """Count the points in a row of the design: A, B, and one for each input."""
    return input_count + 2


def saltelli_design(input_count: int, row_count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the design, as values from 0 to 1 by row, point in the row, and input."""
    with warnings.catch_warnings():
        # SciPy warns unless the number of rows is a power of two, which is best but not needed.
        warnings.filterwarnings("ignore", "The balance properties")
        draws = qmc.Sobol(2 * input_count, seed=rng).random(row_count)
    # A takes the even dimensions of the Sobol sequence, and B the odd ones.
    a = draws[:, None, 0::2]
    b = draws[:, None, 1::2]
    a_with_one_input_of_b = np.where(np.eye(input_count, dtype=bool), b, a)
    return np.concatenate([a, b, a_with_one_input_of_b], axis=1)


def sobol_indices(values: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Estimate each input's indices, from a figure's values by row and point in the row.

    The keys are `first` and `total`, and then the ends of their intervals, such as `first_low`.
    """
    first, total = _estimate_indices(values)

    resampled = [_estimate_indices(rng.choice(values, len(values))) for _ in range(RESAMPLES)]
    low, high = np.quantile(resampled, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], axis=0)
    first_low, total_low = low
    first_high, total_high = high

    indices = {
        "first": first,
        "total": total,
        "first_low": first_low,
        "first_high": first_high,
        "total_low": total_low,
        "total_high": total_high,
    }
    return {name: shares.clip(0, 1) for name, shares in indices.items()}


def _estimate_indices(values: np.ndarray) -> np.ndarray:
    """Give two rows by input: Saltelli's first index, and Jansen's total index.

    Both are computed from differences alone. So they are exactly 0 for an input that changes
    nothing, and a large mean adds no noise.
    """
    value_at_a = values[:, :1]
    change_to_b = values[:, 1:2] - value_at_a
    change_by_input = values[:, 2:] - value_at_a

    variance = (change_to_b**2).mean() / 2
    figure_varies = variance > (ROUNDING * np.abs(values).max()) ** 2
    if not figure_varies:
        return np.zeros((2, change_by_input.shape[1]))

    total_variance = (change_by_input**2).mean(axis=0) / 2
    first_variance = (change_to_b * change_by_input).mean(axis=0) - total_variance
    first_variance = np.minimum(first_variance, total_variance)  # only noise can make it larger
    return np.array([first_variance, total_variance]) / variance
