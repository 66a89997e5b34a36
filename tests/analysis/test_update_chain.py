"""Updates from week to week: only reports carry over, and the rest is one run of the chain."""

import numpy as np
import pandas as pd
import pytest

import twin
from tests.helpers import (
    SUNDAY,
    contracts,
    farm,
    lots,
    original,
    random_operation,
    seeds,
    steady,
    varied,
)

STEADY = steady(2027, 2027)
KINDS = pd.DataFrame({"variety": ["slow", "quick", "odd"], "required_gdus": [400, 200, 300]})


def update(case, day, plan=None, weather=STEADY, previous=None, policy=None, **news):
    return twin.update(
        case,
        original(case) if plan is None else plan,
        SUNDAY + day,
        weather,
        actuals=pd.DataFrame(news) if news else None,
        previous=previous,
        policy=policy,
        members=30,
        workers=1,
    )


def days(dates):
    return (dates - SUNDAY).dt.days.tolist()


def with_choices(planned, **keys):
    table = lots(planned, quantity=100, variety="slow", varieties="slow;quick", area=4)
    return farm(table.drop(columns="required_gdus"), varieties=KINDS, **keys)


def weekly_news(rng, planned, today, cells):
    """Some new cells for each lot, a few of them corrections. `cells` holds all that stand."""
    rows = []
    for lot, known in cells.items():
        row, sown = {}, known.get("planted", planned[lot])
        last = min(known.get("stage_date", today), known.get("harvested", today))
        kind = rng.choice(["planted", "variety", "stage", "harvested", "weight", "lost", "none"])
        if kind == "planted" and "lost" not in known.values():
            row = {"planted": last - rng.integers((last - SUNDAY).astype(int) + 1)}
        elif kind == "variety" and "planted" in known:
            row = {"variety": rng.choice(KINDS["variety"])}
        elif kind == "stage" and sown <= known.get("harvested", today):
            seen = sown + rng.integers((known.get("harvested", today) - sown).astype(int) + 1)
            row = {"stage": "flowering", "stage_date": seen}
        elif kind == "harvested" and sown <= today and "lost" not in known.values():
            row = {"harvested": max(today - rng.integers(3), known.get("stage_date", sown))}
        elif kind == "weight":
            row = {"harvest_quantity": float(rng.integers(60, 140))}
        elif kind == "lost" and "harvested" not in known:
            row = {"status": "lost"}
        if kind == "weight" and known.get("status") == "being cut":
            known["status"] = None
        elif "harvested" in row and "harvested" not in known and "harvest_quantity" in known:
            known["status"] = "being cut"  # one sheet has to say that the quantity came first
        known |= row
        rows += [{"lot": lot} | row] if row else []
    return rows


@pytest.mark.parametrize("seed", seeds(2, 8))
def test_a_chain_of_updates_equals_one_update_with_all_the_facts(seed, tmp_path):
    rng = np.random.default_rng(seed)
    case = with_choices(
        rng.integers(14, size=6),
        sites={"a": {"weather": varied(2001, 2004), "daily_capacity": 60}},
        crop={"stages": {"flowering": 0.6}},
        field={"heat_need_error": 0.1, "yield_error": 0.1, "shared_error": 0.5, "lots_per_day": 1},
    )
    case, season = case.with_changes({"harvest.max_hold_days": 4}), varied(2027, 2027, seed)
    planned = dict(zip(case.lots["lot"], case.dates("original_planting_date")))
    cells, study, keep = {lot: {} for lot in planned}, None, twin.Policy(rules={"change_cost": 1e9})
    for day in (9, 20, 31):
        news = pd.DataFrame(weekly_news(rng, planned, SUNDAY + day, cells)).to_dict("list")
        if study and seed % 4 == 0:
            study = twin.report(study, tmp_path).parent
        study = update(case, day, None, season, study, keep, **news)
    whole = pd.DataFrame([{"lot": lot} | known for lot, known in cells.items()]).to_dict("list")
    for news in (whole, study.facts.to_dict("list")):
        once = update(case, 31, None, season, None, keep, **news)
        for name in ("lots", "days", "changes"):
            pd.testing.assert_frame_equal(getattr(study, name), getattr(once, name))
        assert (str(study), study.notes) == (str(once), once.notes)


