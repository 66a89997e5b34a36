"""The first screens: from a spreadsheet and a weather file to a case."""

import shutil
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import tomli_w
from flask import redirect, request

import twin
from twin.app.cells import edited_copy, edits_in_form, header_texts, page_of_cells, renamed_headers
from twin.app.columns import changes_for_renames
from twin.app.screen import create_screen, current_workspace, read_upload, render, word_message
from twin.app.workspace import CASE
from twin.case.examples import example_folder
from twin.case.settings import flatten_keys, with_changed_keys
from twin.errors import InputError, collected_warnings
from twin.messages import Message, MessageKind
from twin.setup.field_list import read_field_list
from twin.storage.files import Source
from twin.tables.editing import Edits, read_any_grid
from twin.tables.grid import Grid
from twin.tables.workbooks import is_workbook, open_sheets

ORIGINALS = "originals"
DRAFT = "originals/choices.toml"
PREVIEW_ROWS = 12
MEANINGS = {
    "lot": "Field's name", "planting_date": "Planting date", "variety": "Variety", "crop": "Crop",
    "area": "Area", "yield": "Yield for each unit of area", "harvest_quantity": "Total weight",
    "days_to_maturity": "Days to maturity", "required_gdus": "Heat need (GDU)",
    "farm": "Grower or farm", "site": "Plant that it goes to", "station": "Weather station",
    "early_planting_date": "Earliest planting", "late_planting_date": "Latest planting",
    "varieties": "Varieties allowed", "fixed": "Must not move", "together": "Planted together",
    "after": "Follows this field", "optional": "May be left out",
}  # fmt: skip
# What the page may say of the weather file, by a station's key.
WEATHER_KEYS = {
    "columns.date": "Header of the dates", "columns.tmin": "Header of the lows",
    "columns.tmax": "Header of the highs", "columns.rain": "Header of the rain",
    "gdu_column": "Header of the daily heat (GDU), if it has no temperatures",
    "station": "The station, if it holds several", "sheet": "The sheet, if it has several",
}  # fmt: skip
# The fixes that this page offers, in place of those for a case's file or the command line.
_FIXES = {
    MessageKind.UNCLEAR_DATE_ORDER: "choose below what such dates mean",
    MessageKind.UNCLEAR_DECIMAL_MARK: "choose below what such numbers mean",
    MessageKind.NO_PLANTING_DATES: "choose its meaning above that column",
    MessageKind.REPEATED_COLUMN: "rename one below",
    MessageKind.NO_TEMPERATURES: "name them below, or its column of daily heat",
    MessageKind.UNCLEAR_WEATHER_COLUMN: "name its header below",
    MessageKind.UNCLEAR_UNITS: "choose its units below",
}
# An upload must not take the name of a file that the app writes.
_RESERVED_STEMS = {
    "plan",
    "own-plan",
    "proposal",
    "handover",
    "entries",
    "hauls",
    "quality",
    "varieties",
}


@dataclass(frozen=True)
class DraftCase:
    """The files so far, and what the user has said of them."""

    keys: dict[str, Any]
    source: Source
    grid: Grid
    titles: dict[str, str]  # the user's header for each of our columns
    changes: dict[str, Any]
    is_read: bool = True  # if not, nothing has been guessed

    @classmethod
    def read(cls) -> "DraftCase":
        keys = current_workspace().read_keys(DRAFT)
        source = current_workspace().source(keys["lots"])
        tables = keys.get("tables", {})
        changes = {"tables": tables} if tables else {}
        sheet = tables.get("sheets", {}).get("lots")
        try:
            with collected_warnings():
                table = read_field_list(source, {"crops": {}} | changes).table
        except InputError:  # the trial says why
            return cls(
                keys,
                source,
                read_any_grid(source, sheet, None),
                tables.get("columns", {}),
                changes,
                is_read=False,
            )
        grid = read_any_grid(source, table.sheet or None, None, table.headers)
        return cls(keys, source, grid, table.header_of, changes)

    def try_making(self) -> tuple[dict[str, bytes], list[Message]]:
        """The case's files, and what the user should hear of them."""
        workspace = current_workspace()
        settings: dict[str, Any] = {key: self.keys.get(key) for key in ("crop", "units")}
        settings |= self.keys.get("reading", {})
        changes = self.changes
        if settings.get("gdu_column") and settings["units"]:  # heat is taken as it stands
            changes = changes | {"crop.scale": settings.pop("units")}
        fields = workspace.path(self.keys["lots"])
        weather = list(map(workspace.path, self.keys["weather"]))
        with (
            TemporaryDirectory(prefix=".trial-", dir=workspace.folder) as scratch,
            collected_warnings() as warnings,
        ):
            folder = twin.init_from(fields, weather, scratch, changes=changes, **settings)
            return {file.name: file.read_bytes() for file in folder.iterdir()}, warnings


