"""A linear mixed model: crop + variety + station + season + station in season + residual.

Each of the first five terms is an *effect*, and each of its values, such as one variety, is a
*level*. Each crop's mean is a fixed effect. The others are random, so a level with few lots is
pulled towards zero. Their variances come from restricted maximum likelihood, by Fellner and
Schall's updates. Weak priors keep the bands from being too narrow where there are few seasons.

Throughout, `rows` are positions in the table of past lots, and `variances` has one entry for each
effect and then one for the residual.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

CROP, VARIETY, STATION, SEASON, STATION_SEASON, RESIDUAL = range(6)  # the residual is a lot's own
ALL_EFFECTS = (CROP, VARIETY, STATION, SEASON, STATION_SEASON)
PRIOR_LEVELS = 2.0  # each prior counts as so many observed levels
# Each prior variance as a multiple of `usual_spread` squared, by effect.
PRIOR_FACTORS = (1, 2, 1, 0, 0, 0.25)
SHARED_PRIOR = 0.75  # the prior variance of SEASON and of STATION_SEASON, over the residual's
MOST_ROUNDS = 15  # of updating the variances
OUTLIER_DEVIATIONS = 5  # robust standard deviations, beyond which a lot is an outlier
DEVIATIONS_PER_MAD = 1.4826  # a normal's standard deviation over its median absolute deviation
LARGEST_OUTLIER_SHARE = 0.2  # of the lots; if more lie far off, none is left out


@dataclass(frozen=True)
class Design:
    """Each lot's level of each effect, numbered across all effects."""

    levels: np.ndarray  # (lot, effect): the number of the level
    effect: np.ndarray  # by level: the effect that it belongs to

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
        self.absorbed = design.effect == np.bincount(design.effect).argmax()  # a mask by level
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
        self.ridge = ridge_by_effect[self.design.effect]  # by level: what is added to the diagonal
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
        """Solve for each level's effect. `values` is by fitted lot, with any number of columns."""
        sums = self.matrix.T @ values
        absorbed_sums = sums[self.absorbed]
        effects = np.empty_like(sums)
        effects[self.rest] = self.inverse @ (sums[self.rest] - self.weights.T @ absorbed_sums)
        absorbed_alone = (absorbed_sums.T / self.diagonal).T
        effects[self.absorbed] = absorbed_alone - self.weights @ effects[self.rest]
        return effects

    def variance(self, combinations: sparse.csr_array) -> np.ndarray:
        """Give the error variance of some weighted sums of effects, given as (sum, level)."""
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
    def fit_without_outliers(
        cls, design: Design, rows: np.ndarray, values: np.ndarray, usual_spread: float
    ) -> "MixedModel":
        """Fit, and then fit again without any outliers, as those would inflate every variance."""
        model = cls.fit(design, rows, values, usual_spread)
        residuals = values[rows] - design.matrix(rows) @ model.effects
        deviations = np.abs(residuals - np.median(residuals))
        # The floor keeps ordinary lots from counting as outliers when most residuals are tiny.
        limit = max(
            OUTLIER_DEVIATIONS * DEVIATIONS_PER_MAD * np.median(deviations), 2 * usual_spread
        )
        is_outlier = deviations > limit
        if 0 < is_outlier.mean() <= LARGEST_OUTLIER_SHARE:
            return cls.fit(design, rows[~is_outlier], values, usual_spread)
        return model

    def predict(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the mean, and half the width of an 80% band, for lots of unseen seasons."""
        from scipy.special import stdtrit

        matrix = self.equations.design.matrix(rows, (CROP, VARIETY, STATION))
        parts = self.variances[SEASON:]
        # Satterthwaite's approximation.
        freedom = parts.sum() ** 2 / (parts**2 / self.freedom[SEASON:]).sum()
        spread = np.sqrt(self.equations.variance(matrix) + parts.sum())
        # `stdtrit` is the quantile of Student's t, and an 80% band ends at the quantile 0.9.
        return matrix @ self.effects, stdtrit(freedom, 0.9) * spread
