"""Reports and checks of cases with curves and hauls, against figures worked out by hand."""

import pandas as pd
import pytest

import twin
from tests.helpers import farm, lots, original, steady, varied
from twin.case.handover import Handover
from twin.reporting.contents import contents_of
from twin.reporting.handover import with_lot_forecasts
from twin.reporting.sheets import sheet_files
from twin.runs.causes import risky_lots

# Steady weather gives 10 GDU a day, so a lot has five days on this curve.
CURVE = {
    "heat_past_ripe": [-5, 45],
    "yield_share": 1,
    "price_share": [1, 0.5],
    "reading": [90, 140],
}
HAULS = {"farm": ["A", "A", "B"], "site": ["near", "far", "near"], "cost": [1, 3, 2]}


def two_plants(table=None, near=10, far=40, record=None, curve=CURVE, **keys):
    table = lots([0], quantity=100, farm="A") if table is None else table
    hauls = pd.DataFrame(HAULS)
    return farm(
        table,
        stations={"here": {"weather": steady() if record is None else record}},
        sites={"near": {"daily_capacity": near}, "far": {"daily_capacity": far}},
        hauls=hauls[hauls["farm"].isin(table["farm"])],
        quality=pd.DataFrame(curve),
        market={"spot_price": 10},
        **keys,
    )


def rows(table):
    return [[cell.text for cell in row] for row in table.rows]


def section(results, title):
    return next(part for part in contents_of(results).sections if part.title.startswith(title))


def test_the_tables_of_a_lot_that_fills_both_plants_for_two_days(tmp_path):
    twin.report(twin.stress(two_plants(), workers=1), tmp_path)
    hauled = pd.read_csv(tmp_path / "hauled.csv")
    assert hauled[["farm", "site", "hauled", "haul_cost"]].values.tolist() == [
        ["A", "near", 20, 20],
        ["A", "far", 80, 240],
    ]
    bands = pd.read_csv(tmp_path / "harvest-by-quality.csv").query("mean_harvest > 0")
    assert bands[["reading_from", "reading_to", "mean_harvest"]].values.tolist() == [
        [95, 100, 50],
        [105, 110, 50],
    ]
    lot = pd.read_csv(tmp_path / "expected-harvests.csv").iloc[0]
    assert (lot["site"], lot["site_share"]) == ("far", 0.8)

    results = twin.load_results(tmp_path)
    assert rows(section(results, "The haul").views[0].table) == [
        ["A", "far", "80", "3", "240", "160"],
        ["A", "near", "20", "1", "20", "0"],
    ]
    by_site = rows(section(results, "Daily intake").tables[0])
    assert [row[1:3] for row in by_site] == [["near", "20"], ["far", "80"]]
    assert twin.plot(results, "quality").layout.xaxis.ticktext[::10] == ("90", "140")


def test_a_curve_without_readings_is_shown_by_heat_and_a_crop_without_one_is_left_out():
    curve = {name: CURVE[name] for name in list(CURVE)[:3]} | {"crop": "peas"}
    table = lots([0, 30], quantity=[100, 7], farm="A", crop=["peas", "beans"])
    results = twin.stress(two_plants(table, curve=curve), workers=1)
    part = section(results, "Crop by quality")
    assert [chart.name for chart in part.charts] == ["quality/peas"]
    assert part.charts[0].draw()["layout"]["xaxis"]["title"]["text"] == "GDU past ripe"
    assert [row[1:3] for row in rows(part.tables[0])] == [["peas", "100"]]


def test_a_lot_at_risk_is_named_with_the_site_that_takes_most():
    results = twin.stress(two_plants(lots([0], quantity=300, farm="A")), workers=1)
    assert risky_lots(results, "original")[["site", "mean_loss"]].values.tolist() == [["far", 50]]


