"""What every screen shares: its workspace, the frame around it, and the reading of its forms.

A screen is one page of the app, such as the board, together with the forms that it posts.
"""

import datetime as dt
import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from http import HTTPStatus
from pathlib import Path
from typing import Any, NamedTuple

from flask import Blueprint, current_app, g, redirect, render_template, request
from werkzeug.datastructures import FileStorage

from twin.app.page_wording import word_for_page
from twin.app.workspace import CASE, Conflict, Workspace
from twin.errors import InputError, RunError
from twin.messages import Message, MessageKind
from twin.storage.files import SUMMARY

# The words that pages use for a limit on plans, by its name in the commands' messages.
_PAGE_WORDS_FOR_LIMITS = {
    "field.lots_per_day": "the planters' limit",
    "field.area_per_day": "the planters' limit",
    "field.closed": "the days with no planting",
    "the max_area": "the seed in stock",
    "the min_area": "the area promised",
}
# An upload with one of these endings could later be run as code, or be read as settings.
_REFUSED_UPLOAD_ENDINGS = (
    ".py", ".pyc", ".pyw", ".pth", ".so", ".pyd", ".toml", ".chunk", ".html", ".htm", ".js",
)  # fmt: skip
_LONGEST_UPLOAD_NAME = 100  # characters
_LARGEST_TYPED_NUMBER = 1e15  # a float holds every whole number below this exactly


class Upload(NamedTuple):
    """A file that the user sent with a form."""

    name: str  # without folders or unusual characters, so that it is safe to write
    content: bytes


def current_workspace() -> Workspace:
    """Give the workspace of the app that is answering the current request."""
    workspace: Workspace = current_app.extensions["twin"]
    return workspace


def render(template: str, **variables: Any) -> str:
    """Render a template with its variables, and with those that the frame, base.html, needs."""
    workspace = current_workspace()
    frame = {
        "name": workspace.folder.name,
        "has_case": workspace.has(CASE),
        "job": workspace.job,
    }
    with suppress(InputError):  # a page must still be shown if case.toml is faulty
        frame["note"] = workspace.read_keys(CASE).get("note")
    return render_template(template, **frame, error=g.get("error"), **variables)


def create_screen(name: str, show: Callable[[], Any]) -> Blueprint:
    """Make the blueprint of a screen, whose page `show` renders at the address /NAME.

    The caller adds the routes of the screen's forms. If one of them raises an error, the screen
    is shown again with that error on top. If the screen itself fails, problem.html is shown.
    """
    blueprint = Blueprint(name, __name__, url_prefix=f"/{name}")
    blueprint.add_url_rule("", endpoint="show", view_func=show)

    @blueprint.before_request
    def require_a_case() -> Any:
        """Send the user to the start screen, which makes the case, until there is one."""
        if name == "start" or current_workspace().has(CASE):
            return None
        return redirect("/start", HTTPStatus.SEE_OTHER)

    def show_error(error: Exception) -> tuple[Any, int]:
        g.error = word_message(error)  # `render` passes this to the frame
        status = HTTPStatus.CONFLICT if isinstance(error, Conflict) else HTTPStatus.BAD_REQUEST
        if request.method == "POST":
            with suppress(InputError, RunError):
                return show(), status
        return render("problem.html"), status

    blueprint.register_error_handler(InputError, show_error)
    blueprint.register_error_handler(RunError, show_error)
    return blueprint


def word_message(
    message: str | BaseException, fixes: Mapping[MessageKind, str] | None = None
) -> Message:
    """Word an error or a warning for a page, with files named from the workspace's folder.

    fixes: by kind of fault, the advice that this page gives in place of the usual advice.
    """
    return word_for_page(message, current_workspace().folder, fixes)


def reword_limits(text: str) -> str:
    """Replace the keys of limits in a text, such as `field.closed`, with everyday words."""
    for key, words in _PAGE_WORDS_FOR_LIMITS.items():
        text = text.replace(key, words)
    return text


def read_summary(folder: str) -> dict[str, Any] | None:
    """Read the summary that a command wrote into its output folder.

    Return None if the summary is missing or unreadable, or if the command did not finish writing.
    """
    try:
        content = current_workspace().source(f"{folder}/{SUMMARY}").data
        summary: dict[str, Any] = json.loads(content)
    except (InputError, ValueError):
        return None
    if "unfinished" in summary:  # a command leaves this key only while it writes the folder
        return None
    return summary


def is_outdated(output: str, *inputs: str | Path) -> bool:
    """Say whether any of the input files was modified later than the output file.

    Missing files are skipped. If the output is missing, the first input that exists stands for it.
    """
    workspace = current_workspace()
    paths = [workspace.path(name) for name in (output, *inputs)]
    modified_ns = [path.stat().st_mtime_ns for path in paths if path.exists()]
    if not modified_ns:
        return False
    return max(modified_ns) > modified_ns[0]


def read_upload(file: FileStorage) -> Upload:
    """Read an uploaded file and give it a safe name. Refuse a file of code or of settings."""
    name_without_folders = re.split(r"[/\\]", file.filename or "")[-1]
    name = re.sub(r"[^\w .()-]", "_", name_without_folders).strip(". ")
    if not name or name.lower().endswith(_REFUSED_UPLOAD_ENDINGS):
        raise InputError(
            f"{name or 'that file'} is no table", fix="choose a spreadsheet or a weather file"
        )
    # A long name loses its start, so that it keeps its suffix.
    return Upload(name[-_LONGEST_UPLOAD_NAME:], file.read())


def parse_number(text: str, label: str) -> int | float:
    """Read a number that the user typed. A whole number is given as an int.

    A comma is refused, since it could be either a decimal mark or a separator of thousands.
    label: the name of the form's box, for the error message.
    """
    with suppress(ValueError):
        value = float(text)
        if abs(value) < _LARGEST_TYPED_NUMBER:  # false for "nan" and "inf" too
            return int(value) if value.is_integer() else value
    raise InputError(f"{label} is {text!r}", fix="write a number such as 1200 or 12.5")


def parse_date(text: str, label: str) -> dt.date:
    """Read an ISO date that the user typed. `label` names the form's box in the error message."""
    try:
        return dt.date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{label} is {text!r}", fix="write a date such as 2027-05-31") from None
