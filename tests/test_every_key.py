"""Every key of the case and the policy changes a result, where it should matter."""

import typing
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from pydantic import BaseModel

import twin
from tests.helpers import SCENARIOS, contracts, farm, lots, original, random_farm, varied
from tests.planners.test_harvests import cane
from twin.case.kinds import KINDS
from twin.case.policy import RuleSettings
from twin.case.schema import Spec
from twin.parts import load_part
from twin.weather.history import station_record

pytestmark = pytest.mark.slow
RECORD = varied(2001, 2008)
BOOK = contracts(("shop", 40, 60, 60, 5, 1))
DAILY = RECORD[["date"]].assign(
    tmin=RECORD["tmin_c"] + 20, tmax=RECORD["tmax_c"] + 20, rain=RECORD["rain_mm"], heat=9.0
)
SPARSE = RECORD.assign(tmean_c=RECORD["tmin_c"])
SPARSE.loc[SPARSE["date"].dt.year > 2003, "tmax_c"] = np.nan
TWO_STATIONS = pd.concat([RECORD.assign(station="A"), varied(2001, 2008, 1).assign(station="B")])
CROP = {"share": 0.5, "revenue": 50, "daily_growth": {"low": 0.05, "high": 0.12}}
NURSERY = {
    "beds": 9,
    "period_days": 4,
    "orders_per_day": 0.5,
    "largest_order": 4,
    "waiting_cost": 0.01,
    "crops": {"c": CROP, "d": CROP | {"revenue": 20}},
}
VARIETIES = pd.DataFrame(
    {"variety": ["p", "c"], "crop": ["pea", "corn"], "required_gdus": [400, 430], "yield": 2}
)
ORDERS = pd.DataFrame({"day": [0, 1], "beds": 2, "crop": "c"})


def full():
    table = lots([0, 0, 1, 1] * 4, range(400, 560, 10), [30, 8, 14, 20] * 4)
    return farm(
        table.assign(farm=list("xy") * 8, beds=[2, 0, 0, 0] * 4, seedling="c", other=9),
        RECORD,
        capacity=40,
        nursery=NURSERY,
        field={"lots_per_day": 2, "max_rain_mm": 9, "heat_need_error": 0.05, "yield_error": 0.1},
        harvest={"crews": 2, "rate": 15, "breakdown_every_days": 4, "max_hold_days": 5},
        store={"overflow_limit": 8},
        market={"contracts": BOOK, "spot_price": 2},
    )


def operation():
    table = lots([0, 0, 1, 1] * 3).iloc[:, :4]
    return farm(
        table.assign(variety=["p", "c"] * 6, area=10),
        varieties=VARIETIES,
        crops={"pea": {}, "corn": {}},
        sites={"a": {"daily_capacity": 30}},
        stations={"x": {"weather": RECORD}},
        market={"spot_price": 2},
        harvest={"max_hold_days": 6, "value_loss_per_day": 0.01},
    )


def at_a_station(name):
    """The same case, with its site's weather keys under a station."""
    keys = case(name).spec.sites["a"].model_dump(exclude_unset=True, exclude={"capacity"})
    own = keys | {"weather": case(name).sources[keys["weather"]]}
    return case(name).with_changes({f"sites.a.{key}": None for key in keys} | {"stations.x": own})


