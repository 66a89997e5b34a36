"""The box of inputs that holds most failures, by Friedman and Fisher's PRIM."""

from dataclasses import dataclass

import numpy as np

PEEL = 0.05  # of the points in the box, at each step
FEWEST = 5  # points in a box
WORTH_A_SIDE = 0.02  # of the score, or that side is left open


@dataclass(frozen=True)
class Box:
    sides: np.ndarray  # (2, input): the lowest and the highest; infinite where it is open

    def holds(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(((x >= self.sides[0]) & (x <= self.sides[1])).all(axis=1))

    def with_side(self, side: int, column: int, value: float) -> "Box":
        sides = self.sides.copy()
        sides[side, column] = value
        return Box(sides)

    def opened(self, side: int, column: int) -> "Box":
        return self.with_side(side, column, np.inf if side else -np.inf)

    def coverage_and_density(self, x: np.ndarray, failed: np.ndarray) -> tuple[float, float]:
        """The share of failures that it holds, and the share of its points that fail."""
        inside = self.holds(x)
        caught = (inside & failed).sum()
        return caught / max(failed.sum(), 1), caught / max(inside.sum(), 1)

    def score(self, x: np.ndarray, failed: np.ndarray) -> float:
        """The harmonic mean of those two."""
        inside = self.holds(x)
        return float(2 * (inside & failed).sum() / max(inside.sum() + failed.sum(), 1))


def find_box(x: np.ndarray, failed: np.ndarray) -> Box:
    """Peel, keep the best box on the way, and then settle each side, or open it."""
    box = Box(np.outer([-np.inf, np.inf], np.ones(x.shape[1])))
    boxes = [box]
    while peeled := _peeled(boxes[-1], x, failed):
        boxes.append(peeled)
    box = max(boxes, key=lambda own: own.score(x, failed))
    for _ in range(3):
        for side, column in np.ndindex(box.sides.shape):
            box = _settled(box, side, column, x, failed)
    return box


def _peeled(box: Box, x: np.ndarray, failed: np.ndarray) -> Box | None:
    """Without the slice whose loss raises the density most, for each point lost."""
    inside = box.holds(x)
    x, failed, best, most = x[inside], failed[inside], None, -np.inf
    if failed.all() or not failed.any():
        return None
    for side, column in np.ndindex(box.sides.shape):
        outward = x[:, column] * (1 if side else -1)
        kept = outward < np.quantile(outward, 1 - PEEL, method="higher")
        if kept.sum() >= FEWEST:
            gain = (failed[kept].mean() - failed.mean()) * kept.sum() / (~kept).sum()
            if gain > most:
                best, most = (
                    box.with_side(side, column, outward[kept].max() * (1 if side else -1)),
                    gain,
                )
    return best


def _settled(box: Box, side: int, column: int, x: np.ndarray, failed: np.ndarray) -> Box:
    """With this side at its best place, halfway between two points."""
    box, way = box.opened(side, column), 1 if side else -1
    inside = box.holds(x)
    values, places = np.unique(way * x[inside, column], return_inverse=True)
    if len(values) < 2:
        return box
    held, caught = (np.bincount(places, own).cumsum() for own in (None, failed[inside] * 1.0))
    scores = 2 * caught / (held + failed.sum())
    if scores[best := int(scores[:-1].argmax())] < scores[-1] + WORTH_A_SIDE:
        return box
    return box.with_side(side, column, way * values[best : best + 2].mean())
