"""Long work: a command of `twin` in a process of its own, so that it can be cancelled at once."""

import os
import re
import shlex
import subprocess
import sys
import threading
from pathlib import Path

from twin.compiling.cache import can_keep_machine_code

PROPOSED_FROM, PINNED_IN = "proposal-fields.csv", "updates/fields.csv"


class Job:
    def __init__(self, title: str, page: str, words: list[str], folder: Path) -> None:
        self.title, self.page, self.command = title, page, shlex.join(["twin", *words])
        self.step, self.share, self.error = "Starting", 0.0, ""
        self.warnings: list[str] = []
        self.running, self.cancelled = True, False
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "twin", *words],  # -P: import nothing from the folder
            cwd=folder,
            env=os.environ | {"TWIN_PROGRESS": "1", "PYTHONIOENCODING": "utf-8"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
        )
        self._reader = threading.Thread(target=self._follow, daemon=True)
        self._reader.start()

    def _follow(self) -> None:
        said = []
        with self._process as process:
            for line in process.stderr or ():
                if found := re.match(r"progress: (\d+)/(\d+) (.*)", line):
                    self.step, self.share = found[3], int(found[1]) / max(int(found[2]), 1)
                elif (
                    line.startswith((f"warning: {PROPOSED_FROM}", f"warning: {PINNED_IN}"))
                    and "has no effect" in line
                ):
                    continue  # keys for the user's own list, such as its sheet
                elif line.startswith("warning: "):
                    self.warnings.append(line.removeprefix("warning: ").strip())
                else:
                    said.append(line)
        if process.returncode and not self.cancelled:
            self.error = "".join(said[-25:]).removeprefix("error: ").strip() or "It was stopped."
        self.running = False

    def cancel(self) -> None:
        """Its files are written all at once, so the earlier ones stay whole."""
        if self.running:
            self.cancelled = True
            self._process.terminate()
            self.wait(10)

    def wait(self, seconds: float | None = None) -> None:
        self._reader.join(seconds)


def compile_in_the_background(folder: Path) -> Job | None:
    """Start compiling what later jobs will need, unless they could not be given the result."""
    if not can_keep_machine_code():
        return None
    return Job("Compiling", "/", ["compile"], folder)
