"""Errors and warnings as the app's pages word them."""

import os
from collections.abc import Mapping
from pathlib import Path

from twin.errors import message_of
from twin.messages import Message, MessageKind


def word_for_page(
    message: str | BaseException, folder: Path, fixes: Mapping[MessageKind, str] | None = None
) -> Message:
    """Word an error or a warning for someone who has no command line.

    folder: the case's folder, which is left out of the names of files.
    fixes: what this page offers for some kinds of fault, in place of the usual fix.
    """
    message = message_of(message).with_name_replaced(f"{folder}{os.sep}", "")
    fix = (fixes or {}).get(message.kind, message.fix)
    # `command_line_fix` is advice on the command line's options, which a page does not have.
    return message.with_parts(fix=fix, command_line_fix="")
