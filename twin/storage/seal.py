"""A digest inside each workbook, which tells whether anyone has changed it since it was written.

It is the zip archive's comment, and covers every byte before it. A program that saves the
workbook either drops the comment or leaves it wrong, whatever was changed.
"""

import hashlib
import os
from pathlib import Path

from twin.common import size_limits

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".numbers")
_LABEL = b"harvest-twin sha256 "
_LENGTH = len(_LABEL) + 64


def sealed(workbook: bytes) -> bytes:
    # An archive without a comment ends with the comment's length, in two bytes.
    body = workbook[:-2] + _LENGTH.to_bytes(2, "little")
    return body + _seal(body)


def is_users_workbook(path: Path) -> bool:
    """Whether this is a workbook that may hold someone's writing."""
    if not {path.suffix.lower(), Path(os.path.realpath(path)).suffix.lower()} & set(_WORKBOOKS):
        return False
    if not path.is_file() or not (size := path.stat().st_size):
        return False
    try:
        content = path.read_bytes() if size <= size_limits.FILE_BYTES else b""
    except OSError:
        return True
    return content[-_LENGTH:] != _seal(content[:-_LENGTH])


def _seal(body: bytes) -> bytes:
    return _LABEL + hashlib.sha256(body).hexdigest().encode()
