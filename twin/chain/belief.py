"""What is believed of the errors in heat needs or yields, as a distribution to draw from."""

from dataclasses import dataclass, field

import numpy as np

SCORES = np.linspace(-4, 4, 65)  # standard normal, at which quantiles are kept


@dataclass(frozen=True)
class Belief:
    """Each row's log factor is its `centre`, plus shared errors, plus its lot's own.

    A row of which something was seen has quantiles of its own, tied to the shared errors by a
    Gaussian copula.
    """

    centre: np.ndarray
    loadings: np.ndarray  # (row, shared error), on standard normal draws
    own: np.ndarray  # a standard deviation
    lots: np.ndarray  # of each row
    seen: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # rows
    coupling: np.ndarray = field(default_factory=lambda: np.zeros(0))  # their correlation
    quantiles: np.ndarray = field(default_factory=lambda: np.zeros((0, len(SCORES))))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """A factor for each row."""
        shared = (self.loadings * rng.standard_normal(self.loadings.shape[1])).sum(axis=1)
        own = rng.standard_normal(self.lots.max() + 1)[self.lots]
        logs, seen = self.centre + shared + self.own * own, self.seen
        spread = np.maximum(np.linalg.norm(self.loadings[seen], axis=1), 1e-12)
        scores = self.coupling * shared[seen] / spread + np.sqrt(1 - self.coupling**2) * own[seen]
        place = np.interp(scores, SCORES, np.linspace(0, len(SCORES) - 1.000001, len(SCORES)))
        low, high = (self.quantiles[np.arange(len(seen)), place.astype(int) + k] for k in (0, 1))
        logs[seen] = low + place % 1 * (high - low)
        return np.exp(logs)