BASES = {
    "operation": operation,
    **{
        f"{n} station": partial(at_a_station, n)
        for n in ("by light", "unstated", "showers", "sparse", "stations")
    },
    "full": full,
    "unstated": lambda: full().with_changes({"sites.a.weather": DAILY, "sites.a.units": "F"}),
    "showers": lambda: full().with_changes(
        {"sites.a.weather": RECORD.drop(columns="rain_mm").assign(rain=2.0)}
    ),
    "by light": lambda: full().with_changes({"sites.a.latitude": 10, "crop.day_length_power": 2}),
    "sparse": lambda: full().with_changes({"sites.a.weather": SPARSE}),
    "stations": lambda: full().with_changes(
        {"sites.a.weather": TWO_STATIONS, "sites.a.station": "A"}
    ),
    "glut": lambda: full().with_changes({"market.spot_cap": 10}),
    "blocks": lambda: full().with_changes({"weather.sampler": "bootstrap"}),
    "nursery": lambda: twin.make_case(nursery=NURSERY | {"days": 80}),
    "booked": lambda: twin.make_case(
        nursery=NURSERY | {"days": 80, "orders_per_day": 0, "orders": ORDERS}
    ),
    "sprouts": lambda: twin.load_case(SCENARIOS / "sprouts"),
    "farmer": lambda: twin.load_case(
        SCENARIOS / "farmer", {"land.rent_in_price": 100, "land.rent_in_limit": 10}
    ),
    "idle land": lambda: case("farmer").with_changes({"lots": case("farmer").lots[["lot"]]}),
    "cane": lambda: cane(0, max_farms=3),
    "many plots": lambda: twin.load_case(SCENARIOS / "sugarcane", {"harvest.max_farms": 6}),
    "any farms": lambda: case("many plots").with_changes({"harvest.max_farms": None}),
    "plain": lambda: random_farm(1, count=24, window=20),
}
PLANNER_OF = {
    "sprouts": "deterministic",
    "farmer": "two-stage",
    "idle land": "two-stage",
    "many plots": "goal",
}
SPELL = {"from": "2027-06-01", "to": "2027-06-10", "degrees": -5}
CASE_KEYS = {
    "full": {
        "unit": "t",
        "currency": "EUR",
        "note": "Made up.",
        "lots": lots([0]),
        "season_end": "2027-06-20",
        "week_starts": "monday",
        "tables.quantity_column": "other",
        "crop.scale": "F",
        "crop.base": 8,
        "crop.cap": 22,
        "crop.max_days": 30,
        "costs.waste": 2,
        "costs.harvest_week": 1,
        "sites.a.capacity": 90,
        "sites.a.weather": varied(seed=5),
        "weather.sampler": "years",
        "weather.trend_year": 2300,
        "weather.warmer": 2,
        "weather.variability": 2,
        "weather.spells": [SPELL],
        "nursery.lead_days": 3,
        "field.lots_per_day": 1,
        "field.max_rain_mm": 0,
        "field.frost_c": 9,
        "field.heat_need_error": 0.2,
        "field.yield_error": 0.2,
        "field.shared_error": 0.8,
        "field.station_error": 0.8,
        "field.yield_shared_error": 0.8,
        "field.yield_station_error": 0.8,
        "sites.a.heat_factor": 2,
        "sites.a.heat_factor_error": 0.3,
        "harvest.crews": 1,
        "harvest.rate": 5,
        "harvest.move_days": 1,
        "harvest.breakdown_every_days": 1,
        "harvest.repair_days": 4,
        "harvest.max_rain_mm": 1,
        "harvest.value_loss_per_day": 0.1,
        "harvest.max_hold_days": 1,
        "store.overflow_limit": 1,
        "store.overflow_price": 1,
        "market.contracts": BOOK.assign(price=9),
        "market.spot_price": 1,
        "market.spot_cap": 3,
        "market.spot_cap_share": 0.1,
    },
    "unstated": {
        "sites.a.gdu_column": "heat",
        "sites.a.units": "C",
    },
    "operation": {
        "varieties": VARIETIES.assign(required_gdus=900),
        "crops.pea.base": 5,
        "crops.pea.cap": 20,
        "crops.pea.max_days": 9,
        "crops.pea.max_hold_days": 0,
        "crops.pea.value_loss_per_day": 0.2,
        "crops.pea.frost_c": 12,
        "stations.x.weather": varied(seed=5),
        "stations.x.heat_factor": 5,
        "stations.x.heat_factor_error": 0.9,
        "sites.a.daily_capacity": 9,
        "sites.a.closed": ["sunday", "monday"],
        "field.area_per_day": 10,
        "field.closed": ["sunday"],
    },
    "by light": {"sites.a.latitude": 60, "crop.day_length_power": -2},
    "by light station": {
        "stations.x.latitude": 60,
        "crops.c.day_length_power": {"crops.c": {"day_length_power": -2}},
    },
    "unstated station": {
        "stations.x.gdu_column": "heat",
        "stations.x.units": "C",
    },
    "sparse station": {"stations.x.use_daily_mean": True},
    "stations station": {"stations.x.station": "B"},
    "showers": {"sites.a.rain_units": "in"},
    "showers station": {"stations.x.rain_units": "in"},
    "sparse": {"sites.a.use_daily_mean": True},
    "stations": {"sites.a.station": "B"},
    "glut": {"store.shelf_life_days": 20},
    "blocks": {"weather.block_days": 5},
    "nursery": {
        "nursery.beds": 5,
        "nursery.period_days": 7,
        "nursery.days": 50,
        "nursery.warm_up_days": 30,
        "nursery.orders_per_day": 0.1,
        "nursery.largest_order": 1,
        "nursery.batch_cost": 1,
        "nursery.bed_cost": 1,
        "nursery.rate_cost.low": 1,
        "nursery.rate_cost.high": 1,
        "nursery.waiting_cost": 0.02,
        "nursery.waiting_growth": 0.02,
        "nursery.crops.c.share": {"nursery.crops.c.share": 0.9, "nursery.crops.d.share": 0.1},
        "nursery.crops.c.revenue": 9,
        "nursery.crops.c.daily_growth.low": 0.1,
        "nursery.crops.c.daily_growth.high": 0.3,
    },
    "booked": {"nursery.orders": ORDERS[:1]},
    "sprouts": {
        "harvest.first_date": "2027-09-19",
        "harvest.cost_per_area": 100,
        "yield_curve.grades": {"yield_curve.grades.baby": 26},
        "yield_curve.size_mm": 30,
        "yield_curve.size_spread": 0.4,
        "yield_curve.spacing": 45,
        "yield_curve.rise": 0.2,
        "yield_curve.decline": 3,
        "diseases.mildew.max_share": {f"diseases.{d}.max_share": 0 for d in ("mildew", "ringspot")},
        "diseases.ringspot.loss": 0.5,
    },
    "farmer": {
        "yields": pd.read_csv(SCENARIOS / "farmer/yields.csv")[:3],
        "land.area": 300,
        "land.rent_in_price": 50,
        "land.rent_in_limit": 20,
        "land.rent_out_price": {"land.rent_in_price": 400, "land.rent_out_price": 400},
        "land.max_variety_share": 0.4,
        "land.max_lot_share": 0.4,
    },
    "idle land": {"land.cost_per_area": 10},
    "many plots": {"harvest.max_farms": 5},
}
# These show in the event log.
LOGGED_KEYS = {
    "crop.method": "sine",
    "crops.pea.method": "average",
    "crop.stages": {"flower": 0.5},
    "crops.pea.stages": {"flower": 0.5},
}
# Each settles a file that reads two ways: the row, the two values, and the column that differs.
DIALECT_KEYS = {
    "tables.date_order": ("L;03/05/2027;09/09/2027;100;5", "dmy", "mdy", "early_planting_date"),
    "tables.decimal": ("L;2027-05-03;2027-05-03;100;1,250", ".", ",", "harvest_quantity"),
    "tables.encoding": ("\xe8;2027-05-03;2027-05-03;100;5", "cp1250", "cp1252", "lot"),
}
PLACES = ("sites.a", "stations.x")
# The headers say nothing, so that each key is needed.
HOURS = pd.DataFrame(
    {"q1": 2020, "q2": 6, "q3": 14, "q4": 166, "q5": range(24), "q6": np.arange(24.0), "q7": 0.5}
)
COLUMN_KEYS = [
    {"year": "q1", "month": "q2", "day": "q3", "hour": "q5", "tmean": "q6", "rain": "q7"},
    {"year": "q1", "doy": "q4", "hour": "q5", "tmin": "q6", "tmax": "q8", "rain": "q7"},
    {"date": "q9", "hour": "q5", "tmean": "q6", "rain": "q7", "station": "q10"},
]
RULE_KEYS = {
    "accept_up_to": 2,
    "backlog": "fcfs",
    "rate": "low",
    "high_rate_from": 99,
    "next_lot": "largest",
    "hold_days": 0,
    "rent": "never",
    "follow_heat": 1,
    "replan_every_days": 9,
    "change_cost": 1e6,
}


