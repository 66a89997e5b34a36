import numpy as np
import pytest

import twin
from tests.helpers import SCENARIOS, farm, lots
from twin.planners.protocol import Effort
from twin.planners.pso_ocba import Scores, allocate, ocba_shares, search


def test_ocba_shares_by_hand():
    """The rivals weigh (2/1)² and (3/3)²; the best, 1 × √((4/2)² + (1/3)²)."""
    weights = np.array([np.sqrt(4 + 1 / 9), 4, 1])
    assert ocba_shares(np.array([5.0, 4, 2]), np.array([1.0, 2, 3])) == pytest.approx(
        weights / weights.sum()
    )


@pytest.mark.parametrize(
    ("means", "spreads"),
    [([1, 1, 1], [0, 0, 0]), ([1, 1, 0], [1, 1, 1]), ([2, 1, 1], [0, 1, 0]), ([1], [0])],
)
def test_ties_and_zero_variance(means, spreads):
    shares = ocba_shares(np.array(means, float), np.array(spreads, float))
    assert shares.sum() == pytest.approx(1)
    assert (shares >= 0).all()


def test_ocba_picks_the_best_more_often_than_equal_allocation():
    rng, truth, hits = np.random.default_rng(0), -0.4 * np.arange(12), np.zeros(2)
    for _ in range(300):
        drawn = rng.normal(truth[:, None], 2, (12, 240)) + rng.normal(0, 5, 240)
        scores = Scores(lambda asked, drawn=drawn: [drawn[point, runs] for point, runs in asked])
        allocate(scores, list(range(12)), 240, 240)
        assert scores.spent == 240
        hits += (
            scores.estimates(range(12))[0].argmax() == 0,
            drawn[:, :20].mean(axis=1).argmax() == 0,
        )
    assert hits[0] > hits[1] + 10


def test_the_swarm_finds_a_peak_within_its_budget():
    luck = np.random.default_rng(0).normal(0, 50, 500)
    scores = Scores(
        lambda asked: [luck[runs] - (x - 31) ** 2 - (y - 8) ** 2 for (x, y), runs in asked]
    )
    best, _ = search(
        scores, lambda at: tuple((50 * at).astype(int)), 2, (0, 0), 12, 15, 100, 500, Effort()
    )
    assert best == (31, 8)
    assert scores.spent <= 1500


def test_tuning_a_nursery_writes_a_policy_that_beats_the_defaults(tmp_path):
    case = twin.load_case(SCENARIOS / "nursery", {"nursery.days": 200})
    tuned = twin.tune(case, particles=6, iterations=4, runs=60, members=60, workers=1)
    assert set(tuned.searched) == {"accept_up_to", "high_rate_from", "backlog"}
    assert tuned.summary()["difference_interval"][0] > 0
    tuned.policy.save(tmp_path / "tuned.toml")
    results = twin.compare(case, [twin.Policy(), tmp_path / "tuned.toml"], members=60)
    assert twin.differences(results)["verdict"].item() == "better"


def test_tuning_field_rules_in_weather_that_never_varies():
    case = farm(
        lots([0], quantity=150),
        harvest={"max_hold_days": 9},
        store={"overflow_limit": 50, "overflow_price": 0.01},
    )
    tuned = twin.tune(case, particles=6, iterations=3, runs=40, members=5, workers=1)
    assert tuned.summary()["mean"] == 5.5  # renting is cheaper than a second week


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        (None, "no rule to tune"),
        ({"hold": (0, 3)}, "unknown rule"),
        ({"rent": ["soon"]}, "rules.rent is 'soon'"),
    ],
)
def test_refusals(vary, message):
    with pytest.raises(twin.InputError, match=message):
        twin.tune(farm(lots([0])), vary=vary)
