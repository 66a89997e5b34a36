"""How each plan fares across members, and how sure the differences between plans are."""

import itertools
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from twin.chain.metrics import FIGURES, figure_of
from twin.chain.results import SEEN, UNKNOWN, breaches, hard_shortage, total
from twin.common.risk import CVAR_LEVEL, cvar, cvar_margin, cvar_scores, margin
from twin.errors import InputError, choose_from, warn
from twin.runs.harm import chances_of_harm

FEWEST_TO_TELL = 5  # members; below this a t interval leans wholly on its assumptions
INTERVALS = ["mean_low", "mean_high", "cvar_low", "cvar_high"]
CVAR_DIFFERENCE = ["cvar_difference", "cvar_low", "cvar_high"]
Better = Literal["more", "less"] | None


def robustness(
    results: xr.Dataset,
    figure: str | None = None,
    *,
    cvar_level: float = CVAR_LEVEL,
    better: Better = None,
) -> pd.DataFrame:
    """One row a plan, on `figure` summed over sites: by default the case's cost or profit.

    `cvar` and `worst` are on the bad side: high for a cost, low for a profit. Regret is against
    the best of these plans in the same member. All are empty for a figure that has no bad side.
    The mean and CVaR have 95% intervals, from `_low` to `_high`.

    better: "more" or "less", for a figure that you have added to the results.
    """
    figure, values = by_plan(results, figure)
    sign, judged = _direction(results, figure, better, cvar_level)
    costs = sign * values
    regret = costs - costs.min(axis=0)
    p10, p50, p90 = np.quantile(values, [0.1, 0.5, 0.9], axis=1)
    table = pd.DataFrame(
        {
            "mean": values.mean(axis=1),
            "p10": p10,
            "p50": p50,
            "p90": p90,
            "cvar": [sign * cvar(row, cvar_level) for row in costs],
            "worst": sign * costs.max(axis=1),
            "worst_member": results["member"].values[costs.argmax(axis=1)],
            "mean_regret": regret.mean(axis=1),
            "max_regret": regret.max(axis=1),
        },
        index=pd.Index(results["plan"].values, name="plan"),
    )
    if not judged:
        table[["cvar", "worst", "worst_member", "mean_regret", "max_regret"]] = np.nan
    if has_capacity(results) and "harvest" in results:
        table["overflow_chance"] = overflows(results).any(("site", "week")).mean("member").values
    for name, chance in chances_of_harm(results).items():
        table[name] = chance.values
    if (short := hard_shortage(results)).any():
        table["missed_minimum_chance"] = (short > 0).mean("member").values
    if figure == results.attrs["judged_by"]:
        table["promised"] = results["promised"].values.mean(axis=1)
    table["weather"] = [weather_label(row) for row in results["in_sample"].values]
    halves = {
        "mean": [margin(row) for row in values],
        "cvar": [cvar_margin(cvar_scores(row, cvar_level), cvar_level) for row in costs],
    }
    for name, half in halves.items():
        within = 0 if is_exact(results) else np.array(half)
        table[f"{name}_low"], table[f"{name}_high"] = table[name] - within, table[name] + within
    return table


def _direction(results: xr.Dataset, figure: str, better: Better, level: float) -> tuple[int, bool]:
    """The sign by which less is better, and whether the figure is good or bad at all."""
    if not 0 <= level < 1:
        raise InputError(f"cvar_level is {level}; give a share from 0 up to 1, such as 0.9")
    if better not in (None, "more", "less"):
        raise InputError(f'better is {better!r}; write "more" or "less"')
    if not (way := better or figure_of(figure).better) and figure not in FIGURES:
        warn(f'{figure} has no bad side, and so no CVaR or regret; give better="more" or "less"')
    return -1 if way == "more" else 1, way is not None