def test_hauls_say_that_they_cover_the_whole_run_when_members_are_selected():
    results = twin.stress(two_plants(), workers=1)
    assert "selected" not in section(results, "The haul").views[0].title
    assert "all 3 seasons" in section(results.isel(member=[0]), "The haul").views[0].title


def test_cross_validated_hauls_cover_all_years():
    case = two_plants(lots([0], quantity=400, farm="A"), record=varied(2001, 2008))
    folded, whole = twin.compare(case, ["original"], workers=1), twin.stress(case, workers=1)
    assert folded["hauled"].values == pytest.approx(whole["hauled"].values)


def test_sheets_name_every_site_that_may_take_a_lot():
    case = two_plants(lots([0, 20], quantity=[100, 5], farm=["A", "B"]), record=varied())

    plan = twin.plan(case, "original", members=4, workers=1)
    files = sheet_files(plan, with_lot_forecasts(plan, Handover(case)))
    assert "far (or near)" in files["grower-A.html"].decode()
    assert "far" not in files["grower-B.html"].decode().partition("<body")[2]


def test_the_gain_of_a_rule_is_not_credited_to_the_changes(tmp_path):
    """Together, two lots fetch 95% and 85% of the price; apart 95%; and cut a day late 10% less."""
    case = two_plants(lots([0, 0], quantity=10, window=9, farm="B"), costs={})
    apart = original(case).assign(
        planting_date=lambda t: t["planting_date"] + pd.to_timedelta([0, 3], "D")
    )
    plans = {"late": original(case), "own": original(case), "apart": apart}
    late = {"late": twin.Policy(rules={"cut_from": 10})}
    twin.report(twin.simulate(case, plans, twin.replay(case), policy=late, workers=1), tmp_path)
    answer = pd.read_json(tmp_path / "summary.json", typ="series")["answer"]
    assert "apart gains 10 " in answer and "by itself gains 20 " in answer
    assert "more from better quality" in pd.read_csv(tmp_path / "changes.csv")["reason"].item()


def test_quality_is_a_reason_among_several_crops(tmp_path):
    table = lots([0, 0, 40], window=9, farm="B", crop=["peas", "peas", "beans"])
    case = two_plants(table, curve=CURVE | {"crop": "peas"}, costs={})
    plan = original(case)
    plan.loc[1, "planting_date"] += pd.Timedelta(days=3)
    twin.report(twin.simulate(case, plan, twin.replay(case), workers=1), tmp_path)
    (reason,) = pd.read_csv(tmp_path / "changes.csv")["reason"]
    assert "; 10 " in reason and "more from better quality" in reason


@pytest.mark.parametrize(
    ("name", "quantity", "said"),
    [
        ("A", 350, None),  # the week of its curve has seven days of 50
        ("A", 430, "near, far together have more crop"),
        ("A", 430, "by 2 days of intake at far"),
        ("B", 100, "Site near has more crop"),
    ],
)
def test_check_counts_every_site_that_a_lot_can_reach(name, quantity, said):
    problems = " ".join(twin.check(two_plants(lots([0], quantity=quantity, farm=name))).problems)
    assert said in problems if said else "more crop" not in problems


def test_check_describes_curves_and_hauls():
    found = twin.check(two_plants(lots([0, 0, 0], farm=["A", "A", "B"])))
    near, far = found.understood["sites"].values()
    assert (near["lots_it_may_take"], near["lots_with_no_other_site"]) == (3, 1)
    assert (far["lots_it_may_take"], far["lots_cheapest_here"]) == (2, 0)
    assert "45 GDU past ripe: reading 140, 100% of the yield, 50% of the price" in str(found)


def test_a_season_in_which_nothing_ripens_is_reported(tmp_path):
    twin.report(twin.stress(two_plants(lots([0], 9000, farm="A")), workers=1), tmp_path)
    assert not pd.read_csv(tmp_path / "hauled.csv")["hauled"].any()
    assert pd.read_csv(tmp_path / "expected-harvests.csv")["site"].item() == "near"
