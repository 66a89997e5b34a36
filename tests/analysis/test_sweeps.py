import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import twin
from tests.helpers import SCENARIOS, farm, lots, original, random_farm, steady
from twin.errors import collected_warnings


def test_a_sweep_finds_where_a_limit_is_crossed():
    case = farm(lots([0], quantity=100))
    study = twin.sweep(
        case,
        original(case),
        {"sites.a.capacity": [100, 90, 80], "costs.waste": [1, 2]},
        limit="waste>15%",
    )
    assert study.table["cost"].tolist() == [5, 5, 15, 25, 25, 45]
    assert [crossing["at"] for crossing in study.crossings] == [[pytest.approx(85)]] * 2
    assert "With costs.waste = 2, waste passes 15% at sites.a.capacity = 85." in str(study)


def test_a_sweep_of_the_weather_with_and_without_planning_again():
    case = farm(lots([0], 1200, window=1).assign(early_planting_date="2027-03-01"))
    vary = {"weather.warmer": [-2, 0]}
    fixed = twin.sweep(case, None, vary, limit="unripe>50%")
    assert str(fixed) == "Unripe passes 50% at 1 °C colder."
    assert twin.sweep(case, None, vary, policy="deterministic", replan=True).table[
        "unripe"
    ].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("vary", "limit", "message"),
    [
        ({"weather.wormer": [1]}, None, "did you mean 'warmer'"),
        ({"rules.hold": [1]}, None, "unknown key rules.hold"),
        ({"costs.waste": [1]}, "profit<0", "no figure"),
    ],
)
def test_a_bad_sweep_stops_before_anything_runs(vary, limit, message):
    ran = []
    with pytest.raises(twin.InputError, match=message):
        twin.sweep(
            farm(lots([0])),
            None,
            vary,
            limit=limit,
            workers=twin.Workers(progress=lambda *step: ran.append(step)),
        )
    assert not ran


def test_a_limit_in_per_cent_needs_a_share():
    case, vary = farm(lots([0], quantity=0)), {"costs.waste": [1, 2]}
    assert "at no value" in str(twin.sweep(case, None, vary, limit="waste>5%"))
    with pytest.raises(twin.InputError, match="cost is not a share"):
        twin.sweep(case, None, vary, limit="cost>5%")


def test_a_sweep_takes_several_plans_and_outlives_a_point_that_fails(tmp_path):
    case = farm(lots([0, 0], quantity=60, window=7))
    apart = original(case).assign(planting_date=["2027-05-02", "2027-05-09"])
    vary = {"crop.base": [10, 12, 28], "crop.cap": [30, 26]}
    study = twin.sweep(case, {"together": original(case), "apart": apart}, vary, limit="waste>1")
    first = study.table.iloc[:2]
    assert (first["plan"].tolist(), first["waste"].tolist()) == (["together", "apart"], [20, 0])
    assert study.table["error"].str.contains("must be above base").tolist() == [0] * 10 + [1] * 2
    assert "1 of 6 points failed" in str(study)
    assert "apart" in twin.report(study, tmp_path).read_text()


def test_the_answer_repeats_only_the_notes_on_seen_weather_and_failed_points():
    case = random_farm(0, count=6)
    plan = twin.plan(case, "deterministic", train="2001-2008", workers=1)
    vary = {"crop.base": [10, 28], "crop.cap": [30, 26]}
    study = twin.sweep(case, plan, vary, test="2007-2009", workers=1)
    in_sample, failures, engines = study.notes
    assert in_sample.startswith("In-sample") and failures.startswith("1 of 4 points failed")
    assert str(study).endswith(f"{in_sample} {failures}")
    assert engines not in str(study)


def test_options_are_net_of_their_costs(tmp_path):
    case = farm(lots([0], quantity=150), market={"spot_price": 2})
    (file := tmp_path / "options.toml").write_text(
        """
        ["a larger plant"]
        "sites.a.capacity" = 140
        costs.fixed = 30
        ["less land"]
        area_factor = 0.6
        """
    )
    study = twin.sweep(case, options=file)
    assert study.table["option"].tolist() == ["as it is", "a larger plant", "less land"]
    assert study.table["gain"].tolist() == approx([0, 40 * (2 + 1) - 30, 50 - 10 * 2])
    assert study.table["extra_fixed_cost"].tolist() == [0, 30, 0]
    assert '"a larger plant" gains 90' in str(study)
    assert "No cost is given for less land; add one, such as costs.fixed." in study.notes
    twin.report(study, tmp_path / "out")
    assert len(pd.read_csv(tmp_path / "out/sweep.csv")) == 3


