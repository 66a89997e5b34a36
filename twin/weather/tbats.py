"""TBATS (De Livera, Hyndman and Snyder), as Sajid and Hu use it: one season of a year."""

import warnings
from dataclasses import dataclass

import numpy as np
from tbats import TBATS

from twin.weather.history import check_years


@dataclass(frozen=True)
class Tbats:
    """A forecaster that fits a level and a yearly cycle, with no trend."""

    most_years: int = 10  # fitting time grows with the record, and old years barely count
    arma_errors: bool = True  # without them the level chases the last few days

    def forecast(self, heat: np.ndarray, years: int, rng: np.random.Generator) -> np.ndarray:
        check_years(heat, 2, "tbats")
        estimator = TBATS(
            seasonal_periods=[365],
            use_box_cox=False,  # heat is often zero
            use_trend=False,
            use_damped_trend=False,
            use_arma_errors=self.arma_errors,
            show_warnings=False,
            n_jobs=1,
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = estimator.fit(heat[-self.most_years :].ravel())
            return np.asarray(model.forecast(steps=365 * years)).reshape(years, 365)
