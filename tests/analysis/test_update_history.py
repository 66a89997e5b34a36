"""Each update's forecasts are kept through the season. Days bring 10 GDU."""

import pandas as pd
import pytest

import twin
from tests.analysis.test_update_chain import days, update
from tests.helpers import ROOT, SUNDAY, farm, lots
from twin.season.result import PreviousUpdate

pytestmark = pytest.mark.slow


def test_forecasts_carry_over_and_a_second_update_of_a_day_replaces_the_first(tmp_path):
    case = farm(lots([0, 10], 300).assign(lot=["=A", "007"]))
    twin.report(first := update(case, 3), tmp_path)
    twin.report(update(case, 12, previous=tmp_path), tmp_path)
    late = {"lot": ["=A", "007"], "planted": [SUNDAY, SUNDAY + 12]}
    twin.report(last := update(case, 12, previous=tmp_path, **late), tmp_path)
    stored = PreviousUpdate.of(tmp_path)
    assert list(stored.history["lot"]) == ["=A", "007"] * 2
    assert days(stored.history["as_of"]) == [3, 3, 12, 12]
    assert days(stored.history["harvest_p50"]) == [29, 39, 29, 41]
    assert days(stored.history["planned_date"]) == [0, 10, 0, 10]
    taken = stored.intake_history.query("harvest_p50 > 0")
    assert list(zip(days(taken["as_of"]), days(taken["week"]))) == [
        (day, week) for day in (3, 12) for week in (28, 35)
    ]
    in_memory = update(case, 12, previous=first, **late)
    for name in ("history", "intake_history"):
        for other in (in_memory, last):
            pd.testing.assert_frame_equal(getattr(stored, name), getattr(other, name))
    (tmp_path / "history.csv").unlink()
    with pytest.warns(twin.TwinWarning, match="history.csv is gone"):
        assert days(update(case, 13, previous=tmp_path).history["as_of"]) == [12, 12, 13, 13]


def test_a_released_folder_gives_its_own_forecast():
    folder = ROOT / "tests/fixtures/v1-0.2.0/update"
    history, stored = PreviousUpdate.of(folder).history, pd.read_csv(folder / "lots.csv")
    assert list(history["harvest_p90"].dropna().astype(str)) == list(stored["harvest_p90"].dropna())
    assert history["as_of"].nunique() == 1
