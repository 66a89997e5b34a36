"""CSV whose names stay text in a spreadsheet, and still read back as the same names."""

import re

import pandas as pd

from twin.files import PathLike, staged_file

# Quotes before the trigger count too, so that escaping can be undone exactly.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_SIGNED_NUMBER = re.compile(r"[+-]\d+(\.\d+)?")


def _is_formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _SIGNED_NUMBER.fullmatch(text)


def escape(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _is_formula(cell) else cell


def unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and _is_formula(text[1:]) else text


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    safe = table.rename(columns=escape)
    for name in safe.columns:
        if safe[name].dtype.kind == "O":
            safe[name] = safe[name].map(escape)
    text = safe.to_csv(index=False, lineterminator="\n", float_format="%.15g")
    with staged_file(path) as scratch:
        # Without the mark, Excel reads accented names in the local code page.
        scratch.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
