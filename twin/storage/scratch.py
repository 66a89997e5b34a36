"""Scratch folders: the hidden folders in which new files are written before they are put in place.

A run holds a lock on a file in its scratch folder. If another run can take that lock, the first run
must have been killed, and its folder is removed.
"""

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

# The time allowed to a run to lock its new folder. Until then, an empty folder is left alone.
SECONDS_TO_LOCK = 60
_SCRATCH_FILE_NAME = re.compile(r"lock|(new|old)-\d+")  # "lock", "new-0" or "old-12"


def scratch_folder(home: Path, cleaning: ExitStack) -> Path:
    """Make a new folder in `home`, which stays locked until `cleaning` removes it."""
    missing_folders = [folder for folder in (home, *home.parents) if not folder.exists()]
    for folder in reversed(missing_folders):
        folder.mkdir(exist_ok=True)
        cleaning.callback(_remove_if_empty, folder)

    for other in home.glob(".writing-*"):
        if _is_abandoned(other):
            shutil.rmtree(other, ignore_errors=True)

    # Not mkdtemp: on Windows, files that are moved out of its folder stay private to one user.
    scratch = home / f".writing-{secrets.token_hex(6)}"
    scratch.mkdir()
    cleaning.callback(shutil.rmtree, scratch, ignore_errors=True)

    lock_file = cleaning.enter_context((scratch / "lock").open("wb", buffering=0))
    with suppress(OSError):  # some file systems have no locks
        _lock(lock_file)
    # Any content shows `_is_abandoned` that the run has reached this point.
    lock_file.write(b"held")
    return scratch


def _is_abandoned(scratch: Path) -> bool:
    """Say whether a folder holds only scratch files, of a run that is no longer alive."""
    try:
        files = list(scratch.iterdir())
        if not all(_SCRATCH_FILE_NAME.fullmatch(file.name) for file in files):
            return False
        if not any(file.stat().st_size for file in files):
            return time.time() - scratch.stat().st_mtime > SECONDS_TO_LOCK
        with (scratch / "lock").open("ab") as lock_file:
            _lock(lock_file)
        (scratch / "lock").unlink()  # the test on Windows, where it fails if a run has it open
    except OSError:
        return False
    return True


def _lock(file: IO[bytes]) -> None:
    """Lock a file, or raise OSError. On Windows, do nothing.

    The system frees the lock however the process ends.
    """
    if sys.platform != "win32":
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
