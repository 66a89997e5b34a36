"""What is believed of the errors in heat needs or yields, as a distribution to draw from.

An error is a factor, and there is one for each row: a lot for yields, or an option for heat needs.
Its logarithm is normal: the row's `centre`, plus errors that rows share, plus its lot's own error.
A row that has been observed in season has quantiles of its own instead. A Gaussian copula ties
those quantiles to the shared errors.
"""

from dataclasses import dataclass, field

import numpy as np

SCORES = np.linspace(-4, 4, 65)  # the standard normal scores at which quantiles are kept

# The index of each score. The last is a little too small, so that interpolation always finds a
# quantile above it.
_PLACES = np.linspace(0, len(SCORES) - 1.000001, len(SCORES))
_LEAST_SPREAD = 1e-12  # avoids dividing by zero


@dataclass(frozen=True)
class Belief:
    """A joint distribution of the rows' log factors."""

    centre: np.ndarray  # by row, the mean of the log factor
    loadings: np.ndarray  # (row, shared error): the weight of each shared standard normal draw
    lot_sigma: np.ndarray  # by row, the standard deviation of the lot's own error
    lots: np.ndarray  # the lot of each row

    # `seen` has the indices of the observed rows. For each, `coupling` is its correlation with its
    # shared errors, and `quantiles` has the quantiles of its log factor at `SCORES`.
    seen: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    coupling: np.ndarray = field(default_factory=lambda: np.zeros(0))
    quantiles: np.ndarray = field(default_factory=lambda: np.zeros((0, len(SCORES))))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Draw a factor for each row."""
        shared_errors = (self.loadings * rng.standard_normal(self.loadings.shape[1])).sum(axis=1)
        lot_scores = rng.standard_normal(self.lots.max() + 1)[self.lots]
        log_factors = self.centre + shared_errors + self.lot_sigma * lot_scores

        seen = self.seen
        shared_spread = np.maximum(np.linalg.norm(self.loadings[seen], axis=1), _LEAST_SPREAD)
        shared_part = self.coupling * shared_errors[seen] / shared_spread
        lot_part = np.sqrt(1 - self.coupling**2) * lot_scores[seen]
        log_factors[seen] = self._quantiles_at(shared_part + lot_part)
        return np.exp(log_factors)

    def _quantiles_at(self, scores: np.ndarray) -> np.ndarray:
        """Interpolate each seen row's quantiles at its own standard normal score."""
        positions = np.interp(scores, SCORES, _PLACES)  # fractional indices into SCORES
        rows = np.arange(len(self.seen))
        below = positions.astype(int)
        low = self.quantiles[rows, below]
        high = self.quantiles[rows, below + 1]
        return low + positions % 1 * (high - low)
