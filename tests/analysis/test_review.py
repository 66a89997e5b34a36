"""Reviews of made-up seasons. The weather gives 10 GDU a day, so all can be worked out by hand."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import twin
from tests.helpers import HOSTILE, ROOT, SCENARIOS, SUNDAY, farm, lots, original, steady
from twin.season.review.next_year import next_year
from twin.season.review.ripening import observed_ripening
from twin.season.review.season import read_season

OBSERVED = steady(2027, 2027)
STORED = ROOT / "tests/fixtures/v1-0.2.0"


def actuals(**columns):
    """Each column is given by lot number, and its dates as days after the Sunday."""
    table = pd.DataFrame(columns).sort_index()
    for name in {"planted", "harvested", "reading_date", "stage_date"} & set(table):
        table[name] = SUNDAY + pd.to_timedelta(table[name], "D")
    return table.rename(index="L{}".format).reset_index(names="lot")


def season(case, *reports):
    """Updates in a chain, from (day, actuals)."""
    plan, last = original(case), None
    for day, told in reports:
        last = twin.update(
            case, plan, str(SUNDAY + day), OBSERVED, actuals=told, previous=last, members=30
        )
        plan = last.plan
    return last


def days(dates):
    return [None if pd.isna(date) else (date - SUNDAY).days for date in dates]


@pytest.fixture(scope="module")
def plain():
    """Each lot is ripe on its twentieth day, and can wait two more."""
    table = lots([0, 0, 1, 2, 30], required=200, area=2, crop="pea")
    case = farm(table, crops={"pea": {"max_hold_days": 2, "stages": {"flower": 0.5}}})
    first = actuals(planted={0: 0, 1: 0, 2: 1, 3: 2})
    second = actuals(planted={1: 1}, stage={0: "flower"}, stage_date={0: 9})
    third = actuals(
        harvested={0: 19, 1: 22}, harvest_quantity={0: 12, 1: 9}, status={2: "bypassed"}
    )
    return case, season(case, (3, first), (14, second), (27, third))


@pytest.fixture(scope="module")
def reviewed(plain):
    return twin.review(*plain)


def test_the_season_against_the_plan(reviewed):
    table = reviewed.lots
    assert list(table["status"]) == ["harvested", "harvested", "lost", "growing", "to plant"]
    assert days(table["planned_harvest"]) == [19, 19, 20, 21, 49]
    assert list(table["planting_days_late"][:4]) == [0, 1, 0, 0]
    assert list(table["harvest_days_late"].dropna()) == [0, 3]
    (crop,) = reviewed.crops.to_dict("records")
    assert (crop["planned_quantity"], crop["weighed"], crop["share_of_plan"]) == (50, 21, 1.05)
    assert (crop["harvested"], crop["lost"], crop["open"], crop["harvest_days_late"]) == (
        2,
        1,
        2,
        1.5,
    )
    assert "still open (1 to plant, 1 growing), with 2 of 5 lots harvested" in str(reviewed)


def test_another_plan_to_compare_with(plain):
    case, update = plain
    earlier = original(case).assign(planting_date=SUNDAY + np.array([0, 0, 0, 0, 30]))
    table = twin.review(case, update, plan=earlier).lots
    assert list(table["planting_days_late"][:4]) == [0, 1, 1, 2]
    assert days(table["planned_harvest"]) == [19, 19, 19, 19, 49]


def test_only_earlier_forecasts_of_reported_harvests_are_scored(reviewed):
    scores = reviewed.harvest_scores
    assert list(
        zip(days(scores["as_of"]), scores["lot"], scores["days_ahead"], scores["error"])
    ) == [
        (3, "L0", 16, 0),
        (3, "L1", 16, 3),
        (14, "L0", 5, 0),
        (14, "L1", 6, 2),
    ]
    bands = reviewed.bands.query("forecast == 'harvest date'")
    assert bands[["ahead", "forecasts", "held", "above"]].to_numpy().tolist() == [
        ["up to 7 days", 2, 1, 1],
        ["15 to 28 days", 2, 1, 1],
        ["all", 4, 2, 2],
    ]


def test_weeks_are_scored_by_their_weights(reviewed):
    """The first update expected L0 to L2 in the week from day 14, and L3 in the next."""
    scores = reviewed.intake_scores
    found = zip(days(scores["as_of"]), days(scores["week"]), scores["harvest_p50"], scores["real"])
    assert list(found) == [(3, 14, 30, 12), (3, 21, 10, 9), (14, 21, 10, 9)]
    assert set(scores["outcome"]) == {"below"}


def test_what_the_model_assumed_scores_nothing():
    case = farm(lots([0, 1], required=200))
    review = twin.review(case, season(case, (3, None), (40, None)))
    assert list(review.lots["status"]) == ["no report"] * 2
    assert review.bands.empty and review.records.empty and review.losses.empty
    assert "is over" in str(review) and "No forecast can be scored" in str(review)


def test_reported_losses_are_kept_apart_from_inferred_ones(plain):
    case, update = plain
    later = twin.update(case, update.plan, str(SUNDAY + 45), OBSERVED, previous=update, members=30)
    losses = twin.review(case, later).losses
    assert losses[["lot", "source", "cause", "quantity"]].to_numpy().tolist() == [
        ["L2", "reported", "lost or bypassed", 10],
        ["L4", "reported", "never planted", 10],
        ["L3", "inferred", "no harvest reported", 10],
    ]
    assert days(losses["date"]) == [27, 30, 24] and days(losses["window_closed"]) == [23, None, 24]


def test_a_fit_takes_the_records_and_the_weather(plain, reviewed, tmp_path):
    assert days(reviewed.records["harvest_date"]) == [19, 22]
    assert days(reviewed.records["stage_date"]) == [9, None]
    twin.report(reviewed, tmp_path)
    fit = twin.fit(tmp_path / "records.csv", tmp_path / "weather", case=plain[0])
    found = fit.keys["new_varieties"]["pea"]  # to the middle of the harvest day: 195 and 215
    assert found["required_gdus"] == pytest.approx(205, rel=0.01)
    assert found["yield"] == pytest.approx(21 / 4, rel=0.05)


def test_readings_give_the_day_of_ripeness():
    curve = {"heat_past_ripe": [-40, 0, 80], "yield_share": [0.8, 1, 1.4], "price_share": 1}
    falling = [{"date": str(SUNDAY), "share": 1}, {"date": str(SUNDAY + 10), "share": 0.5}]
    case = farm(
        lots([0, 4, 0, 0], required=200, area=2, crop="pea"),
        crops={"pea": {"yield_by_planting": falling}},
        quality=pd.DataFrame(curve | {"reading": [80, 100, 140]}),
    )
    told = actuals(
        planted={0: 0, 1: 4, 2: 0, 3: 0},
        reading={0: 115, 1: 90, 2: 135},
        reading_date={0: 20, 1: 23, 2: 24},
        harvested={0: 21, 1: 25, 3: 23},
        harvest_quantity={0: 12, 1: 8, 3: 11},
        status={2: "bypassed"},
    )
    review = twin.review(case, season(case, (30, told)))
    # L0 was 30 GDU past ripe on day 20, and so 40 past when cut. L1 was 20 short on day 23.
    assert days(review.records["harvest_date"]) == [17, 25, 17, 23]
    assert list(review.records["basis"]) == ["reading", "reading", "reading", "cutting"]
    assert list(review.records["harvest_quantity"].dropna()) == [12 / 1.2, 8 / 0.8, 11]
    assert days(review.losses["window_closed"]) == [26]


def test_a_lot_with_a_curve_is_ripe_by_age_unless_it_has_a_reading():
    curve = {"heat_past_ripe": [-40, 0, 80], "yield_share": [0.8, 1, 1.4], "price_share": 1}
    case = farm(
        lots([0, 0], required=200, area=2, crop="pea"),
        crops={"pea": {"max_days": 12}},
        quality=pd.DataFrame(curve | {"reading": [80, 100, 140]}),
    )
    told = actuals(
        planted={0: 0, 1: 0}, reading={1: 90}, reading_date={1: 17}, harvested={0: 14, 1: 20}
    )
    ripening = observed_ripening(read_season(case, season(case, (30, told))))
    # At 10 GDU a day, heat alone ripens both on day 19. L1's reading agrees with that.
    assert days(pd.to_datetime(ripening.ripe_on)) == [12, 19]
    assert ripening.yield_share == pytest.approx([1, 1.05])


def test_another_variety_and_a_lot_that_is_partly_bypassed():
    kinds = {"variety": ["quick", "slow"], "required_gdus": [200, 250], "yield": [5, 7]}
    table = lots([0, 0]).iloc[:, :4].assign(area=2, variety="quick")
    case = farm(table, varieties=pd.DataFrame(kinds), harvest={"max_hold_days": 3})
    told = actuals(
        planted={0: 0, 1: 0},
        variety={0: "slow"},
        harvested={0: 24, 1: 19},
        harvest_quantity={0: 15},
        cut_share={1: 0.6},
        status={1: "bypassed"},
    )
    review = twin.review(case, season(case, (30, told)))
    columns = ["planned_variety", "variety", "planned_quantity", "weighed", "harvest_days_late"]
    assert list(review.lots.loc[0, columns]) == ["quick", "slow", 10, 15, 5]
    assert list(review.crops["other_variety"]) == [1]
    assert list(review.records["variety"]) == ["slow", "quick"]
    assert list(review.records["harvest_quantity"].dropna()) == [15]
    assert review.losses[["source", "cause", "quantity"]].to_numpy().tolist() == [
        ["reported", "only partly cut", 4]
    ]


def test_a_lot_that_is_cut_in_parts_counts_in_each_week_and_site():
    sites = {name: {"daily_capacity": 5} for name in "ab"}
    case = farm(
        lots([0, 0], required=200, crop="pea"),
        crops={"pea": {"max_hold_days": 6}},
        stations={"home": {"weather": steady()}},
        sites=sites,
        hauls=pd.DataFrame({"lot": ["L0", "L0", "L1"], "site": ["a", "b", "a"]}),
    )
    begun = actuals(
        harvested={0: 19, 1: None}, cut_share={0: 0.25}, site={0: "a"}, planted={0: 0, 1: 0}
    )
    ended = actuals(cut_share={0: 1}, site={0: "b"}, harvest_quantity={0: 16}, status={1: "lost"})
    review = twin.review(case, season(case, (3, None), (20, begun), (27, ended)))
    scores = review.intake_scores.query("real > 0").drop_duplicates(["site", "week"])
    assert list(zip(scores["site"], days(scores["week"]), scores["real"])) == [
        ("a", 14, 4),
        ("b", 21, 12),
    ]


def test_a_folder_gives_what_its_update_gives(plain, reviewed, tmp_path):
    twin.report(plain[1], tmp_path)
    stored = twin.review(plain[0], tmp_path)
    assert stored.summary()["answer"] == str(reviewed) and not stored.warnings
    for name in ("lots", "bands", "losses", "records"):
        pd.testing.assert_frame_equal(getattr(stored, name), getattr(reviewed, name))


def test_names_stay_text(tmp_path):
    case = farm(lots([0, 1], required=200, crop=HOSTILE).assign(lot=["=1+1", HOSTILE]), crops={})
    told = pd.DataFrame({"lot": ["=1+1", HOSTILE], "status": ["lost", ""], "planted": SUNDAY})
    update = season(case, (25, told.assign(harvested=[None, SUNDAY + 20])))
    page = twin.report(twin.review(case, update), tmp_path).read_text("utf-8")
    assert "<img src=x" not in page and "'=1+1" in (tmp_path / "losses.csv").read_text("utf-8")


@pytest.fixture
def released(tmp_path):
    for name in ("operation", "update"):
        shutil.copytree(STORED / name, tmp_path / name)


def test_a_released_update_is_reviewed_and_nothing_of_the_user_s_changes(cli, released, tmp_path):
    def contents():
        return {
            f: f.read_bytes() for n in ("operation", "update") for f in (tmp_path / n).iterdir()
        }

    before = contents()
    done = cli("review", "operation", "update", "--out", "review")
    assert done.code == 0 and "still open" in done.out and "Only the last update" in done.out
    assert "changed after" not in done.err
    assert list(pd.read_csv("review/losses.csv").query("source == 'reported'")["lot"]) == ["C"]
    assert twin.load_case("review/next-year").start == twin.load_case("operation").start + 364
    assert cli("review", "operation", "update", "--out", "review").err == ""  # it replaces its own
    for out in ("operation", "update"):
        assert "is an input" in cli("review", "operation", "update", "--out", out).err
    assert contents() == before


def test_wrong_folders_get_one_message(cli, released, tmp_path):
    assert cli("review", "operation", "update", "--out", "review").code == 0
    for case, update, message in [
        ("operation", "nowhere", "name the folder of an earlier update"),
        ("operation", "operation", "name the folder of an earlier update"),
        ("operation", "review", "holds no update"),
        ("operation", STORED / "fit", "holds no update"),
        (SCENARIOS / "grower", "update", "the case has no lot A, B, C"),
        ("review/next-year", "update", "its planting dates are of another year"),
        (SCENARIOS / "nursery", "update", "has no lots"),
    ]:
        done = cli("review", case, update, "--out", "out")
        assert done.code == 2 and message in done.err and done.err.count("\n") == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["processor", "freezer"])
def test_a_whole_season_from_the_command_line(cli, tmp_path, name):
    """The chain's own run of 2015 stands in for the season, and its events for the reports."""
    folder = SCENARIOS / name
    case = twin.load_case(folder)
    log = twin.events(case, original(case), twin.replay(case, 2015), member=2015)
    options = ["--members", 60, "--workers", 1, "--change-cost", 1e9, "--actuals", "crew.csv"]
    for station in case.stations:
        days = pd.read_csv(folder / f"{station}.csv").query("'2015' < date < '2016'")
        days.assign(date="2027" + days["date"].str[4:]).to_csv(f"{station}.csv", index=False)
        options += ["--observed", f"{station}={station}.csv"]
    original(case).to_csv("plan.csv", index=False)
    for turn, day in enumerate(["2027-06-05", "2027-07-31", str(case.season_end)]):
        so_far = log[log["date"] <= day]
        sown, cut = (so_far[so_far["event"] == e].groupby("lot") for e in ("planted", "harvested"))
        crew = pd.DataFrame({"planted": sown["date"].min(), "harvested": cut["date"].min()})
        crew = crew.assign(harvest_quantity=cut["quantity"].sum(), site=cut["site"].first())
        crew.to_csv("crew.csv")
        more = ["--as-of", day, "--out", "new.csv", *(["--previous", "new-update"] if turn else [])]
        assert cli("update", folder, "plan.csv", *options, *more).code == 0
    done = cli("review", folder, "new-update", "--plan", "plan.csv", "--out", "review", "--json")
    summary = json.loads(done.out)
    assert not summary["open"]
    weighed = sum(crop["weighed"] for crop in summary["crops"])
    assert weighed == pytest.approx(crew["harvest_quantity"].sum())
    held = pd.read_csv("review/bands.csv").query("ahead == 'all'").set_index("forecast")
    assert held.at["harvest date", "coverage"] > 0.6 and held.at["weekly intake", "forecasts"] > 10
    words = ["review/records.csv", "--weather", "review/weather", "--case", folder]
    assert cli("fit", *words, "--out", "review/fit").code == 0
    fitted = pd.read_csv("review/fit/varieties.csv", index_col="variety")["required_gdus"]
    given = pd.read_csv(folder / "varieties.csv", index_col="variety")["required_gdus"]
    assert np.allclose(fitted, given[fitted.index], rtol=0.1)
    assert cli("check", "review/next-year").code == 0
    assert cli("plan", "review/next-year", "original", "--out", "next.csv").code == 0
    shift = pd.read_csv("next.csv", parse_dates=["planting_date"])["planting_date"]
    assert set((shift - original(case)["planting_date"]).dt.days) == {364}


def test_a_case_that_has_been_run_is_still_moved_on():
    case = farm(lots([0]), area_factor=2)
    twin.simulate(case, original(case), twin.replay(case, 2001), workers=1)
    assert "case.toml" in next_year(case)[0]
