"""A table's cells by column, with the faults found in them and the columns left unused."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from twin.errors import CellFault, InputError, refuse, some, warn
from twin.tables.grid import Dialect, Grid, is_blank
from twin.tables.remarks import Remark
from twin.tables.totals import total_rows
from twin.tables.vocabulary import NOTHING, header_key, meanings
from twin.tables.writer import unescape

_FIGURE = re.compile(r"[\s$€£¥+−(-]*\.?\d")
# Headers with these words describe the operation, so such a column may be meant to count.
_TERMS = {
    "crop", "variety", "varietie", "station", "site", "plant", "farm", "grade", "disease",
    "seedling", "optional", "status", "stage", "price", "cost", "penalty", "date", "repeat",
}  # fmt: skip


class Cells:
    """Whoever reads a column notes its faults; `finish` raises them all in one message."""

    def __init__(
        self, name: str, grid: Grid, places: Mapping[str, int], dialect: Dialect, first_row: int = 1
    ) -> None:
        self.name, self.dialect, self.delimiter = name, dialect, grid.delimiter
        header = grid.rows[grid.header]
        self.headers = [str(cell).strip() for cell in header if not is_blank(cell)]
        self.titles = {column: str(header[place]).strip() for column, place in places.items()}
        kept = [
            i
            for i, row in enumerate(grid.rows)
            if i > grid.header and row != header and not all(map(is_blank, row))
        ]
        lots = getattr(dialect, "lot_names", ())
        if totals := [kept[i] for i in total_rows([grid.rows[i] for i in kept], lots)]:
            warn(f"{name}: row {some(i + first_row for i in totals)} holds totals, and is left out")
            kept = sorted(set(kept) - set(totals))
        width = len(header)
        body = [
            row if len(row) >= width else row + [None] * width
            for row in map(grid.rows.__getitem__, kept)
        ]
        self.rows = np.array(kept, dtype=int) + first_row
        self.sheet = grid.sheet
        self._merged = {place: np.add(rows, first_row) for place, rows in grid.merged.items()}
        self._dropped: set[int] = set()
        self._faults: list[tuple[int, str]] = []
        self._header, self._body, self._places = header, body, places
        self.factors: dict[str, float] = {}  # from the units in a header to the case's
        self.guessed: dict[str, str] = {}  # the headers that were known only by their words
        self._remarks: list[Remark] = []
        self.filled: dict[str, bool] = {}  # each column read: whether no cell took a default
        self._cells: dict[str, tuple[np.ndarray, list[Any]]] = {}
        for column, place in places.items():
            cells = np.fromiter(map(itemgetter(place), body), object, len(body))
            # Each distinct cell is parsed once, which makes a million rows quick.
            codes, distinct = pd.factorize(cells, use_na_sentinel=False)
            distinct[pd.isna(distinct)] = None
            self._cells[column] = codes, distinct.tolist()
        if grid.delimiter:
            self.fault(
                np.array(
                    [len(r) > width and not all(map(is_blank, r[width:])) for r in body], bool
                ),
                lambda i: (
                    f"has more cells than the header's {width}; "
                    f"put quotes around any value that holds {grid.delimiter!r}"
                ),
            )

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self._cells

    def require(self, *columns: str) -> None:
        if missing := [column for column in columns if column not in self]:
            raise InputError(
                f"{self.name}: no column {some(missing)}; add it to the header, "
                f"which has {some((h[:40] for h in self.headers), 12)}"
            )
        if not len(self):
            raise InputError(f"{self.name} has a header but no rows; add at least one")

    def cells(self, column: str) -> list[Any]:
        """The column's distinct cells, as written."""
        return self._cells[column][1]

    def empty(self, column: str) -> np.ndarray:
        """Row by row, whether the column has nothing there, or is absent."""
        if column not in self:
            return np.ones(len(self), bool)
        codes, distinct = self._cells[column]
        return np.array(list(map(is_blank, distinct)), bool)[codes]

    def clear(self, column: str, rows: np.ndarray) -> None:
        """Read these rows of the column as empty."""
        codes, distinct = self._cells[column]
        used, codes = np.unique(np.where(rows, -1, codes), return_inverse=True)
        self._cells[column] = codes, [distinct[code] if code >= 0 else None for code in used]

    def hide(self, column: str) -> None:
        """Read the table as if the column were unknown, and so unused."""
        del self._cells[column], self.titles[column]
        self.filled.pop(column, None)

    def drop(self, column: str) -> None:
        """Read the table as if it lacked the column."""
        self._dropped.add(self._places[column])
        self.hide(column)

    def read_from(self, column: str, *headers: str) -> None:
        """Take each of the column's cells from the first of these headers that has one."""
        rows = zip(*map(self.under, headers))
        cells = [next((c for c in row if as_name(c).lower() not in NOTHING), "") for row in rows]
        codes, distinct = pd.factorize(np.array(cells, object))
        self._cells[column] = codes, distinct.tolist()
        self._dropped |= {i for i, cell in enumerate(self._header) if str(cell).strip() in headers}

    def add(self, column: str, header: str) -> None:
        """Read a column that was not asked for."""
        codes, distinct = pd.factorize(
            np.array(["" if c is None else c for c in self.under(header)], object)
        )
        self._cells[column], self.titles[column] = (codes, distinct.tolist()), header
        self._places = {
            **self._places,
            column: [str(c).strip() for c in self._header].index(header),
        }

    def under(self, header: str) -> list[Any]:
        """The cells of any column, read or not, row by row."""
        place = [str(cell).strip() for cell in self._header].index(header)
        return [row[place] for row in self._body]

    def unique(self, column: str, values: np.ndarray) -> None:
        repeated = pd.Series(values).duplicated().to_numpy() & (values != "")
        first = dict(zip(values[::-1], self.rows[::-1])) if repeated.any() else {}
        self.fault(
            repeated,
            lambda i: (
                f"{column} {values[i]!r} is a duplicate of row {first[values[i]]}; "
                "rename or remove one"
            ),
        )

    def fault(self, faulty: np.ndarray, message: Callable[[int], str]) -> None:
        for count, i in enumerate(np.flatnonzero(faulty).tolist()):
            # Past a screenful only the count is shown, and messages can be slow to word.
            self._faults.append((self.rows[i], message(i) if count < 50 else ""))

    def remark(self, text: str, matters: bool = False) -> None:
        """Something for `twin check` to list, and for runs to repeat if it matters."""
        self._remarks.append(Remark(f"{self.name}: {text}", matters))

    def finish(self, *more: str) -> None:
        ordered = sorted(self._faults, key=lambda fault: fault[0])
        try:
            refuse(self.name, [*more, *(f"row {row}: {message}" for row, message in ordered)])
        except InputError as error:
            error.cells = [
                CellFault(self.name, self.sheet, int(row), self._header_in(text), text)
                for row, text in ordered
                if text
            ]
            raise

    def _header_in(self, message: str) -> str:
        """That of the column which a fault begins by naming."""
        named = (word for word in re.findall(r"\w+", message)[:5] if word in self.titles)
        return self.titles.get(next(named, ""), "")

    def unused(self) -> dict[str, int]:
        """The place of each column that was not read, by its header."""
        read = {self._places[column] for column in self.filled} | self._dropped
        return {
            f"number {place + 1}" if is_blank(cell) else str(cell).strip(): place
            for place, cell in enumerate(self._header)
            if place not in read
            and not (is_blank(cell) and all(is_blank(row[place]) for row in self._body))
        }

    def remarks(
        self,
        wanted: Iterable[str] = (),
        harmless: Iterable[str] = (),
        hints: Mapping[str, str] | None = None,
    ) -> list[Remark]:
        """Once all is read: the cells that took defaults, and the columns that were not used.

        wanted: the columns that this table could have had. harmless: those that may be left over.
        hints: by header, what to say of an unused column if there is nothing better.
        """
        absent = {header_key(column): column for column in wanted if column not in self}
        spare, found = {header_key(column) for column in harmless}, list(self._remarks)
        ignored = set(map(header_key, getattr(self.dialect, "ignore", ())))
        for title, place in self.unused().items():
            if header_key(title) in ignored:
                continue
            close = difflib.get_close_matches(header_key(title), absent, 1, 0.85)
            words = set(re.findall(r"[a-z]+", title.lower()))
            close = close or [key for key in absent if absent[key].split("_")[0] in words]
            cells = [row[place] for row in self._body[:2000] if not is_blank(row[place])]
            figures = sum(bool(_FIGURE.match(str(cell))) for cell in cells) > len(cells) / 2
            telling = figures or close or {word.removesuffix("s") for word in words} & _TERMS
            fix = (hints or {}).get(title, "")
            if close:
                fix = f"; did you mean {absent[close[0]]}?"
            elif like := [name for name in absent.values() if name in meanings(title)]:
                fix = f"; if it holds {like[0]}, give it that name"
            elif figures:
                fix = "; if that is meant, list it in tables.ignore"
            matters = bool(cells and telling) and header_key(title) not in spare
            found.append(Remark(f"{self.name}: column {title!r} is not used{fix}", matters))
        return found

    def warn(self, wanted: Iterable[str] = (), harmless: Iterable[str] = ()) -> None:
        """Of the `remarks` that matter."""
        for remark in self.remarks(wanted, harmless):
            if remark.matters:
                warn(remark.text)


def as_name(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)  # spreadsheets store site 1 as 1.0
    text = "" if cell is None else str(cell).strip()
    return (
        text if text.isascii() and text[:1] != "'" else unescape(unicodedata.normalize("NFC", text))
    )
