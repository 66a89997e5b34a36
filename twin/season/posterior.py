"""From evidence on some lots to a belief about all, by expectation propagation."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from twin.chain.belief import SCORES, Belief

# Now and then a lot is unlike the rest, or a date is mistyped. It should not drag the season along.
ODD_CHANCE, ODD_SPREAD = 0.01, 0.2
POINTS, ROUNDS, DAMPING = 801, 30, 0.5


@dataclass(frozen=True)
class Bounds:
    """For each row, its log factor lies between these, give or take a normal `blur`."""

    low: np.ndarray
    high: np.ndarray
    blur: np.ndarray

    def likelihood(self, rows: np.ndarray, grid: np.ndarray) -> np.ndarray:
        low, high = (
            (end[rows, None] - grid) / self.blur[rows, None] for end in (self.low, self.high)
        )
        return np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))


def posterior(
    prior: Belief, evidence: list[Bounds], trusted: np.ndarray
) -> tuple[Belief, np.ndarray]:
    """Also gives the chance of each row's evidence, by the case and the other lots.

    A `trusted` row follows its evidence however odd it is. Any other odd row keeps its prior.
    """
    spread = np.hypot(np.linalg.norm(prior.loadings, axis=1), prior.own)
    reach = np.maximum(6 * spread, 0.3)
    telling = [(b.low > prior.centre - reach) | (b.high < prior.centre + reach) for b in evidence]
    rows, chances = np.flatnonzero(np.any(telling, axis=0)), np.ones(len(spread))
    if not len(rows):
        return prior, chances
    ends = np.abs([end - prior.centre for b in evidence for end in (b.low, b.high)])
    ends = np.where(np.isfinite(ends) & trusted, ends, 0).max(axis=0)
    grid = np.outer(np.maximum(reach, ends + 0.1)[rows], np.linspace(-1, 1, POINTS))
    grid += prior.centre[rows, None]
    likelihood = np.prod([b.likelihood(rows, grid) for b in evidence], axis=0) + 1e-250
    loadings, centre = prior.loadings[rows], prior.centre[rows]
    own = np.maximum(prior.own[rows], grid[:, 1] - grid[:, 0]) ** 2
    # Each row's evidence stands in as a normal one on the sum of its shared errors.
    precision, pull = np.zeros((2, len(rows)))
    for turn in range(ROUNDS + 1):
        covariance = np.linalg.inv(np.eye(loadings.shape[1]) + (loadings.T * precision) @ loadings)
        mean = covariance @ (loadings.T @ pull)
        variance = np.maximum(((loadings @ covariance) * loadings).sum(axis=1), 1e-12)
        others_variance = 1 / np.maximum(1 / variance - precision, 1e-9)
        others_mean = others_variance * (loadings @ mean / variance - pull)
        # With oddness allowed from the start, a season that is far out would pass for odd lots.
        odd = ODD_CHANCE * (turn >= ROUNDS // 3)
        tilted = _Tilted(
            grid - (centre + others_mean)[:, None], likelihood, others_variance, own, odd
        )
        if turn < ROUNDS:
            wanted = np.maximum(1 / tilted.shared_variance - 1 / others_variance, 0)
            shift = (others_mean + tilted.shared_shift) * (wanted + 1 / others_variance)
            precision += DAMPING * (wanted - precision)
            pull += DAMPING * (shift - others_mean / others_variance - pull)
    chances[rows] = tilted.chances[0]
    kept = trusted[rows] | ((tilted.weights[0] > 0.5) & (spread[rows] > 0))
    density = np.where(trusted[rows, None], tilted.density, tilted.densities[0])[kept]
    below = density.cumsum(axis=1) - density / 2
    quantiles = [np.interp(ndtr(SCORES), *pair) for pair in zip(below, grid[kept])]
    belief = replace(
        prior,
        centre=prior.centre + prior.loadings @ mean,
        loadings=prior.loadings @ np.linalg.cholesky(covariance),
        seen=rows[kept],
        coupling=tilted.coupling[kept],
        quantiles=np.reshape(quantiles, (-1, len(SCORES))),
    )
    return belief, chances


class _Tilted:
    """Each row's error, given its evidence and what the others say. First axis: usual, odd."""

    def __init__(
        self,
        offsets: np.ndarray,
        likelihood: np.ndarray,
        shared: np.ndarray,
        own: np.ndarray,
        odd: float,
    ) -> None:
        whole = shared + own + np.array([[0], [ODD_SPREAD**2]])
        bells = np.exp(-np.minimum(offsets**2 / (2 * whole[..., None]), 100))
        joint = bells * likelihood
        self.chances = joint.sum(axis=2) / bells.sum(axis=2)
        self.densities = joint / joint.sum(axis=2, keepdims=True)
        weights = self.chances * np.array([[1 - odd], [odd]])
        self.weights = weights = weights / weights.sum(axis=0)
        means, squares = ((self.densities * offsets**k).sum(axis=2) for k in (1, 2))
        gain = shared / whole
        self.shared_shift = (weights * gain * means).sum(axis=0)
        square = (weights * (gain**2 * squares + shared * (1 - gain))).sum(axis=0)
        self.shared_variance = np.maximum(square - self.shared_shift**2, 1e-15)
        mean = (weights * means).sum(axis=0)
        variance = np.maximum((weights * squares).sum(axis=0) - mean**2, 1e-15)
        together = (weights * gain * squares).sum(axis=0) - mean * self.shared_shift
        self.coupling = np.clip(together / np.sqrt(variance * self.shared_variance), 0, 1)

    @property
    def density(self) -> np.ndarray:
        return (self.weights[..., None] * self.densities).sum(axis=0)
