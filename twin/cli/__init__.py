"""The `twin` command. It parses, calls the public functions, and prints."""

import gc
import io
import os
import sys
import warnings

from twin.cli import cases, local_app, review, study_commands, weather, what_ifs  # noqa: F401  (commands)
from twin.cli.console import showing_notices
from twin.cli.options import app
from twin.errors import InputError, RunError, TwinWarning
from twin.parallel.threads import winding_down

# By default Python would search the libraries' objects for cycles again and again as they load.
NEW_OBJECTS_A_COLLECTION = 100_000


def main() -> None:
    """Bad input exits with 2, a failed run with 1, and Ctrl-C with 130."""
    gc.set_threshold(NEW_OBJECTS_A_COLLECTION)
    shown: set[str] = set()

    def show(message: object, category: type[Warning], *_: object, **__: object) -> None:
        # Libraries' warnings are for developers, who ask for them with -W.
        if (category is TwinWarning or sys.warnoptions) and str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console may lack a letter of a user's name
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), showing_notices():
        warnings.simplefilter("always", TwinWarning)
        warnings.showwarning = show
        try:
            app(prog_name="twin")
        except (InputError, RunError, OSError, MemoryError) as error:
            print(f"error: {str(error) or 'out of memory; use fewer members'}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
        except SystemExit as ending:
            if ending.code == 130 and winding_down():
                sys.stdout.flush()
                os._exit(130)
            raise
