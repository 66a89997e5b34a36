"""A TBATS forecaster of daily heat, with a single seasonal period of 365 days.

TBATS is the exponential smoothing model of De Livera, Hyndman and Snyder. docs/weather.md lists it
among the forecasters.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from tbats import TBATS

from twin.weather.history import check_years


@dataclass(frozen=True)
class Tbats:
    """A forecaster that fits a level and a yearly cycle, with no trend."""

    # Only the latest years are fitted: more take longer, and old ones barely count.
    most_years: int = 10
    arma_errors: bool = True  # without ARMA errors, the level chases the last few days

    def forecast(self, heat: np.ndarray, years: int, rng: np.random.Generator) -> np.ndarray:
        """Forecast one station's daily GDU (year, 365) for the next `years` years.

        heat: the station's daily GDU (past year, 365), oldest first.
        rng: unused, as the fit is deterministic. The `Forecaster` protocol requires it.
        """
        check_years(heat, at_least=2, forecaster="tbats")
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
