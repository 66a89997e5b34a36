"""What a plan changes, what each change is worth, what a limit costs, and the breaches."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twin
from tests.helpers import (
    HOSTILE,
    SUNDAY,
    dated,
    farm,
    lots,
    original,
    random_operation,
    seeds,
    steady,
)
from twin.case.handover import Handover
from twin.case.plan import decisions
from twin.case.plan_limits import list_breaches
from twin.reporting.folder import write_answer
from twin.studies.explaining import changes
from twin.studies.explaining.explanation import explanation_of, with_explanation, with_limit_costs


def tables(case, plan, **more):
    results = twin.simulate(case, {"new": plan}, twin.replay(case), stories=False, **more)
    return explanation_of(with_explanation(results))


def limit_costs(case, plan, **more):
    results = twin.simulate(case, {"new": plan}, twin.replay(case), stories=False, **more)
    priced = with_limit_costs(with_explanation(results))
    return [] if priced is None else explanation_of(priced)["limit_costs"].to_dict("records")


def test_a_change_worked_by_hand(tmp_path):
    """150 in one week wastes 50. A second week costs 5, so moving 60 to it is worth 45."""
    case = farm(lots([0, 0, 0], quantity=[60, 60, 30], window=7, lot=["a", f"={HOSTILE}", "c"]))
    results = twin.simulate(case, {"new": dated(case, [0, 7, 0])}, twin.replay(case))
    page = twin.report(results, tmp_path).read_text(encoding="utf-8")
    (row,) = pd.read_csv(tmp_path / "changes.csv").to_dict("records")
    assert (row["old_date"], row["new_date"]) == (str(SUNDAY), str(SUNDAY + 7))
    assert (row["worth"], row["seasons"], row["undo"]) == (45, 3, "alone")
    assert "three days as 2 or more other lots in 3 of 3 seasons (now in 0)" in row["reason"]
    assert "less over the week's capacity" in row["reason"] and "; 50 " in row["reason"]
    assert not row["lot"].startswith("=") and "<img src=x" not in page
    answer = json.loads((tmp_path / "summary.json").read_text())["answer"]
    assert answer.startswith("new gains 45") and "over your own plan, with 1 change" in answer
    assert page.index("What changed, and why") < page.index("The spread of")
    stored = twin.load_results(tmp_path)
    assert explanation_of(stored)["changes"]["worth"].tolist() == [45]
    assert "changes" not in explanation_of(stored.isel(member=[0]))
    assert not pickle.loads(pickle.dumps(results)).encoding["run"]


def test_lots_that_swap_a_planter_are_undone_together():
    """The first week held 60 and 70, and now holds 60 and 30."""
    table = lots([0, 1, 7], quantity=[60, 70, 30], window=7).assign(early_planting_date=SUNDAY)
    case = farm(table, field={"lots_per_day": 1})
    found = tables(case, dated(case, [0, 7, 1]))["changes"].set_index("lot")
    assert found["undo_with"].to_dict() == {"L1": "L2", "L2": "L1"}
    assert found["worth"].tolist() == [30, 30]
    assert set(found["held_by"]) == {"field.lots_per_day"}


def test_a_change_that_mends_a_breach_says_so_and_each_breach_is_listed(tmp_path):
    case = farm(lots([0, 0, 2, 2], window=3), field={"lots_per_day": 1})
    plans = {"mine": original(case), "new": dated(case, [0, 1, 2, 3])}
    results = twin.simulate(case, plans, twin.replay(case), stories=False)
    assert "Limits that are broken" in twin.report(results, tmp_path).read_text(encoding="utf-8")
    assert pd.read_csv(tmp_path / "breaches.csv")[["plan", "breach"]].values.tolist() == [
        ["mine", f"2 lots on {SUNDAY + day}, against 1"] for day in (0, 2)
    ]
    found = pd.read_csv(tmp_path / "changes.csv")
    assert set(found["reason"]) == {"your plan broke field.lots_per_day"}
    assert set(found["undo"]) == {"breaks a limit"}


@pytest.mark.parametrize("seed", seeds(2, 24))
def test_each_worth_is_that_of_a_direct_run_of_simpy(seed, monkeypatch):
    case, policy = random_operation(seed, breakdowns=seed % 4 == 1)
    rng, old = np.random.default_rng(seed), original(case)
    options = case.options.groupby("lot")["variety"]
    if case.chooses_varieties:
        old["variety"] = options.first().to_numpy()
    new = old.assign(
        planting_date=old["planting_date"] + rng.integers(4, size=12) * pd.Timedelta("1D")
    )
    if case.chooses_varieties:
        new["variety"] = options.last().to_numpy()
    weather = twin.sample(case, None, 4, seed)
    run = twin.simulate(case, {"new": new}, weather, policy=policy, seed=seed, stories=False)
    entry = run.encoding["run"].entries["new"]
    found = changes.price_changes(case, entry, weather, seed).table.set_index("lot")
    assert len(found) == (old != new).any(axis=1).sum()
    groups = {lot: [lot, *others.split("; ")] for lot, others in found["undo_with"].items()}
    undone = {lot: new.mask(new["lot"].isin(group), old, axis=0) for lot, group in groups.items()}
    direct = twin.simulate(case, undone, weather, policy=policy, seed=seed, stories=False)
    figure, sign = ("profit", 1) if case.judged_by == "profit" else ("cost", -1)
    lost = (run[figure].squeeze("plan", drop=True) - direct[figure]).sum("site").mean("member")
    assert found["worth"].to_numpy() == pytest.approx(sign * lost.values, abs=1e-8)
    before = list_breaches(case, decisions(case, entry.plan)).keys()
    for lot in found.index[found["undo"] != "breaks a limit"]:
        plan = twin.load_plan(case, undone[lot])
        assert list_breaches(case, decisions(case, plan)).keys() <= before


def test_a_large_case_is_priced_on_fewer_seasons_and_lots_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setitem(changes.MOST_WORK, "compiled", 2 * 3 * 5)
    case = farm(lots([0, 0, 0], quantity=[10, 30, 20], window=7))
    results = twin.simulate(case, {"new": dated(case, [1, 2, 3])}, twin.sample(case, None, 9))
    page = twin.report(results, tmp_path).read_text(encoding="utf-8")
    assert "measured on the first 5 seasons; only the 2 largest lots are priced" in page
    assert pd.read_csv(tmp_path / "changes.csv").dropna(subset="worth")["lot"].tolist() == [
        "L1",
        "L2",
    ]


def test_one_more_change_is_priced_by_hand():
    """Three lots of 80 in a week of 100. The second to move saves 60 of waste, for a week at 5."""
    case = farm(lots([0, 0, 0], quantity=80, window=14))
    policy = twin.Policy("robust", {"max_changes": 1})
    (row,) = limit_costs(case, dated(case, [0, 0, 7]), policy=policy)
    assert (row["limit"], row["now"], row["eased_to"]) == ("planner.max_changes", 1, 2)
    assert row["gain"] == pytest.approx(55)
    loose = twin.Policy("robust", {"max_changes": 2})
    assert limit_costs(case, dated(case, [0, 0, 7]), policy=loose) == []


def test_room_that_the_plan_does_not_need_is_worth_nothing():
    """The plan wastes 60, but could mend that on a day when the one planter is free."""
    case = farm(lots([0, 0, 0], quantity=80, window=20), field={"lots_per_day": 1})
    (row,) = limit_costs(case, dated(case, [0, 1, 7]))
    assert (row["limit"], row["eased_to"], row["gain"]) == ("field.lots_per_day", 2, 0)


def test_a_second_planter_is_priced_by_hand():
    """Sown on days 4 and 5, two lots ripen in two weeks. Sown together, they save a week at 5."""
    case = farm(lots([4, 4], quantity=40, window=1), field={"lots_per_day": 1})
    (row,) = limit_costs(case, dated(case, [4, 5]))
    assert row["gain"] == pytest.approx(5)


@pytest.fixture
def plant_with_a_limit(cli, monkeypatch):
    """Make the commands load a case whose plan.csv has reached its limit."""
    case = farm(lots([4, 4], quantity=40, window=1), field={"lots_per_day": 1})
    dated(case, [4, 5]).to_csv("plan.csv", index=False)
    monkeypatch.setattr(twin, "load_case", lambda *_: case)


COMMANDS = {
    "stress": (["stress", "plant", "plan.csv", "--out", "out"], Path("out/report.html")),
    "compare": (
        ["compare", "plant", "robust", "--test", 2003, "--members", 2, "--out", "out"],
        Path("out/report.html"),
    ),
    "plan": (["plan", "plant", "plan.csv", "--out", "new.csv"], Path("new-report/changes.html")),
}


@pytest.mark.parametrize("command", COMMANDS)
def test_the_answer_does_not_wait_for_the_costs_of_limits(
    command, cli, plant_with_a_limit, monkeypatch
):
    words, page = COMMANDS[command]
    costs_file = page.with_name("limit-costs.csv")

    assert cli(*words).code == 0
    assert pd.read_csv(costs_file)["gain"].tolist() == [5]
    assert "What each limit costs" in page.read_text(encoding="utf-8")

    def press_ctrl_c(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("twin.studies.explaining.limit_costs.limit_costs", press_ctrl_c)
    for more, code in (([], 130), (["--no-limit-costs"], 0)):
        ended = cli(*words, *more)
        assert (ended.code, str(page) in ended.out) == (code, True)
        assert "What each limit costs" not in page.read_text(encoding="utf-8")
        assert not costs_file.exists()  # that of the earlier run is gone


def test_a_limit_that_shuts_out_only_a_large_lot_is_priced():
    """The good variety may cover 59. With 65, a lot of 30 takes it over from one of 2."""
    table = lots([0] * 5).iloc[:, :4].assign(area=[2, 2, 2, 30, 30], varieties="poor;good")
    varieties = pd.DataFrame(
        {"variety": ["poor", "good"], "required_gdus": 100, "yield": [1, 2], "max_area": [None, 59]}
    )
    case = farm(table, capacity=None, varieties=varieties, market={"spot_price": 10}, costs={})
    plan = original(case).assign(variety=["good"] * 4 + ["poor"])
    (row,) = limit_costs(case, plan)
    assert (row["eased_to"], row["gain"]) == (65, pytest.approx(10 * (30 - 2)))


@pytest.fixture
def answer_awaiting_costs(tmp_path):
    case = farm(lots([4, 4], quantity=40, window=1), field={"lots_per_day": 1})
    results = twin.stress(case, {"new": dated(case, [4, 5])})
    return write_answer(results, tmp_path, plans=True)


def test_the_costs_of_limits_never_overwrite_a_newer_run(answer_awaiting_costs, tmp_path):
    twin.report(twin.stress(farm(lots([0]))), tmp_path)
    newer_run = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.warns(twin.TwinWarning, match="no longer holds this run"):
        answer_awaiting_costs.add_limit_costs()
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == newer_run


def test_the_costs_of_limits_leave_an_edited_file_alone(answer_awaiting_costs, tmp_path):
    (tmp_path / "plan-new.csv").write_text("mine")
    answer_awaiting_costs.add_limit_costs()
    assert (tmp_path / "plan-new.csv").read_text() == "mine"
    assert (tmp_path / "limit-costs.csv").exists()


def test_json_and_reopened_results_have_the_costs_of_limits(cli, plant_with_a_limit):
    printed = json.loads(cli(*COMMANDS["stress"][0], "--json").out)
    assert "limit-costs.csv" in printed["files"]
    twin.report(twin.load_results("out"), "again")
    assert Path("again/limit-costs.csv").read_bytes() == Path("out/limit-costs.csv").read_bytes()


def test_a_saved_plan_comes_with_its_changes(tmp_path):
    from twin.reporting.folder import write_plan

    case = farm(lots([0, 0, 0], quantity=[60, 60, 30], window=7))
    write_plan(twin.load_plan(case, dated(case, [0, 7, 0])), Handover(case), tmp_path / "may.csv")
    assert pd.read_csv(tmp_path / "may-report/changes.csv")["worth"].tolist() == [45]
    assert "The plan gains 45" in (tmp_path / "may-report/changes.html").read_text(encoding="utf-8")


def test_an_update_shows_its_offers(tmp_path):
    case = farm(lots([0, 9], window=2), field={"late_days": 9})
    nothing = pd.DataFrame(columns=["lot", "planted"])
    study = twin.update(
        case, original(case), SUNDAY + 5, steady(2027, 2027), actuals=nothing, members=30, workers=1
    )
    page = twin.report(study, tmp_path).read_text(encoding="utf-8")
    assert "<td>L0<td>2027-05-" in page.split("Offers to sow late")[1].split("</section>")[0]
