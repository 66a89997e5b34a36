"""What breaks a plan: the weather of its worst seasons, and the lots and weeks at risk."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from twin.analysis.robustness import by_plan, has_capacity, overflow_chance
from twin.analysis.wording import number
from twin.chain.results import sign_of
from twin.seeds import stream

WORST_SHARE = 0.2
FEWEST_MEMBERS = 8
MOST_MEMBERS = 2000
SHUFFLES = 199
# For each monthly variable: its words when low and when high, and how a limit on it reads.
_WORDS = {
    "gdu": ("cool", "warm", "{} {} GDU"),
    "rain": ("dry", "wet", "{} {} mm of rain"),
    "tmin": ("cold night in", "mild nights in", "a lowest temperature {} {} °C"),
}

_UNITS = {"gdu": "GDU", "rain": "rain in mm", "tmin": "lowest °C"}


@dataclass(frozen=True)
class WeatherRule:
    weather: str  # such as "a cool June at ames (under 520 GDU)"
    caught: int
    worst: int
    false_alarms: int
    others: int
    chance: float  # that the best of all rules tried would separate as well by luck
    measure: str  # such as "GDU, June at ames"
    values: np.ndarray  # of that measure, by member
    limit: float

    def __str__(self) -> str:
        fit = (
            f"in {self.caught:,} of the {self.worst:,} worst seasons, "
            f"and in {self.false_alarms:,} of the other {self.others:,}"
        )
        if self.chance > 0.05:
            return (
                "No kind of weather clearly marks the worst seasons. "
                f"The nearest is {self.weather}, "
                f"seen {fit}; with this many seasons, that could be chance."
            )
        return f"The worst seasons go with {self.weather}. That was so {fit}."


def worst_weather(results: xr.Dataset, plan: str) -> WeatherRule | None:
    """The one threshold on a month or a run of months that best marks the worst fifth."""
    if "month_gdu" not in results or results.sizes["member"] < FEWEST_MEMBERS:
        return None
    results = results.sel(plan=[plan]).isel(member=slice(MOST_MEMBERS))
    figure, values = by_plan(results, None)
    costs = sign_of(figure) * values[0]
    bad = costs >= np.sort(costs)[-round(WORST_SHARE * len(costs))]
    bad = bad if bad.mean() <= 0.5 else costs > costs[bad].min()
    labels, features = _features(results)
    if not bad.any() or not labels:
        return None
    order = np.argsort(features, axis=1)
    ordered = np.take_along_axis(features, order, axis=1)
    splits = np.diff(ordered, axis=1) > 1e-9

    def separation(worst: np.ndarray) -> np.ndarray:
        """The share of the worst seasons below each threshold, less that of the others."""
        weight = np.where(worst, 1 / worst.sum(), -1 / (~worst).sum()).astype(np.float32)
        return weight[order].cumsum(axis=1)[:, :-1] * splits

    scores, rng = separation(bad), stream(0, "shuffles")
    best = np.abs(scores).max()
    # A shorter run of months says more, so it wins if it separates nearly as well.
    lengths, each = np.array([length for *_, length in labels]), np.abs(scores).max(axis=1)
    row = np.where(lengths == lengths[each >= 0.88 * best].min(), each, 0).argmax()
    cut, best = np.abs(scores[row]).argmax(), each[row]
    lucky = sum(
        np.abs(separation(rng.permutation(bad))).max() >= best - 1e-5 for _ in range(SHUFFLES)
    )
    low, limit = bool(scores[row, cut] > 0), ordered[row, cut : cut + 2].mean()
    flagged = (features[row] < limit) == low
    variable, period, _ = labels[row]
    *adjectives, reading = _WORDS[variable]
    article = "" if variable == "tmin" and not low else "a "
    weather = (
        f"{article}{adjectives[not low]} {period} "
        f"({reading.format('under' if low else 'over', number(limit))})"
    )
    caught, false_alarms = int((flagged & bad).sum()), int((flagged & ~bad).sum())
    chance = float(1 + lucky) / (1 + SHUFFLES)
    measure = f"{_UNITS[variable]}, {period}"
    return WeatherRule(
        weather,
        caught,
        int(bad.sum()),
        false_alarms,
        int((~bad).sum()),
        chance,
        measure,
        features[row],
        limit,
    )


def _features(results: xr.Dataset) -> tuple[list[tuple[str, str, int]], np.ndarray]:
    months = pd.DatetimeIndex(results["month"].values)
    names = months.strftime("%B %Y" if len(months) > 12 else "%B")
    labels, rows = [], []
    for length in dict.fromkeys(min(n, len(months)) for n in (1, 2, 3, len(months))):
        for variable in (v for v in _WORDS if f"month_{v}" in results):
            monthly = results[f"month_{variable}"].transpose("site", "month", "member").values
            for site, first in np.ndindex(len(monthly), len(months) - length + 1):
                part = monthly[site, first : first + length]
                row = part.min(axis=0) if variable == "tmin" else part.sum(axis=0)
                period = names[first] + (f" to {names[first + length - 1]}" if length > 1 else "")
                place = f" at site {results['site'].values[site]}" if len(monthly) > 1 else ""
                if np.ptp(row) > 1e-9:
                    labels.append((variable, period + place, length))
                    rows.append(row)
    return labels, np.array(rows)


def risky_lots(results: xr.Dataset, plan: str, count: int = 8) -> pd.DataFrame:
    """The lots that lose most on average. A week's waste is shared among the lots cut in it."""
    if "lot_loss" not in results:
        return pd.DataFrame()
    loss = results["lot_loss"].sel(plan=plan).values
    share = loss / np.maximum(results["lot_quantity"].values, 1e-12)
    lots = {"lot": results["lot"].values, "site": results["lot_site"].values}
    table = pd.DataFrame(lots | {"mean_loss": loss, "share_lost": share})
    return table[loss > 1e-6].nlargest(count, "mean_loss")


def risky_weeks(results: xr.Dataset, plan: str, count: int = 8) -> pd.DataFrame:
    if not has_capacity(results):
        return pd.DataFrame()
    own = results.sel(plan=plan)
    weekly = xr.Dataset(
        {"overflow_chance": overflow_chance(own), "mean_waste": own["weekly_waste"].mean("member")}
    )
    table = (
        weekly.drop_vars("plan")
        .to_dataframe()
        .reset_index()[["week", "site", "overflow_chance", "mean_waste"]]
    )
    return table[table["overflow_chance"] > 0].nlargest(count, ["mean_waste", "overflow_chance"])
