"""Measures of risk and of sampling error, over equally likely outcomes.

The conditional value at risk (CVaR) at a level of 0.9 is the mean of the worst tenth of the costs,
which are called the *tail*. The value at risk is the cost at which the tail begins.
Each `costs` holds one cost for each outcome, which is usually a member. A higher cost is worse.
"""

import math

import numpy as np

CVAR_LEVEL = 0.9
CONFIDENCE = 0.95  # the level of every two-sided interval

# The width of the step in `smooth_tail`, in standard deviations of the costs, is
# TAIL_SMOOTHING × members ** _NARROWING_POWER. With few members it is _SHARP_STEP instead.
TAIL_SMOOTHING = 5.0
_NARROWING_POWER = -0.2
_MAX_UNSMOOTHED_MEMBERS = 30
_SHARP_STEP = 0.02

_ROUNDING_SLACK = 1e-9  # since (1 − 0.9) × 10 comes out just under 1


def tail_weights(costs: np.ndarray, level: float = CVAR_LEVEL) -> np.ndarray:
    """Give each outcome's weight in the mean of the tail. The weights sum to 1.

    Outcomes outside the tail weigh 0, and the one at its edge may count in part.
    """
    tail_size = (1 - level) * len(costs)
    worst_first = np.argsort(-costs, kind="stable")
    weights = np.empty(len(costs))
    weights[worst_first] = np.clip(tail_size - np.arange(len(costs)), 0, 1) / tail_size
    return weights


def cvar(costs: np.ndarray, level: float = CVAR_LEVEL) -> float:
    """Average the worst (1 − level) of the costs."""
    return float(tail_weights(costs, level) @ costs)


def weighted_risk(costs: np.ndarray, measure: str, weight: float, level: float) -> float:
    """Compute (1 − weight) × the mean + weight × the risk.

    The risk is the CVaR at `level` if `measure` is "cvar", and else the mean absolute deviation.
    """
    mean = float(costs.mean())
    risk = cvar(costs, level) if measure == "cvar" else float(np.abs(costs - mean).mean())
    return (1 - weight) * mean + weight * risk


def margin_of_error(values: np.ndarray, quantile: float = (1 + CONFIDENCE) / 2) -> float:
    """Give the margin of error of the values' mean, or NaN for a single value.

    That is half the width of the Student-t interval, by default at 95% confidence.
    """
    from scipy.special import stdtrit

    count = len(values)
    if count < 2:
        return math.nan
    return float(stdtrit(count - 1, quantile) * np.std(values, ddof=1) / math.sqrt(count))


def cvar_scores(costs: np.ndarray, level: float) -> np.ndarray:
    """Give value at risk + (the cost's excess over it) / (1 − level), for each outcome.

    The mean of these scores is the CVaR (Rockafellar and Uryasev). Their spread gives its error.
    """
    wholly_in_tail = min(int((1 - level) * len(costs) + _ROUNDING_SLACK), len(costs) - 1)
    value_at_risk = np.sort(costs)[-1 - wholly_in_tail]
    return value_at_risk + np.maximum(costs - value_at_risk, 0) / (1 - level)


def cvar_margin(scores: np.ndarray, level: float) -> float:
    """Give half the width of the CVaR's interval from `cvar_scores`.

    Only the tail says anything about the CVaR, so the tail's size sets the degrees of freedom.
    The result is NaN if the tail has less than one member.
    """
    from scipy.special import stdtrit

    tail_size = (1 - level) * len(scores) + _ROUNDING_SLACK
    if tail_size < 1 or len(scores) < 2:
        return math.nan
    standard_error = np.std(scores, ddof=1) / math.sqrt(len(scores))
    degrees_of_freedom = max(tail_size / 2, 1)
    return float(stdtrit(degrees_of_freedom, (1 + CONFIDENCE) / 2) * standard_error)


def smooth_tail(costs: np.ndarray, level: float) -> tuple[float, float]:
    """Find the centre and width, in units of cost, of a soft edge for the tail.

    A cost belongs to the tail to the degree expit((cost − centre) / width), a logistic step. The
    centre is set so that the mean of those degrees is 1 − level.

    A plan that is fitted to the very worst few members gains little in unseen seasons. The step
    shares their weight with the next worst, and narrows as members are added. If there are only a
    few members, they are taken as the whole distribution, and the step is sharp.
    """
    from scipy.optimize import brentq
    from scipy.special import expit

    if len(costs) > _MAX_UNSMOOTHED_MEMBERS:
        deviations = TAIL_SMOOTHING * len(costs) ** _NARROWING_POWER
    else:
        deviations = _SHARP_STEP
    least_width = 1e-9 * max(abs(costs).max(), 1)  # for costs that are all equal
    width = max(costs.std() * deviations, least_width)

    def excess_share(centre: float) -> float:
        return expit((costs - centre) / width).mean() - (1 - level)

    # Forty widths from its centre, the step is as good as 0 or 1.
    centre = brentq(excess_share, costs.min() - 40 * width, costs.max() + 40 * width)
    return float(centre), float(width)


def smooth_tail_weights(costs: np.ndarray, level: float) -> np.ndarray:
    """Give each outcome's share in the tail, with the step of `smooth_tail` as the tail's edge."""
    from scipy.special import expit

    centre, width = smooth_tail(costs, level)
    weights = expit((costs - centre) / width)
    return weights / weights.sum()
