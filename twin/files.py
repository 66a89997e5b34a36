"""Reading files within limits, and writing them whole or not at all."""

import hashlib
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from twin import limits
from twin.errors import InputError

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Source:
    """A file's name and content. It can travel to a worker that shares no disk."""

    name: str
    data: bytes = field(repr=False)

    @classmethod
    def read(cls, path: PathLike, mend: str = "check the path") -> "Source":
        try:
            size = Path(path).stat().st_size
            if size > limits.FILE_BYTES:
                raise InputError(
                    f"{path} is {size / 2**20:,.0f} MB, past the limit of "
                    f"{limits.FILE_BYTES // 2**20} MB; keep only the rows and columns you need"
                )
            return cls(str(path), Path(path).read_bytes())
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; {mend}") from None

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.data).hexdigest()


def check_writable(path: PathLike, *, folder: bool) -> None:
    """Fail before a long run, not after it, if its output has nowhere to go."""
    target = Path(path).absolute()
    if target.exists() and target.is_dir() != folder:
        found, wanted = ("file", "folder") if folder else ("folder", "file")
        raise InputError(f"{path} is a {found}; name a {wanted} to write to")
    home = next(p for p in (target, *target.parents) if p.exists() and (folder or p != target))
    if not home.is_dir() or not os.access(home, os.W_OK):
        raise InputError(f"cannot write {path}: {home} is not a writable folder; choose another")


@contextmanager
def staged(folder: PathLike) -> Iterator[Path]:
    """A scratch folder whose entries replace their namesakes in `folder` if all goes well."""
    check_writable(folder, folder=True)
    Path(folder).mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
    try:
        yield scratch
        with _uninterrupted():
            for entry in sorted(scratch.iterdir()):
                target = Path(folder) / entry.name
                if entry.is_dir() and target.is_dir():
                    target.replace(scratch / f".old-{entry.name}")
                entry.replace(target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def staged_file(path: PathLike) -> Iterator[Path]:
    check_writable(path, folder=False)
    with staged(Path(path).parent) as scratch:
        yield scratch / Path(path).name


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
