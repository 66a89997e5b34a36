import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import twin
from tests.helpers import farm, lots, original
from twin.studies.what_ifs.prim import find_box
from twin.studies.what_ifs.sobol import saltelli_design, sobol_indices

pytestmark = pytest.mark.slow
PRICES = {"market.spot_price.pea": (1, 4), "market.spot_price.corn": (2, 4)}


def two_crops():
    """Its profit is 10 × the price of peas + 30 × that of corn − 5."""
    table = lots([0, 0], quantity=[10, 30], window=7, crop=["pea", "corn"])
    return farm(table, crops={"pea": {}, "corn": {}}, market={"spot_price": {"pea": 1, "corn": 1}})


def test_indices_equal_the_closed_form_and_a_failure_region_is_found(tmp_path):
    case = two_crops()
    late = original(case).assign(planting_date=["2027-05-02", "2027-05-09"])
    plans, vary = {"two weeks": late, "one week": original(case)}, PRICES | {"costs.waste": (0, 9)}
    study = twin.explore(case, plans, vary, limit="profit<95", points=320, test=2001, workers=1)
    own = study.sensitivity.set_index(["plan", "key"]).loc["one week"]
    for name in ("first", "total"):  # each variance goes with (quantity × range)²
        assert own[name][:2].tolist() == approx([0.2, 0.8], abs=0.03)
        assert (own[f"{name}_low"] <= [0.2, 0.8, 0]).all()
        assert (own[f"{name}_high"] >= [0.2, 0.8, 0]).all()
    assert not own.loc["costs.waste"].any()
    # It fails below a line that cuts a triangle of 3 by 1 from a box of 3 by 2.
    assert study.plans["share_met"]["one week"] == approx(0.75, abs=0.04)
    assert study.plans["max_regret"].to_dict() == approx({"two weeks": 5, "one week": 0})
    assert study.plans["worst"]["one week"] == study.points["profit"][1::2].min()
    assert "costs.waste" not in study.boxes["key"].tolist()
    assert "depends most on market.spot_price.corn" in str(study)
    assert "one week holds best" in str(study)
    twin.report(study, tmp_path)
    assert list(pd.read_csv(tmp_path / "sensitivity.csv"))[:4] == ["plan", "key", "first", "total"]
    assert len(pd.read_csv(tmp_path / "points.csv")) == 2 * 320


def test_ishigami_s_indices():
    rng = np.random.default_rng(0)
    x, y, z = np.moveaxis(np.pi * (2 * saltelli_design(3, 4096, rng) - 1), -1, 0)
    found = sobol_indices(np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x), rng)
    assert found["first"] == approx([0.3139, 0.4424, 0], abs=0.015)
    assert found["total"] == approx([0.5576, 0.4424, 0.2437], abs=0.015)


@pytest.mark.parametrize("seed", range(5))
def test_prim_finds_a_planted_box_among_noise(seed):
    rng = np.random.default_rng(seed)
    x = stats.qmc.Sobol(5, seed=rng).random(1024)
    failed = ((x[:, 1] > 0.6) & (abs(x[:, 3] - 0.4) < 0.2)) ^ (rng.random(len(x)) < 0.02)
    planted = [[0, 0.6, 0, 0.2, 0], [1, 1, 1, 0.6, 1]]
    assert find_box(x, failed).sides.clip(0, 1) == approx(np.array(planted), abs=0.03)


def test_a_planted_failure_with_a_key_of_whole_numbers():
    """A lot needs 10 days. It is unripe if it ripens late and is slow to be given its heat."""
    case = farm(lots([0]), season_end="2027-05-13")
    vary = {"crop.max_days": (8, 15), "weather.warmer": (-4, 1), "costs.waste": (1, 2)}
    study = twin.explore(case, None, vary, limit="unripe>1", points=300, test=2001, workers=1)
    assert sorted(study.points["crop.max_days"].unique()) == list(range(8, 16))
    box = study.boxes.set_index("key")
    assert box[["low", "high"]].to_dict("index") == {
        "crop.max_days": {"low": 12, "high": 15},
        "weather.warmer": {"low": -4, "high": approx(100 / 12 - 10, abs=0.15)},
    }
    assert (box[["coverage", "density"]] > 0.9).all(axis=None)


def test_points_that_fail_are_left_out_and_counted():
    vary = {"crop.base": (5, 26), "crop.cap": (24, 30)}
    study = twin.explore(farm(lots([0])), None, vary, points=160, test=2001, workers=1)
    wrong = study.points["crop.base"] >= study.points["crop.cap"]
    assert wrong.any() and (study.points["error"] != "").equals(wrong)
    assert f"{wrong.sum()} of 160 points failed" in str(study)
    assert study.sensitivity["total"].notna().all()


@pytest.mark.parametrize(
    ("vary", "more", "message"),
    [
        ({}, {}, "nothing is varied"),
        ({"costs.wast": (0, 1)}, {}, "did you mean 'waste'"),
        ({"costs.waste": (2, 1)}, {}, "lower end first"),
        ({"costs.waste": (-1, 1)}, {}, "costs.waste is -1"),
        ({"costs.waste": [1, 2, 3]}, {}, "give two numbers"),
        ({"field.lots_per_day": (1.5, 3)}, {}, "whole numbers"),
        ({"weather.trend_year": (2020, 2040)}, {}, "how seasons are sampled"),
        ({"costs.waste": (0, 1)}, {"points": 3}, "ask for 12 to"),
        ({"costs.waste": (0, 1)}, {"limit": "profit<0"}, "no figure"),
    ],
)
def test_a_bad_range_is_refused_before_any_run(vary, more, message):
    ran = []
    workers = twin.Workers(progress=lambda *step: ran.append(step))
    with pytest.raises(twin.InputError, match=message):
        twin.explore(farm(lots([0])), None, vary, workers=workers, **more)
    assert not ran
