"""Directions, units and in-sample labels, on made-up cases."""

import pandas as pd
import pytest

import twin
from tests.helpers import SCENARIOS, farm, lots, original, steady, with_days
from twin.chain.metrics import FIGURES, figure_names
from twin.runs.wording import format_amount, in_sample_notes


def test_every_figure_is_declared():
    for folder in SCENARIOS.iterdir():
        assert set(figure_names(twin.load_case(folder), True)) <= set(FIGURES)


@pytest.mark.parametrize(
    ("figure", "verdict"), [("grown", "worse"), ("waste", "better"), ("stock", "lower")]
)
def test_less_is_not_always_better(figure, verdict):
    case = farm(lots([0]), steady(2001, 2005))
    plans = dict.fromkeys("ab", original(case))
    results = twin.simulate(case, plans, twin.replay(case), stories=False)
    results[figure] = results["cost"] * 0 + results["plan"].copy(data=[5, 3])
    results.attrs["figures"] = figure
    assert twin.differences(results, figure)["verdict"].item() == verdict


def test_amounts_have_their_own_units():
    said = [format_amount(2, name, {"currency": "EUR", "unit": "t"}) for name in ("cost", "waste")]
    assert [*said, format_amount(1, "idle_days", {})] == ["2 EUR", "2 t", "1 day"]


def test_a_limit_on_waste_names_what_else_is_lost():
    site = {"weather": steady(), "daily_capacity": 100}
    case = farm(lots([0], quantity=800), sites={"a": site}, harvest={"max_hold_days": 1})
    vary = {"sites.a.daily_capacity": [100, 400]}  # two days of cutting take 200, or all 800
    assert "75% bypassed" in str(twin.sweep(case, None, vary, limit="waste>5%", workers=1))
    (crossing,) = twin.sweep(case, None, vary, limit="lost>25%", workers=1).crossings
    assert crossing["at"] == pytest.approx([300])


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    sown = pd.to_datetime([f"{year}-05-0{day}" for year in (2001, 2002, 2003) for day in (1, 5)])
    records = pd.DataFrame({"lot": range(6), "variety": "gold", "planting_date": sown})
    records["harvest_date"] = sown + pd.to_timedelta([20, 21] * 3, "D")
    twin.report(twin.fit(records, steady(), test=2003), folder := tmp_path_factory.mktemp("fit"))
    return folder


def test_the_years_of_a_fit_are_in_sample(fit):
    case = farm(lots([0], None, variety="gold"), fit=fit)
    results = twin.stress(case, stories=False)
    assert results["in_sample"].values.tolist() == [[1, 1, 0]]
    assert "fitted (2001-2002)" in in_sample_notes(results)[0]


def test_check_tells_the_case_from_the_fit(fit):
    case = farm(lots([0], 333, variety="gold"), fit=fit, field={"heat_need_error": 0.4})
    found = twin.check(case)
    assert "40.0%" not in str(found.understood["fit"])
    assert "heat_need_error of 0.4 is used" in " ".join(found.problems)
    with pytest.warns(twin.TwinWarning, match="own required_gdus are used for gold"):
        twin.stress(case, stories=False)


def test_check_says_when_frost_is_the_killer():
    case = farm(lots([0, 20]), with_days("tmin_c", -3, 4), field={"frost_c": 0})
    (said,) = [text for text in twin.check(case).problems if "L0" in text]
    assert "killed by frost" in said
    assert "L1" not in said
