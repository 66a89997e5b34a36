"""Writing files: all of them or none, and never over an input or a user's workbook."""

import os
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from twin.errors import InputError, WriteError
from twin.storage.files import PathLike
from twin.storage.scratch import scratch_folder
from twin.storage.seal import is_users_workbook


def check_writable(
    path: PathLike, *, folder: bool, inputs: Iterable[Path] = (), force: bool = False
) -> None:
    """Fail before a long run, not after it, if its output has nowhere to go."""
    target = Path(os.path.realpath(path))
    if target.exists() and target.is_dir() != folder:
        found, wanted = ("file", "folder") if folder else ("folder", "file")
        raise InputError(f"{path} is a {found}; name a {wanted} to write to")
    if is_among(target, inputs):
        raise InputError(f"{path} is an input of this run, and would be lost; write elsewhere")
    if not folder and target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise InputError(f"{path} is read-only, or is no ordinary file; write elsewhere")
    if not force and is_users_workbook(Path(path)):
        raise InputError(
            f"{path} is not as twin wrote it, and what was entered in it would be lost; "
            "write elsewhere, or overwrite it with --force (force=True in Python)"
        )
    home = next(p for p in (target, *target.parents) if p.exists() and (folder or p != target))
    if not home.is_dir() or not os.access(home, os.W_OK):
        raise InputError(f"cannot write {path}: {home} is not a writable folder; choose another")


def is_among(path: Path, others: Iterable[Path]) -> bool:
    """By identity, so that links and other spellings of a path count."""
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def write_file(
    path: PathLike, content: bytes, inputs: Iterable[Path] = (), *, force: bool = False
) -> None:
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

    meanwhile: what some of the files hold until their turn, in case the process is killed.
    """
    # Removing comes first: where case is ignored, an old name may be a new file's too.
    steps = [*(meanwhile or {}).items(), *dict.fromkeys(remove).items(), *contents.items()]
    inputs = tuple(inputs)
    for path, _ in steps:
        check_writable(path, folder=False, inputs=inputs, force=force)
    with ExitStack() as always, ExitStack() as on_failure:
        scratch: dict[Path, Path] = {}
        moves = []
        for number, (path, content) in enumerate(steps):
            target = path if content is None else Path(os.path.realpath(path))
            with _naming(path):
                if target.parent not in scratch:
                    scratch[target.parent] = scratch_folder(target.parent, always)
                new, old = (scratch[target.parent] / f"{age}-{number}" for age in ("new", "old"))
                if content is not None:
                    _create_like(target, new)
                    new.write_bytes(content)
                if os.path.lexists(target) and len(steps) > 1:
                    _back_up(target, old)
            moves.append((path, target, None if content is None else new, old))
        always.enter_context(_uninterrupted())
        for path, target, ready, old in moves:
            with _naming(path):
                if ready is None:
                    target.unlink()
                else:
                    os.replace(ready, target)
            on_failure.callback(_restore, old, target)
        on_failure.pop_all()


def _create_like(model: Path, new: Path) -> None:
    """An empty file that the same people may read and write."""
    new.touch()
    with suppress(OSError):  # there may be no model, or no permissions on this file system
        shutil.copystat(model, new)
        if hasattr(os, "chown"):
            os.chown(new, -1, model.stat().st_gid)
            os.chown(new, model.stat().st_uid, -1)


def _back_up(path: Path, copy: Path) -> None:
    try:
        os.link(path, copy)
    except OSError:  # some file systems have no links
        shutil.copy2(path, copy, follow_symlinks=False)


def _restore(copy: Path, path: Path) -> None:
    if os.path.lexists(copy):
        os.replace(copy, path)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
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
    """Put off Ctrl-C and a polite kill, so that old and new files are never left mixed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    before = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
