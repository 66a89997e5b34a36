"""Writing files: all of them or none, and never over an input or a user's workbook.

Each new file is first written to a scratch folder beside its target, where the old file is also
backed up. Only then are the new files renamed into place. If that fails, the backups are put back.
"""

import os
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from twin.errors import InputError, WriteError
from twin.storage.files import PathLike
from twin.storage.scratch import scratch_folder
from twin.storage.seal import is_users_workbook

_Step = tuple[Path, bytes | None]  # a file, and its new content or None to delete it


class _StagedChange(NamedTuple):
    """A change to one file that is fully prepared, and needs only a rename or a deletion."""

    path: Path  # as the user named it
    target: Path  # the file that changes: writing follows links, but deleting does not
    draft: Path | None  # holds the new content; None if the target is to be deleted
    backup: Path  # exists only if the target was backed up


def check_writable(
    path: PathLike, *, folder: bool, inputs: Iterable[Path] = (), force: bool = False
) -> None:
    """Fail before a long run, not after it, if its output has nowhere to go.

    folder: the output is a folder, and not a file.
    inputs: files that must not be touched.
    force: a workbook may be overwritten even if the user has changed it.
    """
    target = Path(os.path.realpath(path))
    if target.exists() and target.is_dir() != folder:
        if folder:
            raise InputError(f"{path} is a file", file=path, fix="name a folder to write to")
        raise InputError(f"{path} is a folder", file=path, fix="name a file to write to")
    if is_among(target, inputs):
        raise InputError(
            f"{path} is an input of this run, and would be lost", file=path, fix="write elsewhere"
        )
    if not folder and target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise InputError(
            f"{path} is read-only, or is no ordinary file", file=path, fix="write elsewhere"
        )
    if not force and is_users_workbook(Path(path)):
        raise InputError(
            f"{path} is not as twin wrote it, and what was entered in it would be lost",
            file=path,
            fix="write elsewhere, or overwrite it with --force (force=True in Python)",
        )

    # Missing folders are made later, so the nearest one that exists must be writable.
    containers = [target, *target.parents] if folder else list(target.parents)
    nearest = next(container for container in containers if container.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(
            f"cannot write {path}: {nearest} is not a writable folder", fix="choose another"
        )


def is_among(path: Path, others: Iterable[Path]) -> bool:
    """Say whether a path is the same file as any of the others, even by a link or another name."""
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def write_file(
    path: PathLike, content: bytes, inputs: Iterable[Path] = (), *, force: bool = False
) -> None:
    """Write one file, with the safeguards of `write_files`."""
    write_files({Path(path): content}, inputs, force=force)


def write_files(
    contents: Mapping[Path, bytes],
    inputs: Iterable[Path] = (),
    remove: Iterable[Path] = (),
    *,
    force: bool = False,
    meanwhile: Mapping[Path, bytes] | None = None,
) -> None:
    """Delete `remove`, and write `contents` in order. If a step fails, every file is as it was.

    inputs: files that must not be touched.
    force: a workbook may be overwritten even if the user has changed it.
    meanwhile: temporary contents for some of the files, written before all else. They can mark a
        folder as unfinished, in case the process is killed before the real contents replace them.
    """
    steps: list[_Step] = list(meanwhile.items()) if meanwhile else []
    # Deleting comes first, because on some file systems "Plan.csv" and "plan.csv" are one file.
    steps += [(path, None) for path in dict.fromkeys(remove)]
    steps += contents.items()

    inputs = tuple(inputs)
    for path, _ in steps:
        check_writable(path, folder=False, inputs=inputs, force=force)

    with ExitStack() as cleanup:
        changes = _stage(steps, cleanup)
        cleanup.enter_context(_uninterrupted())
        _commit(changes)


def _stage(steps: Sequence[_Step], cleanup: ExitStack) -> list[_StagedChange]:
    """Write the drafts and backups into scratch folders, which `cleanup` will remove."""
    scratch_folders: dict[Path, Path] = {}  # by the folder of the target
    changes = []
    for number, (path, content) in enumerate(steps):
        target = path if content is None else Path(os.path.realpath(path))
        with _as_write_error(path):
            if target.parent not in scratch_folders:
                scratch_folders[target.parent] = scratch_folder(target.parent, cleanup)
            scratch = scratch_folders[target.parent]

            draft = None
            if content is not None:
                draft = scratch / f"new-{number}"
                _create_like(target, draft)
                draft.write_bytes(content)

            backup = scratch / f"old-{number}"
            if os.path.lexists(target) and len(steps) > 1:  # a lone step never has to be undone
                _back_up(target, backup)
        changes.append(_StagedChange(path, target, draft, backup))
    return changes


def _commit(changes: Iterable[_StagedChange]) -> None:
    """Make the changes in order. If one fails, undo those before it."""
    with ExitStack() as undo:
        for change in changes:
            with _as_write_error(change.path):
                if change.draft is None:
                    change.target.unlink()
                else:
                    os.replace(change.draft, change.target)
            undo.callback(_restore, change.backup, change.target)
        undo.pop_all()  # all went well, so nothing is undone


def _create_like(model: Path, new_file: Path) -> None:
    """Create an empty file that the same people may read and write as `model`."""
    new_file.touch()
    with suppress(OSError):  # there may be no model, or no permissions on this file system
        shutil.copystat(model, new_file)
        if hasattr(os, "chown"):
            # The group goes first, because changing the owner is more often refused.
            # An id of -1 is left as it is.
            os.chown(new_file, -1, model.stat().st_gid)
            os.chown(new_file, model.stat().st_uid, -1)


def _back_up(path: Path, backup: Path) -> None:
    try:
        os.link(path, backup)
    except OSError:  # some file systems have no links
        shutil.copy2(path, backup, follow_symlinks=False)


def _restore(backup: Path, path: Path) -> None:
    """Put a backup back, or delete the file if it is new and so has none."""
    if os.path.lexists(backup):
        os.replace(backup, path)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def _as_write_error(path: Path) -> Iterator[None]:
    """Turn an error of the system into a `WriteError` that names the file."""
    try:
        yield
    except OSError as error:
        fix = "close it elsewhere" if isinstance(error, PermissionError) else "make room"
        raise WriteError(
            f"cannot write {path}: {error.strerror or error}; no file was changed, so {fix} "
            "and run again"
        ) from error


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM, so that old and new files are never left mixed."""
    if threading.current_thread() is not threading.main_thread():
        yield  # only the main thread handles signals
        return

    caught_signals: list[int] = []

    def put_off(number: int, frame: object) -> None:
        caught_signals.append(number)

    old_handlers = {
        number: signal.signal(number, put_off) for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in old_handlers.items():
            signal.signal(number, handler)
        if caught_signals:
            signal.raise_signal(caught_signals[0])
