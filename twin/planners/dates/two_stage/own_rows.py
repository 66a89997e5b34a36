"""Reading a user's own PuLP constraints, the planner's `rows`, as further limits on the plan.

As limits of the feasible set, they bind the annealing search as well as the solver.
"""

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
    """Give the feasible set with a further limit for each of the user's PuLP constraints.

    `hook` is a function, or a `Script` that names one. It takes a table of the choices, and returns
    a dict of constraints by name. `origin` names the policy in messages.
    """
    where = f"{origin}: planner.rows"
    function = hook.load() if isinstance(hook, Script) else hook
    if not callable(function):
        raise InputError(
            f"{where} is {function!r}", fix='name a function, such as "my_rows.py:rows"'
        )

    choices = _choices_table(feasible)
    choice_by_name = {variable.name: choice for choice, variable in enumerate(choices["taken"])}
    try:
        rows = function(choices)
    except Exception as error:
        raise InputError(
            f"{where} raised {type(error).__name__}: {error}", fix="correct it"
        ) from error
    if not isinstance(rows, Mapping):
        raise InputError(
            f"{where} returned a {type(rows).__name__}",
            fix="return a dict of PuLP constraints by name",
        )

    limits = [_read_limit(name, row, choice_by_name, where) for name, row in rows.items()]
    return feasible.with_limits(limits)


def _choices_table(feasible: FeasibleSet) -> pd.DataFrame:
    """Make the table that the user's function gets, with a row for each choice.

    The column `taken` holds a PuLP variable that stands for 1 if the plan takes that choice.
    """
    case = feasible.case
    lots, options, dates = feasible.choices
    option_rows = case.options.iloc[options]
    is_sown = ~np.isnat(dates)
    return pd.DataFrame(
        {
            "lot": case.lot_index[lots],
            "farm": case.lots["farm"].to_numpy()[lots],
            "station": np.array(case.stations)[case.lot_stations[lots]],
            "crop": np.array([crop.name for crop in case.crops])[option_rows["crop"]],
            "variety": option_rows["variety"].to_numpy(),
            "planting_date": dates.astype("M8[s]"),
            "area": option_rows["area"].fillna(0).to_numpy() * is_sown,
            "quantity": option_rows["harvest_quantity"].to_numpy() * is_sown,
            "taken": pd.Series(free_variables(len(lots)), dtype=object),
        }
    )


def _read_limit(name: object, row: object, choice_by_name: dict[str, int], where: str) -> Limit:
    """Turn a PuLP constraint on the variables of the choices into a limit of one row."""
    constraint = read_row(row)
    if constraint is None:
        raise InputError(
            f"{where} gave {row!r:.60} for {name}, which is no PuLP constraint",
            fix="write one such as pulp.lpSum(choices.taken) <= 10",
        )
    weight_by_name, low, high = constraint
    unknown_names = weight_by_name.keys() - choice_by_name.keys()
    if unknown_names:
        raise InputError(
            f"{where}: the row {name} has a variable of its own, {min(unknown_names)}",
            fix="use only those of the column taken",
        )

    choices = np.array([choice_by_name[variable] for variable in weight_by_name], int)
    rows = np.zeros(len(choices), int)  # every weight is in the limit's only row
    weights = np.array(list(weight_by_name.values()), float)
    return Limit(
        f"your row {name}",
        choices,
        rows,
        weights,
        low,
        high,
        describe=lambda _, total: f"its sum is {total:,.6g}",
    )
