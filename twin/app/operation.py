"""The forms for plants, crops, planters and prices, and what looks wrong in the case."""

from contextlib import suppress
from typing import Any

from flask import redirect, request

import twin
from twin.app.forms import FormEntry, crops_in, entries_for, widen_crop_changes
from twin.app.plain_csv import in_plain_numbers
from twin.app.screen import create_screen, current_workspace, parse_number, render, word_message
from twin.app.workspace import CASE, POLICY, Key
from twin.case.coherence import STAND_IN_NOTE
from twin.case.crops import ONLY_CROP
from twin.case.hauls import hauls_by_distance
from twin.case.loading import case_from_keys, open_lots
from twin.case.settings import read_toml, with_changed_keys
from twin.errors import InputError, collected_warnings
from twin.storage.files import Source
from twin.tables import Table

HAULS = "hauls-edited.csv"


def current_entries() -> dict[str, list[FormEntry]]:
    content = current_workspace().read_keys(CASE)
    grown_crops = []
    with suppress(InputError):  # the forms are how a faulty case is mended
        grown_crops = [
            crop.name for crop in current_workspace().case().crops if crop.name != ONLY_CROP
        ]
    return entries_for(content, crops_in(content, grown_crops))


def show() -> Any:
    workspace = current_workspace()
    content = workspace.read_keys(CASE)
    list_headers = []
    try:
        case = workspace.case()
        problems = workspace.memo.cached("check", lambda: twin.check(case).problems, case)
        if case.has_lots and len(case.sites) > 1:
            list_headers = list(_lots_table(case).headers)
        fault = None
    except InputError as error:
        problems = []
        fault = error
    return render(
        "operation.html",
        groups=current_entries(),
        content=content,
        problems=list(map(word_message, problems)),
        fault=fault and word_message(fault),
        stand_ins=str(content.get("note", "")).startswith(STAND_IN_NOTE) and content["note"],
        presets=list(twin.presets()),
        looks_ahead=workspace.read_keys(POLICY).get("rules", {}).get("dispatch") == "look-ahead",
        headers=list_headers,
        version=workspace.version(CASE, POLICY),
    )


pages = create_screen("operation", show)


@pages.post("")
def save() -> Any:
    workspace = current_workspace()
    form = request.form
    workspace.check_unchanged(form.get("version"), CASE, POLICY)
    content = workspace.read_keys(CASE)
    groups = current_entries()
    entries = [entry for group in groups.values() for entry in group]
    typed_values = {
        entry.key: entry.parse(form[entry.name])
        for entry in entries
        if form.get(entry.name) != form.get(f"was {entry.name}")
    }
    changes = widen_crop_changes(typed_values, entries, content)
    presets = twin.presets(content.get("crop", {}).get("scale", "C"))
    for title, (first_entry, *_) in groups.items():
        if preset := presets.get(form.get(f"preset {title}", "")):
            changes |= {
                (*first_entry.key[:-1], name): getattr(preset, name)
                for name in ("base", "cap", "method")
            }
    if site := form.get("new site", "").strip():
        changes.setdefault(("sites", site, "closed"), [])
    if (site := form.get("old site", "")) in content.get("sites", {}):
        changes = {key: value for key, value in changes.items() if key[:2] != ("sites", site)}
        changes["sites", site] = None
    if "real" in form:
        changes["note",] = None
    files = {CASE: _checked_case_toml(changes)} if changes else {}
    if (looks_ahead := form.get("looks ahead")) != form.get("was looks ahead"):
        files[POLICY] = workspace.edited_toml(
            POLICY, {("rules", "dispatch"): "look-ahead" if looks_ahead else None}
        )
    workspace.write(files)
    return redirect("/board" if "next" in form else "/operation?saved=1", 303)


def _checked_case_toml(changes: dict[Key, Any], **tables: Any) -> bytes:
    """The new case.toml. A change is refused if the case would no longer load.

    tables: by their keys, those that are about to be written.
    """
    workspace = current_workspace()
    case_toml = workspace.edited_toml(CASE, changes)
    new_keys = read_toml(Source(CASE, case_toml))
    if new_keys.get("market") == {}:  # a market with no price would leave all the crop unsold
        return _checked_case_toml(changes | {("market",): None}, **tables)
    workspace.check_keys(CASE, new_keys)
    try:
        with collected_warnings():
            case_from_keys(workspace.path(CASE), with_changed_keys(new_keys, tables))
    except InputError as error:
        try:
            workspace.case()
        except InputError:  # it was faulty already, and this may be a step in mending it
            return case_toml
        raise InputError(f"Nothing was saved. {word_message(error)}") from None
    return case_toml


def _lots_table(case: twin.Case) -> Table:
    with collected_warnings():
        return open_lots(case.sources[str(case.spec.lots)], case.spec)[0]


@pages.post("/hauls")
def make_hauls() -> Any:
    workspace = current_workspace()
    form = request.form
    workspace.check_unchanged(form.get("version"), CASE, POLICY)
    case = workspace.case()
    table = _lots_table(case)
    rate = parse_number(form.get("rate", ""), "The cost of hauling")
    headers = {
        site: form[f"to {site}"] for site in case.sites if form.get(f"to {site}") in table.headers
    }
    if not headers:
        raise InputError("Choose the column of distances for at least one plant.")
    with collected_warnings():
        hauls = hauls_by_distance(table, headers, rate)
    ignored = list(dict.fromkeys([*case.spec.tables.ignore, *headers.values()]))
    case_toml = _checked_case_toml({("hauls",): HAULS, ("tables", "ignore"): ignored}, hauls=hauls)
    workspace.write({HAULS: in_plain_numbers(hauls), CASE: case_toml})
    return redirect("/tables?table=hauls", 303)
