"""What release 0.2.0 stored keeps working. That release wrote the made-up fixtures."""

import json

import pandas as pd
import pytest

import twin
from tests.helpers import ROOT

STORED = ROOT / "tests/fixtures/v1-0.2.0"
FIGURES = json.loads((STORED / "figures.json").read_text())


@pytest.mark.parametrize(
    ("run", "changes", "plan"),
    [
        ("original", {}, None),
        ("fitted", {"fit": "../fit"}, None),
        ("workbook", {}, STORED / "plan.xlsx"),
        ("updated", {}, STORED / "updated-plan.csv"),
    ],
)
def test_stored_inputs_give_the_released_figures(run, changes, plan):
    results = twin.stress(twin.load_case(STORED / "operation", changes), plan, stories=False)
    means = {name: float(results[name].sum()) / results.sizes["member"] for name in FIGURES[run]}
    assert means == pytest.approx(FIGURES[run], abs=1e-5)


def test_the_workbook_opens_whole():
    plan = twin.load_plan(twin.load_case(STORED / "operation"), STORED / "plan.xlsx")
    assert list(plan.table["planting_date"].dt.day) == [6, 12, 6, 7, 10, 10]
    assert list(plan.table["variety"]) == ["slow", "slow", "quick", "slow", "gold", "gold"]
    assert not plan.warnings


def test_the_fit_opens_whole():
    case = twin.load_case(STORED / "operation", {"fit": "../fit", "varieties": _without_needs()})
    assert list(case.lots["required_gdus"]) == [523.6, 523.6, 523.6, 609.2, 562.6, 562.6]
    assert (case.spec.field.heat_need_error, case.spec.stations["river"].heat_factor) == (
        0.0409,
        0.8965,
    )


def _without_needs():
    return pd.read_csv(STORED / "operation/varieties.csv").drop(columns="required_gdus")


def test_the_next_update_carries_on_from_the_stored_one():
    observed = dict.fromkeys(("river", "hill"), STORED / "observed.csv")
    case, before = twin.load_case(STORED / "operation"), STORED / "update"
    plan = STORED / "updated-plan.csv"
    update = twin.update(case, plan, "2027-05-11", observed, previous=before, members=30, seed=1)
    facts = update.facts.set_index("lot").loc[["A", "B", "C"]]
    assert list(facts["planting_date"].dt.day) == [3, 5, 4]
    assert facts.loc["C", "status"] == "lost"
    stored = pd.read_csv(before / "lots.csv", index_col="lot", parse_dates=["ready_p50"])
    ready = update.lots.set_index("lot")["ready_p50"]
    assert list(ready[["A", "B"]]) == list(stored["ready_p50"][["A", "B"]])
    assert twin.load_ensemble(before / "ensemble.nc").sizes["member"] == 30
