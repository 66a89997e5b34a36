"""The first screens: from a spreadsheet and a weather file to a case."""

import shutil
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import tomli_w
from flask import redirect, request

import twin
from twin.app.cells import cells_of, edited_copy, edits_in_form, headers_of, renamed_by
from twin.app.columns import keys_after
from twin.app.screen import relative, render, screen, space, uploaded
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

ORIGINALS, DRAFT = "originals", "originals/choices.toml"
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
_OURS = {"plan", "own-plan", "proposal", "handover", "entries", "hauls", "quality", "varieties"}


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
        keys = space().keys(DRAFT)
        source, tables = space().source(keys["lots"]), keys.get("tables", {})
        changes, sheet = {"tables": tables} if tables else {}, tables.get("sheets", {}).get("lots")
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
                False,
            )
        grid = read_any_grid(source, table.sheet or None, None, table.headers)
        return cls(keys, source, grid, table.titles, changes)

    def tried(self) -> tuple[dict[str, bytes], list[Message]]:
        """The case's files, and what the user should hear of them."""
        own = space()
        how: dict[str, Any] = {key: self.keys.get(key) for key in ("crop", "units")}
        how |= self.keys.get("reading", {})
        changes = self.changes
        if how.get("gdu_column") and how["units"]:  # heat is taken as it stands
            changes = changes | {"crop.scale": how.pop("units")}
        fields, weather = own.path(self.keys["lots"]), list(map(own.path, self.keys["weather"]))
        with (
            TemporaryDirectory(prefix=".trial-", dir=own.folder) as scratch,
            collected_warnings() as said,
        ):
            folder = twin.init_from(fields, weather, scratch, changes=changes, **how)
            return {file.name: file.read_bytes() for file in folder.iterdir()}, said


def show() -> Any:
    if space().has(CASE):
        return redirect("/operation", 303)
    if not space().has(DRAFT) or "again" in request.args or request.path.endswith("/upload"):
        return render("start.html")
    draft, fault, said = DraftCase.read(), None, list[Message]()
    try:
        said = draft.tried()[1]
    except InputError as error:
        fault = error
    name = Path(draft.source.name).name
    here = [
        cell
        for cell in (fault.cells if fault else ())
        if Path(cell.file).name == name and cell.sheet in ("", draft.grid.sheet[:31], "Sheet")
    ]
    meanings = {h: ours.removeprefix("original_") for ours, h in draft.titles.items()}
    return render(
        "match.html",
        draft=draft,
        file=name,
        sheets=list(open_sheets(draft.source)) if is_workbook(draft.source) else [],
        cells=cells_of(draft.grid, here, max(PREVIEW_ROWS, len({cell.row for cell in here}))),
        meanings=meanings,
        choices=MEANINGS | {m: m.replace("_", " ") for m in meanings.values() if m not in MEANINGS},
        presets=list(twin.presets()),
        fault=fault and _for_the_page(fault),
        weather_keys=WEATHER_KEYS,
        reading=flatten_keys(draft.keys.get("reading", {})),
        rain_units=("mm", "cm", "in", "tenths-mm", "hundredths-in"),
        said=[_for_the_page(warning) for warning in said],
        version=space().version(DRAFT, draft.keys["lots"]),
    )


def _for_the_page(message: InputError | Message) -> str:
    return relative(message, _FIXES).with_name_replaced(f"{ORIGINALS}/", "")


pages = screen("start", show)


@pages.before_request
def only_once() -> Any:
    return redirect("/operation", 303) if space().has(CASE) else None


@pages.post("/upload")
def upload() -> Any:
    given = [[f for f in request.files.getlist(key) if f.filename] for key in ("fields", "weather")]
    if not all(given):
        raise InputError("Choose both your list of fields and a weather file.")
    files: dict[str, bytes] = {}
    for name, content in map(uploaded, [given[0][0], *given[1]]):
        while (
            Path(name).stem.lower() in _OURS
            or f"{ORIGINALS}/{name}".lower() in map(str.lower, files)
            or any(_differs(path, content) for path in (name, f"{ORIGINALS}/{name}"))
        ):
            name = f"my-{name}"
        files[f"{ORIGINALS}/{name}"] = content
    fields, *weather = files
    with collected_warnings():
        read_any_grid(Source(Path(fields).name, files[fields]), None, None)
    space().write(files | {DRAFT: tomli_w.dumps({"lots": fields, "weather": weather}).encode()})
    return redirect("/start", 303)


