"""Machine code: when it is made, how it is kept, and that trouble with it costs only time."""

import math
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from tests.helpers import ROOT, SCENARIOS
from twin.compiling.arithmetic import natural_log, whole_power
from twin.compiling.call_graph import compilable, digest_of
from twin.compiling.kernels import TieredKernel, compile_at_once, kernel, plain_python

NOTICE = "Compiling the model"
RULES = '''
from twin.compiling.call_graph import compilable

STEP = 1


@compilable
def step(number: int) -> int:
    """Add a step."""
    return number + STEP  # a comment
'''
SCRIPT = """
from rules import step
from twin.compiling.kernels import kernel


@kernel
def two_steps(number: int) -> int:
    return step(step(number))


print(two_steps(1))
"""


class Project:
    """A script whose kernel calls a rule in another file."""

    def __init__(self, folder):
        self.cache = folder / "cache"
        self.rules = folder / "rules.py"
        self.script = folder / "script.py"
        self.rules.write_text(RULES)
        self.script.write_text(SCRIPT)

    def start(self, *words, **options):
        return subprocess.Popen(
            [sys.executable, "-B", *map(str, words or [self.script])],
            env=os.environ | {"NUMBA_CACHE_DIR": str(self.cache), "PYTHONPATH": str(ROOT)},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            **options,
        )

    def run(self):
        """Give the script's answer, and whether it had to compile."""
        printed, said = self.start().communicate()
        return int(printed), NOTICE in said

    def edit_the_rules(self, old, new):
        assert old in self.rules.read_text()
        self.rules.write_text(self.rules.read_text().replace(old, new))


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


def test_only_a_change_to_the_code_compiles_it_again(project):
    assert project.run() == (3, True)

    project.edit_the_rules("# a comment", "# another\n    # of two lines")
    project.edit_the_rules("Add a step.", "Add\n\n    one step.")
    assert project.run() == (3, False)

    project.edit_the_rules("STEP = 1", "STEP = 10")
    assert project.run() == (21, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage",
    [lambda code: b"", lambda code: code[:-9], lambda code: code[:-300] + bytes(9) + code[-291:]],
    ids=["empty", "cut short", "overwritten"],
)
def test_a_damaged_cache_is_mended(project, damage):
    project.run()
    (file,) = project.cache.glob("*.nbc")
    file.write_bytes(damage(file.read_bytes()))
    assert [project.run(), project.run()] == [(3, True), (3, False)]


def test_a_cache_that_cannot_be_written_costs_only_time(project):
    project.cache.write_text("a file, where no folder can be made")
    printed, said = project.start().communicate()
    assert printed.strip() == "3"
    assert "set NUMBA_CACHE_DIR to a folder that you can write to" in said


@pytest.mark.slow
def test_several_processes_can_fill_one_cache_at_once(project):
    processes = [project.start() for _ in range(3)]
    assert [process.communicate()[0].strip() for process in processes] == ["3"] * 3
    assert project.run() == (3, False)


@pytest.mark.slow
def test_a_small_job_compiles_nothing(project, tmp_path):
    words = ["stress", SCENARIOS / "freezer", "--test", "2020-2022", "--out", tmp_path / "out"]
    printed, said = project.start("-X", "importtime", "-m", "twin", *words).communicate()
    assert "Over 3 replayed years" in printed
    assert NOTICE not in said
    assert "numba.core" not in said  # it was not even imported


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_compiling_without_waiting_for_it(project):
    # A run of the tests in the background ignores Ctrl-C, and the command would inherit that.
    process = project.start(
        "-m", "twin", "compile", preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )
    assert NOTICE in process.stderr.readline()
    time.sleep(2)
    process.send_signal(signal.SIGINT)
    _, said = process.communicate()
    assert (process.returncode, "Traceback" in said) == (130, False)
    assert not list(project.cache.glob("*_run_members*.nbc"))


def digest_of_source(source):
    names = {}
    exec(source, names)
    return digest_of(compilable(names["rule"]))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("lot: int, day: int", "day: int, lot: int"),
        ("day: int", "day: float"),
        ("lot - day", "day - lot"),
        ("2 *", "2.0 *"),
        ("LAG = 1", "LAG = 2"),
        ("-> int", "-> float"),
    ],
)
def test_every_kind_of_edit_to_a_rule_is_noticed(old, new):
    source = "LAG = 1\ndef rule(lot: int, day: int) -> int:\n    return 2 * (lot - day) + LAG"
    assert digest_of_source(source) == digest_of_source(source)
    assert digest_of_source(source.replace(old, new)) != digest_of_source(source)


@compilable
def halve(number: float) -> float:
    return number / 2


@pytest.fixture
def empty_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))


def test_plain_python_gives_way_once_it_has_cost_as_much_as_compiling(empty_cache, monkeypatch):
    halving = TieredKernel(halve)
    assert (halving(3.0), halving.has_machine_code) == (1.5, False)

    hours = iter(range(0, 10**9, 3600))
    with monkeypatch.context() as slow_clock:
        slow_clock.setattr(time, "perf_counter", lambda: next(hours))
        assert (halving(3.0), halving.has_machine_code) == (1.5, False)
    assert (halving(3.0), halving.has_machine_code) == (1.5, True)

    in_a_later_run = TieredKernel(halve)
    assert (in_a_later_run(3.0), in_a_later_run.has_machine_code) == (1.5, True)


def test_plain_python_is_kept_to_even_by_a_large_job(empty_cache):
    halving = TieredKernel(halve)
    with plain_python(), compile_at_once():
        assert (halving(3.0), halving.has_machine_code) == (1.5, False)
    with compile_at_once():
        assert (halving(3.0), halving.has_machine_code) == (1.5, True)


@kernel
def power_and_log(base: float, exponent: int) -> tuple[float, float]:
    return whole_power(base, exponent), natural_log(base)


def test_powers_and_logarithms_are_right_and_have_the_same_bits_either_way():
    rng = np.random.default_rng(0)
    for base, exponent in zip(rng.uniform(0.1, 2, 200).tolist(), rng.integers(40, size=200)):
        found = power_and_log(base, int(exponent))
        assert found == pytest.approx((base**exponent, math.log(base)), rel=1e-13)
        with plain_python():
            assert power_and_log(base, int(exponent)) == found
    assert natural_log(0.0) == -math.inf
    assert math.isnan(natural_log(-1.0))
