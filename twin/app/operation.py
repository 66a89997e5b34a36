"""The forms for plants, crops, planters and prices, and what looks wrong in the case."""

from contextlib import suppress
from typing import Any

from flask import redirect, request

import twin
from twin.app.forms import FormEntry, crops_in, entries_for, with_siblings
from twin.app.screen import as_number, relative, render, screen, space
from twin.app.working_plan import in_plain_numbers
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
    content, grown = space().keys(CASE), []
    with suppress(InputError):  # the forms are how a faulty case is mended
        grown = [crop.name for crop in space().case().crops if crop.name != ONLY_CROP]
    return entries_for(content, crops_in(content, grown))


def show() -> Any:
    own = space()
    content, spare = own.keys(CASE), []
    try:
        case = own.case()
        problems = own.memo.get("check", lambda: twin.check(case).problems, case)
        if case.has_lots and len(case.sites) > 1:
            spare = list(_lots_table(case).headers)
        fault = None
    except InputError as error:
        problems, fault = [], error
    return render(
        "operation.html",
        groups=current_entries(),
        content=content,
        problems=list(map(relative, problems)),
        fault=fault and relative(fault),
        stand_ins=str(content.get("note", "")).startswith(STAND_IN_NOTE) and content["note"],
        presets=list(twin.presets()),
        looks_ahead=own.keys(POLICY).get("rules", {}).get("dispatch") == "look-ahead",
        headers=spare,
        version=own.version(CASE, POLICY),
    )


pages = screen("operation", show)


@pages.post("")
def save() -> Any:
    own, form = space(), request.form
    own.expect(form.get("version"), CASE, POLICY)
    content, groups = own.keys(CASE), current_entries()
    entries = [entry for group in groups.values() for entry in group]
    typed = {
        entry.key: entry.parsed(form[entry.name])
        for entry in entries
        if form.get(entry.name) != form.get(f"was {entry.name}")
    }
    changes = with_siblings(typed, entries, content)
    presets = twin.presets(content.get("crop", {}).get("scale", "C"))
    for title, (first, *_) in groups.items():
        if preset := presets.get(form.get(f"preset {title}", "")):
            changes |= {(*first.key[:-1], k): getattr(preset, k) for k in ("base", "cap", "method")}
    if site := form.get("new site", "").strip():
        changes.setdefault(("sites", site, "closed"), [])
    if (site := form.get("old site", "")) in content.get("sites", {}):
        changes = {key: new for key, new in changes.items() if key[:2] != ("sites", site)}
        changes["sites", site] = None
    if "real" in form:
        changes["note",] = None
    files = {CASE: checked(changes)} if changes else {}
    if (ahead := form.get("looks ahead")) != form.get("was looks ahead"):
        files[POLICY] = own.with_keys(
            POLICY, {("rules", "dispatch"): "look-ahead" if ahead else None}
        )
    own.write(files)
    return redirect("/board" if "next" in form else "/operation?saved=1", 303)


def checked(changes: dict[Key, Any], **tables: Any) -> bytes:
    """The new case.toml. A change is refused if the case would no longer load.

    tables: by their keys, those that are about to be written.
    """
    own = space()
    text = own.with_keys(CASE, changes)
    new = read_toml(Source(CASE, text))
    if new.get("market") == {}:  # a market with no price would leave all the crop unsold
        return checked(changes | {("market",): None}, **tables)
    own.check_keys(CASE, new)
    try:
        with collected_warnings():
            case_from_keys(own.path(CASE), with_changed_keys(new, tables))
    except InputError as error:
        try:
            own.case()
        except InputError:  # it was faulty already, and this may be a step in mending it
            return text
        raise InputError(f"Nothing was saved. {relative(error)}") from None
    return text


def _lots_table(case: twin.Case) -> Table:
    with collected_warnings():
        return open_lots(case.sources[str(case.spec.lots)], case.spec)[0]


@pages.post("/hauls")
def make_hauls() -> Any:
    own, form = space(), request.form
    own.expect(form.get("version"), CASE, POLICY)
    case = own.case()
    table, rate = _lots_table(case), as_number(form.get("rate", ""), "The cost of hauling")
    headers = {
        site: form[f"to {site}"] for site in case.sites if form.get(f"to {site}") in table.headers
    }
    if not headers:
        raise InputError("Choose the column of distances for at least one plant.")
    with collected_warnings():
        hauls = hauls_by_distance(table, headers, rate)
    ignored = list(dict.fromkeys([*case.spec.tables.ignore, *headers.values()]))
    keys = checked({("hauls",): HAULS, ("tables", "ignore"): ignored}, hauls=hauls)
    own.write({HAULS: in_plain_numbers(hauls), CASE: keys})
    return redirect("/tables?table=hauls", 303)
