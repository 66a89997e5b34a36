"""From evidence on some lots to a belief about all, by expectation propagation.

A *row* is a lot or an option, as in `chain/belief.py`. Its *log factor* is the log of its real heat
need or yield over the case's. That is the sum of an error of its own, and of errors that lots
share, each weighted by the row's *loading* on it.

Evidence says that the log factor lies between two bounds, which is not a normal likelihood. So each
row's evidence is replaced by a normal stand-in on the sum of its shared errors. In each round, a
row's stand-in is taken out (which leaves the cavity distribution), its real likelihood is put in on
a grid (which gives the tilted distribution), and the stand-in is moved towards matching that mean
and variance.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from twin.chain.belief import SCORES, Belief

# A lot is *odd* if it is unlike the rest, or its date is mistyped. Allowing for odd lots keeps one
# such report from shifting the belief about all the others.
ODD_CHANCE = 0.01
ODD_SPREAD = 0.2  # the standard deviation that being odd adds to a log factor
USUAL = 0  # the index of usual lots, on an axis of usual and odd ones

# Each row has a grid of log factors, on which its distribution is computed.
GRID_POINTS = 801
GRID_DEVIATIONS = 6  # standard deviations, on each side of the prior's centre
LEAST_HALF_WIDTH = 0.3  # of the grid, on each side
GRID_MARGIN = 0.1  # beyond a trusted row's bounds

ROUNDS = 30
ROUNDS_WITHOUT_ODD_LOTS = ROUNDS // 3  # at the start
DAMPING = 0.5  # the share of the way by which a stand-in moves in a round
LEAST_LIKELIHOOD = 1e-250  # so that evidence that contradicts itself still gives a density

# Floors and a cap that keep the arithmetic finite.
LEAST_SHARED_VARIANCE = 1e-12
LEAST_CAVITY_PRECISION = 1e-9
LEAST_TILTED_VARIANCE = 1e-15
MOST_EXPONENT = 100


@dataclass(frozen=True)
class Bounds:
    """Limits on each row's log factor. A limit is infinite if the evidence gives none."""

    low: np.ndarray
    high: np.ndarray
    blur: np.ndarray  # the standard deviation of a normal error in both limits

    @classmethod
    def unbounded(cls, count: int, blur: float) -> "Bounds":
        """Make bounds that say nothing, for the caller to fill in."""
        return cls(np.full(count, -np.inf), np.full(count, np.inf), np.full(count, blur))

    def likelihood(self, rows: np.ndarray, grid: np.ndarray) -> np.ndarray:
        """Return the chance of these rows' evidence at each point of a (row, point) grid."""
        low = (self.low[rows, None] - grid) / self.blur[rows, None]
        high = (self.high[rows, None] - grid) / self.blur[rows, None]
        # The two forms are equal, but each is precise only in its own tail.
        return np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))


def posterior(
    prior: Belief, evidence: list[Bounds], trusted: np.ndarray
) -> tuple[Belief, np.ndarray]:
    """Return the new belief, and by row how likely its evidence is, given the other rows'.

    If no evidence tells anything, the belief is the `prior` object itself.

    evidence: one set of bounds for each kind of report.
    trusted: by row, whether it follows its evidence even if that is odd. Any other odd row is
        treated as if it had no report.
    """
    # By row: the prior's standard deviation, from shared errors and the row's own (`lot_sigma`).
    spread = np.hypot(np.linalg.norm(prior.loadings, axis=1), prior.lot_sigma)
    usual_half_widths = np.maximum(GRID_DEVIATIONS * spread, LEAST_HALF_WIDTH)
    is_informative = [
        (bounds.low > prior.centre - usual_half_widths)
        | (bounds.high < prior.centre + usual_half_widths)
        for bounds in evidence
    ]
    rows = np.flatnonzero(np.any(is_informative, axis=0))
    chances = np.ones(len(spread))
    if not len(rows):
        return prior, chances

    grid = _lay_out_grid(prior, evidence, trusted, usual_half_widths, rows)
    likelihoods = [bounds.likelihood(rows, grid) for bounds in evidence]
    likelihood = np.prod(likelihoods, axis=0) + LEAST_LIKELIHOOD
    mean, covariance, tilted = _propagate(prior, rows, grid, likelihood)
    chances[rows] = tilted.chances[USUAL]

    # An untrusted row follows its evidence if it can vary, and is more likely usual than odd.
    follows_evidence = trusted[rows] | ((tilted.weights[USUAL] > 0.5) & (spread[rows] > 0))
    density = np.where(trusted[rows, None], tilted.density, tilted.densities[USUAL])
    belief = replace(
        prior,
        centre=prior.centre + prior.loadings @ mean,
        loadings=prior.loadings @ np.linalg.cholesky(covariance),
        seen=rows[follows_evidence],
        coupling=tilted.coupling[follows_evidence],
        quantiles=_quantiles(density[follows_evidence], grid[follows_evidence]),
    )
    return belief, chances


