"""The app's screens and guards, without a browser."""

import io
import json
import re

import openpyxl
import pandas as pd
import pytest
from pytest import approx

import twin
from tests.helpers import SCENARIOS

HOME = "http://localhost:8000"
FIELDS = """\
Field,Plant,Sown,Days to maturity,Tons,Miles N,Miles S,Notes
<b>A</b>,North,2027-05-03,70,100,10,20,=1+1
B,South,soon,70,50,,5,
C,North,2027-05-05,seventy,80,4,,
"""


def key(*parts):
    return json.dumps(parts)


def typed(app, changes):
    data = {key(*k): v for k, v in changes.items()} | {f"was {key(*k)}": "?" for k in changes}
    return app.post("/operation", "/operation", **data)


def uploaded(app, fields=None, name="fields.csv"):
    weather = (SCENARIOS / "grower/weather.csv").read_bytes()
    files = {
        "fields": (io.BytesIO(FIELDS.encode() if fields is None else fields), name),
        "weather": (io.BytesIO(weather), "weather.csv"),
    }
    return app.post("/start/upload", **files)


def faulty_cells(page):
    return re.findall(r'name="(cell-\d+-\d+)"[^>]*aria-invalid', page.text)


def figure(app):
    return float(re.search(r'id="figure" data-value="(\S+)"', app.get("/board/figures").text)[1])


def test_faults_are_mended_on_their_cells_and_distances_become_hauls(open_app):
    app = open_app()
    page = uploaded(app)
    assert faulty_cells(page) == ["cell-2-2", "cell-3-3"]
    assert "<b>A" not in page.text
    app.post("/start/match", "/start", make="", **{"cell-2-2": "2027-05-04", "cell-3-3": "71"})
    assert (app.folder / "originals/fields.csv").read_text() == FIELDS
    assert twin.load_case(app.folder).lots["days_to_maturity"].tolist() == [70, 70, 71]
    app.post(
        "/operation/hauls",
        "/operation",
        rate="0.5",
        **{"to North": "Miles N", "to South": "Miles S"},
    )
    assert twin.load_case(app.folder).routes.values.tolist() == [
        [0, 0, 5],
        [0, 1, 10],
        [1, 1, 2.5],
        [2, 0, 2],
    ]
    for screen in ("board", "board/figures", "tables", "compare", "morning"):
        assert (page := app.get(f"/{screen}")).status_code == 200
        assert "<b>A" not in page.text


def test_a_column_can_be_given_another_meaning(open_app):
    app = open_app()
    uploaded(app, b"Field,Sown,Days,Tons,Other\nA,2027-05-03,70,100,7\n")
    means = ["lot", "planting_date", "days_to_maturity", "", "harvest_quantity"]
    app.post(
        "/start/match",
        "/start",
        make="",
        **{f"means-{i}": meaning for i, meaning in enumerate(means)},
    )
    assert twin.load_case(app.folder).lots["harvest_quantity"].tolist() == [7]


def test_a_workbook_s_copy_keeps_its_other_sheets_and_merged_cells(open_app):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in (
        ["Field", "Farm", "Sown", "Variety", "Acres"],
        ["A", "Hill", "2027-05-03", "x", "ten"],
        ["B", None, "2027-05-04", "x", 5],
    ):
        book.active.append(row)
    book.active.merge_cells("B2:B3")
    for row in (["Variety", "Days to maturity", "Yield"], ["x", 70, 3]):
        (book["Varieties"] if "Varieties" in book else book.create_sheet("Varieties")).append(row)
    book.save(content)
    app = open_app()
    assert faulty_cells(uploaded(app, content.getvalue(), "../../list.xlsx")) == ["cell-1-4"]
    app.post("/start/match", "/start", make="", **{"cell-1-4": "10"})
    lots = twin.load_case(app.folder).lots
    assert (lots["farm"].tolist(), lots["harvest_quantity"].tolist()) == (["Hill"] * 2, [30, 15])
    app.post("/tables", "/tables?table=varieties", table="varieties", **{"cell-1-2": "4"})
    assert twin.load_case(app.folder).lots["harvest_quantity"].tolist() == [40, 20]
    assert (app.folder / "originals/list.xlsx").read_bytes() == content.getvalue()


