"""The names, commands and addresses of every release keep working."""

import inspect
import json

import numpy as np
import pytest
import typer

import twin
from tests.helpers import ROOT, farm, lots
from twin.app.server import create_app
from twin.cli import app

INTERFACES = [
    json.loads(file.read_text()) for file in (ROOT / "tests/fixtures").glob("interface-*.json")
]


def released(part):
    """List each entry that any release had in that part of its interface."""
    return sorted({entry for interface in INTERFACES for entry in interface[part].items()})


@pytest.mark.parametrize(("name", "arguments"), released("names"))
def test_every_public_name_takes_its_arguments(name, arguments):
    """In the fixture, * marks an argument that must be named, and = one that may be left out."""
    assert name in twin.__all__ and hasattr(twin, name)
    if words := arguments.split():
        now = inspect.signature(getattr(twin, name))
        named = [word.strip("*=") for word in words]
        by_place = [word.strip("=") for word in words if word[0] != "*"]
        assert list(now.bind_partial(*by_place).arguments) == by_place
        assert set(named) <= set(now.parameters)
        required = {n for n, argument in now.parameters.items() if argument.default is now.empty}
        assert required - {"keys", "reading"} <= {word.strip("*") for word in words}  # **keys


@pytest.mark.parametrize(("words", "options"), released("commands"))
def test_every_command_takes_its_options(words, options):
    command = typer.main.get_command(app)
    for word in words.split()[1:]:
        command = command.commands[word]
    assert set(options.split()) <= {name for option in command.params for name in option.opts}


def test_renamed_methods_keep_their_released_names():
    case = farm(lots([0, 0], quantity=[60, 30]))
    assert list(case.of_options("harvest_quantity")) == [60, 30]
    assert list(case.options_named(np.array([1]), np.array([""]))) == [1]


def test_the_app_answers_at_every_address(tmp_path):
    rules = create_app(tmp_path, "secret").url_map.iter_rules()
    served = {f"{rule.rule} {method}" for rule in rules for method in rule.methods}
    promised = {route for interface in INTERFACES for route in interface.get("routes", ())}
    assert promised and promised <= served
