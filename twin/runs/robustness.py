"""How each plan fares across members, and how sure the differences between plans are.

All plans meet the same members, so two plans are compared member by member, with a t interval on
the paired differences. Inside this module a figure is multiplied by its sign to give a cost, of
which less is always better.
"""

import itertools
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from twin.chain.metrics import FIGURES, figure_of
from twin.chain.results import SEEN, UNKNOWN, breaches, hard_shortage, total
from twin.common.risk import CVAR_LEVEL, cvar, cvar_margin, cvar_scores, margin_of_error
from twin.errors import InputError, choose_from, warn
from twin.runs.harm import chances_of_harm

FEWEST_TO_TELL = 5  # members; with fewer, a t interval is too unsure to name a better plan
CAPACITY_TOLERANCE = 1e-9  # the share by which rounding error may pass a capacity
# Groups of columns, in the tables of `robustness` and of `differences`.
INTERVALS = ["mean_low", "mean_high", "cvar_low", "cvar_high"]
CVAR_DIFFERENCE = ["cvar_difference", "cvar_low", "cvar_high"]
BETTER_BUT_BREAKS_A_LIMIT = "better, but breaks a hard limit"  # a verdict
# Which way a figure is better, or None for the figure's own direction.
Better = Literal["more", "less"] | None


class PairedGain(NamedTuple):
    """The mean gain of one plan over another, with its 95% interval and a verdict in words."""

    mean: float
    low: float
    high: float
    verdict: str


class _Difference(NamedTuple):
    """A row of the table that `differences` gives."""

    plan: str
    against: str  # the plan that it is compared with
    difference: float  # the mean of `plan` less `against`, in the figure's unit
    low: float  # of its 95% interval
    high: float
    wins: int | None  # members in which `plan` is better; None if the figure has no bad side
    verdict: str  # on `plan`, such as "better" or "too few to tell"
    cvar_difference: float
    cvar_low: float
    cvar_high: float


def robustness(
    results: xr.Dataset,
    figure: str | None = None,
    *,
    cvar_level: float = CVAR_LEVEL,
    better: Better = None,
) -> pd.DataFrame:
    """Give each plan's statistics of `figure`, summed over sites: by default cost or profit.

    `cvar` and `worst` are on the bad side: high for a cost, low for a profit. Regret is against
    the best of these plans in the same member. All are empty for a figure that has no bad side.
    The mean and CVaR have 95% intervals, from `_low` to `_high`.

    better: "more" or "less", for a figure that you have added to the results.
    """
    figure, values = figure_by_plan(results, figure)
    sign, has_bad_side = _direction(figure, better, cvar_level)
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
    if not has_bad_side:
        table[["cvar", "worst", "worst_member", "mean_regret", "max_regret"]] = np.nan

    for name, chance in _chances_of_trouble(results).items():
        table[name] = chance.values
    if figure == results.attrs["judged_by"]:  # planners promise only the figure that ranks plans
        table["promised"] = results["promised"].values.mean(axis=1)
    table["weather"] = [weather_label(row) for row in results["in_sample"].values]

    margins = {
        "mean": [margin_of_error(row) for row in values],
        "cvar": [cvar_margin(cvar_scores(row, cvar_level), cvar_level) for row in costs],
    }
    for name, plan_margins in margins.items():
        half_width = 0 if is_exact(results) else np.array(plan_margins)
        table[f"{name}_low"] = table[name] - half_width
        table[f"{name}_high"] = table[name] + half_width
    return table


def _chances_of_trouble(results: xr.Dataset) -> dict[str, xr.DataArray]:
    """Give each plan's share of members with an overflow, a bypass or a shortage, by column."""
    chances = {}
    if has_capacity(results) and "harvest" in results:
        chances["overflow_chance"] = overflows(results).any(("site", "week")).mean("member")
    chances |= chances_of_harm(results)
    shortage = hard_shortage(results)
    if shortage.any():
        chances["missed_minimum_chance"] = (shortage > 0).mean("member")
    return chances


def _direction(figure: str, better: Better, cvar_level: float) -> tuple[int, bool]:
    """Give the sign that makes a figure a cost, and whether the figure has a bad side at all.

    It also refuses a `better` or a `cvar_level` that is not valid.
    """
    if not 0 <= cvar_level < 1:
        raise InputError(
            f"cvar_level is {cvar_level}", fix="give a share from 0 up to 1, such as 0.9"
        )
    if better not in (None, "more", "less"):
        raise InputError(f"better is {better!r}", fix='write "more" or "less"')

    direction = better or figure_of(figure).better
    if not direction and figure not in FIGURES:
        warn(
            f"{figure} has no bad side, and so no CVaR or regret",
            fix='give better="more" or "less"',
        )
    sign = -1 if direction == "more" else 1
    return sign, direction is not None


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
    figure, values = figure_by_plan(results, figure)
    names = results["plan"].values.tolist()
    sign, has_bad_side = _direction(figure, better, cvar_level)
    # By plan, a score for each member. The mean of a plan's scores is its CVaR.
    tail_scores = [sign * cvar_scores(sign * row, cvar_level) for row in values]
    exact = is_exact(results)
    breaks_limit = [bool(breaches(results, name)) for name in names]

    rows = []
    for against, plan in itertools.combinations(range(len(names)), 2):
        paired = values[plan] - values[against]
        difference = paired.mean()
        gains = -sign * paired
        gain = paired_gain(gains, exact)
        low, high = sorted([-sign * gain.low, -sign * gain.high])

        if has_bad_side:
            verdict = _with_breach(gain.verdict, breaks_limit[plan], breaks_limit[against])
            wins = int((gains > 0).sum())
            paired_tails = tail_scores[plan] - tail_scores[against]
        else:
            verdict = _neutral_verdict(gain.verdict, difference)
            wins = None
            paired_tails = paired * np.nan
        cvar_difference = paired_tails.mean()
        cvar_half_width = 0.0 if exact else cvar_margin(paired_tails, cvar_level)

        rows.append(
            _Difference(
                plan=names[plan],
                against=names[against],
                difference=difference,
                low=low,
                high=high,
                wins=wins,
                verdict=verdict,
                cvar_difference=cvar_difference,
                cvar_low=cvar_difference - cvar_half_width,
                cvar_high=cvar_difference + cvar_half_width,
            )
        )
    return pd.DataFrame(rows, columns=list(_Difference._fields))


