"""The lots' columns that tie a planner's hands: `fixed`, `together` and `after`."""

import graphlib

import numpy as np
import pandas as pd

from twin.errors import choose_from, some
from twin.tables import Table, header_key, same_names
from twin.tables.table import NO, YES
from twin.tables.vocabulary import NOTHING

LINK_COLUMNS = ("fixed", "together", "after")
_ANSWERS = ("yes", "no", "true", "false")  # as labels, they would tie every "no" to the others
_NONSENSE = {
    "fixed": "none of its cells is yes or no",
    "together": "no two lots share a label",
    "after": "none of its cells names a lot",
}


def read_links(
    table: Table, original: np.ndarray, window: tuple[np.ndarray, np.ndarray]
) -> dict[str, np.ndarray]:
    """An older case may have a column of such a name for its own notes. That stays unused."""
    names, columns = table.text("lot", ""), {}
    for name in _present(table):
        cells = pd.Series(_cells(table, name, names), dtype=str)
        if name == "fixed":
            sensible = cells.str.lower().isin([*YES, *NO])
        elif name == "together":
            sensible = cells.duplicated(keep=False) & ~cells.str.lower().isin(_ANSWERS)
        else:
            sensible = cells.isin(names)
        if (filled := cells != "").any() and not (sensible & filled).any():
            table.remark(f"column {table.titles[name]!r} is not used, as {_NONSENSE[name]}", True)
            continue
        if name == "fixed":
            table.clear(name, ~filled.to_numpy())
        columns[name] = table.truth(name) if name == "fixed" else cells.to_numpy(object)
    if "fixed" in columns:
        _check_fixed(table, names, columns["fixed"], original, window)
    if "together" in columns:
        _check_labels(table, columns["together"])
    if "after" in columns:
        _check_first_crops(table, names, columns["after"], window)
    return columns


def remark_on_unused_links(table: Table) -> None:
    for name in _present(table):
        if (table.text(name, "") != "").any():
            why = "the case does not plan planting dates"
            table.remark(f"column {table.titles[name]!r} is not used, as {why}", True)


def _present(table: Table) -> list[str]:
    """`tables.ignore` sets aside a column that only happens to have such a name."""
    ignored = set(map(header_key, getattr(table.dialect, "ignore", ())))
    return [n for n in LINK_COLUMNS if n in table and header_key(table.titles[n]) not in ignored]


def _cells(table: Table, column: str, lots: np.ndarray) -> np.ndarray:
    """A dash or n/a is an empty cell, unless a lot has that name."""
    known = lots if column == "after" else lots[:0]
    cells = pd.Series(table.text(column, ""), dtype=str)
    cells = cells.mask(cells.str.lower().isin(NOTHING) & ~cells.isin(known), "")
    return same_names(cells, known)


def _check_fixed(
    table: Table,
    names: np.ndarray,
    fixed: np.ndarray,
    original: np.ndarray,
    window: tuple[np.ndarray, np.ndarray],
) -> None:
    table.fault(
        fixed & np.isnat(original),
        lambda i: f"lot {names[i]} is fixed, but has no original_planting_date; give it one",
    )
    table.fault(
        fixed & ((original < window[0]) | (original > window[1])),
        lambda i: (
            f"lot {names[i]} is fixed on {original[i]}, outside its window of {window[0][i]} to "
            f"{window[1][i]}; correct the date or the window, or empty fixed"
        ),
    )


def _check_labels(table: Table, labels: np.ndarray) -> None:
    cells = pd.Series(labels, dtype=str)
    answers = cells.str.lower().isin(_ANSWERS).to_numpy()
    table.fault(
        answers,
        lambda i: f"together is {labels[i]!r}; give each group a label, or leave it empty",
    )
    if (alone := ~cells.duplicated(keep=False).to_numpy() & (labels != "") & ~answers).any():
        table.remark(
            f"together has no effect in row {some(table.rows[alone])}, as no other lot has the "
            f"label {some(labels[alone])}; check its spelling",
            matters=True,
        )


def _check_first_crops(
    table: Table, names: np.ndarray, after: np.ndarray, window: tuple[np.ndarray, np.ndarray]
) -> None:
    opens = pd.Series(window[0]).groupby(names).first().reindex(after)
    table.fault(
        (after != "") & ~pd.Series(after).isin(names).to_numpy(),
        lambda i: f"after names unknown lot {after[i]!r}; {choose_from(after[i], names[:2000])}",
    )
    try:
        graphlib.TopologicalSorter(
            {lot: [first] for lot, first in zip(names, after) if first}
        ).prepare()
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        shown = circle if len(circle) < 9 else [*circle[:6], "...", circle[-1]]
        words = f"after goes in a circle ({' after '.join(shown)}); empty one of those cells"
        table.fault(names == circle[0], lambda _: words)
    if (backwards := window[1] < opens.to_numpy()).any():
        table.remark(
            f"the window of lot {some(names[backwards])} closes before that of its first crop "
            "opens; in after, the second crop names the first",
            matters=True,
        )
