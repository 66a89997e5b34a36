import json
import shutil

import pandas as pd
import pytest
import xarray as xr

import twin
from tests.helpers import SUNDAY, farm, lots, original, unavailable, varied
from twin.reporting import folder

HOSTILE = "<img src=x onerror=alert(1)>$a^$"


@pytest.fixture(scope="module")
def results():
    table = lots([0, 1], quantity=80, window=20, site="=cmd").assign(lot=[HOSTILE, "=1+1"])
    case = farm(table, sites={"=cmd": {"weather": varied(), "capacity": 100}}, unit="<b>t</b>")
    spread = original(case).assign(planting_date=[SUNDAY, SUNDAY + 20])
    return twin.simulate(
        case, {HOSTILE: original(case), "_spread": spread}, twin.replay(case), seed=7
    )


def test_the_folder(results, tmp_path):
    twin.report(results, tmp_path)
    assert sorted(file.name for file in tmp_path.iterdir()) == [
        "members.csv",
        "report.html",
        "results.nc",
        "summary.json",
    ]
    xr.testing.assert_identical(twin.load_results(tmp_path), results)
    members = pd.read_csv(tmp_path / "members.csv")
    assert list(members)[:3] == ["plan", "member", "site"]
    assert (len(members), set(members["site"])) == (24, {"'=cmd"})
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["seed"], summary["format_version"], summary["version"]) == (
        7,
        1,
        twin.__version__,
    )
    assert summary["plans"]["_spread"]["mean"] == members["cost"][12:].mean()
    assert {"settings", "weather", "plan _spread"} <= set(summary["inputs"])


def test_a_failed_report_leaves_the_earlier_one_whole(results, tmp_path, monkeypatch):
    twin.report(results, tmp_path)
    before = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    monkeypatch.setattr(folder, "render", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        twin.report(results.isel(member=[0]), tmp_path)
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.slow
def test_the_page_in_a_browser(results, tmp_path):
    from playwright.sync_api import sync_playwright

    chromium = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if chromium is None:
        unavailable("needs Chromium on the PATH")
    address, requests, trouble = twin.report(results, tmp_path).as_uri(), [], []
    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking"]
        )
        page = browser.new_context(offline=True, viewport={"width": 400, "height": 800}).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: trouble.append(message.text))
        page.goto(address)
        assert "_spread has the lowest mean cost" in page.inner_text("#answer")
        assert HOSTILE in page.inner_text("#answer")
        assert page.locator("img, script, b").count() == 0
        assert page.locator("h2").all_inner_texts()[:4] == [
            "Weekly harvest against capacity",
            "Cost by plan and year",
            "The spread of cost",
            "The planting calendar",
        ]
        assert all(
            figure.bounding_box()["height"] > 60 for figure in page.locator("figure > svg").all()
        )
        assert page.locator("td[style]").count() == 24
        assert page.evaluate("document.documentElement.scrollWidth") <= 400
        browser.close()
    assert (requests, trouble) == ([address], [])
