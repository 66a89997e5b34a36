"""Finding where a sweep's figure crosses the user's limit, and putting that into words.

Here a *limit* is a threshold on a figure, such as "waste>5%", and not a limit that plans keep to.

The limit is looked for along the sweep's first key, once for each setting of its other keys. If
the first key's values are numbers, a crossing lies on the straight line between two neighbouring
points. Otherwise the answer is the values at which the limit is passed.
"""

from typing import Any

import numpy as np
import pandas as pd

from twin.chain.metrics import LOSSES
from twin.runs.harm import LOSS_WORDS
from twin.runs.wording import format_number, format_percent
from twin.studies.what_ifs.limits import OutcomeLimit, figure_or_zero

NEGLIGIBLE_LOSS = 1e-9  # in the case's unit of quantity


def find_crossings(
    table: pd.DataFrame, keys: list[str], limit: OutcomeLimit
) -> list[dict[str, Any]]:
    """Find the crossings for each setting of the keys after the first.

    table: a row for each point, with its keys and figures. Failed points are left out.

    Each dictionary has the first `key`, its values `at` which the limit is crossed, the other keys'
    values (`with`), and a `sentence`. `at` is empty if the limit is passed everywhere or nowhere.
    """
    if "error" in table:
        table = table[table["error"] == ""].reset_index(drop=True)

    key, *other_keys = keys
    if not other_keys:
        return [_find_crossing(table, key, other_keys, limit)]
    # Values are compared as text, because pandas cannot group by a value that is a list.
    settings = [table[other].astype(str) for other in other_keys]
    groups = table.groupby(settings, sort=False)
    return [_find_crossing(rows, key, other_keys, limit) for _, rows in groups]


def _find_crossing(
    rows: pd.DataFrame, key: str, other_keys: list[str], limit: OutcomeLimit
) -> dict[str, Any]:
    """Find the crossings among rows that differ only in the value of `key`."""
    is_numeric = rows[key].dtype.kind in "iuf"  # signed or unsigned integers, or floats
    if is_numeric:
        rows = rows.sort_values(key)
    key_values = rows[key].tolist()

    excess = figure_or_zero(rows, limit.figure).to_numpy() - limit.value
    if not limit.above:  # a plan fails below the limit's value
        excess = -excess
    is_beyond = excess > 0

    crossings: list[Any] = []
    if is_beyond.all():
        where = f"every value of {key} tried"
    elif not is_beyond.any():
        where = f"no value of {key} tried"
    else:
        if is_numeric:
            crossings = _interpolate_zeros(key_values, excess)
        else:
            crossings = [value for value, beyond in zip(key_values, is_beyond) if beyond]
        where = " and at ".join(describe_point({key: value}) for value in crossings)

    other_values = rows.iloc[0][other_keys]
    sentence = f"{limit} at {where}."
    if other_keys:
        sentence = f"With {describe_point(other_values)}, {sentence}"
    return {
        "key": key,
        "at": crossings,
        "with": dict(other_values),
        "sentence": sentence[0].upper() + sentence[1:],
    }


def _interpolate_zeros(x: list[float], y: np.ndarray) -> list[float]:
    """Give each x at which straight lines through the points start or stop being above zero."""
    is_positive = y > 0
    zeros = []
    for i in np.flatnonzero(is_positive[1:] != is_positive[:-1]):
        zeros.append(x[i] + (x[i + 1] - x[i]) * y[i] / (y[i] - y[i + 1]))
    return zeros


def describe_other_losses(table: pd.DataFrame, limit: OutcomeLimit) -> list[str]:
    """Give a sentence if one cause of loss keeps within its limit, but all causes do not."""
    limited_cause = limit.figure.removesuffix("_share")
    if limited_cause not in LOSSES or not limit.above:
        return []

    is_share = limit.figure != limited_cause
    all_losses = table["lost_share" if is_share else "lost"]
    passes_limit = table[limit.figure] > limit.value
    overlooked = table[(all_losses > limit.value) & ~passes_limit]

    phrases = []
    for cause in LOSSES:
        if cause == limited_cause or cause not in overlooked:
            continue
        if (overlooked[cause] > NEGLIGIBLE_LOSS).any():
            largest_share = overlooked[f"{cause}_share"].max()
            phrases.append(f"{format_percent(largest_share)} {LOSS_WORDS[cause]}")
    if not phrases:
        return []

    value = f"{100 * limit.value:g}%" if is_share else f"{limit.value:g}"
    return [
        f"But where it does not, crop is lost in other ways: up to {', '.join(phrases)}. "
        f"The limit 'lost>{value}' counts every cause."
    ]


def describe_point(values_by_key: dict[str, Any] | pd.Series) -> str:
    """Put a point into words, such as "2 °C warmer, costs.waste = 40"."""
    return ", ".join(_describe_change(key, value) for key, value in values_by_key.items())


def _describe_change(key: object, value: Any) -> str:
    if key == "weather.warmer":
        direction = "warmer" if value >= 0 else "colder"
        return f"{abs(value):.2g} °C {direction}"
    if isinstance(value, float):
        return f"{key} = {format_number(value)}"
    return f"{key} = {value}"
