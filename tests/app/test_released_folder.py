"""The app opens a folder that release 84c81a0 left in mid-season. Its data are made up."""

import os
import shutil

import pandas as pd
import pytest

from tests.app.conftest import Browser
from tests.helpers import ROOT


@pytest.fixture
def app(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/v1-84c81a0/app", tmp_path / "app")
    for file in folder.rglob("*"):
        os.utime(file, (0, 0))  # git keeps no times, and a checkout's are in no useful order
    return Browser(folder)


def test_the_board_keeps_its_moves_its_pin_and_its_history(app):
    assert 'data-lot="D"' in app.get("/board").text

    app.post("/board/undo", "/board")
    plan = pd.read_csv(app.folder / "plan.csv", index_col="lot")
    assert plan.loc["D"].tolist() == ["2027-05-07", "quick", "yes"]
    assert plan.loc["F", "planting_date"] == "2027-05-12"  # it had been moved to 18 May


def test_the_option_is_listed_and_can_be_added_to(app):
    assert "a larger line" in app.get("/compare").text
    app.post("/compare/option", "/compare", name="a larger line", key='["area_factor"]', value="2")
    assert app.workspace.read_keys("options.toml")["a larger line"] == {
        "sites.plant.daily_capacity": {"peas": 20, "corn": 30},
        "costs.fixed": 500,
        "area_factor": 2,
    }


def test_the_morning_shows_the_stored_update(app):
    assert "As of 2027-06-02" in app.get("/morning").text


@pytest.mark.slow
def test_the_next_morning_has_all_that_was_entered(app):
    for station in ("river", "hill"):
        app.post("/morning/weather", station=station, date="2027-06-03", low="14", high="24")
    app.post("/morning/update", as_of="2027-06-03")
    app.wait()

    facts = pd.read_csv(app.folder / "updates/2027-06-03-update/facts.csv", index_col="lot")
    assert facts.loc["A", "harvest_date"] == "2027-06-02"
    assert facts.loc["A", "cut_share"] == 0.4
    assert facts.loc["B", "reading"] == 96
    assert facts.loc["C", "status"] == "lost"
    assert facts.loc["F", "planting_date"] == "2027-05-18"
