"""Nothing that a user wrote is ignored without a word."""

import pandas as pd
import pytest

import twin
from tests.helpers import SCENARIOS, contracts, farm, lots, varied
from twin.errors import collected_warnings


def said(case, **options):
    """What `check` lists, and what a run repeats."""
    with collected_warnings() as warned:
        results = twin.stress(case, **options)
    assert all(doubt in " ".join(warned) for doubt in results.attrs["doubts"].split('"')[1::2])
    return " ".join(twin.check(case).problems), " ".join(warned)


BOOK = contracts(("shop", 5, 20, 5, 3, 1), ("inn", 5, 20, 5, 4, 1))


@pytest.mark.parametrize(
    ("book", "words"),
    [
        (
            BOOK.rename(columns={"price": "unit price"}),
            "'unit price' is not used; did you mean price?",
        ),
        (BOOK.rename(columns={"penalty": "fine"}), "column 'fine' is not used"),
        (BOOK.assign(price=[3, "n/a"]), "price is empty or unreadable in row 2"),
        (BOOK.assign(penalty=[None, 1]), "penalty is empty or unreadable in row 1"),
        (BOOK.assign(crop="peas"), "column 'crop' is not used"),
    ],
)
def test_what_could_change_the_answer_is_listed_and_repeated(book, words):
    listed, repeated = said(farm(lots([0]), varied(), market={"contracts": book}))
    assert words in listed
    assert words in repeated


def test_remarks_are_listed_but_not_repeated():
    listed, repeated = said(farm(lots([0], remarks="wet corner"), varied()))
    assert ("column 'remarks' is not used" in listed, repeated) == (True, "")


def test_a_column_that_another_kind_of_case_reads_is_unused_here():
    assert "column 'area' is not used" in said(farm(lots([0], area=3), varied()))[1]


@pytest.mark.parametrize(
    ("name", "key", "value", "words"),
    [
        ("full-chain", "harvest.max_farms", 1, "no effect"),
        ("cannery", "store.shelf_life_days", 5, "no effect"),
        ("cannery", "harvest.value_loss_per_day", 0.1, "no effect"),
        ("challenge", "field.shared_error", 0.1, "no effect"),
        ("cannery", "weather.block_days", 10, "no effect"),
        ("challenge", "crop.base", 5, "no effect"),
        ("sprouts", "diseases.typo.loss", 0.5, "no effect"),
        ("farmer", "weather.warmer", 1, "no effect"),
        ("nursery", "costs.waste", 1, "no effect"),
        ("nursery", "nursery.warm_up_days", 600, "no order is counted"),
        ("cannery", "market.spot_cap", 100, "the whole crop goes unsold"),
        ("sugarcane", "season_end", "2027-08-31", "comes before the contracts"),
    ],
)
def test_keys_that_do_nothing_or_harm_are_named(name, key, value, words):
    problems = " ".join(twin.check(twin.load_case(SCENARIOS / name, {key: value})).problems)
    assert key in problems
    assert words in problems


@pytest.mark.parametrize("name", sorted(file.parent.name for file in SCENARIOS.glob("*/case.toml")))
def test_no_shipped_case_has_a_doubt_that_matters(name):
    case = twin.load_case(SCENARIOS / name)
    assert not [remark for remark in case.remarks if remark.matters]
    assert "no effect" not in str(twin.check(case))


def test_what_has_no_effect_in_this_run_is_named():
    case = farm(lots([0]), varied(), weather={"sampler": "bootstrap"})
    assert "weather.sampler has no effect" in said(case)[1]
    assert said(case, members=2)[1] == ""
    policy = twin.Policy(rules={"backlog": "fcfs"})
    assert "rules.backlog has no effect" in said(case, members=2, policy=policy)[1]


def test_a_guess_made_in_reading_is_a_problem_too(tmp_path):
    file = tmp_path / "lots.csv"
    file.write_bytes(lots([0]).assign(lot="Müller").to_csv(index=False).encode("cp1252"))
    assert "read as cp1252" in str(twin.check(farm(file, varied())))


def test_a_plans_unused_columns_are_named():
    case = farm(lots([0]))
    plan = pd.DataFrame({"lot": ["L0"], "planting_date": "2027-05-02", "harvest_quantity": 99})
    with pytest.warns(twin.TwinWarning, match="column 'harvest_quantity' is not used"):
        twin.load_plan(case, plan)
