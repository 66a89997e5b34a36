"""Second crops, late planting and shared crews, by hand. Days bring 10 GDU."""

import pandas as pd
import pytest

import twin
from tests.helpers import SUNDAY, farm, figures, lots, original, steady, story

TWO_SITES = {"a": {"weather": steady()}, "b": {"weather": steady()}}


def planted(case):
    return {lot: day for day, _, lot, _ in story(case, only="planted")}


def test_a_second_crop_waits_for_its_field_and_holds_up_no_other():
    """L0 ripens on day 9, and takes until day 11 to cut."""
    table = lots([0, 1, 5], quantity=[30, 10, 10], window=[0, 20, 0], after=["", "L0", ""])
    site = {"a": {"weather": steady(), "daily_capacity": 10}}
    case = farm(table, sites=site, field={"lots_per_day": 1, "turnaround_days": 2})
    assert planted(case) == {"L0": 0, "L2": 5, "L1": 13}
    assert planted(case.with_changes({"harvest.max_hold_days": 0}))["L1"] == 11
    assert days(twin.stress(case, test=2001)["planting_p50"][0].to_series()) == [0, 13, 5]


def days(dates):
    return (dates - SUNDAY).dt.days.tolist()


@pytest.mark.parametrize(
    ("facts", "day"),
    [({"status": "lost"}, 13), ({"harvested": SUNDAY + 12}, 15), ({"harvested": None}, 16)],
)
def test_in_season_a_second_crop_follows_what_became_of_the_first(facts, day):
    case = farm(lots([0, 1], window=2, after=["", "L0"]), field={"turnaround_days": 3})
    sheet = pd.DataFrame([{"lot": "L0", "planted": SUNDAY} | facts])
    study = twin.update(
        case, original(case), SUNDAY + 12, steady(2027, 2027), actuals=sheet, members=30
    )
    assert (days(study.lots["planting_date"])[1], study.missed, len(study.changes)) == (day, [], 0)


def test_a_lot_that_is_held_up_too_long_is_unplanted_at_its_planned_yield():
    falling = [{"date": str(SUNDAY), "share": 1}, {"date": str(SUNDAY + 4), "share": 0.6}]
    case = farm(
        lots([0] * 4, window=1),
        field={"lots_per_day": 1, "late_days": 1},
        crops={"pea": {"yield_by_planting": falling}},
    )
    found = figures(case)
    assert (found["harvested"], found["unplanted"]) == pytest.approx((10 + 9 + 8, 10))
    assert (found["late_lots"], found["past_window_lots"]) == (2, 1)


def test_a_weight_is_not_scaled_by_the_planting_date():
    half = {"pea": {"yield_by_planting": [{"date": str(SUNDAY), "share": 0.5}]}}
    case = farm(lots([0, 0]), crops=half)
    sheet = pd.DataFrame({"lot": ["L0"], "harvest_quantity": 8})
    study = twin.update(
        case, original(case), SUNDAY + 2, steady(2027, 2027), actuals=sheet, members=30
    )
    assert (study.lots["quantity"].tolist(), study.days["harvest_p50"].sum()) == ([8, 5], 13)


def test_sites_may_share_planters_and_crews():
    case = farm(lots([0, 0], site=["a", "b"]), sites=TWO_SITES, field={"lots_per_day": 1})
    assert planted(case) == {"L0": 0, "L1": 0}
    assert planted(case.with_changes({"field.shared": True})) == {"L0": 0, "L1": 1}
    case = case.with_changes(
        {"harvest": {"crews": 1, "rate": 5}, "costs": {"crew": 7, "fixed": 100, "open_day": 1}}
    )
    assert [day for day, *_ in story(case, only="harvested")] == [9, 9, 10, 10]
    assert figures(case)["cost"] == 100 + 2 * 7 + 4
    case = case.with_changes({"harvest.shared": True})
    assert [day for day, *_ in story(case, only="harvested")] == [9, 10, 11, 12]
    assert figures(case)["cost"] == 100 + 7 + 4