def _differs(name: str, content: bytes) -> bool:
    return space().has(name) and (
        space().path(name).is_dir() or space().source(name).data != content
    )


@pages.post("/example")
def example() -> Any:
    return _make(
        {file.name: file.read_bytes() for file in example_folder("freezer").iterdir()}, "/board"
    )


@pages.post("/match")
def match() -> Any:
    own, draft, form = space(), DraftCase.read(), request.form
    own.expect(form.get("version"), DRAFT, draft.keys["lots"])
    keys, files = dict(draft.keys), {}
    if edits := edits_in_form(draft.grid):
        name, content = edited_copy(keys["lots"], draft.source, draft.grid, edits, None)
        keys["lots"], files = name, {name: content}
    asked = ["crop", "units", "tables.date_order", "tables.decimal"]
    asked += [f"reading.{key}" for key in (*WEATHER_KEYS, "rain_units")]
    changes: dict[str, Any] = {key: form.get(key, "").strip() or None for key in asked}
    if form.get("sheet", draft.grid.sheet) != draft.grid.sheet:  # its columns are others
        changes |= {
            "tables.sheets.lots": form["sheet"],
            "tables.columns": None,
            "tables.ignore": None,
        }
    else:
        renamed = renamed_by(edits, draft.grid)
        kept = keys_after(renamed, keys.get("tables", {}))
        changes |= _columns_chosen(draft, edits) or {".".join(k): v for k, v in kept.items()}
    own.write(files | {DRAFT: tomli_w.dumps(with_changed_keys(keys, changes)).encode()})
    if "make" not in form:
        return redirect("/start", 303)
    try:
        made = DraftCase.read().tried()[0]
    except InputError:  # the page tries it again, and shows why
        return redirect("/start", 303)
    return _make(made, "/operation?new=1")


def _columns_chosen(draft: DraftCase, edits: Edits) -> dict[str, Any]:
    """Only where they differ from the guesses, which may then go on using two columns for one."""
    headers, form = headers_of(draft.grid), request.form
    means = {i: form[f"means-{i}"] for i in range(len(headers)) if f"means-{i}" in form}
    guessed = {h: ours.removeprefix("original_") for ours, h in draft.titles.items()}
    if all(ours == guessed.get(headers[i], "") for i, ours in means.items()):
        return {}
    chosen = {edits.get((draft.grid.header, i), headers[i]): ours for i, ours in means.items()}
    chosen.pop("", None)
    columns: dict[str, str] = {}
    for header, ours in chosen.items():
        if ours and columns.setdefault(ours, header) != header:
            raise InputError(
                f"{columns[ours]!r} and {header!r} are both marked as {MEANINGS.get(ours, ours)}",
                fix="mark one of them as not used",
            )
    unused = [header for header, ours in chosen.items() if not ours]
    if not draft.is_read:  # the others are still to be guessed
        unused = [h for h in unused if h in draft.keys.get("tables", {}).get("ignore", ())]
    columns.pop("year", None)
    return {"tables.columns": columns, "tables.ignore": unused}


def _make(files: dict[str, bytes], then: str) -> Any:
    if clashes := [name for name, content in files.items() if _differs(name, content)]:
        raise InputError(
            f"the folder already has another {clashes[0]}", fix="move it, or start in a new folder"
        )
    space().write(dict(sorted(files.items(), key=lambda file: file[0] == CASE)))
    for scratch in space().folder.glob(".trial-*"):  # left by a kill
        shutil.rmtree(scratch, ignore_errors=True)
    return redirect(then, 303)
