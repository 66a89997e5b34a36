"""The case's tables, cell by cell."""

from pathlib import Path
from typing import Any

from flask import redirect, request, url_for

from twin.app import columns
from twin.app.cells import (
    MOST_COLUMNS,
    cells_of,
    edited_copy,
    edits_in_form,
    headers_of,
    renamed_by,
)
from twin.app.forms import FormEntry
from twin.app.screen import relative, render, screen, space
from twin.app.workspace import CASE
from twin.errors import InputError, collected_warnings
from twin.tables.editing import read_any_grid
from twin.tables.grid import Grid

ROWS_A_PAGE = 50
TABLES = {
    entry.key[-1]: entry
    for entry in (
        FormEntry(("lots",), "Fields"),
        FormEntry(("varieties",), "Varieties"),
        FormEntry(("hauls",), "Hauls"),
        FormEntry(("quality",), "Quality curves"),
        FormEntry(("market", "contracts"), "Contracts"),
        FormEntry(("limits",), "Limits"),
    )
}


def _files() -> dict[str, str]:
    content = space().keys(CASE)
    named = {name: entry.text_in(content) for name, entry in TABLES.items()}
    if not (files := {name: file for name, file in named.items() if file}):
        raise InputError("This case has no tables yet.")
    return files


def _keys() -> dict[str, Any]:
    return dict(space().keys(CASE).get("tables", {}))


def _grid(table: str, file: str) -> Grid:
    keys = _keys()
    sheet = keys.get("sheets", {}).get(table)
    with collected_warnings():
        named = list(keys.get("columns", {}).values())
        return read_any_grid(space().source(file), sheet, keys.get("encoding"), named)


def show() -> Any:
    own, files, fault, remarks = space(), _files(), None, []
    try:
        remarks = [relative(remark.text) for remark in own.case().remarks]
    except InputError as error:
        fault = error
    faults = list(fault.cells) if fault else []

    def faults_of(table: str) -> list[Any]:
        mine = [cell for cell in faults if Path(cell.file) == own.path(files[table])]
        return mine and [cell for cell in mine if cell.sheet == _grid(table, files[table]).sheet]

    table = request.values.get("table", "")
    table = table if table in files else next(filter(faults_of, files), next(iter(files)))
    cells = cells_of(_grid(table, files[table]), faults_of(table), ROWS_A_PAGE, spare=True)
    return render(
        "tables.html",
        tables={name: TABLES[name].label for name in files},
        table=table,
        file=files[table],
        cells=cells,
        more=columns.lacking(table, cells.headers, _keys()),
        remarks=[text for text in remarks if text.file == files[table]],
        fault=fault and relative(fault),
        version=own.version(CASE, files[table]),
    )


pages = screen("tables", show)


@pages.post("")
def save() -> Any:
    """The first edit makes a copy, and the case then names that."""
    own, files, table = space(), _files(), request.form.get("table", "")
    if table not in files:
        raise InputError(f"The case has no table {table!r}.")
    own.expect(request.form.get("version"), CASE, file := files[table])
    edits = edits_in_form(grid := _grid(table, file))
    headers, renamed = headers_of(grid), renamed_by(edits, grid)
    added = request.form.get("column", "")
    if added in columns.lacking(table, headers, _keys()):
        if len(headers) == MOST_COLUMNS:
            raise InputError(f"The app shows {MOST_COLUMNS} columns at most, so it can add none.")
        edits[grid.header, len(headers)] = added
    if edits:
        encoding = _keys().get("encoding")
        name, content = edited_copy(file, own.source(file), grid, edits, encoding)
        while name != file and own.has(name):  # an earlier copy, which the case no longer names
            name = Path(name).with_name(f"new-{Path(name).name}").as_posix()
        keys = {TABLES[other].key: name for other in files if files[other] == file != name}
        keys |= columns.keys_after(renamed, _keys())
        own.write({name: content} | ({CASE: own.with_keys(CASE, keys)} if keys else {}))
    page = request.form.get("go", request.form.get("page", 1))
    shown: dict[str, Any] = {"page": page, "saved": len(edits) or None, "added": added or None}
    return redirect(url_for(".show", table=table, **shown), 303)
