"""What breaks a plan: the weather of its worst seasons, and the lots and weeks at risk."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from twin.chain.results import planted_quantity, sign_of
from twin.common.days import DAY
from twin.common.seeds import stream
from twin.runs.hauled import lot_sites
from twin.runs.robustness import by_plan, has_capacity, overflow_chance
from twin.runs.wording import number

WORST_SHARE = 0.2
FEWEST_MEMBERS = 8
MOST_MEMBERS = 2000
SHUFFLES = 199
FEWEST_DAYS = 7  # of a month, with crop exposed, for its weather to count
DELAY_DAYS = 14  # by which rain can put off planting or harvest
Span = tuple[np.datetime64, np.datetime64]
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
    values: np.ndarray  # of that measure, by season
    results: np.ndarray  # the headline figure, by season
    limit: float

    def __str__(self) -> str:
        fit = (
            f"in {self.caught:,} of the {self.worst:,} worst seasons, "
            f"and in {self.false_alarms:,} of the other {self.others:,}"
        )
        if self.chance > 0.05:
            return (
                "No kind of weather clearly marks the worst seasons. The nearest is "
                f"{self.weather}, seen {fit}; with this many seasons, that could be chance."
            )
        return f"The worst seasons go with {self.weather}. That was so {fit}."


def worst_weather(results: xr.Dataset, plan: str) -> WeatherRule | None:
    """The one threshold on a month or a run of months that best marks the worst fifth."""
    if "month_gdu" not in results:
        return None
    results = results.sel(plan=[plan]).isel(member=slice(MOST_MEMBERS))
    figure, values = by_plan(results, None)
    firsts, season = _distinct_seasons(results)
    if len(firsts) < FEWEST_MEMBERS:
        return None
    outcomes = np.bincount(season, values[0]) / np.bincount(season)
    costs = sign_of(figure) * outcomes
    bad = costs >= np.sort(costs)[-round(WORST_SHARE * len(costs))]
    bad = bad if bad.mean() <= 0.5 else costs > costs[bad].min()
    labels, features = _features(results, firsts)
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
    when = f"spell from {period}" if period[0].isdigit() and variable != "tmin" else period
    article = "" if variable == "tmin" and not low else "a "
    threshold = reading.format("under" if low else "over", number(limit))
    return WeatherRule(
        weather=f"{article}{adjectives[not low]} {when} ({threshold})",
        caught=int((flagged & bad).sum()),
        worst=int(bad.sum()),
        false_alarms=int((flagged & ~bad).sum()),
        others=int((~bad).sum()),
        chance=float(1 + lucky) / (1 + SHUFFLES),
        measure=f"{_UNITS[variable]}, {period}",
        values=features[row],
        results=outcomes,
        limit=limit,
    )


def count_seasons(results: xr.Dataset) -> int:
    return len(_distinct_seasons(results)[0])


def _distinct_seasons(results: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The first member of each season, and each member's season. A repeated year is one."""
    names = [f"month_{variable}" for variable in _WORDS if f"month_{variable}" in results]
    weather = np.hstack([results[n].values.reshape(results.sizes["member"], -1) for n in names])
    _, firsts, season = np.unique(
        np.nan_to_num(weather), axis=0, return_index=True, return_inverse=True
    )
    return firsts, season.ravel()


