"""The hidden folder in which files are made ready, and clearing those that killed runs left."""

import re
import secrets
import shutil
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

if sys.platform != "win32":
    import fcntl

SECONDS_TO_LOCK = 60  # a younger folder with nothing in it may belong to a run that is starting
_OURS = re.compile(r"lock|(new|old)-\d+")


def scratch_folder(home: Path, cleaning: ExitStack) -> Path:
    """A new folder in `home`, locked until `cleaning` removes it."""
    for folder in reversed([p for p in (home, *home.parents) if not p.exists()]):
        folder.mkdir(exist_ok=True)
        cleaning.callback(_remove_if_empty, folder)
    for other in home.glob(".writing-*"):
        if _is_abandoned(other):
            shutil.rmtree(other, ignore_errors=True)
    # Not mkdtemp: on Windows, files that are moved out of its folder stay private to one user.
    (scratch := home / f".writing-{secrets.token_hex(6)}").mkdir()
    cleaning.callback(shutil.rmtree, scratch, ignore_errors=True)
    lock = cleaning.enter_context((scratch / "lock").open("wb", buffering=0))
    with suppress(OSError):  # some file systems have no locks
        _lock(lock)
    lock.write(b"held")
    return scratch


def _is_abandoned(scratch: Path) -> bool:
    try:
        files = list(scratch.iterdir())
        if not all(_OURS.fullmatch(file.name) for file in files):
            return False
        if not any(file.stat().st_size for file in files):
            return time.time() - scratch.stat().st_mtime > SECONDS_TO_LOCK
        with (scratch / "lock").open("ab") as lock:
            _lock(lock)
        (scratch / "lock").unlink()  # which Windows refuses while a run has it open
    except OSError:
        return False
    return True


def _lock(file: IO[bytes]) -> None:
    """The system lets go of it when the process ends, however it ends."""
    if sys.platform != "win32":
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
