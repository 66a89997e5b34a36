"""The app's server, and the routes that belong to no screen."""

import datetime as dt
import logging
import mimetypes
import secrets
import signal
import sys
import webbrowser
from http import HTTPStatus
from importlib.resources import files
from pathlib import Path
from typing import Any

import waitress
from flask import Flask, abort, g, redirect, request, send_file
from flask_bootstrap import Bootstrap5
from werkzeug.exceptions import HTTPException

from twin.app import board, compare, morning, operation, start, tables
from twin.app.guard import guard
from twin.app.jobs import compile_in_the_background
from twin.app.screen import current_workspace, render, reword_limits, word_message
from twin.app.workspace import CASE, Workspace
from twin.common import size_limits
from twin.errors import InputError
from twin.runs.wording import format_number, format_rough
from twin.storage.files import SUMMARY
from twin.storage.outputs import check_writable

SCREENS = (start, operation, tables, board, compare, morning)
_DOWNLOAD_SUFFIXES = (".csv", ".xlsx", ".ics")
# The content security policy for /files. Each report also carries a stricter one in its HTML.
_FILE_SECURITY_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:; "
    "frame-ancestors 'self'; form-action 'none'"
)

_MEGABYTE = 2**20
# The editor of tables sends a page of cells as one form, which may pass Flask's default limits.
_MOST_FORM_BYTES = 16 * _MEGABYTE
_MOST_FORM_PARTS = 100_000
_TOKEN_BYTES = 24
_THREADS = 6  # requests that are answered at one time
_PLOTLY_CACHE_SECONDS = 24 * 60 * 60


def create_app(folder: Path, token: str) -> Flask:
    """Build the app for a case's folder. It answers only requests that have the token."""
    app = Flask(__name__)
    app.config.update(
        BOOTSTRAP_SERVE_LOCAL=True,
        MAX_CONTENT_LENGTH=size_limits.FILE_BYTES,
        MAX_FORM_MEMORY_SIZE=_MOST_FORM_BYTES,
        MAX_FORM_PARTS=_MOST_FORM_PARTS,
    )
    mimetypes.add_type("text/javascript", ".js")  # the registry of Windows may say otherwise
    _set_up_templates(app)

    workspace = Workspace(folder)
    app.extensions["twin"] = workspace
    guard(app, token)  # first, so that a refused request never takes the lock
    _allow_one_edit_at_a_time(app, workspace)

    for screen in SCREENS:
        app.register_blueprint(screen.pages)
    app.add_url_rule("/", "home", _show_home)
    app.add_url_rule("/job", "job", _show_or_end_job, methods=["GET", "POST"])
    app.add_url_rule("/files/<path:name>", "file", _send_output_file)
    app.add_url_rule("/plotly.js", "plotly", _send_plotly)
    app.register_error_handler(HTTPException, _show_problem)
    app.register_error_handler(InputError, _show_problem)
    return app


def _set_up_templates(app: Flask) -> None:
    app.jinja_env.trim_blocks = True
    app.jinja_env.lstrip_blocks = True
    app.jinja_env.filters.update(
        rough=format_rough,
        reword_limits=reword_limits,
        number=format_number,
        day=_format_day,
    )
    Bootstrap5(app)


def _format_day(date: dt.date) -> str:
    """Format a date as in "Mon 3 May"."""
    return f"{date:%a} {date.day} {date:%b}"


def _allow_one_edit_at_a_time(app: Flask, workspace: Workspace) -> None:
    """Make every POST hold the workspace's lock until it has been answered."""

    @app.before_request
    def acquire_lock() -> None:
        if request.method == "POST":
            g.locked = workspace.lock.acquire()

    @app.teardown_request
    def release_lock(_: BaseException | None) -> None:
        if g.pop("locked", False):
            workspace.lock.release()


def serve(folder: Path, port: int, open_browser: bool) -> None:
    """Serve the app on this machine until the process is stopped. Port 0 takes any free port."""
    check_writable(folder, folder=True)
    token = secrets.token_urlsafe(_TOKEN_BYTES)
    app = create_app(folder, token)
    server = _create_server(app, port)
    folder.mkdir(parents=True, exist_ok=True)

    address = f"http://127.0.0.1:{server.effective_port}/?token={token}"
    print(address, flush=True)
    print("Open that address in a browser. Ctrl-C here stops the app.", file=sys.stderr)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # so that the jobs are cancelled below
    if open_browser:
        webbrowser.open(address)

    compile_job = None
    try:
        compile_job = compile_in_the_background(folder)
        server.run()
    finally:
        for job in (compile_job, app.extensions["twin"].job):
            if job:
                job.cancel()


def _create_server(app: Flask, port: int) -> Any:
    # Waitress would warn whenever a request has to wait for a thread.
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    try:
        return waitress.create_server(app, host="127.0.0.1", port=port, threads=_THREADS)
    except (OSError, ValueError, OverflowError):
        raise InputError(
            f"port {port} cannot be used", fix="leave --port out, to get a free one"
        ) from None


def _show_home() -> Any:
    """Show the board, or the first screen if the folder has no case yet."""
    return board.show() if current_workspace().has(CASE) else start.show()


def _show_or_end_job() -> Any:
    """Show the job's banner. A POST cancels the job, or closes the banner if the job has ended."""
    if request.method == "GET":
        return render("job.html")

    workspace = current_workspace()
    job = workspace.job
    if job is None:
        return redirect("/", HTTPStatus.SEE_OTHER)
    if job.running:
        job.cancel()
    else:
        workspace.job = None
    return redirect(job.page, HTTPStatus.SEE_OTHER)


def _send_output_file(name: str) -> Any:
    """Send a table as a download, or show a page that a command wrote. Nothing else is sent."""
    try:
        path = current_workspace().path(name)
    except InputError:
        abort(HTTPStatus.NOT_FOUND)
    # Only a command's output folder has a summary, so other HTML files are not shown.
    is_report = path.suffix == ".html" and path.with_name(SUMMARY).is_file()
    is_download = path.suffix in _DOWNLOAD_SUFFIXES
    if not path.is_file() or not (is_report or is_download):
        abort(HTTPStatus.NOT_FOUND)

    response = send_file(path, as_attachment=is_download)
    response.headers["Content-Security-Policy"] = _FILE_SECURITY_POLICY
    return response


def _send_plotly() -> Any:
    """Send the copy of plotly.js that comes with the Python package, so no network is needed."""
    script = files("plotly") / "package_data/plotly.min.js"
    return send_file(str(script), max_age=_PLOTLY_CACHE_SECONDS)


def _show_problem(error: Exception) -> tuple[str, int]:
    """Show an error that no screen has handled. An InputError has the status 400."""
    status = getattr(error, "code", None) or 400
    messages = {
        404: "There is no such page or file.",
        413: f"That upload is over the limit of {size_limits.FILE_BYTES // _MEGABYTE} MB.",
        500: "Something went wrong in the app. Its terminal has the details; your files are whole.",
    }
    g.error = messages.get(status, word_message(error))
    return render("problem.html", missing=status == 404), status
