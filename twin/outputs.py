"""Writing files: all of them or none, and never over an input or a user's workbook."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from twin.errors import InputError, WriteError
from twin.files import PathLike
from twin.seal import is_users_workbook


def check_writable(
    path: PathLike, *, folder: bool, inputs: Iterable[Path] = (), force: bool = False
) -> None:
    """Fail before a long run, not after it, if its output has nowhere to go."""
    target = Path(path).absolute()
    if target.exists() and target.is_dir() != folder:
        found, wanted = ("file", "folder") if folder else ("folder", "file")
        raise InputError(f"{path} is a {found}; name a {wanted} to write to")
    if is_among(target, inputs):
        raise InputError(f"{path} is an input of this run, and would be lost; write elsewhere")
    if not force and is_users_workbook(target):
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
) -> None:
    """Write `contents` and delete `remove`. If any step fails, every file is left as it was."""
    inputs, changed = tuple(inputs), [*contents, *remove]
    for path in changed:
        check_writable(path, folder=False, inputs=inputs, force=force)
    with ExitStack() as always, ExitStack() as on_failure:
        scratch: dict[Path, Path] = {}
        for number, path in enumerate(changed):
            with _naming(path):
                if path.parent not in scratch:
                    scratch[path.parent] = _scratch_folder(path.parent, always)
                if path in contents:
                    (scratch[path.parent] / f"new-{number}").write_bytes(contents[path])
                if os.path.lexists(path) and len(changed) > 1:
                    _back_up(path, scratch[path.parent] / f"old-{number}")
        always.enter_context(_uninterrupted())
        for number, path in enumerate(changed):
            with _naming(path):
                if path in contents:
                    os.replace(scratch[path.parent] / f"new-{number}", path)
                else:
                    path.unlink()
            on_failure.callback(_restore, scratch[path.parent] / f"old-{number}", path)
        on_failure.pop_all()


def _scratch_folder(home: Path, cleaning: ExitStack) -> Path:
    for folder in reversed([p for p in (home, *home.parents) if not p.exists()]):
        folder.mkdir(exist_ok=True)
        cleaning.callback(_remove_if_empty, folder)
    scratch = Path(tempfile.mkdtemp(prefix=".writing-", dir=home))
    cleaning.callback(shutil.rmtree, scratch, ignore_errors=True)
    return scratch


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _back_up(path: Path, copy: Path) -> None:
    try:
        os.link(path, copy)
    except OSError:  # some file systems have no links
        shutil.copy2(path, copy, follow_symlinks=False)


def _restore(copy: Path, path: Path) -> None:
    if os.path.lexists(copy):
        os.replace(copy, path)
    else:
        path.unlink()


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
