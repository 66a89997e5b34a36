"""Reading files, within limits."""

import hashlib
import os
from collections.abc import Iterable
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
    path: Path | None = field(default=None, compare=False)

    @classmethod
    def read(cls, path: PathLike, mend: str = "check the path") -> "Source":
        try:
            size = Path(path).stat().st_size
            if size > limits.FILE_BYTES:
                raise InputError(
                    f"{path} is {size / 2**20:,.0f} MB, past the limit of "
                    f"{limits.FILE_BYTES // 2**20} MB; keep only the rows and columns you need"
                )
            return cls(str(path), Path(path).read_bytes(), Path(path).absolute())
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; {mend}") from None

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.data).hexdigest()


def paths_of(sources: Iterable[object]) -> tuple[Path, ...]:
    """The files among `sources`."""
    return tuple(s.path for s in sources if isinstance(s, Source) and s.path is not None)