@pytest.mark.parametrize("seed", seeds(3, 10))
def test_with_no_news_an_update_agrees_with_stress(seed):
    case, policy = random_operation(seed, breakdowns=True)
    policy = policy.with_changes({"rules.change_cost": 1e9, "rules.follow_heat": seed % 3 / 2})
    plan = twin.plan(case, policy.with_changes({"planner.name": "original"}))
    seen = {name: varied(2027, 2027, i) for i, name in enumerate("xy")}
    study = update(case, 3 + 5 * seed, plan, seen, policy=policy)
    plain = twin.simulate(case, plan, study.weather, policy=policy, stories=False, workers=1)
    for name in plain.attrs["figures"].split():
        np.testing.assert_allclose(study.results[name][0], plain[name][0], atol=1e-9, err_msg=name)
    assert study.facts.empty


def test_a_withdrawn_report_leaves_no_trace_in_the_plan():
    case = with_choices([0, 20])
    first = update(case, 5, lot=["L1"], planted=[SUNDAY + 2], variety=["quick"])
    assert first.plan.table.values[1, 1:].tolist() == [SUNDAY + 2, "quick"]
    second = update(case, 8, first.plan, previous=first, lot=["L1"], status=["unplanted"])
    assert second.plan.table.values[1, 1:].tolist() == [SUNDAY + 20, "slow"]


def test_advice_outlives_a_sheet_that_repeated_the_old_plan():
    case = with_choices([0, 10], season_end=str(SUNDAY + 40))
    first = update(case, 3, lot=["L0", "L1"], variety="slow", planted=[SUNDAY, None])
    second = update(case, 12, first.plan, previous=first, lot=["L1"], planted=[SUNDAY + 10])
    assert second.lots["variety"].tolist() == ["slow", "quick"]


@pytest.mark.parametrize("loss", [{"status": ["lost"]}, {"Lost": ["yes"]}])
def test_a_lost_lot_comes_back_only_if_planted_after_its_loss(loss):
    case = farm(lots([0], 300))
    first = update(case, 10, lot=["L0"], **loss)
    quiet = update(case, 17, previous=first)
    assert (
        update(case, 20, previous=quiet, lot=["L0"], planted=[SUNDAY + 1]).lots["status"][0]
        == "lost"
    )
    with pytest.warns(twin.TwinWarning, match="L0 was reported as lost, and is back"):
        again = update(case, 20, previous=quiet, lot=["L0"], planted=[SUNDAY + 12])
    assert days(again.lots["harvest_p50"]) == [41]
    assert update(case, 20, previous=quiet, lot=["L0"], lost=["no"]).lots["status"][0] == "planted"


def tasks(study, file, task="plant"):
    study.plan.save(file)
    sheet = pd.read_excel(file, "Tasks by week", engine="openpyxl")
    return days(sheet["date"][sheet["task"] == task])


def test_tasks_are_on_the_days_that_the_forecast_uses(tmp_path):
    by_heat, one = twin.Policy(rules={"follow_heat": 1}), {"lot": ["L0"], "planted": [SUNDAY]}
    case = farm(lots([0, 0], 50, window=60).assign(original_planting_date=[SUNDAY, SUNDAY + 40]))
    warm = STEADY.assign(tmin_c=20, tmax_c=30)  # 375 of its 400 GDU have come by day 24
    assert tasks(update(case, 24, None, warm, policy=by_heat, **one), tmp_path / "a.xlsx") == [28]
    case = farm(lots(range(5), 300, window=30), field={"lots_per_day": 1})
    assert tasks(update(case, 6, policy=by_heat, **one), tmp_path / "b.xlsx") == [7, 8, 9, 10]
    case = farm(lots([0, 0], 300, window=30, area=[40, 10]), field={"area_per_day": 10})
    study = update(case, 0, **one)
    assert tasks(study, tmp_path / "c.xlsx") == days(study.changes["new_date"]) == [4]


@pytest.mark.parametrize(
    ("today", "more", "left"),
    [
        (9, {}, 900),
        (12, {}, 600),
        (12, {"harvest_quantity": [990]}, 0),
        (12, {"status": ["done"]}, 0),
    ],
)
def test_a_begun_lot_is_finished_at_the_sites_pace(today, more, left):
    case = farm(lots([0], 100, 1000), sites={"a": {"weather": steady(), "daily_capacity": 100}})
    study = update(case, today, lot=["L0"], harvested=[SUNDAY + 9], **more)
    assert study.days["harvest_p50"].sum() == pytest.approx(left)
    assert study.next_ready["lot"].tolist() == (["L0"] if left else [])