def _features(
    results: xr.Dataset, members: np.ndarray
) -> tuple[list[tuple[str, str, int]], np.ndarray]:
    """Each run of months whose weather could have mattered, for each variable and site."""
    months = results["month"].values.astype("datetime64[D]")
    opens = np.maximum(months, np.datetime64(results.attrs["start"]))
    closes = opens + (results["month_days"].fillna(1).values.astype(int) - 1) * DAY
    labels, rows = [], []
    dim = "station" if "station" in results.dims else "site"
    for site, name in enumerate(results[dim].values):
        place = f" at {dim} {name}" if results.sizes[dim] > 1 else ""
        own = results.isel({"plan": 0, dim: site})
        if "hauled" in results:  # the lots under a site's weather may be cut for any site
            own["harvest"] = results["harvest"].isel(plan=0)
        for variable, spans in _exposure(own, dim, closes[-1]).items():
            monthly = own[f"month_{variable}"].isel(member=members).values.T
            matters = np.zeros(len(months), dtype=bool)
            for first, last in spans:
                shared = (np.minimum(closes, last) - np.maximum(opens, first)) // DAY + 1
                matters |= shared >= max(min(FEWEST_DAYS, ((last - first) // DAY + 1) / 2), 1)
            for length in {1, 2, 3, int(matters.sum())} - {0}:
                for i in range(len(months) - length + 1):
                    part = monthly[i : i + length]
                    row = part.min(axis=0) if variable == "tmin" else part.sum(axis=0)
                    if matters[i : i + length].all() and np.ptp(row) > 1e-9:
                        period = _period(opens[i], closes[i + length - 1], len(months) > 12)
                        labels.append((variable, period + place, length))
                        rows.append(row)
    return labels, np.array(rows)


def _exposure(own: xr.Dataset, dim: str, end: np.datetime64) -> dict[str, list[Span]]:
    """For one plan in one place: the dates on which each variable could act on the crop."""
    here = (own[f"lot_{dim}"].values == own[dim].item()) & ~np.isnat(own["planting_date"].values)
    planted = own["planting_date"].values[here].astype("datetime64[D]")
    if not len(planted):
        return {}
    busy = (own["harvest"] > 0).any(own["harvest"].dims[:-1])
    weeks = own["week"].values[busy].astype("datetime64[D]")
    if "last_field_day" in own:
        end = np.datetime64(own.attrs["start"]) + int(own["last_field_day"].max()) * DAY
    elif len(weeks) and not any(own[n].any() for n in ("unripe", "abandoned", "left") if n in own):
        end = weeks[-1] + 6 * DAY
    used = own.attrs.get("weather_used", "gdu tmin" if "frosted" in own else "gdu").split()
    growth, delay = [(planted.min(), end)], DELAY_DAYS * DAY
    if "lot_last_day" in own:
        last = np.datetime64(own.attrs["start"]) + own["lot_last_day"].values[here] * DAY
        growth = _merged(planted, last)
    rain = [(planted.min(), min(planted.max() + delay, end))] if "planting_rain" in used else []
    if "harvest_rain" in used:
        rain.append((max(weeks[0] - delay, planted.min()) if len(weeks) else planted.min(), end))
    spans = {"gdu": growth, "rain": rain, "tmin": growth}
    acting = {*used, "rain"} if rain else set(used)
    return {name: spans[name] for name in spans if name in acting and f"month_{name}" in own}


def _merged(first: np.ndarray, last: np.ndarray) -> list[Span]:
    spans: list[Span] = []
    for begins, ends in sorted(zip(first, last)):
        if spans and begins <= spans[-1][1] + DAY:
            spans[-1] = spans[-1][0], max(spans[-1][1], ends)
        else:
            spans.append((begins, ends))
    return spans


def _period(first: np.datetime64, last: np.datetime64, with_year: bool) -> str:
    """Such as "June", "June to July", or "24 to 31 May" where a month is not whole."""
    start, end = pd.Timestamp(first), pd.Timestamp(last)
    names = [f"{date:%B %Y}" if with_year else f"{date:%B}" for date in (start, end)]
    if start.is_month_start and end.is_month_end:
        return " to ".join(dict.fromkeys(names))
    opening = start.day if names[0] == names[1] else f"{start.day} {names[0]}"
    return f"{opening} to {end.day} {names[1]}"


def risky_lots(results: xr.Dataset, plan: str, count: int = 8) -> pd.DataFrame:
    """The lots that lose most on average. A week's waste is shared among the lots cut in it."""
    if "lot_loss" not in results:
        return pd.DataFrame()
    loss = results["lot_loss"].sel(plan=plan).values
    share = loss / np.maximum(planted_quantity(results, plan), 1e-12)
    lots = {"lot": results["lot"].values, "site": lot_sites(results, plan)["site"]}
    table = pd.DataFrame(lots | {"mean_loss": loss, "share_lost": share})
    return table[loss > 1e-6].nlargest(count, "mean_loss")


def risky_weeks(results: xr.Dataset, plan: str, count: int = 8) -> pd.DataFrame:
    if not has_capacity(results):
        return pd.DataFrame()
    own = results.sel(plan=plan)
    waste = own["weekly_waste"].mean("member")
    weekly = {"overflow_chance": overflow_chance(own), "mean_waste": waste}
    table = xr.Dataset(weekly).to_dataframe().reset_index()[["week", "site", *weekly]]
    return table[table["overflow_chance"] > 0].nlargest(count, ["mean_waste", "overflow_chance"])
