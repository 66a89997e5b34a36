"""Long work, run as a command of `twin` in a process of its own so that it can be cancelled."""

import json
import os
import shlex
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

from twin.app.page_wording import word_for_page
from twin.compiling.cache import can_keep_machine_code
from twin.messages import Message, MessageKind

# Copies of the list of lots that hold the board's plan and its pinned lots. The app gives them
# to `twin plan` and `twin update` in place of the user's own list.
LOTS_FOR_PROPOSAL = "proposal-fields.csv"
LOTS_FOR_UPDATE = "updates/fields.csv"

_LAST_LINES_SHOWN = 25  # of a command that failed without an error of its own
_SECONDS_TO_STOP = 10  # the longest wait for a cancelled command to end


class Job:
    """A running command, and the progress that it has reported so far.

    The command reports progress, warnings and errors as events: lines of JSON on its stderr.

    title: what the job's banner calls the work.
    page: the address that shows the result.
    step, share: the present piece of work, and how much of it is done, from 0 to 1.
    error: why the command failed; empty unless it has.
    """

    def __init__(self, title: str, page: str, arguments: list[str], folder: Path) -> None:
        self.title = title
        self.page = page
        self.command = shlex.join(["twin", *arguments])
        self.step = "Starting"
        self.share = 0.0
        self.error = ""
        self.warnings: list[Message] = []
        self.running = True
        self.cancelled = False

        self._folder = folder
        self._reported_error = ""
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "twin", *arguments],  # -P: import nothing from the folder
            cwd=folder,
            env=os.environ | {"TWIN_PROGRESS": "json", "PYTHONIOENCODING": "utf-8"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
        )
        self._reader = threading.Thread(target=self._read_events, daemon=True)
        self._reader.start()

    def cancel(self) -> None:
        """Stop the command. It writes all its files in one step, so no file is left half new."""
        if self.running:
            self.cancelled = True
            self._process.terminate()
            self.wait(_SECONDS_TO_STOP)

    def wait(self, seconds: float | None = None) -> None:
        self._reader.join(seconds)

    def _read_events(self) -> None:
        """Read the command's events until it ends."""
        other_lines = []  # such as a traceback
        with self._process as process:
            for line in process.stderr or ():
                event = _as_event(line)
                if event is None:
                    other_lines.append(line)
                else:
                    self._record_event(event)

        if process.returncode and not self.cancelled:
            last_output = "".join(other_lines[-_LAST_LINES_SHOWN:]).strip()
            self.error = self._reported_error or last_output or "It was stopped."
        self.running = False

    def _record_event(self, event: dict[str, Any]) -> None:
        if event["event"] == "progress":
            self.step = event["label"]
            self.share = event["done"] / max(event["total"], 1)
            return

        message = word_for_page(Message.from_json(event["parts"]), self._folder)
        if event["event"] == "error":
            self._reported_error = message
        elif not _is_caused_by_copying(message):
            self.warnings.append(message)


def compile_in_the_background(folder: Path) -> Job | None:
    """Start compiling what later jobs will need, unless machine code cannot be cached here."""
    if not can_keep_machine_code():
        return None
    return Job("Compiling", page="/", arguments=["compile"], folder=folder)


def _as_event(line: str) -> dict[str, Any] | None:
    """Read a line of a command's stderr as an event, or give None if it is anything else."""
    try:
        content = json.loads(line)
    except ValueError:
        return None
    is_event = isinstance(content, dict) and "event" in content
    return content if is_event else None


def _is_caused_by_copying(warning: Message) -> bool:
    """Say whether a warning arises only because the command read the app's copy of the list.

    For example, the key that names the list's sheet has no effect on a copy in CSV.
    """
    is_about_a_copy = Path(warning.file).as_posix() in (LOTS_FOR_PROPOSAL, LOTS_FOR_UPDATE)
    return is_about_a_copy and warning.kind is MessageKind.NO_EFFECT