def show() -> Any:
    if current_workspace().has(CASE):
        return redirect("/operation", 303)
    if (
        not current_workspace().has(DRAFT)
        or "again" in request.args
        or request.path.endswith("/upload")
    ):
        return render("start.html")
    draft = DraftCase.read()
    fault = None
    warnings = list[Message]()
    try:
        warnings = draft.try_making()[1]
    except InputError as error:
        fault = error
    name = Path(draft.source.name).name
    cell_faults = [
        cell
        for cell in (fault.cells if fault else ())
        if Path(cell.file).name == name and cell.sheet in ("", draft.grid.sheet[:31], "Sheet")
    ]
    meanings = {
        header: meaning.removeprefix("original_") for meaning, header in draft.titles.items()
    }
    return render(
        "match.html",
        draft=draft,
        file=name,
        sheets=list(open_sheets(draft.source)) if is_workbook(draft.source) else [],
        cells=page_of_cells(
            draft.grid, cell_faults, max(PREVIEW_ROWS, len({cell.row for cell in cell_faults}))
        ),
        meanings=meanings,
        choices=MEANINGS
        | {
            meaning: meaning.replace("_", " ")
            for meaning in meanings.values()
            if meaning not in MEANINGS
        },
        presets=list(twin.presets()),
        fault=fault and _word_with_fixes(fault),
        weather_keys=WEATHER_KEYS,
        reading=flatten_keys(draft.keys.get("reading", {})),
        rain_units=("mm", "cm", "in", "tenths-mm", "hundredths-in"),
        warnings=[_word_with_fixes(warning) for warning in warnings],
        version=current_workspace().version(DRAFT, draft.keys["lots"]),
    )


def _word_with_fixes(message: InputError | Message) -> str:
    return word_message(message, _FIXES).with_name_replaced(f"{ORIGINALS}/", "")


pages = create_screen("start", show)


@pages.before_request
def only_once() -> Any:
    return redirect("/operation", 303) if current_workspace().has(CASE) else None


@pages.post("/upload")
def upload() -> Any:
    uploads = [
        [file for file in request.files.getlist(key) if file.filename]
        for key in ("fields", "weather")
    ]
    if not all(uploads):
        raise InputError("Choose both your list of fields and a weather file.")
    files: dict[str, bytes] = {}
    for name, content in map(read_upload, [uploads[0][0], *uploads[1]]):
        while (
            Path(name).stem.lower() in _RESERVED_STEMS
            or f"{ORIGINALS}/{name}".lower() in map(str.lower, files)
            or any(_clashes(path, content) for path in (name, f"{ORIGINALS}/{name}"))
        ):
            name = f"my-{name}"
        files[f"{ORIGINALS}/{name}"] = content
    fields, *weather = files
    with collected_warnings():
        read_any_grid(Source(Path(fields).name, files[fields]), None, None)
    current_workspace().write(
        files | {DRAFT: tomli_w.dumps({"lots": fields, "weather": weather}).encode()}
    )
    return redirect("/start", 303)


