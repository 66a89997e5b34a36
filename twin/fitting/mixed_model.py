"""A linear mixed model: crop + variety + station + season + station in season + the lot's own.

Each crop's mean is free. The other effects are random, so one with few records is pulled towards
zero. Their variances come from restricted maximum likelihood, by Fellner and Schall's updates, with
weak priors that keep the bands honest where there are only a few seasons.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

CROP, VARIETY, STATION, SEASON, STATION_SEASON, OWN = range(6)
PRIOR_LEVELS = 2.0  # each prior counts as so many observed levels
SHARED_PRIOR = 0.75  # of a lot's own variance, for each of the two parts that a season shares
ROUNDS = 15
WILD = 5  # standard deviations, judged by the median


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
        return cls(codes + counts.cumsum() - counts, np.repeat(np.arange(len(keys)), counts))

    def matrix(
        self, rows: np.ndarray, effects: tuple[int, ...] = tuple(range(5))
    ) -> sparse.csr_array:
        levels = self.levels[rows][:, effects]
        ends = np.arange(len(levels) + 1) * len(effects)
        return sparse.csr_array(
            (np.ones(levels.size), levels.ravel(), ends), (len(levels), len(self.effect))
        )


class Equations:
    """Henderson's mixed-model equations. The effect with most levels is absorbed."""

    def __init__(self, design: Design, rows: np.ndarray, variances: np.ndarray) -> None:
        self.design, self.matrix = design, design.matrix(rows)
        normal = (self.matrix.T @ self.matrix).tocsr()
        self.absorbed = design.effect == np.bincount(design.effect).argmax()
        self.rest = ~self.absorbed
        self.counts = normal.diagonal()[self.absorbed]
        self.cross = normal[self.absorbed][:, self.rest].toarray()
        self.block = normal[self.rest][:, self.rest].toarray()
        self.assume(variances)

    def assume(self, variances: np.ndarray) -> None:
        self.variances = variances
        self.ridge = np.append(1e-9, variances[OWN] / variances[1:OWN])[self.design.effect]
        self.diagonal = self.counts + self.ridge[self.absorbed]
        self.weights = self.cross / self.diagonal[:, None]
        schur = self.block - self.cross.T @ self.weights
        self.inverse = np.linalg.inv(schur + np.diag(self.ridge[self.rest]))

    def pulled(self) -> np.ndarray:
        """For each level, the share of its effect that rests on the prior, not on its records."""
        spread = np.empty(len(self.ridge))
        spread[self.rest] = self.inverse.diagonal()
        spread[self.absorbed] = 1 / self.diagonal + (
            self.weights @ self.inverse * self.weights
        ).sum(1)
        return spread * self.ridge

    def effects(self, values: np.ndarray) -> np.ndarray:
        """By level, for each column of values."""
        sums = self.matrix.T @ values
        found = np.empty_like(sums)
        found[self.rest] = self.inverse @ (sums[self.rest] - self.weights.T @ sums[self.absorbed])
        found[self.absorbed] = (sums[self.absorbed].T / self.diagonal).T - self.weights @ found[
            self.rest
        ]
        return found

    def variance(self, combinations: sparse.csr_array) -> np.ndarray:
        """The variance of the error in each row's sum of effects."""
        own = combinations[:, self.absorbed]
        rest = combinations[:, self.rest].toarray() - own @ self.weights
        spread = (rest @ self.inverse * rest).sum(axis=1) + own.power(2) @ (1 / self.diagonal)
        return self.variances[OWN] * np.maximum(np.asarray(spread).ravel(), 0)


@dataclass(frozen=True)
class MixedModel:
    equations: Equations
    effects: np.ndarray
    variances: np.ndarray  # by effect, and then a lot's own
    freedom: np.ndarray  # the degrees of freedom behind each
    rows: np.ndarray  # that it was fitted on

    @classmethod
    def fit(
        cls, design: Design, rows: np.ndarray, values: np.ndarray, usual: float
    ) -> "MixedModel":
        """`values` are by lot. `usual` is a standard deviation to expect of any effect."""
        variances, own = np.full(6, usual**2), values[rows]
        equations = Equations(design, rows, variances)
        for _ in range(ROUNDS):
            effects, pulled = equations.effects(own), equations.pulled()
            freedom: np.ndarray = np.bincount(design.effect, (1 - pulled).clip(0))
            freedom = np.append(freedom, max(len(rows) - freedom.sum(), 0))
            squares = np.append(
                np.bincount(design.effect, effects**2),
                ((own - equations.matrix @ effects) ** 2).sum(),
            )
            priors = np.array([1, 2, 1, 0, 0, 0.25]) * usual**2
            priors[[SEASON, STATION_SEASON]] = SHARED_PRIOR * variances[OWN]
            freedom = freedom + PRIOR_LEVELS
            before, variances = variances, (squares + PRIOR_LEVELS * priors) / freedom
            equations.assume(variances)
            if np.allclose(variances, before, rtol=0.01, atol=0):
                break
        return cls(equations, equations.effects(own), variances, freedom, rows)

    @classmethod
    def fit_without_slips(
        cls, design: Design, rows: np.ndarray, values: np.ndarray, usual: float
    ) -> "MixedModel":
        """Lots that lie wildly off are left out, as they would inflate every error."""
        model = cls.fit(design, rows, values, usual)
        off = values[rows] - design.matrix(rows) @ model.effects
        off = np.abs(off - np.median(off))
        wild = off > max(WILD * 1.4826 * np.median(off), 2 * usual)
        return cls.fit(design, rows[~wild], values, usual) if 0 < wild.mean() <= 0.2 else model

    def predict(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For lots of seasons that it has not seen: the mean, and half the width of an 80% band."""
        from scipy.special import stdtrit

        matrix = self.equations.design.matrix(rows, (CROP, VARIETY, STATION))
        parts = self.variances[SEASON:]
        freedom = parts.sum() ** 2 / (parts**2 / self.freedom[SEASON:]).sum()  # Satterthwaite's
        spread = np.sqrt(self.equations.variance(matrix) + parts.sum())
        return matrix @ self.effects, stdtrit(freedom, 0.9) * spread
