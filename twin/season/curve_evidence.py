"""What readings and harvests say of the heat needs of lots that have a curve."""

from dataclasses import replace

import numpy as np

from twin.chain.belief import Belief
from twin.chain.calendar import Calendar
from twin.errors import format_names, warn
from twin.season.corrections import Corrected
from twin.season.facts import Facts
from twin.season.posterior import Bounds
from twin.season.ripeness import Ripeness
from twin.weather.ripening import HeatNeeds

BLUR = 0.005  # of a need: about a quarter of a day's heat
LEAST_FACTOR = 0.05


def read_factors(
    real: Corrected, facts: Facts, ripeness: Ripeness, calendar: Calendar
) -> np.ndarray:
    """By lot: the log of the factor on its need that its reading gives, or NaN."""
    needs = ripeness.placed(facts.reading, calendar.day_or_never(facts.reading_date))
    if (unused := ~np.isnan(facts.reading) & np.isnan(needs)).any():
        warn(
            f"the reading of {format_names(real.case.lot_index[unused])} "
            "is on no curve of its crop's, and "
            "is not used"
        )
    return np.where(real.known.lost, np.nan, _log_factors(real, needs))


def on_their_curves(
    real: Corrected, facts: Facts, ripeness: Ripeness, calendar: Calendar, read: np.ndarray
) -> Bounds:
    """A lot was somewhere on its curve when its cutting began.

    That one stands says nothing, as a bypassed lot stands too.
    """
    case, (first_row, last_row) = real.case, ripeness.ends
    # A share with no harvest date may have been cut long before its report.
    least, most = (
        np.where(np.isnat(dates), np.nan, ripeness.received(calendar.day_or_never(dates)) - end)
        for dates, end in ((facts.harvest_date, last_row), (real.known.harvested, first_row))
    )
    by_age = calendar.day_or_never(real.known.harvested) >= ripeness.ripe_by
    most = np.where(by_age, np.nan, most)  # it was ripe whatever its heat
    low, high = _log_factors(real, least), _log_factors(real, most)
    low, high = np.where(np.isnan(read), [low, high], [read - BLUR / 10, read + BLUR / 10])
    whole = np.array([np.full(len(case.options), value) for value in (-np.inf, np.inf, BLUR)])
    rows = case.as_planted(real.decided.options).index
    whole[0, rows] = np.where(np.isnan(low), -np.inf, low)
    whole[1, rows] = np.where(np.isnan(high), np.inf, np.fmax(high, low + 1e-4))
    return Bounds(*whole)


def placed_exactly(belief: Belief, rows: np.ndarray, factors: np.ndarray) -> Belief:
    """The blur is for what a reading tells of other lots. Its own lot is where it says."""
    quantiles = belief.quantiles.copy()
    quantiles[np.searchsorted(belief.seen, rows)] = factors[:, None]
    return replace(belief, quantiles=quantiles)


def _log_factors(real: Corrected, needs: np.ndarray) -> np.ndarray:
    usual = np.maximum(HeatNeeds.of(real.case, real.decided.options).need, 1e-9)
    return np.log(np.maximum(needs / usual, LEAST_FACTOR))
