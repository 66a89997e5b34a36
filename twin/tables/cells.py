"""A table's cells by column, with the faults found in them and the columns left unused."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from twin.errors import InputError, format_names, refuse, warn
from twin.messages import CellFault, Message, MessageKind, MessageParts
from twin.tables.grid import Dialect, Grid, is_blank
from twin.tables.remarks import Remark
from twin.tables.totals import total_rows
from twin.tables.vocabulary import EMPTY_WORDS, header_key, meanings
from twin.tables.writer import unescape

SAMPLE_ROWS = 2000  # how many rows are looked at, to judge what an unread column holds
_MAX_DESCRIBED_FAULTS = 50  # for one check; any further faulty rows are only counted
_MISSPELLING_LIKENESS = 0.85  # difflib's ratio (0 to 1), from which a header counts as misspelt
MAX_QUOTED_LETTERS = 40  # of a cell or a header, in a message
_MAX_LISTED_HEADERS = 12  # in a message
_CLEARED = -1  # the code of a cell that `clear` has emptied

_STARTS_WITH_NUMBER = re.compile(r"[\s$€£¥+−(-]*\.?\d")  # "12 t", "$4.50" or "(.5)"
_LETTERS = re.compile(r"[a-z]+")  # "planting" and "date" in "planting_date"
# A column headed by such a word describes the operation, so the user may expect it to be read.
# A header's words are compared without a final "s", hence "varietie".
_OPERATION_WORDS = {
    "crop", "variety", "varietie", "station", "site", "plant", "farm", "grade", "disease",
    "seedling", "optional", "status", "stage", "price", "cost", "penalty", "date", "repeat",
}  # fmt: skip


class CodedColumn(NamedTuple):
    """A column in which row i holds `distinct[codes[i]]`.

    Each distinct cell is parsed only once, which makes a million rows quick.
    """

    codes: np.ndarray
    distinct: list[Any]


class TableCells:
    """The cells of a table, and the faults that were found in reading them.

    A *column* is one of our names, such as "planting_date". Its *header* is what the user wrote
    above it, such as "Sown", and its *place* is its index in a row. Whoever reads a column notes
    its faults, and `raise_faults` raises them all in one message.

    name: what messages call the table, such as "lots.csv".
    places: the place of each column that was found.
    dialect: the settings for ambiguous dates, numbers and encodings.
    first_row: the number by which messages call the first row of the grid.
    """

    def __init__(
        self, name: str, grid: Grid, places: Mapping[str, int], dialect: Dialect, first_row: int = 1
    ) -> None:
        header = grid.rows[grid.header]
        self.name = name
        self.dialect = dialect
        self.delimiter = grid.delimiter
        self.sheet = grid.sheet
        # Every header in the file, whether or not it belongs to one of our columns
        self.headers = [str(cell).strip() for cell in header if not is_blank(cell)]
        # The user's header for each of our columns, such as {"planting_date": "Sown"}
        self.header_of = {column: str(header[place]).strip() for column, place in places.items()}
        # By column: the multiplier from the unit in its header to the case's unit
        self.factors: dict[str, float] = {}
        # By column: its header, if the match was only guessed from the header's words
        self.guessed: dict[str, str] = {}
        # Has a key for each column that has been read. It is false if some number took a default.
        self.filled: dict[str, bool] = {}

        indices = _body_indices(name, grid, dialect, first_row)
        self.rows = np.array(indices, dtype=int) + first_row  # the row numbers that messages show
        self._header = header
        self._body = _padded_rows(grid, indices)
        self._places = places
        self._columns = {column: self._encode(place) for column, place in places.items()}
        # By place: the numbers of the rows in which the cell is merged with the one above
        self._merged_rows = {place: np.add(rows, first_row) for place, rows in grid.merged.items()}
        self._dropped_places: set[int] = set()  # these are never reported as unused
        self._faults: list[CellFault] = []
        self._remarks: list[Remark] = []

        if grid.delimiter:  # only a text file has one
            self._note_overlong_rows()

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self._columns

    def require(self, *columns: str) -> None:
        """Refuse the table if it lacks any of these columns, or has no rows."""
        if missing := [column for column in columns if column not in self]:
            short_headers = (header[:MAX_QUOTED_LETTERS] for header in self.headers)
            raise InputError(
                f"no column {format_names(missing)}",
                file=self.name,
                fix="add it to the header, which has "
                f"{format_names(short_headers, _MAX_LISTED_HEADERS)}",
            )
        if not len(self):
            raise InputError(
                f"{self.name} has a header but no rows", file=self.name, fix="add at least one"
            )

    def cells(self, column: str) -> list[Any]:
        """List a column's distinct cells, as written."""
        return self._columns[column].distinct

    def cells_under(self, header: str) -> list[Any]:
        """List the cells under any header, row by row, whether or not its column is read."""
        place = self._place_of(header)
        return [row[place] for row in self._body]

    def empty(self, column: str) -> np.ndarray:
        """Say for each row whether a column is blank. An absent column is blank in every row."""
        if column not in self:
            return np.ones(len(self), bool)
        codes, distinct = self._columns[column]
        return np.array(list(map(is_blank, distinct)), bool)[codes]

    def clear(self, column: str, rows: np.ndarray) -> None:
        """Read a column as empty wherever `rows` is true."""
        old_codes, old_distinct = self._columns[column]
        kept_codes, codes = np.unique(np.where(rows, _CLEARED, old_codes), return_inverse=True)
        distinct = [old_distinct[code] if code != _CLEARED else None for code in kept_codes]
        self._columns[column] = CodedColumn(codes, distinct)

    def hide(self, column: str) -> None:
        """Read the table as if a column were unknown, so that it is reported as unused."""
        del self._columns[column]
        del self.header_of[column]
        self.filled.pop(column, None)

    def drop(self, column: str) -> None:
        """Read the table as if it lacked a column, without reporting that column as unused."""
        self._dropped_places.add(self._places[column])
        self.hide(column)

    def read_from(self, column: str, *headers: str) -> None:
        """Make a column from several headers. Each row takes the first cell that is not empty."""
        cells = []
        for candidates in zip(*map(self.cells_under, headers)):
            filled = (cell for cell in candidates if not means_nothing(cell))
            cells.append(next(filled, ""))
        codes, distinct = pd.factorize(np.array(cells, object))
        self._columns[column] = CodedColumn(codes, distinct.tolist())

        for place, cell in enumerate(self._header):
            if str(cell).strip() in headers:
                self._dropped_places.add(place)

    def add(self, column: str, header: str) -> None:
        """Read the cells under a header as a column that was not asked for at first."""
        cells = ["" if cell is None else cell for cell in self.cells_under(header)]
        codes, distinct = pd.factorize(np.array(cells, object))
        self._columns[column] = CodedColumn(codes, distinct.tolist())
        self.header_of[column] = header
        self._places = {**self._places, column: self._place_of(header)}

    def unique(self, column: str, values: np.ndarray) -> None:
        """Note a fault in each row that repeats an earlier row's value, unless that is empty."""
        repeated = pd.Series(values).duplicated().to_numpy() & (values != "")
        if not repeated.any():
            return
        first_rows = dict(zip(values[::-1], self.rows[::-1]))
        self.fault(
            repeated,
            lambda i: (
                f"{column} {values[i]!r} is a duplicate of row {first_rows[values[i]]}; "
                "rename or remove one"
            ),
            column=column,
        )

    def fault(
        self, faulty: np.ndarray, describe: Callable[[int], str], *, column: str = ""
    ) -> None:
        """Note a fault in each row for which `faulty` is true.

        describe: takes a row's index, and returns the text of its fault and the fix.
        column: the column whose cell is at fault. If it is "", the whole row is at fault.
        """
        header = self.header_of.get(column, "")
        for count, index in enumerate(np.flatnonzero(faulty).tolist()):
            # Past a screenful only the count is shown, and `describe` can be slow.
            text = describe(index) if count < _MAX_DESCRIBED_FAULTS else ""
            row = int(self.rows[index])
            self._faults.append(CellFault(self.name, self.sheet, row, header, text))

    def remark(self, problem: str, matters: bool = False, **parts: Unpack[MessageParts]) -> None:
        """Note something for `twin check` to list. If it `matters`, every run warns of it too."""
        parts["file"] = self.name
        self._remarks.append(Remark(Message(problem, **parts), matters))

    def raise_faults(self, *table_faults: str) -> None:
        """Raise one error for all the faults noted in rows. Return if there is no fault.

        table_faults: further faults, of the table as a whole. If any is given, this always raises.
        """
        cells = sorted(self._faults, key=attrgetter("row"))
        row_faults = [f"row {cell.row}: {cell.text}" for cell in cells]
        refuse(
            self.name,
            [*table_faults, *row_faults],
            kind=MessageKind.FAULTY_ROWS if cells else MessageKind.OTHER,
            cells=[cell for cell in cells if cell.text],
        )

    def unused(self) -> dict[str, int]:
        """Give the place of each column that was not read, by its header.

        A column that has cells but no header is called "number 3", say.
        """
        read_places = {self._places[column] for column in self.filled} | self._dropped_places
        unused_places = {}
        for place, header in enumerate(self._header):
            if place in read_places:
                continue
            if not is_blank(header):
                unused_places[str(header).strip()] = place
            elif not all(is_blank(row[place]) for row in self._body):
                unused_places[f"number {place + 1}"] = place
        return unused_places

    def remarks(
        self,
        wanted: Iterable[str] = (),
        harmless: Iterable[str] = (),
        hints: Mapping[str, str] | None = None,
    ) -> list[Remark]:
        """List the cells that took defaults and the unused columns, once all has been read.

        wanted: the columns that this table could have had.
        harmless: the headers that deserve no warning if they are left unused.
        hints: by header, the fix to offer for an unused column if no other fix is found.
        """
        absent = {header_key(column): column for column in wanted if column not in self}
        harmless_keys = set(map(header_key, harmless))
        # A case's dialect has the headers of `tables.ignore`, which are meant to go unused.
        ignored_keys = set(map(header_key, getattr(self.dialect, "ignore", ())))

        remarks = list(self._remarks)
        for header, place in self.unused().items():
            if header_key(header) in ignored_keys:
                continue
            message, seems_meant = self._judge_unused(header, place, absent)
            if not message.fix and hints:
                message = message.with_parts(fix=hints.get(header, ""))
            matters = seems_meant and header_key(header) not in harmless_keys
            remarks.append(Remark(message, matters))
        return remarks

    def warn(self, wanted: Iterable[str] = (), harmless: Iterable[str] = ()) -> None:
        """Give a warning for each of the `remarks` that matters."""
        for remark in self.remarks(wanted, harmless):
            if remark.matters:
                warn(remark.text)

    def _judge_unused(
        self, header: str, place: int, absent: Mapping[str, str]
    ) -> tuple[Message, bool]:
        """Give the message on an unused column, and whether the user seems to want it read.

        absent: the wanted columns that the table lacks, each under its `header_key`.
        """
        words = set(_LETTERS.findall(header.lower()))
        similar_keys = difflib.get_close_matches(
            header_key(header), absent, n=1, cutoff=_MISSPELLING_LIKENESS
        )
        if not similar_keys:
            similar_keys = [key for key, column in absent.items() if column.split("_")[0] in words]

        sample = [row[place] for row in self._body[:SAMPLE_ROWS] if not is_blank(row[place])]
        number_count = sum(bool(_STARTS_WITH_NUMBER.match(str(cell))) for cell in sample)
        holds_numbers = number_count > len(sample) / 2
        describes_operation = any(word.removesuffix("s") in _OPERATION_WORDS for word in words)
        seems_meant = bool(sample) and (holds_numbers or bool(similar_keys) or describes_operation)

        kind = MessageKind.UNUSED_COLUMN
        if similar_keys:
            kind = MessageKind.MISSPELT_COLUMN
            fix = f"did you mean {absent[similar_keys[0]]}?"
        elif synonyms := [column for column in absent.values() if column in meanings(header)]:
            fix = f"if it holds {synonyms[0]}, give it that name"
        elif holds_numbers:
            fix = "if that is meant, list it in tables.ignore"
        else:
            fix = ""
        problem = f"column {header!r} is not used"
        return Message(problem, kind=kind, file=self.name, keys=[header], fix=fix), seems_meant

    def _encode(self, place: int) -> CodedColumn:
        """Gather the cells at a place. A missing cell becomes None."""
        cells = np.fromiter(map(itemgetter(place), self._body), object, len(self._body))
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        distinct[pd.isna(distinct)] = None
        return CodedColumn(codes, distinct.tolist())

    def _note_overlong_rows(self) -> None:
        """Note a fault in each row of a CSV file that has text beyond the last header."""
        width = len(self._header)
        overlong = [len(row) > width and not all(map(is_blank, row[width:])) for row in self._body]
        self.fault(
            np.array(overlong, bool),
            lambda _: (
                f"has more cells than the header's {width}; "
                f"put quotes around any value that holds {self.delimiter!r}"
            ),
        )

    def _place_of(self, header: str) -> int:
        return [str(cell).strip() for cell in self._header].index(header)


