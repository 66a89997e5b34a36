"""Finding the box of inputs that best sets failures apart, by Friedman and Fisher's PRIM.

The Patient Rule Induction Method starts with a box that holds every point. At each step it peels a
thin slice off one side, choosing the slice that most raises the share of failures in what is left.
The box with the best score along the way is kept. Each of its sides is then moved to its best
position, or is opened again if it adds little.

Throughout, `inputs` is an array by point and input, and `failed` has a boolean for each point.
"""

from dataclasses import dataclass

import numpy as np

PEELED_SHARE = 0.05  # of the points in the box, at each step
FEWEST_POINTS_IN_BOX = 5
LEAST_GAIN_PER_SIDE = 0.02  # a side that adds less than this to the score is left open
REFINING_ROUNDS = 3  # the times that every side is moved, once the peeling is over

OUTWARD_SIGNS = (-1, 1)  # the direction out of a box, at its low side and at its high side


@dataclass(frozen=True)
class Box:
    """A range for each input."""

    sides: np.ndarray  # by side (low, high) and input; an open side is infinite

    def contains(self, inputs: np.ndarray) -> np.ndarray:
        """Say for each point whether it is in the box."""
        low, high = self.sides
        return np.asarray(((inputs >= low) & (inputs <= high)).all(axis=1))

    def with_side(self, side: int, column: int, value: float) -> "Box":
        """Give a copy in which the low (0) or high (1) side of one input is moved to a value.

        column: the input's index.
        """
        sides = self.sides.copy()
        sides[side, column] = value
        return Box(sides)

    def coverage_and_density(self, inputs: np.ndarray, failed: np.ndarray) -> tuple[float, float]:
        """Give the share of failures that are in the box, and the share of the box that fails."""
        inside = self.contains(inputs)
        failures_inside = (inside & failed).sum()
        coverage = failures_inside / max(failed.sum(), 1)
        density = failures_inside / max(inside.sum(), 1)
        return coverage, density

    def score(self, inputs: np.ndarray, failed: np.ndarray) -> float:
        """Give the harmonic mean of the coverage and the density."""
        inside = self.contains(inputs)
        failures_inside = (inside & failed).sum()
        return float(2 * failures_inside / max(inside.sum() + failed.sum(), 1))


def find_box(inputs: np.ndarray, failed: np.ndarray) -> Box:
    """Find a box that holds most of the failures, and few other points."""
    open_box = Box(np.outer([-np.inf, np.inf], np.ones(inputs.shape[1])))
    trajectory = [open_box]
    while True:
        smaller_box = _peel(trajectory[-1], inputs, failed)
        if smaller_box is None:
            break
        trajectory.append(smaller_box)

    box = max(trajectory, key=lambda candidate: candidate.score(inputs, failed))
    for _ in range(REFINING_ROUNDS):
        for side, column in np.ndindex(box.sides.shape):
            box = _refine_side(box, side, column, inputs, failed)
    return box


def _peel(box: Box, inputs: np.ndarray, failed: np.ndarray) -> Box | None:
    """Remove the slice that raises the density most for each point removed.

    None means that all or none of the box's points fail, or that every slice would leave too few.
    """
    inside = box.contains(inputs)
    inputs = inputs[inside]
    failed = failed[inside]
    if failed.all() or not failed.any():
        return None

    best_box = None
    best_gain = -np.inf
    for side, column in np.ndindex(box.sides.shape):
        sign = OUTWARD_SIGNS[side]
        outward = sign * inputs[:, column]  # so that the slice is always of the highest values
        kept = outward < np.quantile(outward, 1 - PEELED_SHARE, method="higher")
        if kept.sum() < FEWEST_POINTS_IN_BOX:
            continue

        density_gain = failed[kept].mean() - failed.mean()
        gain = density_gain * kept.sum() / (~kept).sum()
        if gain > best_gain:
            best_gain = gain
            best_box = box.with_side(side, column, sign * outward[kept].max())
    return best_box


def _refine_side(box: Box, side: int, column: int, inputs: np.ndarray, failed: np.ndarray) -> Box:
    """Move one side to where the box scores best, halfway between two points, or else open it."""
    sign = OUTWARD_SIGNS[side]
    opened_box = box.with_side(side, column, sign * np.inf)
    inside = opened_box.contains(inputs)
    outward_values, ranks = np.unique(sign * inputs[inside, column], return_inverse=True)
    if len(outward_values) < 2:
        return opened_box

    # Score the box with its side just beyond each value in turn. The last is the open side.
    points_inside = np.bincount(ranks).cumsum()
    failures_inside = np.bincount(ranks, weights=failed[inside].astype(float)).cumsum()
    scores = 2 * failures_inside / (points_inside + failed.sum())

    best = int(scores[:-1].argmax())
    if scores[best] < scores[-1] + LEAST_GAIN_PER_SIDE:
        return opened_box
    halfway = outward_values[best : best + 2].mean()
    return opened_box.with_side(side, column, sign * halfway)
