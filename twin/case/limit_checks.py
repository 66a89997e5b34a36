"""What can be seen of a case's limits on a plan as it loads, before any planner tries them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.kinds import kind_of
from twin.case.varieties import AREA_LIMITS
from twin.errors import some

MOST_GROUPS_NAMED = 5


def _area_limits(case: Case) -> pd.DataFrame:
    """Of the varieties that have any."""
    varieties = pd.DataFrame() if case.catalogue.varieties is None else case.catalogue.varieties
    limits = varieties.reindex(columns=AREA_LIMITS)
    return limits[limits["max_area"].notna() | (limits["min_area"] > 0)]


def count_limits(case: Case) -> dict[str, int]:
    """For `twin check`: how many there are of each kind."""
    labels = set(case.lots.get("together", ())) - {""}
    counts = {
        "fixed lots": int(case.fixed.sum()),
        "groups together": len(labels),
        "second crops": int((case.first_crops >= 0).sum()),
        "varieties with a limit": len(_area_limits(case)) if kind_of(case).plans_planting else 0,
        "rows of limits": 0 if case.limits is None else len(case.limits),
    }
    return {name: count for name, count in counts.items() if count}


def seed_faults(case: Case) -> Iterator[str]:
    if not kind_of(case).plans_planting:
        return
    options = case.options
    bare = options[options["area"].isna() & options["variety"].isin(_area_limits(case).index)]
    if len(bare):
        yield (
            f"variety {some(bare['variety'].unique())} has a min_area or max_area, but lot "
            f"{some(case.lot_index[bare['lot'].unique()])} has no area; give each lot an area"
        )


def limit_traps(case: Case) -> Iterator[str]:
    """These are no faults, since the user's own plan runs whatever it breaks."""
    limits = _area_limits(case)
    if not kind_of(case).plans_planting:
        if len(limits):
            yield "min_area and max_area have no effect, as the case does not plan planting dates"
        return
    if len(limits):
        room = case.options.groupby("variety")["area"].sum().reindex(limits.index, fill_value=0)
        for name in limits.index[limits["min_area"] > room + 1e-6]:
            yield (
                f"variety {name} has a min_area of {limits.at[name, 'min_area']:g}, but the lots "
                f"that may grow it have only {room[name]:g}; lower it, or add it to lots' varieties"
            )
    if "together" in case.lots:
        yield from list(_groups_apart(case))[:MOST_GROUPS_NAMED]


def _groups_apart(case: Case) -> Iterator[str]:
    """A fixed lot has one date and one variety, and an optional one can stay out of its group."""
    labels, days = case.lots["together"].to_numpy(), case.spec.field.together_days
    tied = np.flatnonzero((labels != "") & (case.fixed | ~case.optional))
    original = case.dates("original_planting_date")
    first, last = (np.where(case.fixed, original, end) for end in case.windows)
    options = case.options[case.options["lot"].isin(tied)]
    options = options[(options.index == options["lot"]) | ~case.fixed[options["lot"]]]
    varieties = options.groupby("lot")["variety"].agg(set)
    for label, group in pd.Series(tied).groupby(labels[tied]):
        lots = group.to_numpy()
        who = f"lots {some(case.lot_index[lots])} are together as {label!r}, but"
        if not set.intersection(*varieties[lots]):
            yield f"{who} have no variety in common; add one to their varieties, or untie them"
        if (gap := (first[lots].max() - last[lots].min()).astype(int)) > days:
            yield (
                f"{who} their dates are at least {gap} days apart, and field.together_days is "
                f"{days}; widen a window, or untie them"
            )
