"""A digest inside each workbook, which tells whether anyone has changed it since it was written.

The seal is the zip archive's comment, and covers every byte before it. A program that saves the
workbook either drops the comment or leaves it wrong, whatever was changed.
"""

import hashlib
import os
from pathlib import Path

from twin.common import size_limits

_WORKBOOK_SUFFIXES = {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".numbers"}
_LABEL = b"harvest-twin sha256 "
_SEAL_BYTES = len(_LABEL) + 64  # the digest is in hexadecimal


def sealed(workbook: bytes) -> bytes:
    """Add the seal to an xlsx file that has no archive comment."""
    # An archive without a comment ends with the comment's length, in two bytes.
    body = workbook[:-2] + _SEAL_BYTES.to_bytes(2, "little")
    return body + _seal_for(body)


def is_users_workbook(path: Path) -> bool:
    """Say whether a file is a workbook whose seal is absent or wrong, as after a user's edit."""
    suffixes = {path.suffix.lower(), Path(os.path.realpath(path)).suffix.lower()}
    if not suffixes & _WORKBOOK_SUFFIXES or not path.is_file():
        return False
    size = path.stat().st_size
    if size == 0:
        return False  # an empty file has nothing to lose
    if size > size_limits.FILE_BYTES:
        return True  # it is too large to check
    try:
        content = path.read_bytes()
    except OSError:
        return True  # it cannot be checked, so it is protected
    return content[-_SEAL_BYTES:] != _seal_for(content[:-_SEAL_BYTES])


def _seal_for(body: bytes) -> bytes:
    return _LABEL + hashlib.sha256(body).hexdigest().encode()