def test_a_lot_is_finished_once_the_crew_has_begun_another():
    case = farm(lots([0, 0], 100, 500), capacity=None, harvest={"crews": 1, "rate": 100})
    study = update(case, 10, lot=["L0", "L1"], harvested=[SUNDAY + 9, SUNDAY + 10])
    assert study.lots["status"].tolist() == ["harvested", "being cut"]


def test_the_first_pick_dates_a_lot_and_the_picks_add_up():
    picks = {"harvested": [SUNDAY + 12, SUNDAY + 9], "harvest_quantity": [4, 7]}
    study = update(farm(lots([0])), 14, lot=["L0", "L0"], **picks)
    assert (days(study.lots["harvest_p50"]), study.lots["quantity"].item()) == ([9], 11)
    with pytest.raises(twin.InputError, match="duplicate"):
        update(farm(lots([0])), 14, lot=["L0", "L0"], harvested=SUNDAY + 9)


def test_a_field_that_is_long_gone_is_not_among_the_next():
    cold = STEADY.copy()
    cold.loc[cold["date"] == SUNDAY + 3, "tmin_c"] = -5
    study = update(farm(lots([0, 5], 300), field={"frost_c": 0}), 20, None, cold)
    assert study.next_ready["lot"].tolist() == ["L1"]


def test_a_gain_without_prices_is_in_the_crops_unit():
    case = farm(lots([7, 7], 100, 100, window=14), costs={}, unit="t", currency="USD")
    assert "gain of 100 t " in str(update(case, 0))


def test_the_workbook_reads_back_with_any_variety_and_names_an_unused_loss(tmp_path):
    case = with_choices([0, 0])
    study = update(case, 5, lot=["L0", "L1"], variety=["odd", ""], status=["", "lost"])
    study.plan.save(file := tmp_path / "plan.xlsx")
    with pytest.warns(twin.TwinWarning, match="entered for L1 is not used"):
        assert len(twin.load_plan(case, file).table) == 2
    again = update(case, 5, file, **pd.read_excel(file, engine="openpyxl").to_dict("list"))
    pd.testing.assert_frame_equal(again.lots, study.lots)


def test_a_station_may_have_an_equals_sign_and_the_date_any_clear_form(cli, tmp_path):
    steady().to_csv("w.csv", index=False), STEADY.to_csv("now.csv", index=False)
    lots([0, 0], station=["a=1", "b"]).to_csv("lots.csv", index=False)
    original(farm(lots([0, 0]))).to_csv("plan.csv", index=False)
    stations = "".join(f'[stations."{name}"]\nweather = "w.csv"\n' for name in ("a=1", "b"))
    (tmp_path / "case.toml").write_text(f'lots = "lots.csv"\n{stations}')
    words = "update . plan.csv --as-of 5/14/2027 --members 30 --workers 1 --out new.csv"
    done = cli(*words.split(), "--observed", "a=1=now.csv", "--observed", "b=now.csv")
    assert done.out.startswith("As of 2027-05-14"), done.err


@pytest.mark.parametrize(
    ("market", "stock"),
    [
        ({"contracts": contracts(("s", 0, 3, 5, 1, 0))}, 0),
        ({"contracts": contracts(("s", 12, 20, 30, 1, 0))}, 30),
        ({"spot_price": 1, "spot_cap": 20}, 20),  # 20 are sold, and 20 more could be next week
    ],
)
def test_stock_at_the_seasons_end_is_unsold_without_a_buyer(market, stock):
    case = farm(
        lots([0], 100, 100),
        market=market,
        store={"shelf_life_days": 6},
        season_end=str(SUNDAY + 10),
    )
    results = twin.stress(case, test=2001)
    assert results["stock"].item() == stock
    assert results["unsold"].item() == 100 - stock - results["delivered"].item()


@pytest.mark.parametrize("planner", ["deterministic", "robust"])
def test_a_plan_that_gives_up_a_required_lot_says_so(planner):
    table = lots([0, 14], 100, [100, 10], window=np.array([0, 20]))
    case = farm(
        table, None, 200, season_end=str(SUNDAY + 35), costs={"waste": 1, "harvest_week": 50}
    )
    with pytest.warns(twin.TwinWarning, match="gives up L1"):
        plan = twin.plan(case, planner, twin.sample(case, members=4), workers=1)
    assert "gives up L1" in " ".join(plan.notes)
