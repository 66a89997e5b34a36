import numpy as np
import pytest
from scipy import stats

import twin
from tests.helpers import SCENARIOS, random_farm
from twin.common.risk import CONFIDENCE, margin_of_error
from twin.planners.protocol import Effort
from twin.studies import vss_evpi


def test_the_farmers_vss_and_evpi():
    facts = twin.stability(
        twin.load_case(SCENARIOS / "farmer"), "two-stage", sizes=[3, 20], replicates=3
    ).summary()
    assert (facts["vss"], facts["evpi"]) == pytest.approx((1150, 7015.56), abs=0.01)
    assert (facts["vss_kind"], facts["gap_kind"]) == ("exact", "bound")


@pytest.mark.slow
def test_the_gap_bound_holds_as_often_as_it_claims():
    """The mean-season plan lies 1,150 from the farmer's known optimum."""
    case = twin.load_case(SCENARIOS / "farmer")
    shared = case, twin.plan(case, "deterministic"), twin.Policy("two-stage"), None, 6, Effort()
    gaps = np.array(
        [vss_evpi._replicate_gap(shared, (replicate, None))[0] for replicate in range(80)]
    )
    batches = np.random.default_rng(0).choice(gaps, (1000, 8))
    assert (
        np.mean([batch.mean() + margin_of_error(batch, CONFIDENCE) >= 1150 for batch in batches])
        >= 0.93
    )
    assert gaps.mean() < 3 * 1150  # and is not so loose as to be useless


@pytest.mark.slow
def test_promises_come_truer_as_the_ensemble_grows():
    study = twin.stability(
        random_farm(0, count=20), "robust", sizes=[2, 100], replicates=3, members=100, workers=1
    )
    assert study.sizes["optimism"][2] > 3 * abs(study.sizes["optimism"][100])
    assert study.enough_members == 100
    assert study.runs["held_out"].notna().all()
    assert "an estimate, not a bound" in str(study)


@pytest.mark.parametrize("part", ["vss", "evpi", "gap"])
def test_each_figure_can_be_asked_for_alone(part, tmp_path):
    case, steps = twin.load_case(SCENARIOS / "farmer"), set()
    workers = twin.Workers(1, progress=lambda label, *_: steps.add(label))
    how = {"sizes": [3], "replicates": 2, "workers": workers}
    alone = twin.stability(case, "two-stage", parts=part, **how)
    assert ("Foreseeing" in steps, "Bounding the gap" in steps) == (part == "evpi", part == "gap")
    assert [name for name in ("vss", "evpi", "gap") if alone.summary()[name] is not None] == [part]
    assert alone.summary()[part] == twin.stability(case, "two-stage", **how).summary()[part]
    assert alone.runs.empty and twin.report(alone, tmp_path).exists()


@pytest.mark.slow
def test_enough_members_are_judged_against_what_planning_gains():
    """A cost that no plan can change must not make a small ensemble look good enough."""
    case, found = random_farm(0, count=12), []
    for fixed in (0, 1e6):
        how = {"sizes": [2, 60], "replicates": 3, "members": 100, "parts": "sizes", "workers": 1}
        policy = twin.Policy("robust", {"sweeps": 20})
        found.append(twin.stability(case.with_changes({"costs.fixed": fixed}), policy, **how))
    assert [study.enough_members for study in found] == [60, 60]


@pytest.mark.slow
def test_the_optimism_s_interval_is_student_s_where_the_fresh_members_are_exact():
    case = twin.load_case(SCENARIOS / "farmer")
    study = twin.stability(case, "two-stage", sizes=[2], replicates=6, parts="sizes")
    paired = stats.ttest_rel(study.runs["promised"], study.runs["fresh"]).confidence_interval()
    assert study.sizes.loc[2, ["optimism_low", "optimism_high"]].tolist() == pytest.approx(paired)


@pytest.mark.slow
def test_stability_says_that_it_does_not_judge_by_an_objective():
    policy = twin.Policy("robust", {"sweeps": 1, "objective": {"harvested": 1}})
    with pytest.warns(twin.TwinWarning, match="judges them by cost alone"):
        twin.stability(random_farm(0, 3), policy, sizes=[2], members=4, parts="vss", workers=1)
