"""Each part of a report says which plan it shows, and its tables match a hand calculation."""

import numpy as np
import pandas as pd
import pytest

import twin
from tests.helpers import SUNDAY, contracts, farm, lots, random_operation, steady
from twin.chain.metrics import LOSSES
from twin.chain.stories import stories_of
from twin.reporting.contents import contents_of


class LateUnlessWarned:
    def plan(self, case, weather, effort):
        wait = 0 if weather["gdu"].min() < 9 else 20
        return case.lots[["lot"]].assign(planting_date=SUNDAY + wait)


def cold_first_year():
    """5 GDU a day in 2001, and 10 in the next three years."""
    record = steady(2001, 2004)
    record.loc[record["date"].dt.year == 2001, ["tmin_c", "tmax_c"]] = 10.0, 20.0
    return record


def sections(results):
    return {section.title: section for section in contents_of(results).sections}


def test_a_cross_validated_page_keeps_the_saved_plan_and_the_folds_apart():
    """Only the fold that never saw 2001 plants late, and loses the lot in that year."""
    keys = {"season_end": str(SUNDAY + 45), "weather": {"sampler": "years"}}
    case = farm(lots([0], 200, 100, window=20), cold_first_year(), **keys)
    results = twin.compare(case, {"p": twin.Policy(LateUnlessWarned())}, members=24, workers=1)
    assert results["unripe"].values.ravel().tolist() == [100, 0, 0, 0]
    assert (results["lot_loss"].item(), results["lot_loss_chance"].item()) == (0, 0)
    page = sections(results)
    (view,) = page.pop("The plan, lot by lot").views
    assert view.title == "p (the saved plan, in-sample)"
    worst = page.pop("Replay a season").replays[0]
    assert worst.shows == "p (not the saved plan, but the fold's, made without 2001; held-out)"
    assert [cell.text for cell in worst.losses.rows[0]] == [str(SUNDAY + 45), "L0", "100", "unripe"]
    assert all("each fold's plan, held-out" in section.shows for section in page.values())


def test_a_harvest_that_may_never_come_has_a_mark_and_no_band():
    """The first lot is cut on day 29, except in 2001. The other is planted on day 35."""
    case = farm(lots([0, 35], [300, 20]), cold_first_year(), season_end=str(SUNDAY + 45))
    traces = {trace.name: trace for trace in twin.plot(twin.stress(case), "calendar").data}
    assert 0 not in traces["harvest, P10 to P90"].y
    assert traces["harvest may never come"].y == (0,)


@pytest.fixture(scope="module")
def supplied():
    """60 t are cut on day 9, or on day 19 in 2001, and keep for ten days."""
    market = {"contracts": contracts(("s", 7, 13, 35, 1, 1), ("s", 14, 20, 14, 1, 1))}
    case = farm(lots([0], 100, 60), cold_first_year(), market=market, store={"shelf_life_days": 10})
    return twin.stress(case, workers=1)


def test_harvests_shortages_and_losses_are_in_csv(supplied, tmp_path):
    twin.report(supplied, tmp_path)
    lot = pd.read_csv(tmp_path / "expected-harvests.csv").iloc[0]
    assert (lot["harvest_p50"], lot["harvest_p90"]) == (str(SUNDAY + 9), str(SUNDAY + 19))
    weeks = pd.read_csv(tmp_path / "weekly-shortages.csv")
    assert weeks[["week", "ordered", "shortage_chance", "mean_shortage"]].values.tolist() == [
        [str(SUNDAY + 7), 35, 0.25, 35 / 4],
        [str(SUNDAY + 14), 14, 0, 0],
    ]
    lost = pd.read_csv(tmp_path / "replay-losses.csv", index_col="member")[
        ["from", "lost", "cause"]
    ]
    assert lost.loc[[2001, 2002]].values.tolist() == [
        [str(SUNDAY + 29), 60 - 14, "unsold"],
        [str(SUNDAY + 19), 60 - 35 - 14, "unsold"],
    ]


def test_the_riskiest_order_comes_first_and_orders_are_drawn(supplied):
    said = f"is s, {SUNDAY + 7}: it runs short in 25% of seasons"
    assert any(said in note for note in contents_of(supplied).notes)
    assert list(sections(supplied))[1] == "Contracts"
    for name in ("orders", "weekly_harvest"):
        line = next(trace for trace in twin.plot(supplied, name).data if trace.name == "ordered")
        ordered = {np.datetime64(x): y for x, y in zip(line.x, line.y) if y}
        assert ordered == {SUNDAY + 10: 35, SUNDAY + 17: 14}


@pytest.mark.parametrize("seed", [0, 1, 2, 26, 31])
def test_a_replays_losses_match_the_ledger_by_cause_and_day(seed):
    case, policy = random_operation(seed)
    results = twin.stress(case, policy=policy, workers=1)
    for story in stories_of(results):
        own = results.sel(member=int(story["member"]))
        losses = pd.DataFrame(story["losses"], columns=["lot", "cause", "from", "to", "lost"])
        listed = losses.groupby("cause")["lost"].sum()
        for cause in set(LOSSES) & set(own):
            assert listed.get(cause, 0) == pytest.approx(
                own[cause].values.sum(), rel=1e-3, abs=1e-4
            )
        if "daily_abandoned" in own:
            days = np.flatnonzero(own["daily_abandoned"].sum(("plan", "site")) > 1e-6)
            assert set(losses["to"][losses["cause"] == "abandoned"]) == set(days)


def test_a_sweep_names_its_plan_and_label():
    policy, case = twin.Policy(LateUnlessWarned(), name="late"), farm(lots([0], window=20))
    for test, label in ((2003, "held-out"), ("2002-2003", "partly in-sample")):
        years = {"train": "2001-2002", "test": test, "workers": 1}
        study = twin.sweep(case, None, {"costs.waste": [1]}, policy=policy, **years)
        assert sections(study)["The sweep"].shows == f"late ({label})"