def test_forms_keep_comments_and_refuse_what_would_not_load(open_app):
    app = open_app("freezer")
    before = (file := app.folder / "case.toml").read_text()
    assert "lots_per_day is 0" in typed(app, {("field", "lots_per_day"): "0"}).said
    assert "write a number" in typed(app, {("costs", "waste"): "1,5"}).said
    assert file.read_text() == before
    closed = "Sun, 2027-07-04, 2027-07-19 to 2027-07-20"
    typed(
        app,
        {
            ("harvest", "rate", "peas"): "90",
            ("sites", "north", "closed"): closed,
            ("field", "max_rain_mm"): "",
        },
    )
    spec = twin.load_case(app.folder).spec
    assert (spec.harvest.rate, spec.field.max_rain_mm) == ({"peas": 90, "corn": 270}, None)
    assert list(map(str, spec.sites["north"].closed))[:2] == ["sunday", "2027-07-04"]
    assert re.findall("#.*", file.read_text()) == re.findall("#.*", before)


def test_a_table_is_edited_in_a_copy(open_app):
    app = open_app("freezer")
    before = (app.folder / "fields.csv").read_bytes()
    page = app.post("/tables", "/tables", table="lots", **{"cell-90-3": "wide"})
    assert faulty_cells(page) == ["cell-90-3"]
    assert app.get("/board").status_code == 400
    app.post("/tables", "/tables", table="lots", **{"cell-90-3": "12"})
    assert twin.load_case(app.folder).lots["area"][89] == 12
    assert (app.folder / "fields.csv").read_bytes() == before


def test_a_move_gives_the_command_s_figures_and_can_be_undone(open_app):
    app = open_app("freezer")
    first = figure(app)
    page = app.post(
        "/board/move", "/board", lot="P01", date="2027-04-11", variety="pea-early", pinned="on"
    )
    assert "the days with no planting: P01" in page.said
    results = twin.stress(
        twin.load_case(app.folder), app.folder / "plan.csv", members=200, engine="compiled"
    )
    assert first != figure(app) == approx(twin.robustness(results)["mean"].item())
    stock = (
        539
        - pd.read_csv(app.folder / "fields.csv").query("variety == 'pea-first'")["area"][1:].sum()
    )
    assert (
        f"pea-first <b>{stock:.0f}</b>" in page.text or f"pea-first <b>{stock:.3g}</b>" in page.text
    )
    app.post("/board/undo", "/board")
    assert figure(app) == first


@pytest.mark.parametrize(
    ("page", "path", "file", "data"),
    [
        ("/board", "/board/move", "plan.csv", {"lot": "P02", "date": "2027-04-09"}),
        ("/operation", "/operation", "case.toml", {key("costs", "waste"): "1"}),
        ("/tables", "/tables", "fields.csv", {"table": "lots", "cell-1-3": "1"}),
    ],
)
def test_a_change_from_elsewhere_is_not_overwritten(open_app, page, path, file, data):
    app = open_app("freezer")
    app.post("/board/move", "/board", lot="P01", date="2027-04-08")
    seen = app.version(page)
    (app.folder / file).write_text(theirs := (app.folder / file).read_text() + "\n")
    response = app.post(path, version=seen, **data)
    assert (response.status_code, (app.folder / file).read_text()) == (409, theirs)
    assert "Another tab or program" in response.said


def test_an_option_is_checked_and_saved(open_app):
    app = open_app("freezer")
    option = {"name": "larger", "key": key("sites", "north", "daily_capacity", "corn"), "cost": "5"}
    assert app.post("/compare/option", "/compare", value="-1", **option).status_code == 400
    app.post("/compare/option", "/compare", value="800", **option)
    app.post("/compare/option", "/compare", remove="a Sunday shift")
    options = app.workspace.read_keys("options.toml")
    assert options["larger"] == {
        "sites.north.daily_capacity": {"peas": 240, "corn": 800},
        "costs.fixed": 5,
    }
    assert len(options) == 3


