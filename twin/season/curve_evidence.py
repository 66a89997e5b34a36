"""What readings and harvests say of the heat needs of lots that have a quality curve.

Evidence is stated as a log factor: the log of a lot's real heat need over the case's.

A *reading* is a measure of a lot's ripeness, such as a tenderometer's, which places the lot on its
curve.
"""

from dataclasses import replace

import numpy as np

from twin.chain.belief import Belief
from twin.chain.calendar import Calendar
from twin.errors import format_names, warn
from twin.season.corrections import CorrectedCase
from twin.season.facts import Facts
from twin.season.posterior import Bounds
from twin.season.ripeness import Ripeness
from twin.weather.ripening import HeatNeeds

# The standard deviation of a bound on a log factor: about a quarter of a day's heat.
CURVE_BLUR = 0.005
READING_HALF_WIDTH = CURVE_BLUR / 10  # of the bounds around the log factor that a reading gives
LEAST_FACTOR = 0.05  # the smallest real need over the case's that a report can imply
LEAST_WIDTH = 1e-4  # the least distance between the bounds on a log factor
LEAST_NEED_GDU = 1e-9  # so that a need can be divided by


def log_factors_from_readings(
    corrected: CorrectedCase, facts: Facts, ripeness: Ripeness, calendar: Calendar
) -> np.ndarray:
    """Return the log factor that each lot's reading gives, or NaN."""
    needs = ripeness.needs_for_readings(facts.reading, calendar.day_or_never(facts.reading_date))
    unused = ~np.isnan(facts.reading) & np.isnan(needs)
    if unused.any():
        warn(
            f"the reading of {format_names(corrected.case.lot_index[unused])} is on no curve of "
            "its crop's, and is not used"
        )
    return np.where(corrected.known.lost, np.nan, _log_factors(corrected, needs))


def curve_bounds(
    corrected: CorrectedCase,
    facts: Facts,
    ripeness: Ripeness,
    calendar: Calendar,
    read_factors: np.ndarray,
) -> Bounds:
    """Bound each option's log factor by a reading, or else by the day on which it was cut.

    A lot that was cut was between the two ends of its curve on that day.
    A report that a lot stands does not limit its ripeness, because bypassed lots stand too.

    read_factors: each lot's log factor by its reading, or NaN.
    """
    case = corrected.case
    cutting_began = corrected.known.harvested
    curve_start, curve_end = ripeness.curve_ends  # by lot, in GDU past ripe

    def implied_needs(heat_past_ripe: np.ndarray, dates: np.ndarray) -> np.ndarray:
        """Return the needs, in GDU, that put the lots this far past ripe on these dates."""
        needs = ripeness.heat_received(calendar.day_or_never(dates)) - heat_past_ripe
        return np.where(np.isnat(dates), np.nan, needs)

    # Only a harvest date gives a least need: a share may have been cut long before its report.
    least_need = implied_needs(curve_end, facts.harvest_date)
    most_need = implied_needs(curve_start, cutting_began)
    # A lot that reached its crop's `max_days` of growth was ripe whatever its need.
    was_ripe_by_age = calendar.day_or_never(cutting_began) >= ripeness.ripe_by
    most_need = np.where(was_ripe_by_age, np.nan, most_need)

    is_unread = np.isnan(read_factors)
    low = np.where(
        is_unread, _log_factors(corrected, least_need), read_factors - READING_HALF_WIDTH
    )
    high = np.where(
        is_unread, _log_factors(corrected, most_need), read_factors + READING_HALF_WIDTH
    )

    bounds = Bounds.unbounded(len(case.options), CURVE_BLUR)
    options = case.as_planted(corrected.decided.options).index
    bounds.low[options] = np.where(np.isnan(low), -np.inf, low)
    bounds.high[options] = np.where(np.isnan(high), np.inf, np.fmax(high, low + LEAST_WIDTH))
    return bounds


def with_exact_factors(belief: Belief, options: np.ndarray, log_factors: np.ndarray) -> Belief:
    """Make the belief certain of these options' log factors.

    A reading is blurred as evidence about other lots, but is taken as exact for its own lot.

    options: rows of `Case.options`. All are in `belief.seen`, the sorted rows that have evidence.
    log_factors: the value for each of those options.
    """
    quantiles = belief.quantiles.copy()
    quantiles[np.searchsorted(belief.seen, options)] = log_factors[:, None]
    return replace(belief, quantiles=quantiles)


def _log_factors(corrected: CorrectedCase, needs: np.ndarray) -> np.ndarray:
    """Convert each lot's need in GDU to a log factor on the case's need."""
    usual_needs = np.maximum(
        HeatNeeds.of(corrected.case, corrected.decided.options).need, LEAST_NEED_GDU
    )
    return np.log(np.maximum(needs / usual_needs, LEAST_FACTOR))
