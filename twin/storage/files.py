"""Reading files, within limits."""

import glob
import hashlib
import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from twin.common import size_limits
from twin.errors import InputError, some

PathLike = str | os.PathLike[str]
SUMMARY = "summary.json"  # of an output folder


@dataclass(frozen=True)
class Source:
    """A file's name and content. It can travel to a worker that shares no disk."""

    name: str
    data: bytes = field(repr=False)
    path: Path | None = field(default=None, compare=False)
    parts: tuple["Source", ...] = field(default=(), repr=False)  # if several files make one record

    @classmethod
    def read(cls, path: PathLike, fix: str = "check the path") -> "Source":
        try:
            size = Path(path).stat().st_size
            if size > size_limits.FILE_BYTES:
                raise InputError(
                    f"{path} is {size / 2**20:,.0f} MB, over the limit of "
                    f"{size_limits.FILE_BYTES // 2**20} MB; keep only the rows and columns you need"
                )
            return cls(str(path), Path(path).read_bytes(), Path(path).absolute())
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; {fix}") from None

    @classmethod
    def gather(cls, given: PathLike | Sequence[PathLike], fix: str = "check the path") -> "Source":
        """From files, folders and patterns such as `weather/*.csv`."""
        names = [given] if isinstance(given, str | os.PathLike) else list(given)
        files: list[PathLike] = []
        for name in names:
            found: list[Any] = [name]
            if Path(name).is_dir():
                found = [
                    f for f in sorted(Path(name).iterdir()) if f.is_file() and f.name[0] not in ".~"
                ]
            elif not Path(name).exists() and set(str(name)) & set("*?["):
                found = sorted(glob.glob(str(name)))
            if not found:
                raise InputError(f"{name}: there are no files there; {fix}")
            files += found
        if not files:
            raise InputError(f"the list of files is empty; {fix}")
        parts = tuple(cls.read(file, fix) for file in dict.fromkeys(files))
        return parts[0] if len(parts) == 1 else cls(some(names, 3), b"", parts=parts)

    @property
    def sha256(self) -> str:
        return hashlib.sha256(
            self.data + "".join(p.sha256 for p in self.parts).encode()
        ).hexdigest()


def paths_of(sources: Iterable[object]) -> tuple[Path, ...]:
    """The files among `sources`."""
    files = [file for s in sources if isinstance(s, Source) for file in s.parts or [s]]
    return tuple(file.path for file in files if file.path is not None)


def check_whole(folder: PathLike) -> None:
    """Refuse an output folder whose run was killed while it replaced the files."""
    try:
        unfinished = "unfinished" in json.loads(Path(folder, SUMMARY).read_bytes())
    except (OSError, ValueError, TypeError):
        return
    if unfinished:
        raise InputError(
            f"{folder} was not written to the end, so it may mix the files of two runs; "
            "run the command that writes it again"
        )
