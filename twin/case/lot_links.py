"""The lots' columns that tie a planner's hands: `fixed`, `together` and `after`."""

import graphlib

import numpy as np
import pandas as pd

from twin.case.tables import Table, same_names
from twin.errors import choose_from

LINK_COLUMNS = ("fixed", "together", "after")
_YES_OR_NO = {"yes", "y", "true", "1", "x", "no", "n", "false", "0"}


def read_links(
    table: Table, original: np.ndarray, window: tuple[np.ndarray, np.ndarray]
) -> dict[str, np.ndarray]:
    """An older case may have a column of such a name for its own notes. That stays unused."""
    names, columns = table.text("lot"), {}
    cells = {name: pd.Series(table.text(name, ""), dtype=str) for name in LINK_COLUMNS}
    cells["after"] = pd.Series(same_names(cells["after"], names), dtype=str)
    sensible = {
        "fixed": cells["fixed"].str.lower().isin(_YES_OR_NO),
        "together": cells["together"].duplicated(keep=False),
        "after": cells["after"].isin(names),
    }
    for name in (name for name in LINK_COLUMNS if name in table):
        filled = cells[name] != ""
        if filled.any() and not (sensible[name] & filled).any():
            table.remark(f"column {table.titles[name]!r} is not used, as {_MEANINGS[name]}", True)
        else:
            columns[name] = table.truth(name) if name == "fixed" else cells[name].to_numpy(object)
    if "fixed" in columns:
        table.fault(
            columns["fixed"] & ~((window[0] <= original) & (original <= window[1])),
            lambda i: (
                f"lot {names[i]} is fixed, but has no original date within its window, "
                f"{window[0][i]} to {window[1][i]}; correct the date or the window, or empty fixed"
            ),
        )
    if "after" in columns:
        _check_first_crops(table, names, columns["after"])
    return columns


_MEANINGS = {
    "fixed": "none of its cells is yes or no",
    "together": "no two lots share a label",
    "after": "none of its cells names a lot",
}


def _check_first_crops(table: Table, names: np.ndarray, after: np.ndarray) -> None:
    table.fault(
        (after != "") & ~np.isin(after, names),
        lambda i: f"after names unknown lot {after[i]!r}; {choose_from(after[i], names[:2000])}",
    )
    try:
        graphlib.TopologicalSorter(
            {lot: [first] for lot, first in zip(names, after) if first}
        ).prepare()
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        words = f"after goes in a circle ({' after '.join(circle)}); empty one of those cells"
        table.fault(names == circle[0], lambda _: words)
