"""Checks of a case's limits on plans that can be made as it loads, without running a planner."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.kinds import kind_of
from twin.case.varieties import AREA_LIMITS
from twin.errors import format_names

MOST_GROUPS_NAMED = 5  # the most warnings about `together` groups
AREA_TOLERANCE = 1e-6  # for rounding, in the case's unit of area


def count_limits(case: Case) -> dict[str, int]:
    """Count the limits of each kind that a case has, for `twin check`."""
    labels = set(case.lots.get("together", ())) - {""}
    counts = {
        "fixed lots": int(case.fixed.sum()),
        "groups together": len(labels),
        "second crops": int((case.first_crops >= 0).sum()),
        "varieties with a limit": len(_area_limits(case)) if kind_of(case).decides_planting else 0,
        "rows of limits": 0 if case.limits is None else len(case.limits),
    }
    return {name: count for name, count in counts.items() if count}


def missing_area_faults(case: Case) -> Iterator[str]:
    """Give a fault if a variety has a limit on its area, and a lot that may grow it has no area."""
    if not kind_of(case).decides_planting:
        return
    options = case.options
    is_limited = options["variety"].isin(_area_limits(case).index)
    faulty = options[options["area"].isna() & is_limited]
    if len(faulty):
        yield (
            f"variety {format_names(faulty['variety'].unique())} "
            "has a min_area or max_area, but lot "
            f"{format_names(case.lot_index[faulty['lot'].unique()])} has no area; "
            "give each lot an area"
        )


def limit_traps(case: Case) -> Iterator[str]:
    """Describe the limits that have no effect, or that no plan can keep.

    These are not faults, since the user's own plan runs whatever it breaks.
    """
    limits = _area_limits(case)
    if not kind_of(case).decides_planting:
        if len(limits):
            yield "min_area and max_area have no effect, as the case does not plan planting dates"
        return

    if len(limits):
        possible_area = (
            case.options.groupby("variety")["area"].sum().reindex(limits.index, fill_value=0)
        )
        for name in limits.index[limits["min_area"] > possible_area + AREA_TOLERANCE]:
            yield (
                f"variety {name} has a min_area of {limits.at[name, 'min_area']:g}, but the lots "
                f"that may grow it have only {possible_area[name]:g}; "
                "lower it, or add it to lots' varieties"
            )
    if "together" in case.lots:
        yield from list(_impossible_groups(case))[:MOST_GROUPS_NAMED]


def _area_limits(case: Case) -> pd.DataFrame:
    """Give the `min_area` and `max_area` of each variety that has either."""
    varieties = pd.DataFrame() if case.catalogue.varieties is None else case.catalogue.varieties
    limits = varieties.reindex(columns=AREA_LIMITS)
    return limits[limits["max_area"].notna() | (limits["min_area"] > 0)]


def _impossible_groups(case: Case) -> Iterator[str]:
    """Describe the `together` groups that can share no variety, or no span of dates.

    Lots with the same `together` label must have one variety, and dates within `together_days`.
    """
    labels = case.lots["together"].to_numpy()
    together_days = case.spec.field.together_days
    # A plan can leave out an optional lot that is not fixed, so such a lot ties no other.
    tied_lots = np.flatnonzero((labels != "") & (case.fixed | ~case.optional))

    # A fixed lot has one date and one variety.
    original = case.dates("original_planting_date")
    early, late = case.windows
    first = np.where(case.fixed, original, early)
    last = np.where(case.fixed, original, late)
    options = case.options[case.options["lot"].isin(tied_lots)]
    is_original = options.index == options["lot"]  # option i is lot i's original variety
    options = options[is_original | ~case.fixed[options["lot"]]]
    varieties_by_lot = options.groupby("lot")["variety"].agg(set)

    for label, group in pd.Series(tied_lots).groupby(labels[tied_lots]):
        lots = group.to_numpy()
        opening = f"lots {format_names(case.lot_index[lots])} are together as {label!r}, but"
        if not set.intersection(*varieties_by_lot[lots]):
            yield f"{opening} have no variety in common; add one to their varieties, or untie them"
        gap_days = (first[lots].max() - last[lots].min()).astype(int)
        if gap_days > together_days:
            yield (
                f"{opening} their dates are at least {gap_days} days apart, and "
                f"field.together_days is {together_days}; widen a window, or untie them"
            )