class Cold:
    def forecast(self, heat, years, rng):
        return np.tile(0.8 * heat.mean(axis=0), (years, 1))


SMALL = {"generations": 4, "population": 12}
RISK = {"risk": "cvar", "risk_weight": 0.9, "cvar_level": 0.5}
GOAL = {"objective": "farms", "alpha": 0.9, "margin": 0.05}
# For each planner: (the case, settings to start from, the settings to change one at a time).
SETTINGS = {
    "dates.robust": [
        ("plain", {"cvar_weight": 0.5}, {"cvar_weight": 0, "cvar_level": 0.5, "sweeps": 2})
    ],
    "dates.deterministic": [("plain", {}, {"forecaster": Cold(), "margin": 0.3})],
    "dates.min-weeks": [("plain", {}, {"forecaster": Cold()})],
    "dates.min-capacity": [("plain", {}, {"forecaster": Cold(), "confidence": 0.5})],
    "dates.two-stage": [
        ("plain", {"risk_weight": 0.3, "nodes": 1, "members": 3}, RISK | {"members": 2})
    ],
    "dates.nsga2": [
        (
            "plain",
            SMALL | {"plain": True},
            {
                "forecaster": Cold(),
                "on": "ensemble",
                "scenario": 2,
                "plain": False,
                "models": [2],
                "powers": [3],
                "crossover_rates": [0.1],
                "mutation_rates": [0.5],
                "population": 6,
                "generations": 1,
                "weights": [1, 0, 0, 0],
            },
        ),
        ("plain", SMALL | {"on": "ensemble"}, {"members": 3, "cvar_level": 0.2}),
    ],
    "areas.deterministic": [("sprouts", {}, {"forecaster": Cold()})],
    "areas.two-stage": [("sprouts", {"risk_weight": 0.3, "members": 3}, RISK | {"members": 2})],
    "areas.alns": [
        (
            "sprouts",
            {"risk_weight": 0.3, "members": 3, "iterations": 2},
            RISK | {"members": 2, "iterations": 1, "destroy_share": 1},
        )
    ],
    "harvests.goal": [("many plots", {"nodes": 1}, GOAL | {"forecaster": Cold()})],
    "harvests.goal-ga": [
        (
            "any farms",
            {"population": 6, "generations": 4},
            GOAL
            | {"forecaster": Cold(), "population": 12, "generations": 1}
            | {"selection_rate": 0.1, "mutation_rate": 0.9, "migration_rate": 0.9},
        )
    ],
}
LIMITS_ON_THE_SOLVER = {"dates.two-stage": {"nodes", "parts"}, "harvests.goal": {"nodes"}}