def _lay_out_grid(
    prior: Belief,
    evidence: list[Bounds],
    trusted: np.ndarray,
    usual_half_widths: np.ndarray,
    rows: np.ndarray,
) -> np.ndarray:
    """Lay out log factors as (row, point), widely enough to hold a trusted row's bounds."""
    ends = [end for bounds in evidence for end in (bounds.low, bounds.high)]
    distances = np.abs([end - prior.centre for end in ends])
    farthest = np.where(np.isfinite(distances) & trusted, distances, 0).max(axis=0)
    half_widths = np.maximum(usual_half_widths, farthest + GRID_MARGIN)[rows]
    grid = np.outer(half_widths, np.linspace(-1, 1, GRID_POINTS))
    grid += prior.centre[rows, None]
    return grid


def _propagate(
    prior: Belief, rows: np.ndarray, grid: np.ndarray, likelihood: np.ndarray
) -> tuple[np.ndarray, np.ndarray, "_Tilted"]:
    """Return the shared errors' mean and covariance, and the rows' last tilted distributions.

    rows: the indices of the rows that have evidence.
    grid, likelihood: log factors, and the chance of the evidence at each, as (row, point).
    """
    loadings = prior.loadings[rows]
    centre = prior.centre[rows]
    grid_step = grid[:, 1] - grid[:, 0]
    # A distribution narrower than the grid's step could not be computed on the grid.
    lot_variance = np.maximum(prior.lot_sigma[rows], grid_step) ** 2

    # Each row's normal stand-in, as its precision and its precision times its mean.
    precision, pull = np.zeros((2, len(rows)))
    for round_number in range(ROUNDS + 1):
        covariance = np.linalg.inv(np.eye(loadings.shape[1]) + (loadings.T * precision) @ loadings)
        mean = covariance @ (loadings.T @ pull)

        variance = np.maximum(
            ((loadings @ covariance) * loadings).sum(axis=1), LEAST_SHARED_VARIANCE
        )
        cavity_variance = 1 / np.maximum(1 / variance - precision, LEAST_CAVITY_PRECISION)
        cavity_mean = cavity_variance * (loadings @ mean / variance - pull)

        # If odd lots were allowed from the start, a large error that all lots share would be
        # mistaken for many odd lots.
        odd_chance = ODD_CHANCE if round_number >= ROUNDS_WITHOUT_ODD_LOTS else 0.0
        deviations = grid - (centre + cavity_mean)[:, None]
        tilted = _Tilted(deviations, likelihood, cavity_variance, lot_variance, odd_chance)

        if round_number < ROUNDS:
            new_precision = np.maximum(1 / tilted.shared_variance - 1 / cavity_variance, 0)
            total_pull = (cavity_mean + tilted.shared_shift) * (new_precision + 1 / cavity_variance)
            new_pull = total_pull - cavity_mean / cavity_variance
            precision += DAMPING * (new_precision - precision)
            pull += DAMPING * (new_pull - pull)
    return mean, covariance, tilted


def _quantiles(density: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Return each row's quantiles, from its density, at the standard normal values `SCORES`."""
    cumulative = density.cumsum(axis=1) - density / 2
    quantiles = [np.interp(ndtr(SCORES), below, points) for below, points in zip(cumulative, grid)]
    return np.reshape(quantiles, (-1, len(SCORES)))


class _Tilted:
    """Each row's error, given its evidence and what the other rows say.

    The distribution is a mixture of a usual lot's and an odd lot's. That is the first axis of
    `chances`, `densities` and `weights`. `offsets` is the grid less the cavity's mean.
    """

    def __init__(
        self,
        offsets: np.ndarray,
        likelihood: np.ndarray,
        cavity_variance: np.ndarray,
        lot_variance: np.ndarray,
        odd_chance: float,
    ) -> None:
        total_variance = cavity_variance + lot_variance + np.array([[0], [ODD_SPREAD**2]])
        normal_densities = np.exp(
            -np.minimum(offsets**2 / (2 * total_variance[..., None]), MOST_EXPONENT)
        )
        joint = normal_densities * likelihood
        self.chances = joint.sum(axis=2) / normal_densities.sum(axis=2)
        self.densities = joint / joint.sum(axis=2, keepdims=True)
        weights = self.chances * np.array([[1 - odd_chance], [odd_chance]])
        weights = weights / weights.sum(axis=0)
        self.weights = weights

        # The moments of the shared part of the error, by regression on the whole error.
        means = (self.densities * offsets).sum(axis=2)
        squares = (self.densities * offsets**2).sum(axis=2)
        slope = cavity_variance / total_variance
        self.shared_shift = (weights * slope * means).sum(axis=0)
        shared_square = (weights * (slope**2 * squares + cavity_variance * (1 - slope))).sum(axis=0)
        self.shared_variance = np.maximum(
            shared_square - self.shared_shift**2, LEAST_TILTED_VARIANCE
        )

        # The correlation of the shared part with the whole error.
        mean = (weights * means).sum(axis=0)
        variance = np.maximum((weights * squares).sum(axis=0) - mean**2, LEAST_TILTED_VARIANCE)
        covariance = (weights * slope * squares).sum(axis=0) - mean * self.shared_shift
        self.coupling = np.clip(covariance / np.sqrt(variance * self.shared_variance), 0, 1)

    @property
    def density(self) -> np.ndarray:
        """The mixture's density, as (row, point)."""
        return (self.weights[..., None] * self.densities).sum(axis=0)
