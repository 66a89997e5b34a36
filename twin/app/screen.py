"""What every screen shares: its workspace, its frame, and how it shows a fault."""

import datetime as dt
import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from flask import Blueprint, current_app, g, redirect, render_template, request
from werkzeug.datastructures import FileStorage

from twin.app.page_wording import word_for_page
from twin.app.workspace import CASE, Conflict, Workspace
from twin.errors import InputError, RunError
from twin.messages import Message, MessageKind
from twin.storage.files import SUMMARY

_LIMITS = {
    "field.lots_per_day": "the planters' limit",
    "field.area_per_day": "the planters' limit",
    "field.closed": "the days with no planting",
    "the max_area": "the seed in stock",
    "the min_area": "the area promised",
}
_CODE = (".py", ".pyc", ".pyw", ".pth", ".so", ".pyd", ".toml", ".chunk", ".html", ".htm", ".js")


def space() -> Workspace:
    workspace: Workspace = current_app.extensions["twin"]
    return workspace


def render(template: str, **given: Any) -> str:
    own = space()
    frame = {"name": own.folder.name, "has_case": own.has(CASE), "job": own.job}
    with suppress(InputError):
        frame["note"] = own.keys(CASE).get("note")
    return render_template(template, **frame, error=g.get("error"), **given)


def screen(name: str, show: Callable[[], Any]) -> Blueprint:
    """A page at /NAME. A fault in one of its forms is shown on the page itself."""
    pages = Blueprint(name, __name__, url_prefix=f"/{name}")
    pages.add_url_rule("", "show", show)

    @pages.before_request
    def needs_a_case() -> Any:
        return None if name == "start" or space().has(CASE) else redirect("/start", 303)

    def on_fault(error: Exception) -> tuple[Any, int]:
        g.error = relative(error)
        status = 409 if isinstance(error, Conflict) else 400
        if request.method == "POST":
            with suppress(InputError, RunError):
                return show(), status
        return render("problem.html"), status

    for kind in (InputError, RunError):
        pages.register_error_handler(kind, on_fault)
    return pages


def relative(
    message: str | BaseException, fixes: Mapping[MessageKind, str] | None = None
) -> Message:
    """Word an error or a warning for a page of the present workspace."""
    return word_for_page(message, space().folder, fixes)


def plainly(text: str) -> str:
    """With the names of limits as the forms word them."""
    for key, words in _LIMITS.items():
        text = text.replace(key, words)
    return text


def summary_of(folder: str) -> dict[str, Any] | None:
    """Of a command's output, if that is whole."""
    try:
        summary: dict[str, Any] = json.loads(space().source(f"{folder}/{SUMMARY}").data)
    except (InputError, ValueError):
        return None
    return None if "unfinished" in summary else summary


def is_older(output: str, *inputs: str | Path) -> bool:
    paths = [path for path in map(space().path, (output, *inputs)) if path.exists()]
    return any(path.stat().st_mtime_ns > paths[0].stat().st_mtime_ns for path in paths[1:])


def uploaded(file: FileStorage) -> tuple[str, bytes]:
    """A plain name for it, and its content."""
    name = re.sub(r"[^\w .()-]", "_", re.split(r"[/\\]", file.filename or "")[-1]).strip(". ")
    if not name or name.lower().endswith(_CODE):
        raise InputError(
            f"{name or 'that file'} is no table", fix="choose a spreadsheet or a weather file"
        )
    return name[-100:], file.read()


def as_number(text: str, label: str) -> int | float:
    """A comma could be a decimal mark or part of a thousand, so it is not guessed at."""
    with suppress(ValueError):
        if abs(value := float(text)) < 1e15:
            return int(value) if value.is_integer() else value
    raise InputError(f"{label} is {text!r}", fix="write a number such as 1200 or 12.5")


def as_day(text: str, label: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{label} is {text!r}", fix="write a date such as 2027-05-31") from None