def _clashes(name: str, content: bytes) -> bool:
    return current_workspace().has(name) and (
        current_workspace().path(name).is_dir() or current_workspace().source(name).data != content
    )


@pages.post("/example")
def example() -> Any:
    return _write_case(
        {file.name: file.read_bytes() for file in example_folder("freezer").iterdir()}, "/board"
    )


@pages.post("/match")
def match() -> Any:
    workspace = current_workspace()
    draft = DraftCase.read()
    form = request.form
    workspace.check_unchanged(form.get("version"), DRAFT, draft.keys["lots"])
    keys = dict(draft.keys)
    files = {}
    if edits := edits_in_form(draft.grid):
        name, content = edited_copy(keys["lots"], draft.source, draft.grid, edits, None)
        keys["lots"] = name
        files = {name: content}
    form_keys = ["crop", "units", "tables.date_order", "tables.decimal"]
    form_keys += [f"reading.{key}" for key in (*WEATHER_KEYS, "rain_units")]
    changes: dict[str, Any] = {key: form.get(key, "").strip() or None for key in form_keys}
    if form.get("sheet", draft.grid.sheet) != draft.grid.sheet:  # its columns are others
        changes |= {
            "tables.sheets.lots": form["sheet"],
            "tables.columns": None,
            "tables.ignore": None,
        }
    else:
        renamed = renamed_headers(edits, draft.grid)
        table_changes = changes_for_renames(renamed, keys.get("tables", {}))
        changes |= _columns_chosen(draft, edits) or {
            ".".join(key): value for key, value in table_changes.items()
        }
    workspace.write(files | {DRAFT: tomli_w.dumps(with_changed_keys(keys, changes)).encode()})
    if "make" not in form:
        return redirect("/start", 303)
    try:
        case_files = DraftCase.read().try_making()[0]
    except InputError:  # the page tries it again, and shows why
        return redirect("/start", 303)
    return _write_case(case_files, "/operation?new=1")


def _columns_chosen(draft: DraftCase, edits: Edits) -> dict[str, Any]:
    """Only where they differ from the guesses, which may then go on using two columns for one."""
    headers = header_texts(draft.grid)
    form = request.form
    meanings = {i: form[f"means-{i}"] for i in range(len(headers)) if f"means-{i}" in form}
    guessed = {
        header: meaning.removeprefix("original_") for meaning, header in draft.titles.items()
    }
    if all(meaning == guessed.get(headers[i], "") for i, meaning in meanings.items()):
        return {}
    chosen = {
        edits.get((draft.grid.header, i), headers[i]): meaning for i, meaning in meanings.items()
    }
    chosen.pop("", None)
    columns: dict[str, str] = {}
    for header, meaning in chosen.items():
        if meaning and columns.setdefault(meaning, header) != header:
            label = MEANINGS.get(meaning, meaning)
            raise InputError(
                f"{columns[meaning]!r} and {header!r} are both marked as {label}",
                fix="mark one of them as not used",
            )
    unused = [header for header, meaning in chosen.items() if not meaning]
    if not draft.is_read:  # the others are still to be guessed
        unused = [
            header for header in unused if header in draft.keys.get("tables", {}).get("ignore", ())
        ]
    columns.pop("year", None)
    return {"tables.columns": columns, "tables.ignore": unused}


def _write_case(files: dict[str, bytes], next_page: str) -> Any:
    if clashing_names := [name for name, content in files.items() if _clashes(name, content)]:
        raise InputError(
            f"the folder already has another {clashing_names[0]}",
            fix="move it, or start in a new folder",
        )
    current_workspace().write(dict(sorted(files.items(), key=lambda file: file[0] == CASE)))
    for scratch in current_workspace().folder.glob(".trial-*"):  # left by a kill
        shutil.rmtree(scratch, ignore_errors=True)
    return redirect(next_page, 303)
