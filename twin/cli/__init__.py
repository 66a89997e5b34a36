"""The `twin` command. It parses, calls the public functions, and prints."""

import gc
import io
import os
import sys

from twin.cli import cases, local_app, review, study_commands, weather, what_ifs  # noqa: F401  (commands)
from twin.cli.events import showing_notices, showing_warnings, tell_error
from twin.cli.options import app
from twin.errors import InputError, RunError, message_of
from twin.messages import Message
from twin.parallel.threads import has_running_threads

# The garbage collector runs once for this many new objects. At Python's much lower default, it
# would slow the start by running again and again while the libraries load.
NEW_OBJECTS_A_COLLECTION = 100_000

EXIT_FAILED_RUN = 1
EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130

_OUT_OF_MEMORY = Message("out of memory", fix="use fewer members")


def main() -> None:
    """Run the command that is named on the command line, and exit with its status."""
    gc.set_threshold(NEW_OBJECTS_A_COLLECTION)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console may lack a letter of a user's name
            stream.reconfigure(errors="backslashreplace")

    with showing_warnings(), showing_notices():
        try:
            app(prog_name="twin")
        except InputError as error:
            tell_error(message_of(error))
            sys.exit(EXIT_BAD_INPUT)
        except (RunError, OSError, MemoryError) as error:
            tell_error(message_of(error) or _OUT_OF_MEMORY)  # a MemoryError may have no text
            sys.exit(EXIT_FAILED_RUN)
        except SystemExit as ending:
            if ending.code == EXIT_INTERRUPTED and has_running_threads():
                # A normal exit would wait for a thread that is still in a solver.
                sys.stdout.flush()
                os._exit(EXIT_INTERRUPTED)
            raise
