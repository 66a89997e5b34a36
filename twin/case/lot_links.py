"""The lots' *link columns*, which restrict a planner.

`fixed` keeps a lot's original date and variety. Lots that share a `together` label get one variety
and nearby dates. `after` names a lot's *first crop*: the lot that must leave the field before it.
"""

import graphlib

import numpy as np
import pandas as pd

from twin.errors import choose_from, format_names
from twin.tables import Table, header_key, unify_spellings
from twin.tables.table import NO, YES
from twin.tables.vocabulary import EMPTY_WORDS

LINK_COLUMNS = ("fixed", "together", "after")
MOST_NAMES_OFFERED = 2000  # lots' names that are considered as the fix for an unknown one
_LONGEST_CIRCLE_SHOWN = 8  # in lots
# Not allowed as `together` labels, as all the lots marked "no" would be tied to each other.
_ANSWERS = ("yes", "no", "true", "false")
# By column: the reason to give if none of its cells makes sense as a link.
_WHY_UNUSED = {
    "fixed": "none of its cells is yes or no",
    "together": "no two lots share a label",
    "after": "none of its cells names a lot",
}


def read_link_columns(
    table: Table, original: np.ndarray, early: np.ndarray, late: np.ndarray
) -> dict[str, np.ndarray]:
    """Read and check the link columns, given each lot's original, earliest and latest date.

    An older case may keep the user's notes under such a header. So a column in which no cell makes
    sense as a link stays unused.
    """
    lots = table.text("lot", default="")
    columns = {}
    for column in _link_columns_in(table):
        cells = pd.Series(_read_cells(table, column, lots), dtype=str)
        is_filled = cells != ""
        if is_filled.any() and not (_makes_sense(column, cells, lots) & is_filled).any():
            _remark_as_unused(table, column, _WHY_UNUSED[column])
        elif column == "fixed":
            table.clear(column, ~is_filled.to_numpy())
            columns[column] = table.yes_or_no(column)
        else:
            columns[column] = cells.to_numpy(object)

    if "fixed" in columns:
        _check_fixed(table, lots, columns["fixed"], original, early, late)
    if "together" in columns:
        _check_labels(table, columns["together"])
    if "after" in columns:
        _check_first_crops(table, lots, columns["after"], early, late)
    return columns


def remark_on_unused_links(table: Table) -> None:
    """Remark on each link column that is filled in, for a case that plans no planting dates."""
    for column in _link_columns_in(table):
        if (table.text(column, default="") != "").any():
            _remark_as_unused(table, column, "the case does not plan planting dates")


def _remark_as_unused(table: Table, column: str, reason: str) -> None:
    table.remark(f"column {table.header_of[column]!r} is not used, as {reason}", matters=True)


def _link_columns_in(table: Table) -> list[str]:
    # `tables.ignore` sets aside a column that only happens to have such a name.
    ignored = set(map(header_key, getattr(table.dialect, "ignore", ())))
    return [
        column
        for column in LINK_COLUMNS
        if column in table and header_key(table.header_of[column]) not in ignored
    ]


def _read_cells(table: Table, column: str, lots: np.ndarray) -> np.ndarray:
    """Read a link column as text. A dash or n/a is an empty cell, unless a lot has that name."""
    valid_names = lots if column == "after" else lots[:0]  # only `after` holds lots' names
    cells = pd.Series(table.text(column, default=""), dtype=str)
    means_empty = cells.str.lower().isin(EMPTY_WORDS) & ~cells.isin(valid_names)
    return unify_spellings(cells.mask(means_empty, ""), valid_names)


def _makes_sense(column: str, cells: pd.Series, lots: np.ndarray) -> pd.Series:
    """Say of each cell whether it holds what its link column is meant to hold."""
    if column == "fixed":
        return cells.str.lower().isin([*YES, *NO])
    if column == "together":
        return cells.duplicated(keep=False) & ~cells.str.lower().isin(_ANSWERS)
    return cells.isin(lots)


def _check_fixed(
    table: Table,
    lots: np.ndarray,
    fixed: np.ndarray,
    original: np.ndarray,
    early: np.ndarray,
    late: np.ndarray,
) -> None:
    """Check that each fixed lot has an original date within its window. Arrays are by lot."""
    table.fault(
        fixed & np.isnat(original),
        lambda i: f"lot {lots[i]} is fixed, but has no original_planting_date; give it one",
        column="fixed",
    )
    table.fault(
        fixed & ((original < early) | (original > late)),
        lambda i: (
            f"lot {lots[i]} is fixed on {original[i]}, outside its window of {early[i]} to "
            f"{late[i]}; correct the date or the window, or empty fixed"
        ),
        column="fixed",
    )


def _check_labels(table: Table, labels: np.ndarray) -> None:
    """Refuse yes or no as a `together` label, and remark on a label that only one lot has."""
    cells = pd.Series(labels, dtype=str)
    is_answer = cells.str.lower().isin(_ANSWERS).to_numpy()
    table.fault(
        is_answer,
        lambda i: f"together is {labels[i]!r}; give each group a label, or leave it empty",
        column="together",
    )

    is_alone = ~cells.duplicated(keep=False).to_numpy() & (labels != "") & ~is_answer
    if is_alone.any():
        table.remark(
            f"together has no effect in row {format_names(table.rows[is_alone])}, as no other lot "
            f"has the label {format_names(labels[is_alone])}",
            fix="check its spelling",
            matters=True,
        )


def _check_first_crops(
    table: Table, lots: np.ndarray, after: np.ndarray, early: np.ndarray, late: np.ndarray
) -> None:
    """Check the lots that `after` names, and that each can be planted before its second crop."""
    table.fault(
        (after != "") & ~pd.Series(after).isin(lots).to_numpy(),
        lambda i: (
            f"after names unknown lot {after[i]!r}; "
            + choose_from(after[i], lots[:MOST_NAMES_OFFERED])
        ),
        column="after",
    )
    _check_no_circle(table, lots, after)

    first_crop_opens = pd.Series(early).groupby(lots).first().reindex(after).to_numpy()
    is_backwards = late < first_crop_opens
    if is_backwards.any():
        table.remark(
            f"the window of lot {format_names(lots[is_backwards])} "
            "closes before that of its first crop "
            "opens; in after, the second crop names the first",
            matters=True,
        )


def _check_no_circle(table: Table, lots: np.ndarray, after: np.ndarray) -> None:
    predecessors = {lot: [first_crop] for lot, first_crop in zip(lots, after) if first_crop}
    try:
        graphlib.TopologicalSorter(predecessors).prepare()
    except graphlib.CycleError as error:
        # graphlib lists each lot before its second crop, and repeats the first lot at the end.
        circle = error.args[1][::-1]
        shown = circle
        if len(circle) > _LONGEST_CIRCLE_SHOWN:
            shown = [*circle[: _LONGEST_CIRCLE_SHOWN - 2], "...", circle[-1]]
        message = f"after goes in a circle ({' after '.join(shown)}); empty one of those cells"
        table.fault(lots == circle[0], lambda _: message, column="after")
