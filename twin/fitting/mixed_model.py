"""A linear mixed model: crop + variety + station + season + station in season + the lot's own.

Each crop's mean is free. The other effects are random, so one with few records is pulled towards
zero. Their variances come from restricted maximum likelihood, by Fellner and Schall's updates, with
weak priors that keep the bands honest where there are only a few seasons.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

CROP, VARIETY, STATION, SEASON, STATION_SEASON, RESIDUAL = range(6)  # the residual is a lot's own
ALL_EFFECTS = (CROP, VARIETY, STATION, SEASON, STATION_SEASON)
PRIOR_LEVELS = 2.0  # each prior counts as so many observed levels
PRIOR_FACTORS = (1, 2, 1, 0, 0, 0.25)  # on the usual variance, by effect; see also SHARED_PRIOR
SHARED_PRIOR = 0.75  # of a lot's own variance, for each of the two parts that a season shares
MOST_ROUNDS = 15
SLIP_DEVIATIONS = 5  # standard deviations, judged by the median
DEVIATIONS_PER_MAD = 1.4826  # a normal's standard deviation over its median absolute deviation
LARGEST_SLIP_SHARE = 0.2  # of the lots; if more lie far off, none is left out


@dataclass(frozen=True)
class Design:
    """Each lot's level of each effect, numbered across all effects."""

    levels: np.ndarray  # (lot, effect)
    effect: np.ndarray  # of each level

    @classmethod
    def of(cls, lots: pd.DataFrame) -> "Design":
        keys = (["crop"], ["crop", "variety"], ["station"], ["year"], ["station", "year"])
        codes = np.column_stack([lots.groupby(key).ngroup() for key in keys])
        counts = codes.max(axis=0) + 1
        first_levels = counts.cumsum() - counts
        return cls(codes + first_levels, np.repeat(np.arange(len(keys)), counts))

    def matrix(self, rows: np.ndarray, effects: tuple[int, ...] = ALL_EFFECTS) -> sparse.csr_array:
        """Give the design matrix (lot, level), with a one at each lot's level of each effect."""
        levels = self.levels[rows][:, effects]
        row_starts = np.arange(len(levels) + 1) * len(effects)
        return sparse.csr_array(
            (np.ones(levels.size), levels.ravel(), row_starts), (len(levels), len(self.effect))
        )


class Equations:
    """Henderson's mixed-model equations.

    The effect with most levels is absorbed: its block is diagonal, so only the Schur complement,
    which is over the rest of the levels, has to be inverted.
    """

    def __init__(self, design: Design, rows: np.ndarray, variances: np.ndarray) -> None:
        self.design = design
        self.matrix = design.matrix(rows)
        normal = (self.matrix.T @ self.matrix).tocsr()
        self.absorbed = design.effect == np.bincount(design.effect).argmax()
        self.rest = ~self.absorbed
        self.absorbed_counts = normal.diagonal()[self.absorbed]
        self.cross_block = normal[self.absorbed][:, self.rest].toarray()
        self.rest_block = normal[self.rest][:, self.rest].toarray()
        self.set_variances(variances)

    def set_variances(self, variances: np.ndarray) -> None:
        """Prepare to solve the equations under new variances."""
        self.variances = variances
        # Crops' means are free, so their ridge only keeps the matrix invertible.
        ridge_by_effect = np.append(1e-9, variances[RESIDUAL] / variances[VARIETY:RESIDUAL])
        self.ridge = ridge_by_effect[self.design.effect]
        self.diagonal = self.absorbed_counts + self.ridge[self.absorbed]
        self.weights = self.cross_block / self.diagonal[:, None]
        schur = self.rest_block - self.cross_block.T @ self.weights
        self.inverse = np.linalg.inv(schur + np.diag(self.ridge[self.rest]))

    def shrinkage(self) -> np.ndarray:
        """Give the share of each level's effect that rests on the prior, not on its records."""
        inverse_diagonal = np.empty(len(self.ridge))
        inverse_diagonal[self.rest] = self.inverse.diagonal()
        through_rest = (self.weights @ self.inverse * self.weights).sum(1)
        inverse_diagonal[self.absorbed] = 1 / self.diagonal + through_rest
        return inverse_diagonal * self.ridge

    def effects(self, values: np.ndarray) -> np.ndarray:
        """Solve for each level's effect, for each column of values."""
        sums = self.matrix.T @ values
        absorbed_sums = sums[self.absorbed]
        effects = np.empty_like(sums)
        effects[self.rest] = self.inverse @ (sums[self.rest] - self.weights.T @ absorbed_sums)
        absorbed_alone = (absorbed_sums.T / self.diagonal).T
        effects[self.absorbed] = absorbed_alone - self.weights @ effects[self.rest]
        return effects

    def variance(self, combinations: sparse.csr_array) -> np.ndarray:
        """Give the variance of the error in each row's sum of effects."""
        absorbed = combinations[:, self.absorbed]
        rest = combinations[:, self.rest].toarray() - absorbed @ self.weights
        factor = (rest @ self.inverse * rest).sum(axis=1) + absorbed.power(2) @ (1 / self.diagonal)
        return self.variances[RESIDUAL] * np.maximum(np.asarray(factor).ravel(), 0)


