"""Links, permissions, killed runs, and other systems' disks."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

import twin
from tests.helpers import ROOT, farm, lots, original, steady
from twin.reporting.folder import write_report
from twin.storage.outputs import write_file, write_files
from twin.storage.scratch import scratch_folder

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")


@posix
def test_links_and_permissions_stay(tmp_path):
    (target := tmp_path / "real").write_text("old")
    target.chmod(0o640)
    (link := tmp_path / "link").symlink_to("real")
    (dangling := tmp_path / "dangling").symlink_to("to/come")
    write_files({link: b"new", dangling: b"first"})
    assert link.is_symlink() and dangling.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o640)
    assert (tmp_path / "to/come").read_text() == "first"


@posix
def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(twin.InputError, match="no ordinary file"):
        write_file(tmp_path / "pipe", b"new")


def test_only_a_dead_runs_scratch_is_cleared(tmp_path):
    dying = (
        "import os, pathlib, twin.storage.outputs; os.replace = lambda *_: os._exit(9);"
        "twin.storage.outputs.write_file('a', b'a')"
    )
    with ExitStack() as running:
        live = scratch_folder(tmp_path, running)
        (mine := tmp_path / ".writing-notes").mkdir()
        (mine / "chapter").write_text("mine")
        assert subprocess.run([sys.executable, "-c", dying], cwd=tmp_path).returncode == 9
        assert len(list(tmp_path.glob(".writing-*"))) == 3
        write_file(tmp_path / "b", b"b")
        assert set(tmp_path.glob(".writing-*")) == {live, mine}
        assert live.stat().st_mode == mine.stat().st_mode  # as open as any new folder


def test_a_folder_is_whole_or_refused_wherever_a_run_is_killed(tmp_path, monkeypatch):
    case, out, replace, moments = farm(lots([0])), tmp_path / "out", os.replace, []
    write_report(twin.stress(case, workers=1), out, plans=True)
    new = twin.stress(farm(lots([0], quantity=30)), workers=1)

    def watched(source, target):
        replace(source, target)
        moments.append(shutil.copytree(out, tmp_path / str(len(moments))))

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", watched)
        twin.report(new, out)
    *mixed, whole = moments
    assert len(mixed) > 3 and twin.load_results(whole)["grown"].mean() == 30
    readers = (
        twin.load_results,
        lambda folder: twin.load_results(folder / "results.nc"),
        lambda folder: farm(lots([0]), fit=str(folder)),
        lambda folder: twin.update(
            case, original(case), "2027-05-05", steady(2027, 2027), previous=folder
        ),
    )
    for folder in mixed:
        write_file(folder / "other.csv", b"this does not mend the folder")
        for read in readers:
            with pytest.raises(twin.InputError, match="not written to the end"):
                read(folder)
    for folder in (mixed[0], mixed[-1]):
        twin.report(twin.stress(farm(lots([0], quantity=50)), workers=1), folder)
        assert set(os.listdir(folder)) == {*os.listdir(out), "other.csv"}


def test_plans_whose_names_differ_only_in_case_get_a_file_each(tmp_path):
    case = farm(lots([0]))
    plans = dict.fromkeys(["Early", "early"], original(case))
    write_report(twin.simulate(case, plans, twin.replay(case)), tmp_path, plans=True)
    assert {file.name for file in tmp_path.glob("plan-*")} == {"plan-Early.csv", "plan-early-2.csv"}


def test_a_policy_names_a_script_on_another_drive_in_full(tmp_path, monkeypatch):
    def other_drive(*_):
        raise ValueError("path is on mount 'C:', start on mount 'D:'")

    policy = twin.load_policy(ROOT / "policies/save-the-most.toml")
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", other_drive)
        policy.save(file := tmp_path / "policy.toml")
    assert Path(ROOT, "policies").as_posix() in file.read_text()
    assert twin.load_policy(file).rules.keys() == policy.rules.keys()
