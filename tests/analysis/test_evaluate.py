"""`evaluate` against a loop over `simulate`, on cases that are each read anew."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import twin
from tests.helpers import SCENARIOS, farm, lots, original, random_operation, seeds, varied
from twin.case import loading
from twin.case.policy import split_changes
from twin.chain.results import breaches

VALUES = {
    "costs.waste": [0.5, 3.0],
    "costs.fixed": [0, 9],
    "area_factor": [1, 1.4],
    "weather.warmer": [0, -1.5],
    "weather.variability": [1, 2],
    "weather.months.may.rain_factor": [1, 3],
    "sites.a.capacity": [20, 60],
    "sites.a.closed": [[], ["monday"]],
    "stations.y.heat_factor": [1, 0.9],
    "stations.x.heat_factor_error": [0, 0.1],
    "crop.cap": [30, 24],
    "crops.pea.base": [6, 9],
    "crops.corn.max_days": [30, 90],
    "field.lots_per_day": [1, 3],
    "field.area_per_day": [5, 20],
    "field.heat_need_error": [0, 0.1],
    "field.max_rain_mm": [1, 20],
    "field.shared": [False, True],
    "field.late_days": [0, 9],
    "field.frost_c": [0, 9],
    "market.spot_price": [1, 4],
    "store.shelf_life_days": [0, 5],
    "season_end": ["2027-06-15", "2027-06-22"],
    "rules.hold_days": [0, 4],
    "rules.follow_heat": [0, 1],
}


def read_anew(case, changes):
    content = loading.with_changed_keys(case.content, changes)
    return loading._build(case.name, case.origin, case.folder, content, case.sources, None)


def assert_equals_a_loop(case, plans, design, weather, policy=None, **how):
    results = twin.evaluate(case, plans, design, weather, policy=policy, seed=3, **how)
    for label, point in zip(design.index, design.to_dict("records")):
        of_case, of_policy = split_changes(point)
        rules = twin.load_policy(policy).with_changes(of_policy)
        own = twin.simulate(
            read_anew(case, of_case), plans, weather, policy=rules, seed=3, stories=False, workers=1
        )
        found = results.sel(point=label).sel({name: own[name] for name in own.indexes})
        for name, values in own.items():
            check = (
                np.testing.assert_allclose if values.dtype.kind == "f" else np.testing.assert_equal
            )
            more = {"rtol": 1e-9, "atol": 1e-9} if values.dtype.kind == "f" else {}
            check(found[name].transpose(*values.dims).values, values.values, err_msg=name, **more)
        assert [breaches(found, p) for p in own["plan"].values] == [
            breaches(own, p) for p in own["plan"].values
        ]


@pytest.mark.parametrize("seed", seeds(2, 24))
def test_it_equals_a_loop_over_simulate(seed):
    (case, policy), rng = (
        random_operation(seed, breakdowns=seed % 4 == 3),
        np.random.default_rng(seed),
    )
    keys = rng.choice(list(VALUES), 7, replace=False).tolist()
    design = pd.DataFrame({key: [VALUES[key][i] for i in rng.integers(2, size=5)] for key in keys})
    weather = twin.sample(case, members=3) if seed % 2 else twin.replay(case, "2001-2003")
    later = original(case).assign(planting_date=case.lots["late_planting_date"])
    assert_equals_a_loop(case, [original(case), later], design, weather, policy, workers=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "planner", "design"),
    [
        ("farmer", "two-stage", {"land.area": [500, 700], "land.rent_out_price": [0, 30]}),
        ("nursery", None, {"nursery.beds": [30, 50], "nursery.batch_cost": [0, 99]}),
        ("sugarcane", "goal", {"costs.waste": [0, 2]}),
        ("full-chain", "original", {"weather.warmer": [0, 1], "nursery.lead_days": [30, 40]}),
        ("freezer", "original", {"rules.cut_from.peas": [0, -30], "harvest.crews": [3, 5]}),
    ],
)
def test_every_kind_of_case(name, planner, design):
    case = twin.load_case(SCENARIOS / name)
    plan = planner and twin.plan(case, planner)
    assert_equals_a_loop(case, plan, pd.DataFrame(design), twin.sample(case, members=3))


def test_a_season_without_an_end_grows_with_each_point_s_cold():
    case = farm(lots([0, 3], 900), varied(), season_end=None)
    design = pd.DataFrame({"weather.warmer": [2, -3]}, index=["warm", "cold"])
    assert_equals_a_loop(case, original(case), design, twin.sample(case, members=3))


def test_changing_a_number_reads_no_table(monkeypatch):
    case = twin.load_case(SCENARIOS / "freezer")
    monkeypatch.setattr(loading, "_build", None)
    changes = {"sites.north.daily_capacity.corn": 1, "area_factor": 2, "crops.peas.base": 41}
    assert case.with_changes(changes).options["area"].sum() == 2 * case.options["area"].sum()


def test_a_point_that_fails_is_counted_and_the_others_are_kept(tmp_path):
    def fussy(view):
        if view.lot.quantity > 250:
            raise ValueError("too large")
        return 0

    case, design = farm(lots([0], quantity=150)), pd.DataFrame({"area_factor": [1, 2, 1.2]})
    policy = twin.Policy(rules={"hold_days": fussy})
    with pytest.warns(twin.TwinWarning, match=r"1 of 3 points failed.*\(fussy\).*too large"):
        results = twin.evaluate(case, original(case), design, twin.replay(case), policy=policy)
    np.testing.assert_equal(results["waste"].values[:, 0, 0, 0], [50, np.nan, 80])
    assert (results.attrs["failed"], (results["error"] != "").values.tolist()) == (1, [0, 1, 0])
    assert twin.robustness(results.sel(point=2))["mean"].item() == 85
    for use in (twin.robustness, twin.differences, twin.plot):
        with pytest.raises(twin.InputError, match=r"this point failed.*too large"):
            use(results.sel(point=1))
    results.to_netcdf(tmp_path / "points.nc")


@pytest.mark.slow
def test_any_workers_agree_and_a_stopped_run_carries_on(tmp_path):
    case, policy = random_operation(1)
    given = case, original(case), pd.DataFrame({"weather.warmer": np.linspace(-2, 2, 120)})
    given += (twin.sample(case, members=4),)

    def stop(label, done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        twin.evaluate(*given, policy=policy, workers=twin.Workers(1, None, tmp_path, stop))
    with pytest.warns(twin.TwinWarning, match="carrying on, with 2 of 3"):
        resumed = twin.evaluate(*given, policy=policy, workers=twin.Workers(1, None, tmp_path))
    xr.testing.assert_identical(resumed, twin.evaluate(*given, policy=policy, workers=2))


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"costs.waste": [1]}, "the design is of type dict; give a DataFrame"),
        (np.ones((2, 2)), "the design is of type ndarray"),
        (pd.DataFrame(np.ones((2, 2))), "a column 0; name each by its key"),
        (pd.DataFrame({"costs.waste": []}), "0 rows"),
        (pd.DataFrame({"costs.wast": [1]}), "did you mean 'waste'"),
        (pd.DataFrame({"costs.waste": [1, 2, -3, 4]}), "costs.waste is -3"),
        (pd.DataFrame({"costs.waste": [1, None]}), "row 1 has no value for costs.waste"),
        (pd.DataFrame({"rules.rent": ["never", "seldom"]}), "rules.rent is 'seldom'"),
        (pd.DataFrame({"planner.sweeps": [1]}), "cannot change a fixed plan"),
        (pd.DataFrame({"weather.sampler": ["years"]}), "how seasons are sampled"),
    ],
)
def test_a_bad_design_is_refused_before_any_run(design, message):
    case, ran = farm(lots([0])), []
    workers = twin.Workers(progress=lambda *step: ran.append(step))
    with pytest.raises(twin.InputError, match=message):
        twin.evaluate(case, original(case), design, twin.replay(case), workers=workers)
    assert not ran


def test_a_function_s_keywords_can_be_varied():
    def hold(view, days=0):
        return days

    hold.tunable = {"days": (0, 9)}
    case = farm(lots([0], quantity=150), harvest={"max_hold_days": 9})
    design = pd.DataFrame({"rules.parameters.hold_days.days": [0, 9]})
    policy = twin.Policy(rules={"hold_days": hold})
    results = twin.evaluate(
        case, original(case), design, twin.replay(case), policy=policy, series=False
    )
    assert results["waste"].values[:, 0, 0, 0].tolist() == [50, 0]
    assert "lot" not in results.dims


def test_each_point_is_held_to_its_own_land():
    case = twin.load_case(SCENARIOS / "farmer")
    plan, design = case.lots[["lot"]].assign(area=150), pd.DataFrame({"land.area": [500, 300]})
    results = twin.evaluate(case, plan, design, twin.sample(case), workers=1)
    broken = results["broken_limits"].values.ravel().tolist()
    assert broken == ["", "plants 150 more area than there is"]


def test_figures_alone_can_be_judged_but_not_reported(tmp_path):
    case, design = farm(lots([0], quantity=150)), pd.DataFrame({"costs.waste": [1, 2]})
    plans = dict.fromkeys("ab", original(case))
    results = twin.evaluate(case, plans, design, twin.replay(case), series=False).sel(point=1)
    assert twin.robustness(results)["mean"].tolist() == [105, 105]
    assert twin.differences(results)["verdict"].item() == "the same"
    for use in (twin.plot, twin.overflow_chance, lambda own: twin.report(own, tmp_path / "page")):
        with pytest.raises(twin.InputError, match="without series=False"):
            use(results)
