"""The app's server, and the routes that belong to no screen."""

import logging
import mimetypes
import secrets
import signal
import sys
import webbrowser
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
from twin.app.screen import plainly, relative, render, space
from twin.app.workspace import CASE, Workspace
from twin.common import size_limits
from twin.errors import InputError
from twin.runs.wording import format_number, format_rough
from twin.storage.files import SUMMARY
from twin.storage.outputs import check_writable

SCREENS = (start, operation, tables, board, compare, morning)
_DOWNLOADS = (".csv", ".xlsx", ".ics")
# A report has a stricter policy of its own, which names its scripts.
_OF_REPORTS = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:; "
    "frame-ancestors 'self'; form-action 'none'"
)


def create_app(folder: Path, token: str) -> Flask:
    app = Flask(__name__)
    app.config.update(
        BOOTSTRAP_SERVE_LOCAL=True,
        MAX_CONTENT_LENGTH=size_limits.FILE_BYTES,
        MAX_FORM_MEMORY_SIZE=2**24,
        MAX_FORM_PARTS=100_000,
    )
    mimetypes.add_type("text/javascript", ".js")  # Windows may say otherwise
    app.jinja_env.trim_blocks = app.jinja_env.lstrip_blocks = True
    app.jinja_env.filters.update(
        rough=format_rough,
        plainly=plainly,
        number=format_number,
        day=lambda d: f"{d:%a} {d.day} {d:%b}",
    )
    app.extensions["twin"] = workspace = Workspace(folder)
    Bootstrap5(app)
    guard(app, token)

    @app.before_request
    def one_edit_at_a_time() -> None:
        if request.method == "POST":
            g.locked = workspace.lock.acquire()

    @app.teardown_request
    def release(_: BaseException | None) -> None:
        if g.pop("locked", False):
            workspace.lock.release()

    for module in SCREENS:
        app.register_blueprint(module.pages)
    app.add_url_rule("/", "home", _home)
    app.add_url_rule("/job", "job", _job, methods=["GET", "POST"])
    app.add_url_rule("/files/<path:name>", "file", _file)
    app.add_url_rule("/plotly.js", "plotly", _plotly)
    app.register_error_handler(HTTPException, _problem)
    app.register_error_handler(InputError, _problem)
    return app


def serve(folder: Path, port: int, open_browser: bool) -> None:
    check_writable(folder, folder=True)
    token = secrets.token_urlsafe(24)
    app = create_app(folder, token)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    try:
        server: Any = waitress.create_server(app, host="127.0.0.1", port=port, threads=6)
    except (OSError, ValueError, OverflowError):
        raise InputError(
            f"port {port} cannot be used; leave --port out, to get a free one"
        ) from None
    folder.mkdir(parents=True, exist_ok=True)
    address = f"http://127.0.0.1:{server.effective_port}/?token={token}"
    print(address, flush=True)
    print("Open that address in a browser. Ctrl-C here stops the app.", file=sys.stderr)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    if open_browser:
        webbrowser.open(address)
    compiling = None
    try:
        compiling = compile_in_the_background(folder)
        server.run()
    finally:
        if compiling:
            compiling.cancel()
        if job := app.extensions["twin"].job:
            job.cancel()


def _home() -> Any:
    return board.show() if space().has(CASE) else start.show()


def _job() -> Any:
    """Its banner. A POST cancels it, or puts the banner away once it has ended."""
    own = space()
    if request.method == "GET":
        return render("job.html")
    page = own.job.page if own.job else "/"
    if own.job and own.job.running:
        own.job.cancel()
    else:
        own.job = None
    return redirect(page, 303)


def _file(name: str) -> Any:
    """Tables are downloaded. Only the pages that a command wrote are shown."""
    try:
        path = space().path(name)
    except InputError:
        abort(404)
    is_report = path.suffix == ".html" and path.with_name(SUMMARY).is_file()
    if not path.is_file() or not (is_report or path.suffix in _DOWNLOADS):
        abort(404)
    response = send_file(path, as_attachment=not is_report)
    response.headers["Content-Security-Policy"] = _OF_REPORTS
    return response


def _plotly() -> Any:
    return send_file(str(files("plotly") / "package_data/plotly.min.js"), max_age=86400)


def _problem(error: Exception) -> tuple[str, int]:
    status = getattr(error, "code", None) or 400
    g.error = {
        404: "There is no such page or file.",
        413: f"That upload is over the limit of {size_limits.FILE_BYTES // 2**20} MB.",
        500: "Something went wrong in the app. Its terminal has the details; your files are whole.",
    }.get(status, relative(error))
    return render("problem.html", missing=status == 404), status
