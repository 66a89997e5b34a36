"""The limits table: sums over the planted lots that a plan must keep within bounds."""

from dataclasses import replace

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.errors import choose_from, format_names
from twin.messages import Message
from twin.tables import Table, TableLike, read_table
from twin.tables.header_units import bound_factors
from twin.tables.remarks import Remark

MEASURES = ("lots", "area", "quantity")  # what a limit may sum
NAMED_FILTERS = ("farm", "station", "crop", "variety")  # columns that pick the lots to count
_COLUMNS = ["limit", "measure", "min", "max", *NAMED_FILTERS, "from", "to"]
_HEADERS_OF_NOTES = {"note", "notes", "comment", "comments", "remark", "remarks", "why", "reason"}


class _AnyName:
    """A container of every name.

    The table reader drops a row of totals unless it bears a lot's name. With this as the lots'
    names, a limit called "total" is kept.
    """

    def __contains__(self, name: object) -> bool:
        return True


def read_limits(source: TableLike, case: Case) -> tuple[pd.DataFrame, list[Remark]]:
    """Read and check the limits table. An empty cell means no bound, or no filter."""
    dialect = replace(case.spec.dialect, lot_names=_AnyName())
    table = read_table(source, "limits", _COLUMNS, dialect)
    table.require("limit", "measure")
    options = _filterable_options(case)

    measures = _read_names(table, "measure", list(MEASURES), default=None)
    low = _read_bound(table, "min", measures, case)
    high = _read_bound(table, "max", measures, case)
    first = table.date("from", required=False)
    last = table.date("to", required=False)
    columns = {"limit": table.text("limit"), "measure": measures, "min": low, "max": high}
    for name, valid_names in _names_by_filter(case, options).items():
        columns[name] = _read_names(table, name, valid_names, default="")
    limits = pd.DataFrame(columns | {"from": first, "to": last})

    is_unbounded = table.empty("min") & table.empty("max")
    table.fault(
        low > high, lambda i: f"min {low[i]:g} is above max {high[i]:g}; swap them", column="min"
    )
    table.fault(
        first > last, lambda i: f"from {first[i]} is after to {last[i]}; swap them", column="from"
    )
    table.fault(is_unbounded, lambda _: "has neither min nor max; give one", column="min")
    table.raise_faults()
    _check_what_is_counted(table, limits, options)

    # An unused column may be a misspelt filter, so every run warns of it, unless it holds notes.
    remarks = [
        Remark(remark.text, matters=not _is_about_notes(remark.text))
        for remark in table.remarks(_COLUMNS)
    ]
    return limits, remarks


def _is_about_notes(message: Message) -> bool:
    """Say whether a message is only about a column of the user's own notes."""
    return any(header.lower() in _HEADERS_OF_NOTES for header in message.keys)


def _filterable_options(case: Case) -> pd.DataFrame:
    """List each option with its lot's name, area, filter values, and `first` and `last` date."""
    options = case.options
    lots = options["lot"].to_numpy()
    first, last = case.windows
    return options[["variety", "area"]].assign(
        lot=case.lot_index[lots],
        farm=case.lots["farm"].to_numpy()[lots],
        station=np.array(case.stations)[case.lot_stations[lots]],
        crop=np.array([crop.name for crop in case.crops])[options["crop"]],
        first=first[lots],
        last=last[lots],
    )


def _names_by_filter(case: Case, options: pd.DataFrame) -> dict[str, list[str]]:
    """List the names that each filter accepts, including those defined but used by no lot."""
    names = {}
    for column in NAMED_FILTERS:
        names[column] = [name for name in options[column].unique() if name]
    if case.catalogue.names:  # those of the varieties table, or else of the fit
        names["variety"] = case.catalogue.names
    names["crop"] = list(dict.fromkeys([*names["crop"], *case.spec.crops]))
    names["station"] = list(dict.fromkeys([*names["station"], *case.spec.stations]))
    return names


def _read_names(
    table: Table, column: str, valid_names: list[str], default: str | None
) -> np.ndarray:
    """Read a column whose cells must be valid names. With no default, none may be empty."""
    cells = table.names(column, valid_names, default)

    def describe_fault(i: int) -> str:
        fix = f"give the lots a column {column}"
        if valid_names:
            fix = choose_from(cells[i], valid_names)
        return f"unknown {column} {cells[i]!r}; {fix}"

    table.fault((cells != "") & ~np.isin(cells, valid_names), describe_fault, column=column)
    return cells


def _read_bound(table: Table, column: str, measures: np.ndarray, case: Case) -> np.ndarray:
    """Read `min` or `max`, converted from any unit in its header to the case's units."""
    values = table.number(column, default=np.nan)
    title = table.header_of.get(column, "")
    area_unit = case.lots["area_unit"].iloc[0] if "area_unit" in case.lots else None
    # By measure: the multiplier to the case's units. It is empty if the header states no unit.
    factors = bound_factors(table.name, title, case.spec.unit, area_unit)
    if factors:
        unconvertible = [measure for measure in ("area", "quantity") if measure not in factors]
        table.fault(
            np.isin(measures, unconvertible) & ~np.isnan(values),
            lambda i: (
                f"{title!r} has no unit of {measures[i]}; take the unit out of the header, and "
                "use the case's own units"
            ),
            column=column,
        )
    return values * [factors.get(measure, 1) for measure in measures]


def _check_what_is_counted(table: Table, limits: pd.DataFrame, options: pd.DataFrame) -> None:
    """Remark on a limit that counts no lot, and refuse one that counts an area which is missing."""
    options_by_name = {name: options.groupby(name).indices for name in NAMED_FILTERS}
    window_opens = options["first"].to_numpy()
    window_closes = options["last"].to_numpy()
    areas = options["area"].to_numpy()

    lots_without_area = {}  # by the limit's position
    for position, limit in enumerate(limits.to_dict("records")):
        counted = np.arange(len(options))
        for name in NAMED_FILTERS:
            if limit[name]:
                matching = options_by_name[name].get(limit[name], counted[:0])
                counted = np.intersect1d(counted, matching, assume_unique=True)
        too_early = window_closes[counted] < limit["from"].to_datetime64()
        too_late = window_opens[counted] > limit["to"].to_datetime64()
        counted = counted[~(too_early | too_late)]

        if not len(counted):
            result = "no plan can keep it" if limit["min"] > 0 else "it has no effect"
            table.remark(
                f"row {table.rows[position]}: no lot can match all the filters of "
                f"{limit['limit']!r}, so {result}",
                fix="check its filters and dates",
            )
        if limit["measure"] == "area":
            without_area = counted[np.isnan(areas[counted])]
            if len(without_area):
                lots_without_area[position] = format_names(
                    options["lot"].iloc[without_area].unique()
                )

    table.fault(
        np.isin(np.arange(len(table)), list(lots_without_area)),
        lambda i: f"it counts area, but lot {lots_without_area[i]} has none; give each lot an area",
    )
    table.raise_faults()