@dataclass(frozen=True)
class MixedModel:
    """The model, fitted on some of the lots."""

    equations: Equations
    effects: np.ndarray  # by level
    variances: np.ndarray  # by effect, and then the residual
    freedom: np.ndarray  # the degrees of freedom behind each variance
    rows: np.ndarray  # the lots that it was fitted on

    @classmethod
    def fit(
        cls, design: Design, rows: np.ndarray, values: np.ndarray, usual_spread: float
    ) -> "MixedModel":
        """Fit on some rows of `values`, which are by lot.

        usual_spread: a standard deviation to expect of any effect.
        """
        observed = values[rows]
        variances = np.full(len(PRIOR_FACTORS), usual_spread**2)
        equations = Equations(design, rows, variances)
        for _ in range(MOST_ROUNDS):
            effects = equations.effects(observed)
            residuals = observed - equations.matrix @ effects
            squares = np.append(np.bincount(design.effect, effects**2), (residuals**2).sum())

            effect_freedom = np.bincount(design.effect, (1 - equations.shrinkage()).clip(0))
            residual_freedom = max(len(rows) - effect_freedom.sum(), 0)
            freedom = np.append(effect_freedom, residual_freedom) + PRIOR_LEVELS
            priors = np.array(PRIOR_FACTORS) * usual_spread**2
            priors[[SEASON, STATION_SEASON]] = SHARED_PRIOR * variances[RESIDUAL]

            previous = variances
            variances = (squares + PRIOR_LEVELS * priors) / freedom
            equations.set_variances(variances)
            if np.allclose(variances, previous, rtol=0.01, atol=0):
                break
        return cls(equations, equations.effects(observed), variances, freedom, rows)

    @classmethod
    def fit_without_slips(
        cls, design: Design, rows: np.ndarray, values: np.ndarray, usual_spread: float
    ) -> "MixedModel":
        """Fit, and then again without lots that lie wildly off, as they inflate every error."""
        model = cls.fit(design, rows, values, usual_spread)
        residuals = values[rows] - design.matrix(rows) @ model.effects
        deviations = np.abs(residuals - np.median(residuals))
        limit = max(SLIP_DEVIATIONS * DEVIATIONS_PER_MAD * np.median(deviations), 2 * usual_spread)
        is_slip = deviations > limit
        if 0 < is_slip.mean() <= LARGEST_SLIP_SHARE:
            return cls.fit(design, rows[~is_slip], values, usual_spread)
        return model

    def predict(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the mean, and half the width of an 80% band, for lots of unseen seasons."""
        from scipy.special import stdtrit

        matrix = self.equations.design.matrix(rows, (CROP, VARIETY, STATION))
        parts = self.variances[SEASON:]
        freedom = parts.sum() ** 2 / (parts**2 / self.freedom[SEASON:]).sum()  # Satterthwaite's
        spread = np.sqrt(self.equations.variance(matrix) + parts.sum())
        return matrix @ self.effects, stdtrit(freedom, 0.9) * spread
