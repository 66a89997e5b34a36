"""What the experiments share: their arguments, and a stopwatch."""

import argparse
import time
from pathlib import Path

SCENARIOS = Path(__file__).parents[1] / "scenarios"


def arguments(description, scenario="cannery", **more):
    """CASE, --train and --test, and an option with a default for each keyword."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("case", nargs="?", default=SCENARIOS / scenario)
    for name, default in ({"train": "1995-2014", "test": "2015-2024"} | more).items():
        parser.add_argument(f"--{name}", default=default, type=type(default))
    return parser.parse_args()


def timed(function, *args, **keywords):
    began = time.perf_counter()
    return function(*args, **keywords), time.perf_counter() - began