@cache
def case(name):
    return BASES[name]()


def outcome(own, name, rules=None):
    policy = twin.Policy(PLANNER_OF.get(name), rules=rules or {})
    results = twin.stress(own, policy=policy, members=3, workers=1)
    labels = [results.attrs[key] for key in ("unit", "currency", "note")]
    figures = [f for f in ("cost", "revenue", "grown", "most_farms") if f in results]
    return [*labels, *(results[figure].values.tolist() for figure in figures)]


@cache
def usual(name):
    return outcome(case(name), name)


def leaves(model, path=""):
    for name, field in model.model_fields.items():
        origin, args = typing.get_origin(field.annotation), typing.get_args(field.annotation)
        inner = [
            t for t in (field.annotation, *args) if isinstance(t, type) and issubclass(t, BaseModel)
        ]
        if inner and origin is not tuple:
            yield from leaves(inner[0], f"{path}{name}." + "*." * (origin is dict))
        else:
            yield path + name


def test_no_key_is_left_out():
    """Those that need files are tried in test_fit.py, test_field_lists.py and test_layouts.py."""
    from fnmatch import fnmatchcase

    tried = [
        *(
            "fit",
            "window_days",
            "tables.columns",
            "tables.sheets",
            "tables.ignore",
            "sites.a.sheet",
            "stations.x.sheet",
        ),
        *(f"{place}.columns.{name}" for place in PLACES for keys in COLUMN_KEYS for name in keys),
        *DIALECT_KEYS,
        *LOGGED_KEYS,
        *(key for keys in CASE_KEYS.values() for key in keys),
    ]
    assert not [leaf for leaf in leaves(Spec) if not any(fnmatchcase(key, leaf) for key in tried)]
    assert set(RULE_KEYS) == set(RuleSettings.model_fields)
    for kind in KINDS:
        for name, home in KINDS[kind].planners.items():
            keys = {key for *_, changes in SETTINGS.get(f"{kind}.{name}", []) for key in changes}
            keys |= LIMITS_ON_THE_SOLVER.get(f"{kind}.{name}", set())
            assert keys == set(load_part(home).model_fields)


