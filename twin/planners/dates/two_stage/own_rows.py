"""A user's own PuLP rows, read as further limits. So the search keeps them, as the solver does."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from twin.case.plan_limits import Limit
from twin.case.policy import Script
from twin.errors import InputError
from twin.planners.dates.limits.feasible import FeasibleSet
from twin.solver import free_variables, read_row


def with_own_rows(feasible: FeasibleSet, hook: Any, origin: str) -> FeasibleSet:
    """`hook(choices)` gives PuLP constraints by name."""
    where, hook = f"{origin}: planner.rows", hook.load() if isinstance(hook, Script) else hook
    if not callable(hook):
        raise InputError(f'{where} is {hook!r}; name a function, such as "my_rows.py:rows"')
    choices = _table_of(feasible)
    places = {variable.name: place for place, variable in enumerate(choices["taken"])}
    try:
        rows = hook(choices)
    except Exception as error:
        raise InputError(f"{where} raised {type(error).__name__}: {error}; correct it") from error
    if not isinstance(rows, Mapping):
        raise InputError(
            f"{where} returned a {type(rows).__name__}; return a dict of PuLP constraints by name"
        )
    return feasible.with_limits([_limit(name, row, places, where) for name, row in rows.items()])


def _table_of(feasible: FeasibleSet) -> pd.DataFrame:
    case, (lots, options, dates) = feasible.case, feasible.choices
    own, sown = case.options.iloc[options], ~np.isnat(dates)
    return pd.DataFrame(
        {
            "lot": case.lot_index[lots],
            "farm": case.lots["farm"].to_numpy()[lots],
            "station": np.array(case.stations)[case.lot_stations[lots]],
            "crop": np.array([crop.name for crop in case.crops])[own["crop"]],
            "variety": own["variety"].to_numpy(),
            "planting_date": dates.astype("M8[s]"),
            "area": own["area"].fillna(0).to_numpy() * sown,
            "quantity": own["harvest_quantity"].to_numpy() * sown,
            "taken": pd.Series(free_variables(len(lots)), dtype=object),
        }
    )


def _limit(name: object, row: object, places: dict[str, int], where: str) -> Limit:
    if (read := read_row(row)) is None:
        raise InputError(
            f"{where} gave {row!r:.60} for {name}, which is no PuLP constraint; "
            "write one such as pulp.lpSum(choices.taken) <= 10"
        )
    weights, low, high = read
    if unknown := weights.keys() - places.keys():
        raise InputError(
            f"{where}: the row {name} has a variable of its own, {min(unknown)}; "
            "use only those of the column taken"
        )
    taken, values = (
        np.array([places[v] for v in weights], int),
        np.array([*weights.values()], float),
    )
    return Limit(
        f"your row {name}",
        taken,
        np.zeros(len(taken), int),
        values,
        low,
        high,
        lambda _, total: f"its sum is {total:,.6g}",
    )
