"""The command that starts the app."""

from pathlib import Path
from typing import Annotated

import typer

from twin.cli import options as o
from twin.errors import InputError

# These are installed only with the `app` extra of harvest-twin.
_APP_PACKAGES = ("flask", "flask_bootstrap", "tomlkit", "waitress")


@o.app.command("app")
def local_app(
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="[DIR]",
            help="A case's folder, or a new one. By default this one if it is a case, or my-case.",
        ),
    ] = None,
    port: Annotated[int, o.option("--port", "N", "By default any that is free.")] = 0,
    no_browser: Annotated[bool, o.flag("--no-browser", "Only print the address.")] = False,
) -> None:
    """Set up, plan and run a season in your browser."""
    try:
        from twin.app.server import serve
    except ModuleNotFoundError as error:
        if error.name not in _APP_PACKAGES:
            raise
        raise InputError("the app needs more: install harvest-twin with its `app` extra") from None
    if folder is None:
        folder = Path("." if Path("case.toml").exists() else "my-case")
    open_browser = not no_browser
    serve(folder, port, open_browser)