def differences(
    results: xr.Dataset,
    figure: str | None = None,
    *,
    cvar_level: float = CVAR_LEVEL,
    better: Better = None,
) -> pd.DataFrame:
    """For each pair: the mean of `plan` less `against`, member by member, with a 95% interval.

    `cvar_difference` is that of their CVaRs, with its own interval. A figure that is neither good
    nor bad is called higher or lower, and has no wins and no CVaR.
    """
    figure, values = by_plan(results, figure)
    names, rows = results["plan"].values.tolist(), []
    sign, judged = _direction(results, figure, better, cvar_level)
    tails = [sign * cvar_scores(sign * row, cvar_level) for row in values]
    exact, broken = is_exact(results), [breaches(results, name) for name in names]
    for first, second in itertools.combinations(range(len(names)), 2):
        paired = values[second] - values[first]
        (_, low, high, verdict), gain = paired_gain(-sign * paired, exact), -sign * paired
        mean, (low, high) = paired.mean(), sorted([-sign * low, -sign * high])
        if not judged and verdict in ("better", "worse"):
            verdict = "higher" if mean > 0 else "lower"
        winner, loser = (second, first) if gain.mean() > 0 else (first, second)
        if verdict in ("better", "worse") and broken[winner] and not broken[loser]:
            who = "breaks" if winner == second else "the other breaks"
            verdict += f", but {who} a hard limit"
        wins = int((gain > 0).sum()) if judged else None
        tail = tails[second] - tails[first] if judged else paired * np.nan
        middle, wide = tail.mean(), 0.0 if exact else cvar_margin(tail, cvar_level)
        of_means = mean, low, high, wins, verdict
        rows.append((names[second], names[first], *of_means, middle, middle - wide, middle + wide))
    columns = ["plan", "against", "difference", "low", "high", "wins", "verdict"]
    return pd.DataFrame(rows, columns=[*columns, *CVAR_DIFFERENCE])


def paired_gain(gains: np.ndarray, exact: bool) -> tuple[float, float, float, str]:
    """From each member's gain: the mean, its 95% interval, and a verdict."""
    mean, half = float(gains.mean()), 0.0 if exact else margin(gains)
    verdict = "too few to tell" if gains.any() else "the same"
    if gains.any() and (exact or (len(gains) >= FEWEST_TO_TELL and abs(mean) > half)):
        verdict = "better" if mean > 0 else "worse"
    return mean + 0.0, mean - half, mean + half, verdict


def overflow_chance(results: xr.Dataset) -> xr.DataArray:
    """The share of members whose harvest passes capacity, by plan, site and week."""
    check_series(results)
    return overflows(results).mean("member")


def check_series(results: xr.Dataset) -> None:
    if not results.attrs.get("series", 1):
        raise InputError(
            "these results have only the figures, and nothing by day, week or lot; evaluate again "
            "without series=False"
        )


def by_plan(results: xr.Dataset, figure: str | None) -> tuple[str, np.ndarray]:
    """The figure's name, and its values (plan, member)."""
    figure, known = figure or results.attrs["judged_by"], results.attrs["figures"].split()
    if "point" in results.dims:
        raise InputError(
            "these results have several points; choose one, as in results.sel(point=0)"
        )
    if "error" in results.coords and (error := results["error"].item()):
        raise InputError(f"this point failed, and has no results: {error}")
    if figure not in known and figure in results:
        return str(figure), _added(results, str(figure))
    if figure not in known:
        raise InputError(
            f"the results have no figure {figure!r}; {choose_from(str(figure), known)}"
        )
    return str(figure), total(results, str(figure)).transpose("plan", "member").values


def _added(results: xr.Dataset, figure: str) -> np.ndarray:
    own = results[figure]
    if set(own.dims) - {"site"} != {"plan", "member"} or own.dtype.kind not in "biuf":
        raise InputError(
            f"{figure} is by {', '.join(map(str, own.dims)) or 'nothing'}; a figure needs a number "
            "for each plan and member, and perhaps each site"
        )
    own = own.sum("site", skipna=False) if "site" in own.dims else own
    if not np.isfinite(values := own.transpose("plan", "member").values.astype(float)).all():
        raise InputError(f"{figure} is empty or infinite in some members; give each a number")
    return values


def means(results: xr.Dataset, names: list[str] | tuple[str, ...]) -> pd.DataFrame:
    columns = {
        name: total(results, name).mean("member").values for name in names if name in results
    }
    return pd.DataFrame(columns, index=pd.Index(results["plan"].values, name="plan"))


def has_capacity(results: xr.Dataset) -> bool:
    return "capacity" in results and bool(np.isfinite(results["capacity"]).any())


def is_exact(results: xr.Dataset) -> bool:
    """Whether the members are all that can happen, so that a mean has no sampling error."""
    return bool(results.attrs.get("exhaustive", 0))


def overflows(results: xr.Dataset) -> xr.DataArray:
    return results["harvest"] > results["capacity"] * (1 + 1e-9)


def weather_label(seen: np.ndarray) -> str:
    if (seen == SEEN).any():
        return "in-sample" if (seen == SEEN).all() else "partly in-sample"
    return "not known" if (seen == UNKNOWN).any() else "held-out"
