"""The cache of compiled code."""

import os
import subprocess
import sys

import pytest

from tests.helpers import ROOT


@pytest.mark.slow
def test_the_cache_is_used_but_never_stale_or_fatal(tmp_path):
    (tmp_path / "far").mkdir()
    (tmp_path / "far/sizes.py").write_text("STEP = 1")
    (tmp_path / "main.py").write_text(
        "from far.sizes import STEP\nfrom twin.common.compiled import compiled\n"
        "@compiled()\ndef f(x):\n    return x + STEP\nprint(f(1), len(f.stats.cache_hits))"
    )
    own = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(ROOT)}

    def run():
        command = [sys.executable, "-B", tmp_path / "main.py"]
        return subprocess.check_output(command, env=os.environ | own, text=True).strip()

    assert run() == "2 0"
    for file in (tmp_path / "cache").rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert [run(), run()] == ["2 0", "2 1"]
    (tmp_path / "far/sizes.py").write_text("STEP = 10")
    assert run() == "11 0"
