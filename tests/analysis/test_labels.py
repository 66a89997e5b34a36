"""Whatever has seen the test years says so, and causes are real."""

import pytest

import twin
from tests.helpers import farm, lots, original, random_farm, steady, varied
from twin.runs.causes import worst_weather


def test_a_sweep_says_when_its_plan_saw_the_test_years(tmp_path):
    case, options = random_farm(0, count=6), {"policy": "robust", "test": "2010-2012"}
    seen = twin.sweep(case, None, {"costs.waste": [1]}, **options)
    unseen = twin.sweep(case, None, {"costs.waste": [1]}, train="2001-2009", **options)
    assert (seen.table["in_sample"].item(), unseen.table["in_sample"].item()) == (1, 0)
    assert "In-sample" in twin.report(seen, tmp_path).read_text()
    assert "In-sample" not in twin.report(unseen, tmp_path).read_text()


def test_tuned_rules_carry_their_years(tmp_path):
    case, budget = random_farm(0, count=6), {"particles": 2, "iterations": 1, "runs": 15}
    tuned = twin.tune(case, vary={"hold_days": (0, 7)}, train="2001-2008", members=5, **budget)
    tuned.policy.save(file := tmp_path / "tuned.toml", comment=str(tuned))
    policy = twin.load_policy(file).with_changes({"rules.hold_days": 2})
    results = twin.stress(case, policy=policy, test="2008-2009")
    assert results["in_sample"].values.tolist() == [[1, 0]]
    # As the first release saved them.
    file.write_text(file.read_text().replace('tuned_on = "2001-2008"', ""))
    assert twin.robustness(twin.stress(case, policy=file))["weather"].item() == "not known"


def test_stability_says_when_its_test_years_were_trained_on():
    options = {"sizes": [2], "replicates": 2, "members": 4, "workers": 1}
    study = twin.stability(farm(lots([0])), "robust", train="2001-2003", test=2003, **options)
    assert "In-sample" in str(study)


def test_a_repeated_year_counts_once():
    table = lots([0, 2, 4, 6, 8], [100, 130, 150, 170, 200], 60)
    case = farm(table, varied(seed=4), weather={"sampler": "years"}, season_end="2027-10-10")
    repeated, once = (worst_weather(twin.stress(case, members=n), "original") for n in (240, None))
    assert str(repeated) == str(once)
    assert repeated.worst + repeated.others == 12


@pytest.mark.parametrize("seed", range(4))
def test_only_weather_that_could_have_mattered_is_named(seed):
    """The crop is cut by mid-June, and the case has no limit on rain or frost."""
    case = farm(lots([0, 4], 200, 80), varied(seed=seed), field={"yield_error": 0.2})
    measure = worst_weather(twin.stress(case, original(case), members=40), "plan").measure
    assert measure in ("GDU, 2 to 31 May", "GDU, June", "GDU, 2 May to 30 June")


def test_part_of_a_month_is_named_by_its_dates():
    case = farm(lots([22], 70, 100), varied(), season_end="2027-05-31")
    rule = worst_weather(twin.stress(case, members=200), "original")
    assert "a cool spell from 24 to 31 May" in str(rule)
    assert rule.limit == pytest.approx(70, abs=2)


def test_compare_does_not_vouch_for_rules_of_unknown_years():
    case, rules = random_farm(0, count=4), twin.Policy("original", train=None)
    assert (
        twin.robustness(twin.compare(case, [rules], test="2012"))["weather"].item() == "not known"
    )


def test_a_month_between_two_crops_is_never_blamed():
    """In the bad years July is cool, and a frost in October kills a lot that was sown later."""
    record = steady(2001, 2020)
    record["tmax_c"] += (record["date"].dt.year * 7 % 20) / 100  # or all years would count as two
    dates = record["date"].dt
    bad = dates.year % 5 == 0
    record.loc[bad & (dates.month == 7), ["tmin_c", "tmax_c"]] -= 4
    record.loc[bad & (dates.month == 10) & (dates.day == 3), "tmin_c"] = -5
    case = farm(
        lots([0, 150]), record, season_end="2027-10-31", field={"frost_c": 0}, costs={"waste": 1}
    )
    assert "October" in worst_weather(twin.stress(case), "original").weather