def _body_indices(name: str, grid: Grid, dialect: Dialect, first_row: int) -> list[int]:
    """List the indices of the rows of data, without blank rows, repeated headers and totals."""
    header = grid.rows[grid.header]
    indices = [
        index
        for index, row in enumerate(grid.rows)
        if index > grid.header and row != header and not all(map(is_blank, row))
    ]
    body = [grid.rows[index] for index in indices]
    totals = [indices[i] for i in total_rows(body, getattr(dialect, "lot_names", ()))]
    if not totals:
        return indices
    warn(
        f"row {format_names(i + first_row for i in totals)} holds totals, and is left out",
        file=name,
    )
    return sorted(set(indices) - set(totals))


def _padded_rows(grid: Grid, indices: list[int]) -> list[list[Any]]:
    """List these rows of the grid, each with at least as many cells as the header."""
    width = len(grid.rows[grid.header])
    rows = (grid.rows[index] for index in indices)
    return [row if len(row) >= width else row + [None] * width for row in rows]


def as_name(cell: Any) -> str:
    """Read any cell as trimmed text, with accents in one Unicode form.

    An apostrophe that `writer.escape` put before text such as "=A1" is taken off.
    """
    if cell is None:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)  # spreadsheets store site 1 as 1.0
    text = str(cell).strip()
    if text.isascii() and not text.startswith("'"):
        return text
    return unescape(unicodedata.normalize("NFC", text))


def means_nothing(cell: Any) -> bool:
    """Say whether a cell is empty, or holds a word such as n/a."""
    return as_name(cell).lower() in EMPTY_WORDS
