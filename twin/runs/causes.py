"""What breaks a plan: the weather of its worst seasons, and the lots and weeks at risk.

To explain the worst fifth of the seasons, every threshold on every measure of the weather is tried.
A threshold's score is the share of the worst seasons that lie below it, less that share of the
others. With so many thresholds, one will score well by luck. So a permutation test shuffles which
seasons are the worst, and counts how often the best threshold of all then scores as well.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from twin.chain.results import planted_quantity, sign_of
from twin.common.seeds import stream
from twin.runs.hauled import lot_sites
from twin.runs.robustness import figure_by_plan, has_capacity, overflow_chance
from twin.runs.weather_measures import SAME_VALUE, Measure, weather_measures
from twin.runs.wording import format_number

WORST_SHARE = 0.2  # of the seasons, that count as the worst
FEWEST_MEMBERS = 8  # distinct seasons; with fewer, no weather is blamed
MOST_MEMBERS = 2000  # only the first so many are searched
SHUFFLES = 199  # in the permutation test
SIGNIFICANCE_LEVEL = 0.05
NEARLY_BEST = 0.88  # of the best score, which a shorter run of months must reach to be preferred
SCORE_TOLERANCE = 1e-5  # for rounding error, as scores are summed in single precision
LEAST_LOSS = 1e-6  # in the case's unit, for a lot to count as at risk


class _VariableWords(NamedTuple):
    """The words for one monthly variable of the weather."""

    when_low: str  # such as "cool"
    when_high: str
    threshold: str  # a template for "under" or "over", and a number
    axis: str  # the variable's name on a chart's axis


_WORDS = {
    "gdu": _VariableWords("cool", "warm", "{} {} GDU", "GDU"),
    "rain": _VariableWords("dry", "wet", "{} {} mm of rain", "rain in mm"),
    "tmin": _VariableWords(
        "cold night in", "mild nights in", "a lowest temperature {} {} °C", "lowest °C"
    ),
}


@dataclass(frozen=True)
class WeatherRule:
    """A threshold on one measure of the weather, and how well it marks a plan's worst seasons."""

    weather: str  # such as "a cool June at ames (under 520 GDU)"
    caught: int  # worst seasons that had this weather
    worst: int  # worst seasons in all
    false_alarms: int  # other seasons that had this weather
    others: int  # other seasons in all
    chance: float  # that the best of all thresholds tried would separate as well by luck
    measure: str  # such as "GDU, June at ames"
    values: np.ndarray  # of that measure, by season
    results: np.ndarray  # the figure that judges the case, by season
    limit: float  # the threshold, in the unit of `values`

    def __str__(self) -> str:
        how_often = (
            f"in {self.caught:,} of the {self.worst:,} worst seasons, "
            f"and in {self.false_alarms:,} of the other {self.others:,}"
        )
        if self.chance > SIGNIFICANCE_LEVEL:
            return (
                "No kind of weather clearly marks the worst seasons. The nearest is "
                f"{self.weather}, seen {how_often}; with this many seasons, that could be chance."
            )
        return f"The worst seasons go with {self.weather}. That was so {how_often}."


class _Threshold(NamedTuple):
    measure: Measure
    values: np.ndarray  # of the measure, by season
    limit: float  # the threshold
    low_is_bad: bool  # the worst seasons tend to lie below it
    score: float  # from 0 to 1; see the module's docstring


class _ThresholdSearch:
    """Every threshold that lies between two seasons' values of some measure."""

    def __init__(self, measures: list[Measure]) -> None:
        self.measures = measures
        self.values = np.array([measure.values for measure in measures])  # by measure and season
        self.order = np.argsort(self.values, axis=1)
        self.sorted_values = np.take_along_axis(self.values, self.order, axis=1)
        self.has_gap = np.diff(self.sorted_values, axis=1) > SAME_VALUE

    def scores(self, is_worst: np.ndarray) -> np.ndarray:
        """Give the share of the worst seasons below each threshold, less that of the others.

        The result is by measure, and by gap between its sorted values. Equal values score 0.
        """
        weights = np.where(is_worst, 1 / is_worst.sum(), -1 / (~is_worst).sum()).astype(np.float32)
        return weights[self.order].cumsum(axis=1)[:, :-1] * self.has_gap

    def best(self, is_worst: np.ndarray) -> _Threshold:
        """Choose the threshold that best separates the worst seasons from the others."""
        scores = self.scores(is_worst)
        measure_scores = np.abs(scores).max(axis=1)

        # A shorter run of months says more, so it wins if it separates nearly as well.
        month_counts = np.array([measure.month_count for measure in self.measures])
        is_nearly_best = measure_scores >= NEARLY_BEST * measure_scores.max()
        fewest_months = month_counts[is_nearly_best].min()
        row = np.where(month_counts == fewest_months, measure_scores, 0).argmax()

        gap = np.abs(scores[row]).argmax()
        return _Threshold(
            measure=self.measures[row],
            values=self.values[row],
            limit=self.sorted_values[row, gap : gap + 2].mean(),
            low_is_bad=bool(scores[row, gap] > 0),
            score=measure_scores[row],
        )

    def chance_by_luck(self, is_worst: np.ndarray, score: float) -> float:
        """Estimate the chance that some threshold reaches a score if the weather plays no part."""
        rng = stream(0, "shuffles")
        lucky_shuffles = 0
        for _ in range(SHUFFLES):
            shuffled_scores = self.scores(rng.permutation(is_worst))
            if np.abs(shuffled_scores).max() >= score - SCORE_TOLERANCE:
                lucky_shuffles += 1
        return (1 + lucky_shuffles) / (1 + SHUFFLES)


