"""The sheets for the crew and the growers."""

import re
from html import unescape

import icalendar
import openpyxl
import pandas as pd
import pytest

import twin
from tests.helpers import HOSTILE, SCENARIOS, SUNDAY, farm, lots, original, steady
from twin.case.handover import Handover
from twin.errors import collected_warnings
from twin.reporting.folder import write_plan
from twin.reporting.handover import with_lot_forecasts
from twin.reporting.sheets import sheet_files


def rows(page):
    found = re.findall(r"<tr.*?</tr>", page.decode())
    return [[unescape(c).strip() for c in re.findall(r"<t[dh]\b[^>]*>(.*?)</t", r)] for r in found]


def sheets(case, plan=None):
    plan = plan or twin.plan(case, "original")
    return sheet_files(plan, with_lot_forecasts(plan, Handover(case)))


@pytest.fixture
def case():
    """At 10 GDU a day, each lot is ripe on its tenth day."""
    table = lots([1, 8, 2], quantity=[10, 20, 30], area=[1.5, 2, 3], farm=["Ann", "Bo", "Ann"])
    return farm(table, crops={}, unit="t", currency="USD", market={"spot_price": 777})


def test_the_crew_has_each_task_by_week_and_no_money(case):
    files = sheets(case)
    assert rows(files["crew.html"])[:7] == [
        ["Plant", "Field", "Grower", "Area", "Planted"],
        ["Week of Sun 2 May 2027"],
        ["Mon 3 May 2027", "L0", "Ann", "1.5", ""],
        ["Tue 4 May 2027", "L2", "Ann", "3", ""],
        ["Week of Sun 9 May 2027"],
        ["Mon 10 May 2027", "L1", "Bo", "2", ""],
        ["Harvest, about", "Likely range", "Field", "Grower", "Area", "Expected (t)", "Harvested"],
    ]
    assert not re.search(rb"USD|777|profit|cost|price|<script|https?:", b"".join(files.values()))


def test_a_grower_sees_only_their_own_fields(case):
    files = sheets(case)
    assert list(files) == ["crew.html", "grower-Ann.html", "grower-Bo.html", "growers.html"]
    assert rows(files["grower-Bo.html"])[1:] == [
        ["L1", "2", "Mon 10 May 2027", "Wed 19 May 2027", "19 May to 19 May", "20"]
    ]
    assert b"Ann" not in files["grower-Bo.html"]
    assert files["growers.html"].count(b"<section>") == 2


def test_names_stay_text_and_make_safe_file_names():
    farms = [HOSTILE, "../up", "a/b", "A_B", "x" * 300]
    files = sheets(farm(lots([0] * 5, farm=farms).assign(lot=farms)))
    assert len({name.lower() for name in files}) == 7
    assert all("/" not in name and len(name) < 80 for name in files)
    assert b"<img" not in b"".join(files.values())
    assert HOSTILE in [row[1] for row in rows(files["crew.html"])[2:7]]


def test_a_lot_that_is_left_out_is_named_to_its_grower_alone():
    case = farm(lots([1, 2], farm="Ann", optional="yes"), crops={})
    table = pd.DataFrame({"lot": ["L0", "L1"], "planting_date": [SUNDAY + 1, None]})
    files = sheets(case, twin.load_plan(case, table))
    assert rows(files["grower-Ann.html"])[2][:3] == ["L1", "Do not plant", "None expected"]
    assert b"L1" not in files["crew.html"]


def test_an_update_lists_only_what_is_left_to_do(case, tmp_path):
    done = pd.DataFrame({"lot": ["L0", "L2"], "planted": [SUNDAY + 1, SUNDAY + 3]})
    seen = steady(2027, 2027)[:126]
    study = twin.update(
        case, twin.plan(case, "original"), "2027-05-06", seen, actuals=done, members=30
    )
    twin.report(study, tmp_path)
    crew = rows((tmp_path / "crew.html").read_bytes())
    assert [row[1] for row in crew[:4] if len(row) > 1] == ["Field", "L1", "Likely range"]
    ann = rows((tmp_path / "grower-Ann.html").read_bytes())
    assert ann[2][:4] == ["L2", "3", "Planted Wed 5 May 2027", "Fri 14 May 2027"]


