import numpy as np
import pytest

import twin
from tests.helpers import SCENARIOS, farm, lots, original, random_farm
from twin.analysis import vss_evpi
from twin.common.risk import CONFIDENCE, margin
from twin.planners.protocol import Effort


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
    gaps = np.array([vss_evpi._gap(shared, (replicate, None))[0] for replicate in range(80)])
    batches = np.random.default_rng(0).choice(gaps, (1000, 8))
    assert np.mean([batch.mean() + margin(batch, CONFIDENCE) >= 1150 for batch in batches]) >= 0.93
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
