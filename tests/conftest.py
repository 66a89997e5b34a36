import shutil
import sys
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from tests.helpers import unavailable
from twin.cli import main

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """The command, run in this process and in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*words):
        monkeypatch.setattr(sys, "argv", ["twin", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return call


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if chromium is None:
        unavailable("needs Chromium on the PATH")
    with sync_playwright() as driver:
        yield (
            own := driver.chromium.launch(
                executable_path=chromium, args=["--disable-background-networking"]
            )
        )
        own.close()
