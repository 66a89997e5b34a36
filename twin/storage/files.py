"""Reading files, within limits."""

import glob
import hashlib
import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from twin.common import size_limits
from twin.errors import InputError, format_names

PathLike = str | os.PathLike[str]
SUMMARY = "summary.json"  # the file in an output folder that describes the run and its files
_MAX_LISTED_NAMES = 3  # in the name of a source that has several files


@dataclass(frozen=True)
class Source:
    """A file's name and content. It can travel to a worker that shares no disk."""

    name: str  # what messages call the file, usually its path as the user gave it
    data: bytes = field(repr=False)
    path: Path | None = field(default=None, compare=False)  # absolute; None if not read from disk
    # The files, if several are read as one, such as a file of weather for each year
    parts: tuple["Source", ...] = field(default=(), repr=False)

    @classmethod
    def read(cls, path: PathLike, fix: str = "check the path") -> "Source":
        """Read one file. `fix` is the advice to give if it cannot be opened."""
        try:
            size = Path(path).stat().st_size
            if size > size_limits.FILE_BYTES:
                raise InputError(
                    f"{path} is {size / 2**20:,.0f} MB, over the limit of "
                    f"{size_limits.FILE_BYTES // 2**20} MB",
                    file=path,
                    fix="keep only the rows and columns you need",
                )
            return cls(str(path), Path(path).read_bytes(), Path(path).absolute())
        except OSError as error:
            raise InputError(f"{error.strerror}", file=path, fix=fix) from None

    @classmethod
    def gather(cls, given: PathLike | Sequence[PathLike], fix: str = "check the path") -> "Source":
        """Read files, folders and patterns such as `weather/*.csv`.

        If there are several files, they become the `parts` of a source with no data of its own.
        """
        names = [given] if isinstance(given, str | os.PathLike) else list(given)
        if not names:
            raise InputError("the list of files is empty", fix=fix)

        files: list[PathLike] = []
        for name in names:
            matches = _files_named_by(name)
            if not matches:
                raise InputError(f"{name}: there are no files there", fix=fix)
            files += matches

        parts = tuple(cls.read(file, fix) for file in dict.fromkeys(files))
        if len(parts) == 1:
            return parts[0]
        return cls(format_names(names, _MAX_LISTED_NAMES), b"", parts=parts)

    @property
    def sha256(self) -> str:
        """The digest of the content, with that of any parts."""
        part_digests = "".join(part.sha256 for part in self.parts)
        return hashlib.sha256(self.data + part_digests.encode()).hexdigest()


def _files_named_by(name: PathLike) -> Sequence[PathLike]:
    """List a folder's files, a pattern's matches, or else the name itself."""
    path = Path(name)
    if path.is_dir():
        # Hidden files start with ".", and the lock files of spreadsheets with "~".
        entries = sorted(path.iterdir())
        return [file for file in entries if file.is_file() and not file.name.startswith((".", "~"))]
    if not path.exists() and any(wildcard in str(name) for wildcard in "*?["):
        return sorted(glob.glob(str(name)))
    return [name]


def paths_of(sources: Iterable[object]) -> tuple[Path, ...]:
    """List the files on disk that these sources were read from. Other objects are skipped."""
    files: list[Source] = []
    for source in sources:
        if isinstance(source, Source):
            files += source.parts or [source]
    return tuple(file.path for file in files if file.path is not None)


def check_folder_complete(folder: PathLike) -> None:
    """Refuse an output folder whose run was killed while it replaced the files."""
    # While the files are being replaced, the summary holds the key "unfinished".
    try:
        is_unfinished = "unfinished" in json.loads(Path(folder, SUMMARY).read_bytes())
    except (OSError, ValueError, TypeError):
        return
    if is_unfinished:
        raise InputError(
            f"{folder} was not written to the end, so it may mix the files of two runs",
            file=folder,
            fix="run the command that writes it again",
        )
