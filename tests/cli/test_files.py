"""No input is lost, and a folder holds one whole run."""

import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twin
from tests.helpers import ROOT, SCENARIOS, farm, lots, original, run, steady
from twin.reporting.folder import write_report

V1 = ROOT / "tests/fixtures/v1"
FEW = ("--members", 4, "--workers", 1)
UPDATE = ("update", "c", "plan.csv", "--as-of", "2027-05-05", "--members", 30, "--observed")


def contents(folder="."):
    return {str(p): p.is_file() and p.read_bytes() for p in Path(folder).rglob("*")}


@pytest.fixture
def files(cli):
    shutil.copytree(V1 / "case", "c")
    for name in ("plan.csv", "policy.toml", "ensemble.nc"):
        shutil.copy(V1 / name, name)
    Path("new-update").mkdir()
    for name in ("seen.csv", "new-update/weeks.csv"):
        steady(2027, 2027).to_csv(name, index=False)


@pytest.mark.parametrize(
    "words",
    [
        ("plan", "c", "original", "--out", "c/lots.csv"),
        ("plan", "c", "original", "--out", "c/../c/case.toml"),
        ("plan", "c", "policy.toml", "--out", "policy.toml"),
        ("plan", "c", "robust", "--ensemble", "ensemble.nc", "--out", "ensemble.nc"),
        ("weather", "sample", "c", "--members", 2, "--out", "c/weather.csv"),
        ("weather", "read", "seen.csv", "--out", "seen.csv"),
        ("tune", "c", "--plan", "plan.csv", "--out", "plan.csv"),
        ("tune", "c", "--policy", "policy.toml", "--out", "policy.toml"),
        (*UPDATE, "seen.csv", "--out", "seen.csv"),
        (*UPDATE, "new-update/weeks.csv", "--out", "new.csv"),
    ],
)
def test_an_output_never_replaces_an_input(cli, files, words):
    before, done = contents(), cli(*words)
    assert (done.code, "is an input of this run" in done.err) == (2, True)
    assert {k: v for k, v in contents().items() if ".unfinished" not in k} == before


def test_nor_from_python(files):
    case = twin.load_case("c")
    study = twin.update(case, "plan.csv", "2027-05-05", "seen.csv", members=30)
    for write in (
        lambda: twin.plan(case, "original").save("c/lots.csv"),
        lambda: twin.save_ensemble(twin.replay(case), "c/weather.csv"),
        lambda: twin.report(study, "c"),
    ):
        with pytest.raises(twin.InputError, match="is an input"):
            write()
    study.plan.save("plan.csv")


def test_update_may_replace_its_own_plan(cli, files):
    assert cli(*UPDATE, "seen.csv", "--out", "plan.csv").code == 0


def test_a_folder_holds_one_run(cli, files):
    years = ("--train", 2001, "--test", 2001)
    cli("compare", "c", "original", "robust", "deterministic", *years, *FEW, "--out", "r")
    Path("r/mine.csv").write_text("mine")
    with Path("r/plan-deterministic.csv").open("a") as edited:
        edited.write("\n")
    assert "was edited" in cli("stress", "c", "r/plan-robust.csv", "--out", "r").err
    kept = {"mine.csv", "plan-deterministic.csv", "report.html", "summary.json"}
    written = {"members.csv", "expected-harvests.csv", "replay-losses.csv", "results.nc"}
    assert set(os.listdir("r")) == kept | written | {"plan-robust.csv", "changes.csv"}
    cli("sweep", "c", "--vary", "costs.waste=1,2", "--out", "r")
    assert set(os.listdir("r")) == kept | {"sweep.csv"}


def test_a_folder_of_the_first_release_is_cleared_too(cli, files):
    shutil.copytree(V1 / "results", "r")
    Path("r/plan-plan.csv").write_text("not what that run would have written")
    cli("sweep", "c", "--vary", "costs.waste=1,2", "--out", "r")
    assert set(os.listdir("r")) == {"plan-plan.csv", "report.html", "summary.json", "sweep.csv"}


@pytest.mark.parametrize("locked", ["members.csv", "results.nc", "report.html", "summary.json"])
def test_a_locked_file_leaves_the_old_run_whole(cli, files, monkeypatch, locked):
    cli("compare", "c", "original", "--train", 2001, "--test", 2001, "--out", "r")
    before, replace = contents("r"), os.replace

    def unless_locked(source, target):
        if Path(target).name == locked:
            raise PermissionError(errno.EACCES, "Permission denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", unless_locked)
    done = cli("stress", "c", *FEW, "--out", "r")
    assert (done.code, f"cannot write r/{locked}" in done.err) == (1, True)
    assert contents("r") == before


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
@pytest.mark.slow
def test_a_full_disk_gives_one_message_and_leaves_nothing(tmp_path):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    done = run("stress", SCENARIOS / "cannery", "--out", "a/b", cwd=tmp_path, preexec_fn=limit)
    # A run that is slow, as when it compiles, also says that it could not carry on after a stop.
    (message,) = (line for line in done.stderr.splitlines() if "could not carry on" not in line)
    assert (done.returncode, "cannot write a/b/" in message) == (1, True)
    assert not contents(tmp_path)


def test_a_plan_as_a_workbook(tmp_path):
    import openpyxl

    case = farm(lots([0, 1, 2]).assign(lot=["=1+1", "'=x", "007"]))
    twin.load_plan(case, original(case)).save(file := tmp_path / "plan.xlsx")
    sheet = openpyxl.load_workbook(file).active
    assert (sheet["A2"].value, sheet["A2"].data_type, sheet["B2"].is_date) == ("=1+1", "s", True)
    pd.testing.assert_frame_equal(twin.load_plan(case, file).table, original(case))


def test_any_console_can_print_any_name(tmp_path):
    steady().to_csv(tmp_path / "Łódź.csv", index=False)
    console = {"env": os.environ | {"PYTHONIOENCODING": "cp1252"}, "encoding": "cp1252"}
    done = run("weather", "read", "Łódź.csv", "--out", "Łeba.csv", cwd=tmp_path, **console)
    assert (done.returncode, "eba.csv" in done.stdout) == (0, True)


def test_too_large_a_search_is_refused_before_sampling(monkeypatch):
    monkeypatch.setattr("twin.runs.planning.sample", None)
    with pytest.raises(twin.InputError, match="4,001 lots × 100,000 members"):
        twin.plan(farm(lots([0] * 4001)), "robust", members=100_000)


def test_numpys_integers_count_workers():
    assert twin.stress(farm(lots([0])), workers=np.int64(2))["cost"].mean() == 5


def test_reporting_a_folder_again_keeps_its_plans(tmp_path):
    results = twin.compare(farm(lots([0])), ["original"], test="2003")
    write_report(results, tmp_path, plans=True)
    twin.report(twin.load_results(tmp_path), tmp_path)
    assert (tmp_path / "plan-original.csv").exists()