def worst_weather(results: xr.Dataset, plan: str) -> WeatherRule | None:
    """Find the threshold on a month or a run of months that best marks a plan's worst seasons.

    Give None if the results have no weather, too few seasons, or no seasons worse than the rest.
    """
    if "month_gdu" not in results:
        return None
    results = results.sel(plan=[plan]).isel(member=slice(MOST_MEMBERS))
    figure, values = figure_by_plan(results, figure=None)
    first_members, season_of_member = _distinct_seasons(results)
    if len(first_members) < FEWEST_MEMBERS:
        return None

    season_means = np.bincount(season_of_member, values[0]) / np.bincount(season_of_member)
    costs = sign_of(figure) * season_means  # signed so that less is better
    is_worst = _worst_seasons(costs)
    measures = weather_measures(results, first_members)
    if not is_worst.any() or not measures:
        return None

    search = _ThresholdSearch(measures)
    threshold = search.best(is_worst)
    measure = threshold.measure
    is_flagged = (threshold.values < threshold.limit) == threshold.low_is_bad
    return WeatherRule(
        weather=_describe(threshold),
        caught=int((is_flagged & is_worst).sum()),
        worst=int(is_worst.sum()),
        false_alarms=int((is_flagged & ~is_worst).sum()),
        others=int((~is_worst).sum()),
        chance=search.chance_by_luck(is_worst, threshold.score),
        measure=f"{_WORDS[measure.variable].axis}, {measure.period}",
        values=threshold.values,
        results=season_means,
        limit=threshold.limit,
    )


def _worst_seasons(costs: np.ndarray) -> np.ndarray:
    """Mark the costliest fifth of the seasons.

    Seasons that tie at the cutoff are all marked, unless that marks over half; then none of them
    is.
    """
    cutoff = np.sort(costs)[-round(WORST_SHARE * len(costs))]
    is_worst = costs >= cutoff
    if is_worst.mean() <= 0.5:
        return is_worst
    return costs > costs[is_worst].min()


def _describe(threshold: _Threshold) -> str:
    """Put the bad side of a threshold in words, such as "a cool June (under 520 GDU)"."""
    variable = threshold.measure.variable
    words = _WORDS[variable]
    if threshold.low_is_bad:
        kind = f"a {words.when_low}"
    elif variable == "tmin":
        kind = words.when_high  # a plural, with no article
    else:
        kind = f"a {words.when_high}"

    period = threshold.measure.period
    starts_with_a_day = period[0].isdigit()  # as in "24 to 31 May"
    if starts_with_a_day and variable != "tmin":
        period = f"spell from {period}"

    side = "under" if threshold.low_is_bad else "over"
    return f"{kind} {period} ({words.threshold.format(side, format_number(threshold.limit))})"


def count_seasons(results: xr.Dataset) -> int:
    """Count the different seasons of weather among the members."""
    first_members, _ = _distinct_seasons(results)
    return len(first_members)


def _distinct_seasons(results: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Give the first member of each distinct season, and the number of each member's season.

    Members with the same monthly weather, such as a year that is drawn twice, are one season.
    """
    names = [f"month_{variable}" for variable in _WORDS if f"month_{variable}" in results]
    member_count = results.sizes["member"]
    weather = np.hstack([results[name].values.reshape(member_count, -1) for name in names])
    _, first_members, season_of_member = np.unique(
        np.nan_to_num(weather), axis=0, return_index=True, return_inverse=True
    )
    return first_members, season_of_member.ravel()


def risky_lots(results: xr.Dataset, plan: str, count: int = 8) -> pd.DataFrame:
    """List the lots that lose most on average. A week's waste is shared by the lots cut in it."""
    if "lot_loss" not in results:
        return pd.DataFrame()
    mean_loss = results["lot_loss"].sel(plan=plan).values
    table = pd.DataFrame(
        {
            "lot": results["lot"].values,
            "site": lot_sites(results, plan)["site"],
            "mean_loss": mean_loss,
            "share_lost": mean_loss / np.maximum(planted_quantity(results, plan), 1e-12),
        }
    )
    return table[mean_loss > LEAST_LOSS].nlargest(count, "mean_loss")


def risky_weeks(results: xr.Dataset, plan: str, count: int = 8) -> pd.DataFrame:
    """List the weeks in which a site may overflow, those with the most waste first."""
    if not has_capacity(results):
        return pd.DataFrame()
    plan_results = results.sel(plan=plan)
    mean_waste = plan_results["weekly_waste"].mean("member")
    columns = {"overflow_chance": overflow_chance(plan_results), "mean_waste": mean_waste}
    table = xr.Dataset(columns).to_dataframe().reset_index()[["week", "site", *columns]]
    return table[table["overflow_chance"] > 0].nlargest(count, ["mean_waste", "overflow_chance"])
