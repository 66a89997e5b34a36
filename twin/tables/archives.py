"""zip and gz files, unpacked in memory and within the size limit."""

import gzip
import io
import zipfile
import zlib
from typing import IO

from twin.common import size_limits
from twin.errors import InputError
from twin.storage.files import Source
from twin.tables.workbooks import is_workbook


def unpacked(source: Source) -> list[Source]:
    """The files in an archive, or else the file itself."""
    try:
        if source.data.startswith(b"\x1f\x8b"):
            with gzip.open(io.BytesIO(source.data)) as stream:
                return [Source(source.name, _within(stream, size_limits.FILE_BYTES, source))]
        if not source.data.startswith(b"PK") or source.data[2:3] > b"\x07" or is_workbook(source):
            return [source]
        files, room = [], size_limits.FILE_BYTES
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            for entry in archive.infolist():
                if not (entry.is_dir() or entry.filename.startswith("__MACOSX")):
                    with archive.open(entry) as member:
                        files.append(
                            Source(f"{source.name}/{entry.filename}", _within(member, room, source))
                        )
                    room -= len(files[-1].data)
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError):
        raise InputError(
            f"{source.name} is not a valid xlsx, zip or gz file, or is locked; get it again"
        ) from None
    if not files:
        raise InputError(f"{source.name} is an empty archive; get it again")
    return files


def _within(stream: IO[bytes] | gzip.GzipFile, room: int, source: Source) -> bytes:
    data = stream.read(room + 1)
    if len(data) > room:
        raise InputError(
            f"{source.name} unpacks to more than the limit of {size_limits.FILE_BYTES // 2**20} "
            "MB; keep only the rows and columns you need"
        )
    return data
