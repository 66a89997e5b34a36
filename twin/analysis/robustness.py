"""How each plan fares across members, and how sure the differences between plans are."""

import itertools

import numpy as np
import pandas as pd
import xarray as xr

from twin.analysis.harm import chances_of_harm
from twin.chain.metrics import figure_of
from twin.chain.results import SEEN, UNKNOWN, breaches, hard_shortage, sign_of, total
from twin.common.risk import CVAR_LEVEL, cvar, margin
from twin.errors import InputError, choose_from

FEWEST_TO_TELL = 5  # members; below this a t interval leans wholly on its assumptions


def robustness(
    results: xr.Dataset, figure: str | None = None, *, cvar_level: float = CVAR_LEVEL
) -> pd.DataFrame:
    """One row a plan, on `figure` summed over sites: by default the case's cost or profit.

    `cvar` and `worst` are on the bad side: high for a cost, low for a profit. Regret is against
    the best of these plans in the same member. All are empty for a figure that has no bad side.
    """
    figure, values = by_plan(results, figure)
    if not 0 <= cvar_level < 1:
        raise InputError(f"cvar_level is {cvar_level}; give a share from 0 up to 1, such as 0.9")
    sign = sign_of(figure)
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
    if figure_of(figure).better is None:
        table[["cvar", "worst", "worst_member", "mean_regret", "max_regret"]] = np.nan
    if has_capacity(results):
        table["overflow_chance"] = _overflows(results).any(("site", "week")).mean("member").values
    for name, chance in chances_of_harm(results).items():
        table[name] = chance.values
    if (short := hard_shortage(results)).any():
        table["missed_minimum_chance"] = (short > 0).mean("member").values
    if figure == results.attrs["judged_by"]:
        table["promised"] = results["promised"].values.mean(axis=1)
    table["weather"] = [weather_label(row) for row in results["in_sample"].values]
    return table


def differences(results: xr.Dataset, figure: str | None = None) -> pd.DataFrame:
    """For each pair: the mean of `plan` less `against`, member by member, with a 95% interval.

    A figure that is neither good nor bad is called higher or lower, and has no wins.
    """
    figure, values = by_plan(results, figure)
    names, rows = results["plan"].values.tolist(), []
    judged = figure_of(figure).better is not None
    exact, broken = is_exact(results), [breaches(results, name) for name in names]
    for first, second in itertools.combinations(range(len(names)), 2):
        paired = values[second] - values[first]
        mean, gain = paired.mean(), -sign_of(figure) * paired
        half = 0.0 if exact else margin(paired)
        if not paired.any():
            verdict = "the same"
        elif exact or (len(paired) >= FEWEST_TO_TELL and abs(mean) > half):
            verdict = "better" if gain.mean() > 0 else "worse"
            if not judged:
                verdict = "higher" if mean > 0 else "lower"
        else:
            verdict = "too few to tell"
        better, worse = (second, first) if gain.mean() > 0 else (first, second)
        if verdict in ("better", "worse") and broken[better] and not broken[worse]:
            who = "breaks" if better == second else "the other breaks"
            verdict += f", but {who} a hard limit"
        wins = int((gain > 0).sum()) if judged else None
        rows.append((names[second], names[first], mean, mean - half, mean + half, wins, verdict))
    columns = ["plan", "against", "difference", "low", "high", "wins", "verdict"]
    return pd.DataFrame(rows, columns=columns)


def overflow_chance(results: xr.Dataset) -> xr.DataArray:
    """The share of members whose harvest passes capacity, by plan, site and week."""
    return _overflows(results).mean("member")


def by_plan(results: xr.Dataset, figure: str | None) -> tuple[str, np.ndarray]:
    """The figure's name, and its values (plan, member)."""
    figure, known = figure or results.attrs["judged_by"], results.attrs["figures"].split()
    if figure not in known:
        raise InputError(
            f"the results have no figure {figure!r}; {choose_from(str(figure), known)}"
        )
    return str(figure), total(results, str(figure)).transpose("plan", "member").values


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


def _overflows(results: xr.Dataset) -> xr.DataArray:
    return results["harvest"] > results["capacity"] * (1 + 1e-9)


def weather_label(seen: np.ndarray) -> str:
    if (seen == SEEN).any():
        return "in-sample" if (seen == SEEN).all() else "partly in-sample"
    return "not known" if (seen == UNKNOWN).any() else "held-out"