def test_an_option_s_interval_is_paired():
    case, change = random_farm(0), {"sites.a.capacity": 200}
    row = twin.sweep(case, options={"more": change}).table.iloc[1]
    costs = [twin.stress(own)["cost"].values.ravel() for own in (case, case.with_changes(change))]
    assert (row["low"], row["high"]) == approx(stats.ttest_rel(*costs).confidence_interval())


def test_each_option_gets_its_own_best_plan(tmp_path):
    """A week costs 5. Two lots of 60 need two weeks of 100, but only one of 120."""
    case = farm(lots([0, 0], quantity=60, window=7))
    options = {"larger": {"sites.a.capacity": 120, "costs.fixed": 2}}
    assert twin.sweep(case, options=options).table["gain"][1] == 20 - 2
    study = twin.sweep(case, options=options, replan=True)
    assert study.table["cost"].tolist() == [10, 5 + 2]
    twin.report(study, tmp_path)
    again = twin.stress(case.with_changes(options["larger"]), tmp_path / "plan-larger.csv")
    assert float(again["cost"].mean()) == 7


def test_an_option_may_have_other_lots():
    study = twin.sweep(farm(lots([0])), options={"two": {"lots": lots([0, 30])}})
    assert study.table["grown"].tolist() == [10, 20]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"a": {"costs.wast": 1}}, "option \"a\": .*did you mean 'waste'"),
        ({"a": {"planner.sweeps": 1}}, "planner"),
        ({"costs.waste": 1}, "in no option"),
        ({"a": {}}, "no option changes anything"),
        ([1], "no option changes anything"),
        ({"a": {"market.spot_price": 1}}, "judged by profit"),
        ({"as it is": {"costs.waste": 2}}, "choose another"),
    ],
)
def test_a_faulty_option_is_named(options, message):
    with pytest.raises(twin.InputError, match=message):
        twin.sweep(farm(lots([0])), options=options)


@pytest.mark.slow
def test_the_area_factor_equals_larger_lots_and_more_seed():
    case = twin.load_case(SCENARIOS / "processor")
    fields, varieties = (
        pd.read_csv(case.folder / f) for f in (case.spec.lots, case.spec.varieties)
    )
    by_hand = {
        "lots": fields.assign(area=1.3 * fields["area"]),
        "varieties": varieties.assign(max_area=1.3 * varieties["max_area"]),
    }
    scaled, larger = (
        twin.stress(case.with_changes(own), test="2015-2016", engine="compiled")
        for own in ({"area_factor": 1.3}, by_hand)
    )
    for name in ("profit", "grown", "lot_quantity", "planted_quantity"):
        np.testing.assert_allclose(scaled[name], larger[name])
    assert scaled.attrs["broken_limits"] == larger.attrs["broken_limits"]


@pytest.mark.parametrize("values", [2, "never"])
def test_one_value_in_place_of_a_list_is_refused(values):
    with pytest.raises(twin.InputError, match="give a list of values"):
        twin.sweep(farm(lots([0])), vary={"rules.rent": values})


@pytest.mark.parametrize(
    ("key", "values"), [("sites.a.capacity", [None, 50]), ("field.shared", [False, True])]
)
def test_a_limit_is_never_crossed_between_values_that_are_no_numbers(key, values):
    table = lots([0, 0], quantity=60, site=["a", "b"], station="x")
    keys = {"sites": {"a": {}, "b": {}}, "stations": {"x": {"weather": steady()}}}
    case = farm(table, field={"lots_per_day": 1, "late_days": 0}, **keys)
    study = twin.sweep(case, vary={key: values}, limit="lost>5", workers=1)
    assert study.table[key].tolist() == values
    assert study.crossings[0]["at"] == values[1:]


def test_a_key_that_acts_at_some_points_is_not_called_idle():
    vary = {"harvest.max_hold_days": [0, 7], "store.overflow_price": [1, 2]}
    with collected_warnings() as said:
        study = twin.sweep(farm(lots([0], quantity=150)), vary=vary, workers=1)
    assert study.table["waste"].tolist() == [50, 50, 0, 0]
    assert [text.split()[0] for text in said if "no effect" in text] == ["store.overflow_price"]
