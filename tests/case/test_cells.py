"""Cells and rows that are not what they seem. All data is made up."""

import datetime as dt
import io
import zipfile
from pathlib import Path

import openpyxl
import pytest

from twin.case.schema import Spec
from twin.common import size_limits
from twin.errors import InputError, TwinWarning
from twin.storage.files import Source
from twin.tables import grid, read_table

COLUMNS = ["lot", "variety", "planting_date", "harvest_date", "harvest_quantity"]
MAY_3 = dt.date(2027, 5, 3)


def read(data, label="actuals", **keys):
    data = data.encode() if isinstance(data, str) else data
    return read_table(Source("sheet", data), label, COLUMNS, Spec(**keys).dialect)


def xlsx(rows, *merged):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(content)
    return content.getvalue()


def ods(*rows):
    def cell(text, keys='office:value-type="string"'):
        return f"<table:table-cell {keys}><text:p>{text}</text:p></table:table-cell>"

    lines = [
        "".join("<table:covered-table-cell/>" if c is None else cell(*c.split("|")) for c in row)
        for row in rows
    ]
    body = "".join(f"<table:table-row>{line}</table:table-row>" for line in lines)
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "manifest")
    )
    with zipfile.ZipFile(content := io.BytesIO(), "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", f"<manifest:manifest {spaces}/>")
        book.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Made up">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return content.getvalue()


@pytest.mark.parametrize("form", ["xlsx", "ods", "xls"])
def test_merged_padded_and_error_cells_read_alike_in_every_workbook(form):
    header = ["lot", "planted", "variety"]
    padded = '00{0}|office:value-type="float" office:value="{0}"'
    data = {
        "xlsx": xlsx([header, ["007", MAY_3, "early"], ["008", None, "#REF!"]], "B2:B3"),
        "ods": ods(
            header,
            [
                padded.format(7),
                '2027-05-03|office:value-type="string" table:number-rows-spanned="2"',
                "early",
            ],
            [padded.format(8), None, '#REF!|table:formula="of:=#REF!" office:string-value=""'],
        ),
        "xls": (Path(__file__).parents[1] / "fixtures/made_up_cells.xls").read_bytes(),
    }
    table = read(data[form])
    assert table.text("lot").tolist() == ["007", "008"]
    assert table.date("planting_date").tolist() == [MAY_3, MAY_3]
    table.text("variety", "")
    with pytest.raises(InputError, match=r"^sheet: row 3: variety is #REF!; mend"):
        table.raise_faults()


@pytest.mark.parametrize(
    ("second", "merged", "said"),
    [
        (["B", "=B2", None, 5], [], "row 3: planting_date is =B2; that formula has no saved"),
        (["B", MAY_3, None, None], ["D2:D3"], "row 3: harvest_quantity is merged"),
        (["B", MAY_3, None, 5], ["B3:C3"], "row 3: harvest_date is merged"),
    ],
)
def test_a_cell_without_a_value_of_its_own_is_named(second, merged, said):
    rows = [["Field", "Planted", "Harvested", "Tons"], ["A", MAY_3, None, 9], second]
    table = read(xlsx(rows, *merged))
    for column in COLUMNS[2:4]:
        table.date(column, required=False)
    table.number("harvest_quantity", 0)
    with pytest.raises(InputError, match=said):
        table.raise_faults()


def test_a_header_over_two_rows():
    rows = [
        ["Field", "Planting", None, "Harvest", None],
        [None, "Date", "Crew", "Date", "Tons"],
        ["A", "2027-05-03", "x", "2027-07-20", "9"],
    ]
    text = "\n".join(",".join(cell or "" for cell in row) for row in rows)
    for data in (xlsx(rows, "A1:A2", "B1:C1", "D1:E1"), text):
        table = read(data)
        assert table.rows.tolist() == [3]
        assert [table.header_of[c] for c in COLUMNS[2:]] == [
            "Planting Date",
            "Harvest Date",
            "Tons",
        ]


@pytest.mark.parametrize("last", ["TOTAL,,31", "Grand total:,,", ",Sum,30", ",,30"])
def test_a_row_of_totals_is_left_out_under_its_own_number(last):
    with pytest.warns(TwinWarning, match="row 6 holds totals"):
        table = read(f"Field,Planted,Tons\nTotal 1,2027-05-03,10\nTotal,2027-05-04,20\n\n\n{last}")
    assert table.number("harvest_quantity").tolist() == [10, 20]


def test_a_variety_may_be_called_total():
    assert len(read("variety,tons\nGold,10\nTotal,12\n")) == 2


def test_too_many_lots_are_refused_before_they_are_split(monkeypatch):
    monkeypatch.setattr(size_limits, "LOTS", 3)
    assert len(read("Fields\nlot,tons\n" + "A,1\n,\n" * 3, "lots")) == 3
    monkeypatch.setattr(grid, "garbage_collection_paused", None)
    with pytest.raises(InputError, match="has 4 lots, over the limit of 3"):
        read("lot,tons\n" + "A,1\n" * 4, "lots")


def test_comments_are_no_header():
    with pytest.raises(InputError, match="has no header: row 4"):
        read("# As exported.\n# field\n\n1,2027-04-19,PEA\n")


def test_local_midnight_written_in_utc():
    with pytest.warns(TwinWarning, match="next day"):
        assert read("Planted\n2027-05-02T22:00:00Z").date("planting_date").tolist() == [MAY_3]
    for stamp in ("2027-05-03T00:00:00Z", "2027-05-03T15:42:10Z", "2027-05-03T22:00:00+02:00"):
        assert read(f"Planted\n{stamp}").date("planting_date").tolist() == [MAY_3]


def test_a_column_that_is_meant_to_go_unused():
    text = "lot,pH,Tons\nA,6.5,3\n"
    table = read(text)
    table.text("lot"), table.number("harvest_quantity")
    assert [(d.matters, "tables.ignore" in d.text) for d in table.remarks()] == [(True, True)]
    table = read(text, tables={"ignore": ["ph", "Tons"]})
    table.text("lot")
    assert not table.remarks() and "harvest_quantity" not in table