def test_a_typed_day_joins_the_season_s_weather(open_app):
    app = open_app("freezer")
    file = io.BytesIO(b"date,tmin_c,tmax_c,rain_mm\n2027-04-05,1,11,0\n2027-04-06,2,12,3\n")
    app.post("/morning/weather", station="river", file=(file, "april.csv"))
    assert (
        "swap them"
        in app.post(
            "/morning/weather", station="river", date="2027-04-07", low="68", high="50"
        ).said
    )
    assert (
        app.post(
            "/morning/weather", station="river", date="2027-04-07", low="50", high="680"
        ).status_code
        == 400
    )
    app.post("/morning/weather", station="river", date="2027-04-07", low="50", high="68")
    days = twin.read_weather(app.folder / "season/river.csv").days
    assert days[["tmin", "tmax", "rain"]].values.tolist() == [[1, 11, 0], [2, 12, 3], [10, 20, 0]]


def test_strangers_are_refused(open_app):
    app = open_app("freezer")
    stranger = app.app.test_client()
    for path in ("/", "/?token=wrong", "/board", "/files/fields.csv", "/static/app.js", "/job"):
        assert stranger.get(path, base_url=HOME).status_code == 403
    assert stranger.get("/?token=secret", base_url="http://rebound.example:8000").status_code == 403
    for headers in (
        {"Origin": "http://localhost:8001"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "same-site"},
    ):
        assert app.client.post("/board/reset", base_url=HOME, headers=headers).status_code == 403
    assert not (app.folder / "plan.csv").exists()
    assert "HttpOnly" in stranger.get("/?token=secret", base_url=HOME).headers["Set-Cookie"]


def test_it_stays_inside_its_folder(open_app, tmp_path):
    app = open_app("freezer")
    (outside := tmp_path / "outside.csv").write_bytes((app.folder / "fields.csv").read_bytes())
    (app.folder / "link.csv").symlink_to(outside)
    (app.folder / "page.html").write_text("<script></script>")
    for name in ("../outside.csv", "..%2foutside.csv", "link.csv", "page.html", "case.toml"):
        assert app.get(f"/files/{name}").status_code == 404
    assert app.get("/files/fields.csv").status_code == 200
    keys = (app.folder / "case.toml").read_text()
    for old, new in (
        ("fields.csv", "../outside.csv"),
        ("fields.csv", "link.csv"),
        ("hill.csv", "l*.csv"),
    ):
        (app.folder / "case.toml").write_text(keys.replace(old, new))
        assert "outside the app" in app.get("/board").text


@pytest.mark.parametrize(
    ("file", "keys", "path"),
    [
        ("policy.toml", '[rules]\nnext_lot = "rule.py:rule"', "/compare/plans"),
        ("options.toml", '[a]\n"rules.next_lot" = "rule.py:rule"', "/compare/options"),
    ],
)
def test_it_runs_no_code_from_the_folder(open_app, file, keys, path):
    app = open_app("freezer")
    (app.folder / "rule.py").write_text(f"open({str(app.folder / 'ran')!r}, 'w')")
    (app.folder / file).write_text(keys)
    app.get("/board/figures")
    assert "names a file to run" in app.post(path).said
    assert app.workspace.job is None and not (app.folder / "ran").exists()


def test_uploads_keep_to_the_limits(open_app):
    app = open_app()
    assert "is no table" in uploaded(app, name="twin.py").said
    assert "is empty" in uploaded(app, b"").said
    app.app.config["MAX_CONTENT_LENGTH"] = 1000
    assert uploaded(app).status_code == 413
    assert not list(app.folder.iterdir())


def test_a_job_outlives_the_page_and_can_be_cancelled(open_app):
    app = open_app("freezer")
    app.post("/board/improve", "/board", most="5")
    assert 'data-state="running"' in app.get("/morning").text
    assert "is not done yet" in app.post("/board/sheets").said
    assert "was cancelled" in app.post("/job").said
    assert not (app.folder / "proposal.csv").exists()
