"""What release 84c81a0 stored keeps working.

That release wrote the made-up fixtures. Its pages, of several megabytes each, are left out.
"""

import json

import pandas as pd
import pytest
import xarray as xr

import twin
from tests.helpers import ROOT

STORED = ROOT / "tests/fixtures/v1-84c81a0"


@pytest.fixture(scope="module")
def case():
    return twin.load_case(STORED / "operation")


def test_the_stored_case_gives_the_stored_results(case):
    stored = twin.load_results(STORED / "results")
    plan = stored["planting_date"].sel(plan="later", drop=True).to_dataframe().reset_index()
    results = twin.simulate(case, {"later": plan}, twin.replay(case), stories=False)
    figures = stored.attrs["figures"].split()
    xr.testing.assert_allclose(results[figures], stored[figures])


def test_stored_results_keep_their_changes_and_their_costs_of_limits(tmp_path):
    twin.report(twin.load_results(STORED / "results"), tmp_path)
    for name in ("changes.csv", "limit-costs.csv", "harvest-by-quality.csv"):
        stored = pd.read_csv(STORED / "results" / name)
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name)[list(stored)], stored)


def test_the_next_update_carries_on_from_partial_cuts(case):
    """A was 40% cut on 2 June and 80% on the next day, when B was begun."""
    observed = dict.fromkeys(("river", "hill"), STORED / "observed.csv")
    before = STORED / "second-update"
    update = twin.update(
        case, STORED / "second.csv", "2027-06-03", observed, previous=before, members=30
    )

    facts = update.facts.set_index("lot")
    assert facts.loc["A", "cut_log"] == "2027-06-02 0.4; 2027-06-03 0.8"
    assert facts.loc["B", ["cut_share", "reading"]].tolist() == [0.2, 96]
    assert update.lots.set_index("lot").loc[["A", "B"], "status"].tolist() == ["being cut"] * 2


def test_the_stored_update_can_be_reviewed(case):
    review = twin.review(case, STORED / "second-update")
    stored = json.loads((STORED / "review/summary.json").read_text("utf-8"))
    assert review.summary()["answer"] == stored["answer"]


def test_the_stored_case_for_next_year_runs():
    next_year = twin.load_case(STORED / "review/next-year")
    assert set(next_year.lots["original_planting_date"].dt.year) == {2028}
    assert twin.stress(next_year, stories=False)["harvested"].mean() > 0