def test_the_command_writes_them_and_clears_those_of_a_grower_who_has_left(cli, tmp_path):
    twin.init("grower", "case")
    fields = pd.read_csv("case/fields.csv")
    for name in ("Ann", "Bo"):
        fields.assign(farm=name).to_csv("case/fields.csv", index=False)
        done = cli("plan", "case", "original", "--out", "may.csv")
        assert "Sheets to print: may-report" in done.out
    assert [path.name for path in (tmp_path / "may-report").glob("grower*")] == ["grower-Bo.html"]


def test_no_plan_is_written_if_its_folder_cannot_be(cli, tmp_path):
    (tmp_path / "may-report").write_text("mine")
    done = cli("plan", SCENARIOS / "grower", "original", "--out", "may.csv")
    assert "may-report is a file" in done.err
    assert not (tmp_path / "may.csv").exists()


def second_crops():
    """L0 is cut on day 9, which is 11 May, so those that follow it are sown on the 12th."""
    table = lots([0, 3, 4], window=20, farm=["Ann", "Ann", "Bo"], after=["", "L0", "L0"])
    return farm(table)


WORDS = "Not before 5 May, and only once L0 is cleared. Expect 12 May (in 8 seasons of 10, 12 May"


def test_a_second_crops_date_means_not_before(tmp_path):
    plan = twin.plan(case := second_crops(), "original")
    files = sheets(case)
    ann = rows(files["grower-Ann.html"])[2]
    assert (ann[1], ann[2]) == ("Not before Wed 5 May 2027", "Fri 21 May 2027")
    assert ann[-1].startswith(WORDS)
    assert WORDS.encode() in files["crew.html"]
    assert b"L0" not in files["grower-Bo.html"]
    plan.save(tmp_path / "plan.ics")
    events = icalendar.Calendar.from_ical((tmp_path / "plan.ics").read_bytes()).walk("VEVENT")
    assert (events[1]["summary"], events[1]["dtstart"].dt.day) == (
        "Plant L1, not before this day",
        5,
    )
    assert events[1]["description"].startswith(WORDS)
    plan.save(file := tmp_path / "plan.xlsx")
    sheet = pd.read_excel(file, engine="openpyxl")
    assert sheet["date_means"].isna().tolist() == [True, False, False]
    assert sheet["date_means"][1].startswith(WORDS)
    with collected_warnings() as said:
        assert twin.load_plan(case, file).table.equals(plan.table)
    assert not said


def test_in_season_a_second_crop_that_waits_is_due_no_sooner_than_tomorrow(tmp_path):
    plan = twin.plan(case := second_crops(), "original")
    plan.save(file := tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(file)
    planted = [cell.value for cell in book["Plan"][1]].index("planted")
    book["Plan"][2][planted].value = "2027-05-02"
    book.save(file)
    seen = steady(2027, 2027)[:127]
    with collected_warnings() as said:
        study = twin.update(case, file, "2027-05-07", seen, actuals=file, members=30)
    assert not [text for text in said if "date_means" in text]
    ann = rows(sheet_files(study.plan, study.handover)["grower-Ann.html"])[2]
    assert ann[-1].startswith(WORDS.replace("5 May", "8 May"))


def test_a_record_too_short_to_sample_still_gives_the_plantings(tmp_path):
    case = farm(lots([1], farm="Ann"), steady(2001, 2001)[:150])
    with pytest.warns(twin.TwinWarning, match="the sheets give no expected harvests"):
        write_plan(twin.load_plan(case, original(case)), Handover(case), tmp_path / "plan.csv")
    page = (tmp_path / "plan-report/grower-Ann.html").read_bytes()
    assert rows(page) == [["Field", "Plant"], ["L0", "Mon 3 May 2027"]]