def _with_breach(verdict: str, plan_breaks_limit: bool, other_breaks_limit: bool) -> str:
    """Qualify a verdict if the winner breaks a hard limit and the loser does not."""
    if verdict == "better" and plan_breaks_limit and not other_breaks_limit:
        return BETTER_BUT_BREAKS_A_LIMIT
    if verdict == "worse" and other_breaks_limit and not plan_breaks_limit:
        return "worse, but the other breaks a hard limit"
    return verdict


def _neutral_verdict(verdict: str, difference: float) -> str:
    """Reword a verdict for a figure that is neither good nor bad."""
    if verdict not in ("better", "worse"):
        return verdict
    return "higher" if difference > 0 else "lower"


def paired_gain(gains: np.ndarray, exact: bool) -> PairedGain:
    """Summarise one plan's gains over another, which are by member.

    exact: the members are all that can happen, so the interval has no width.
    """
    mean = float(gains.mean())
    half_width = 0.0 if exact else margin_of_error(gains)
    if not gains.any():
        verdict = "the same"
    elif exact or (len(gains) >= FEWEST_TO_TELL and abs(mean) > half_width):
        verdict = "better" if mean > 0 else "worse"
    else:
        verdict = "too few to tell"
    # Adding zero turns -0.0 into 0.0.
    return PairedGain(mean + 0.0, mean - half_width, mean + half_width, verdict)


def overflow_chance(results: xr.Dataset) -> xr.DataArray:
    """The share of members whose harvest passes capacity, by plan, site and week."""
    check_series(results)
    return overflows(results).mean("member")


def check_series(results: xr.Dataset) -> None:
    """Refuse results that were made without their series by day, week and lot."""
    if not results.attrs.get("series", 1):
        raise InputError(
            "these results have only the figures, and nothing by day, week or lot",
            fix="evaluate again without series=False",
        )


def figure_by_plan(results: xr.Dataset, figure: str | None) -> tuple[str, np.ndarray]:
    """Give a figure's name, and its totals over the sites as an array (plan, member).

    By default the figure is the one that judges the case.
    """
    figure = figure or results.attrs["judged_by"]
    simulated_figures = results.attrs["figures"].split()
    if "point" in results.dims:
        raise InputError(
            "these results have several points", fix="choose one, as in results.sel(point=0)"
        )
    # A study of many points records why any of them failed.
    if "error" in results.coords and (error := results["error"].item()):
        raise InputError(f"this point failed, and has no results: {error}")

    name = str(figure)
    if figure in simulated_figures:
        return name, total(results, name).transpose("plan", "member").values
    if figure in results:
        return name, _added_figure_by_plan(results, name)
    raise InputError(
        f"the results have no figure {figure!r}", fix=choose_from(name, simulated_figures)
    )


def _added_figure_by_plan(results: xr.Dataset, figure: str) -> np.ndarray:
    """Check a figure that the user has added to the results, and total it over the sites."""
    variable = results[figure]
    is_numeric = variable.dtype.kind in "biuf"
    if set(variable.dims) - {"site"} != {"plan", "member"} or not is_numeric:
        dimensions = ", ".join(map(str, variable.dims)) or "nothing"
        raise InputError(
            f"{figure} is by {dimensions}; a figure needs a number "
            "for each plan and member, and perhaps each site"
        )

    if "site" in variable.dims:
        variable = variable.sum("site", skipna=False)
    values = variable.transpose("plan", "member").values.astype(float)
    if not np.isfinite(values).all():
        raise InputError(f"{figure} is empty or infinite in some members", fix="give each a number")
    return values


def means_by_plan(results: xr.Dataset, names: list[str] | tuple[str, ...]) -> pd.DataFrame:
    """Give a row for each plan, with the mean of each named figure that the results have."""
    columns = {
        name: total(results, name).mean("member").values for name in names if name in results
    }
    return pd.DataFrame(columns, index=pd.Index(results["plan"].values, name="plan"))


def has_capacity(results: xr.Dataset) -> bool:
    """Tell whether any site has a limit on its weekly harvest."""
    return "capacity" in results and bool(np.isfinite(results["capacity"]).any())


def is_exact(results: xr.Dataset) -> bool:
    """Tell whether the members are all that can happen, so that a mean has no sampling error."""
    return bool(results.attrs.get("exhaustive", 0))


def overflows(results: xr.Dataset) -> xr.DataArray:
    """Mark where the harvest passes capacity, by plan, member, site and week."""
    return results["harvest"] > results["capacity"] * (1 + CAPACITY_TOLERANCE)


def weather_label(in_sample: np.ndarray) -> str:
    """Say whether a plan saw the weather that judges it, from each member's `in_sample` flag."""
    seen = in_sample == SEEN
    if seen.any():
        return "in-sample" if seen.all() else "partly in-sample"
    if (in_sample == UNKNOWN).any():
        return "not known"
    return "held-out"
