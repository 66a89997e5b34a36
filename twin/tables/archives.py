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

_GZIP_SIGNATURE = b"\x1f\x8b"


def unpacked(source: Source) -> list[Source]:
    """List the files in an archive. Any other file, even a workbook, is listed by itself."""
    try:
        if source.data.startswith(_GZIP_SIGNATURE):
            with gzip.open(io.BytesIO(source.data)) as stream:
                return [Source(source.name, _read_at_most(stream, size_limits.FILE_BYTES, source))]
        if not _is_zip(source.data) or is_workbook(source):
            return [source]
        files = _unzip(source)
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError):
        raise InputError(
            f"{source.name} is not a valid xlsx, zip or gz file, or is locked",
            file=source.name,
            fix="get it again",
        ) from None
    if not files:
        raise InputError(f"{source.name} is an empty archive", file=source.name, fix="get it again")
    return files


def _is_zip(data: bytes) -> bool:
    # A zip file starts with "PK" and then the byte 1, 3, 5 or 7. Text such as "PKG,..." does not.
    return data.startswith(b"PK") and data[2:3] <= b"\x07"


def _unzip(source: Source) -> list[Source]:
    """Unpack the files of a zip archive. The size limit is for all of them together."""
    files = []
    bytes_left = size_limits.FILE_BYTES
    with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        for entry in archive.infolist():
            if entry.is_dir() or entry.filename.startswith("__MACOSX"):  # macOS's metadata
                continue
            with archive.open(entry) as stream:
                data = _read_at_most(stream, bytes_left, source)
            files.append(Source(f"{source.name}/{entry.filename}", data))
            bytes_left -= len(data)
    return files


def _read_at_most(stream: IO[bytes] | gzip.GzipFile, max_bytes: int, archive: Source) -> bytes:
    """Read a stream to its end, and refuse the archive if the stream is too long."""
    data = stream.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise InputError(
            f"{archive.name} unpacks to more than the limit of "
            f"{size_limits.FILE_BYTES // 2**20} MB",
            fix="keep only the rows and columns you need",
        )
    return data
