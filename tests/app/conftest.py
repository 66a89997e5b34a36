import re
import subprocess
import sys
from contextlib import contextmanager
from html import unescape

import pytest

import twin
from twin.app.server import create_app

HOME = "http://localhost:8000"


class Browser:
    """Requests as a page would make them, in this process."""

    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self.folder = folder
        self.app = create_app(folder, "secret")
        self.app.testing = True
        self.workspace = self.app.extensions["twin"]
        self.client = self.app.test_client()
        self.get("/?token=secret")

    def get(self, path, **more):
        return self.client.get(path, base_url=HOME, follow_redirects=True, **more)

    def version(self, page):
        return re.search(r'name="version" value="(\w+)"', self.get(page).text)[1]

    def post(self, path, seen=None, **data):
        """`seen` is the page whose form is sent."""
        data = ({"version": self.version(seen)} if seen else {}) | data
        response = self.client.post(path, base_url=HOME, data=data, follow_redirects=True)
        response.said = unescape(response.text)
        return response

    def wait(self):
        self.workspace.job.wait(600)
        assert not self.workspace.job.error


@pytest.fixture
def open_app(tmp_path):
    def start(example=None):
        folder = tmp_path / "case"
        return Browser(twin.init(example, folder) if example else folder)

    return start


@pytest.fixture
def served():
    """`twin app` in a process of its own. It gives the address, and the process."""

    @contextmanager
    def serve(folder, python=sys.executable, **how):
        command = [python, "-m", "twin", "app", str(folder), "--no-browser"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **how) as process:
            try:
                yield process.stdout.readline().strip(), process
            finally:
                process.terminate()

    return serve
