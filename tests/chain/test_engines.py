"""The two engines give the same results, and the search's running costs are theirs."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import twin
from tests.helpers import CURVE, SCENARIOS, farm, hauls, lots, original, random_operation, seeds
from twin.case.decisions import Decisions, HeatClock
from twin.case.plan import plan_table
from twin.chain import run, support
from twin.chain.engines import CheckedEngine
from twin.chain.known import Known, KnownCut
from twin.chain.lot_errors import prior
from twin.chain.metrics import LOSSES, hard_penalty
from twin.chain.results import hard_shortage
from twin.common.days import DAY, NO_DATE
from twin.compiling.kernels import compile_at_once, plain_python
from twin.planners.dates.scope import approximated_parts
from twin.planners.dates.search.trial import Genes, SearchModel, Trial
from twin.planners.protocol import Effort
from twin.studies.what_ifs import points


def random_plan(case, rng, clock):
    first, last = case.windows
    dates = first + rng.integers((last - first) // DAY + 1) * DAY
    dates[case.optional & (rng.random(len(dates)) < 0.3)] = NO_DATE
    options = [rng.choice(rows) for rows in case.options.groupby("lot").indices.values()]
    return Decisions(dates, np.array(options), clock)


def some_facts(case, decided, rng):
    as_of, count = case.start + rng.integers(5, 45) * DAY, len(case.lots)
    due, told = decided.values <= as_of, rng.random(count) < 0.8
    planted = np.where(due & told, decided.values, NO_DATE)
    cut, lost = planted + rng.integers(25, 50, count) * DAY, rng.random(count) < 0.1
    harvested = np.where((cut <= as_of) & ~lost, cut, NO_DATE)
    seen = np.maximum(as_of - rng.integers(3, size=count) * DAY, planted)
    seen = np.where(np.isnat(harvested) & ~lost, seen, NO_DATE)
    cuts = tuple(
        KnownCut(
            lot,
            harvested[lot],
            rng.choice([1, 0.4]) if harvested[lot] == as_of else 1,
            case.lot_sites[lot],
        )
        for lot in np.flatnonzero(~np.isnat(harvested))
    )
    beliefs = prior(case, "heat"), prior(case, "yield")
    return Known(as_of, planted, due & ~told, harvested, lost & False, lost, seen, cuts, *beliefs)


def later_keys(case, rng):
    """Second crops, fixed lots, a last day to plant, shared planters and crews, and more costs."""
    after = ["L0", "L1", f"L{len(case.lots) - 3}"] if rng.random() < 0.5 else [""] * 3
    keys = {
        "lots": case.lots.assign(
            after=[""] * (len(case.lots) - 3) + after, fixed=rng.random(len(case.lots)) < 0.2
        ),
        "field.late_days": [None, 0, 2, 45][rng.integers(4)],
        "field.shared": bool(rng.integers(2)),
        "costs.open_day": 2,
    }
    if case.spec.harvest.crews:
        keys |= {
            "harvest.shared": bool(rng.integers(3)),
            "harvest.rate": {"pea": 6.1, "corn": 17.3},
        }
    return keys


def quality_and_hauls(case, policy, rng):
    """A curve for one crop or both, perhaps hauls, and a rule for when to cut."""
    curves = [CURVE.assign(crop=crop) for crop in ("pea", "corn")[: rng.integers(1, 3)]]
    keys = {"quality": pd.concat(curves)}
    if rng.random() < 0.6:
        farms = case.lots["farm"].unique()
        keys["hauls"] = hauls(*((f, s, rng.integers(3) / 4) for f in farms for s in case.sites))
    rules = [{"rules.cut_from": rng.uniform(-25, 15)}, {"rules.dispatch": "look-ahead"}]
    return case.with_changes(keys), policy.with_changes(rules[int(rng.random() < 0.4)])


def quick_rules(policy, rng):
    rules = {
        "rules.next_lot": "ripest",
        "rules.divert_after_days": 1,
        "rules.cut_earlier": rng.uniform(0, 30),
        "rules.open_for_days": rng.uniform(0, 2),
    }
    return policy.with_changes({key: value for key, value in rules.items() if rng.random() < 0.4})


def any_operation(seed, rng):
    """Half of these operations have several sites, and most of those share a market."""
    case, policy = random_operation(seed)
    case = case.with_changes({"season_end": None} if seed % 7 == 0 else {})
    case = case.with_changes(later_keys(case, rng) if seed % 5 in (1, 2) else {})
    if seed % 11 < 4:
        case, policy = quality_and_hauls(case, policy, rng)
    if seed % 11 < 6:
        policy = quick_rules(policy, np.random.default_rng([seed, 1]))
    return case, policy


def check(seed):
    rng = np.random.default_rng(seed)
    case, policy = any_operation(seed, rng)
    weather = twin.replay(case, "2001-2004")
    clock = HeatClock(0.6, (2001, 2002), np.zeros(len(case.lots))) if seed % 3 == 0 else None
    decided = random_plan(case, rng, clock)
    known = some_facts(case, decided, rng) if seed % 2 == 0 else None
    model = SearchModel.of(case, weather, decided, Effort(7, policy=policy), known)
    trial = Trial(model, Genes.of(model.calendar, decided))
    for _ in range(30):
        other, moves = random_plan(case, rng, clock), rng.random(len(case.lots)) < 0.12
        moves &= known is None or (~known.is_settled & (other.values > known.as_of))
        dates = np.where(moves, other.values, decided.values)
        decided = Decisions(dates, np.where(moves, other.options, decided.options), clock)
        trial.change_to(Genes.of(model.calendar, decided))
    entries = {"": run.Entry(twin.Plan(plan_table(case, decided)), policy)}
    events, compiled = (
        run.run_chain(case, entries, weather, 7, twin.Workers(1), known, engine)
        for engine in ("simpy", "compiled")
    )
    xr.testing.assert_allclose(events, compiled, rtol=1e-9, atol=1e-9)
    costs = (events["cost"] - events.get("revenue", 0)).sum("site")
    if not approximated_parts(case, policy):
        penalty = hard_penalty(case) * hard_shortage(events)
        assert trial.costs == pytest.approx((costs + penalty).values[0])
    fates = [name for name in ("delivered", "stock", *LOSSES) if name in events]
    if known is None:
        xr.testing.assert_allclose(sum(events[name] for name in fates), events["grown"], atol=1e-6)
    return len(case.sites) > 1 and case.contracts is not None


@pytest.mark.parametrize("seeds", [range(40), pytest.param(range(40, 400), marks=pytest.mark.slow)])
def test_the_engines_and_the_search_agree_on_random_operations(seeds):
    assert sum(map(check, seeds)) >= len(seeds) / 10  # that share contracts between sites


@pytest.mark.parametrize("seed", seeds(8, 66))
def test_plain_python_and_machine_code_give_the_very_same_results(seed):
    rng = np.random.default_rng(seed)
    case, policy = any_operation(seed, rng)
    decided = random_plan(case, rng, None)
    known = some_facts(case, decided, rng) if seed % 2 == 0 else None
    entries = {"": run.Entry(twin.Plan(plan_table(case, decided)), policy)}
    job = (case, entries, twin.replay(case, "2001-2002"), 7, twin.Workers(1), known)

    for engine in ("simpy", "compiled"):
        with plain_python():
            plain = run.run_chain(*job, engine)
        with compile_at_once():
            compiled = run.run_chain(*job, engine)
        xr.testing.assert_equal(plain, compiled)


def test_the_engines_agree_on_a_plan_of_harvests():
    case = twin.load_case(SCENARIOS / "sugarcane", {"harvest.breakdown_every_days": None})
    plan = case.lots[["lot"]].assign(harvest_date=np.resize(case.contracts["from"], len(case.lots)))
    both = (twin.stress(case, plan, test="2001-2003", engine=e) for e in ("simpy", "compiled"))
    xr.testing.assert_allclose(*both, rtol=1e-9, atol=1e-9)


class Newest:
    def decide(self, view):
        return view.queue[-1]


@pytest.mark.parametrize(
    ("keys", "rules", "named"),
    [
        ({}, {"next_lot": Newest()}, "your rule for the next lot"),
        ({"harvest": {"crews": 1, "rate": 5, "breakdown_every_days": 3}}, {}, "breakdowns"),
    ],
)
def test_the_compiled_engine_names_what_it_cannot_run(keys, rules, named):
    with pytest.raises(twin.InputError, match=f"cannot run {named}; use the engine simpy"):
        twin.stress(farm(lots([0]), **keys), policy=twin.Policy(rules=rules), engine="compiled")


def test_a_key_that_no_model_has_declared_gets_no_claim(monkeypatch):
    case = farm(lots([0, 0], window=3))
    assert twin.plan(case, "deterministic").status == "optimal"
    monkeypatch.setattr(support, "_LISTED", support._LISTED - {"costs.harvest_week"})
    with pytest.warns(twin.TwinWarning, match=r"does not model costs\.harvest_week"):
        assert twin.plan(case, "deterministic").bound is None
    with pytest.raises(twin.InputError, match=r"cannot run costs\.harvest_week"):
        twin.stress(case, engine="compiled")


def test_a_study_reports_its_check_and_falls_back_on_simpy(monkeypatch):
    case, vary = farm(lots([0], 100, 150)), {"sites.a.capacity": [100, 120]}
    study = twin.sweep(case, original(case), vary, workers=1)
    assert "The compiled engine ran this study" in study.notes[-1]

    def faulty(setting, chunk, sound=run.run_chunk):
        found = sound(replace(setting), chunk)
        return found | {"waste": found["waste"] + (setting.engine == "compiled")}

    for module in (run, points):
        monkeypatch.setattr(module, "run_chunk", faulty)
    with pytest.warns(twin.TwinWarning, match="differs from SimPy"):
        assert twin.stress(case, engine=CheckedEngine(), workers=1)["waste"].mean() == 50
    with pytest.warns(twin.TwinWarning, match="differs from SimPy"):
        assert twin.sweep(case, original(case), vary, workers=1).table["waste"].tolist() == [50, 30]