@pytest.mark.parametrize(("name", "key"), [(n, key) for n in CASE_KEYS for key in CASE_KEYS[n]])
def test_a_key_of_the_case(name, key):
    value = CASE_KEYS[name][key]
    changed = case(name).with_changes(value if isinstance(value, dict) else {key: value})
    assert outcome(changed, name) != usual(name)


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("columns", COLUMN_KEYS)
def test_keys_that_name_weather_columns(place, columns):
    table = HOURS.assign(q8=HOURS["q6"], q9="2020-06-14", q10="here")
    keys = {"weather": table, "units": "C", "columns": columns}
    if "station" in columns:
        keys |= {
            "weather": pd.concat([table, table.assign(q6=9.0, q10="there")]),
            "station": "here",
        }
    places = (
        {"sites": {"a": {}}, "stations": {"x": keys}}
        if "stations" in place
        else {"sites": {"a": keys}}
    )
    days = station_record(farm(lots([0]), **places), place[-1]).days
    assert days.loc["2020-06-14"].tolist() == [0, 23, 12]


@pytest.mark.parametrize("key", LOGGED_KEYS)
def test_a_key_of_growth(key):
    cool = case("operation").with_changes({"crop.base": 17})
    before, after = (
        twin.events(own, original(own), twin.replay(own, 2001))
        for own in (cool, cool.with_changes({key: LOGGED_KEYS[key]}))
    )
    assert not before.equals(after)


@pytest.mark.parametrize("key", DIALECT_KEYS)
def test_a_key_of_the_tables(key, tmp_path):
    row, *values, column = DIALECT_KEYS[key]
    header = "lot;early_planting_date;late_planting_date;required_gdus;harvest_quantity"
    (file := tmp_path / "lots.csv").write_bytes(f"{header}\n{row}\n".encode("latin-1"))
    first, second = (
        farm(file, season_end=None, tables={key.partition(".")[2]: value}).lots[column].item()
        for value in values
    )
    assert first != second


@pytest.mark.parametrize("key", RULE_KEYS)
def test_a_rule(key):
    name = "plain" if key in ("follow_heat", "replan_every_days", "change_cost") else "full"
    start = {"replan_every_days": 9} if key == "change_cost" else {}
    assert outcome(case(name), name, start | {key: RULE_KEYS[key]}) != outcome(
        case(name), name, start
    )


def planned(name, planner, settings):
    plan = twin.plan(case(name), twin.Policy(planner, settings), members=6, workers=1)
    return (
        plan.table.to_csv(),
        plan.objective,
        plan.front is None or plan.front.to_csv(),
        plan.details,
    )


@pytest.mark.parametrize("planner", SETTINGS)
def test_the_settings_of_a_planner(planner):
    short = planner.partition(".")[2]
    for name, start, changes in SETTINGS[planner]:
        before = planned(name, short, start)
        own = {
            key: start | {"risk": "cvar"} if key == "cvar_level" and "risk" in changes else start
            for key in changes
        }
        same = [
            key
            for key, value in changes.items()
            if planned(name, short, own[key] | {key: value})
            == (before if own[key] == start else planned(name, short, own[key]))
        ]
        assert not same


def test_limits_on_the_solver_reach_it(monkeypatch):
    """More effort need not change a plan, so these are seen where they act."""
    from twin.solver import Model

    limits, minimise = [], Model.minimise

    def spy(self, terms, **options):
        limits.append(options["nodes"])
        return minimise(self, terms, **options)

    monkeypatch.setattr(Model, "minimise", spy)
    twin.plan(case("cane"), twin.Policy("goal", {"nodes": 77}))
    twin.plan(case("plain"), twin.Policy("two-stage", {"nodes": 1, "parts": 3}), members=30)
    assert limits == [77, 1, 1, 1]
