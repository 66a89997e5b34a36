"""The case's tables, cell by cell."""

from pathlib import Path
from typing import Any

from flask import redirect, request, url_for

from twin.app import columns
from twin.app.cells import (
    MOST_COLUMNS,
    edited_copy,
    edits_in_form,
    header_texts,
    page_of_cells,
    renamed_headers,
)
from twin.app.forms import FormEntry
from twin.app.screen import create_screen, current_workspace, render, word_message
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


def _table_files() -> dict[str, str]:
    content = current_workspace().read_keys(CASE)
    files = {name: entry.text_in(content) for name, entry in TABLES.items()}
    files = {name: file for name, file in files.items() if file}
    if not files:
        raise InputError("This case has no tables yet.")
    return files


def _table_settings() -> dict[str, Any]:
    return dict(current_workspace().read_keys(CASE).get("tables", {}))


def _read_grid(table: str, file: str) -> Grid:
    keys = _table_settings()
    sheet = keys.get("sheets", {}).get(table)
    with collected_warnings():
        stated_headers = list(keys.get("columns", {}).values())
        return read_any_grid(
            current_workspace().source(file), sheet, keys.get("encoding"), stated_headers
        )


def show() -> Any:
    workspace = current_workspace()
    files = _table_files()
    fault = None
    remarks = []
    try:
        remarks = [word_message(remark.text) for remark in workspace.case().remarks]
    except InputError as error:
        fault = error
    faults = list(fault.cells) if fault else []

    def faults_of(table: str) -> list[Any]:
        in_file = [cell for cell in faults if Path(cell.file) == workspace.path(files[table])]
        return in_file and [
            cell for cell in in_file if cell.sheet == _read_grid(table, files[table]).sheet
        ]

    table = request.values.get("table", "")
    table = table if table in files else next(filter(faults_of, files), next(iter(files)))
    cells = page_of_cells(
        _read_grid(table, files[table]), faults_of(table), ROWS_A_PAGE, add_empty_row=True
    )
    return render(
        "tables.html",
        tables={name: TABLES[name].label for name in files},
        table=table,
        file=files[table],
        cells=cells,
        addable_columns=columns.addable_columns(table, cells.headers, _table_settings()),
        remarks=[text for text in remarks if text.file == files[table]],
        fault=fault and word_message(fault),
        version=workspace.version(CASE, files[table]),
    )


pages = create_screen("tables", show)


@pages.post("")
def save() -> Any:
    """The first edit makes a copy, and the case then names that."""
    workspace = current_workspace()
    files = _table_files()
    table = request.form.get("table", "")
    if table not in files:
        raise InputError(f"The case has no table {table!r}.")
    file = files[table]
    workspace.check_unchanged(request.form.get("version"), CASE, file)
    grid = _read_grid(table, file)
    edits = edits_in_form(grid)
    headers = header_texts(grid)
    renamed = renamed_headers(edits, grid)
    added = request.form.get("column", "")
    if added in columns.addable_columns(table, headers, _table_settings()):
        if len(headers) == MOST_COLUMNS:
            raise InputError(f"The app shows {MOST_COLUMNS} columns at most, so it can add none.")
        edits[grid.header, len(headers)] = added
    if edits:
        encoding = _table_settings().get("encoding")
        name, content = edited_copy(file, workspace.source(file), grid, edits, encoding)
        # Do not write over an earlier copy, which the case no longer names.
        while name != file and workspace.has(name):
            name = Path(name).with_name(f"new-{Path(name).name}").as_posix()
        keys = {TABLES[other].key: name for other in files if files[other] == file != name}
        keys |= columns.changes_for_renames(renamed, _table_settings())
        workspace.write(
            {name: content} | ({CASE: workspace.edited_toml(CASE, keys)} if keys else {})
        )
    page = request.form.get("go", request.form.get("page", 1))
    query: dict[str, Any] = {"page": page, "saved": len(edits) or None, "added": added or None}
    return redirect(url_for(".show", table=table, **query), 303)
