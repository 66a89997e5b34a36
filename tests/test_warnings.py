"""Warnings stay with what they concern, whatever else runs at the same time."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import twin
from tests.helpers import farm, lots, original, steady
from twin.errors import collected_warnings, warn
from twin.parallel.threads import on_threads


def test_cases_loaded_at_once_keep_their_own_warnings(tmp_path, monkeypatch):
    from twin.case import loading

    together, check = threading.Barrier(2, timeout=60), loading.check_tables

    def meet(case):  # each has warned by now, and neither has finished
        together.wait()
        check(case)

    def load(name):
        file = tmp_path / f"{name}.csv"  # its code page must be guessed
        lots([0, 1], lot=["Mühle", "Größe"]).to_csv(file, index=False, encoding="cp1252")
        return farm(file)

    monkeypatch.setattr(loading, "check_tables", meet)
    with ThreadPoolExecutor(2) as threads:
        cases = list(threads.map(load, ["north", "south"]))
    found = [[n for n in ("north", "south") if f"{n}.csv" in str(c.warnings)] for c in cases]
    assert found == [["north"], ["south"]]


def test_a_plan_keeps_the_warnings_that_were_issued():
    case = farm(lots([0, 1], window=2), steady(2001, 2002))
    with pytest.warns(twin.TwinWarning) as issued:
        plan = twin.plan(case, "deterministic", members=2)
    assert "only 2 training years" in str(plan.warnings)
    assert plan.warnings == tuple(str(warning.message) for warning in issued)
    assert pickle.loads(pickle.dumps(plan)).warnings == plan.warnings
    assert not twin.load_plan(case, original(case)).warnings


def _job(_, task):
    warn(f"task {task}")


def test_threads_and_processes_report_to_their_caller(recwarn):
    with collected_warnings() as found:
        on_threads(warn, ["thread", "thread"], 2)
        twin.Workers(2).map(_job, None, [1, 2], None)
    assert found == ["thread", "task 1", "task 2"]
    assert not [warning for warning in recwarn if warning.category is twin.TwinWarning]


def test_a_public_function_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(twin.stress)) is twin.stress
