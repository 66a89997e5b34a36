"""harvest-twin: will this plan hold in weather I have not seen, and which would hold better?

What `__all__` names is public and stays working. Each is imported when first used, so that
the command starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from twin.version import __version__

if TYPE_CHECKING:
    from twin.analysis.checking import check
    from twin.analysis.comparing import compare
    from twin.analysis.fitting.fitting import fit
    from twin.analysis.in_season.updating import update
    from twin.analysis.robustness import differences, overflow_chance, robustness
    from twin.analysis.running import events, plan, simulate, stress
    from twin.analysis.stability import stability
    from twin.analysis.starting import init_from
    from twin.analysis.sweeping import sweep
    from twin.analysis.tuning import tune
    from twin.case.case import Case
    from twin.case.examples import init
    from twin.case.loading import load_case, make_case
    from twin.case.plan import Plan, load_plan
    from twin.case.policy import Policy, load_policy
    from twin.errors import InputError, RunError, TwinWarning
    from twin.reporting.demo import demo
    from twin.reporting.folder import load_results, report
    from twin.reporting.plotting import plot
    from twin.weather.backtest import backtest
    from twin.weather.ensemble import load_ensemble, save_ensemble
    from twin.weather.fetch import fetch_weather
    from twin.weather.record import read_weather
    from twin.weather.samplers import sample
    from twin.weather.seasons import mean_season, replay
    from twin.weather.whatif import what_if
    from twin.workers import Workers

_HOMES = {
    "analysis.checking": "check",
    "analysis.comparing": "compare",
    "analysis.fitting.fitting": "fit",
    "analysis.robustness": "differences overflow_chance robustness",
    "analysis.running": "events plan simulate stress",
    "analysis.stability": "stability",
    "analysis.starting": "init_from",
    "analysis.sweeping": "sweep",
    "analysis.tuning": "tune",
    "analysis.in_season.updating": "update",
    "case.case": "Case",
    "case.loading": "load_case make_case",
    "case.examples": "init",
    "case.plan": "Plan load_plan",
    "case.policy": "Policy load_policy",
    "errors": "InputError RunError TwinWarning",
    "reporting.demo": "demo",
    "reporting.folder": "load_results report",
    "reporting.plotting": "plot",
    "weather.backtest": "backtest",
    "weather.ensemble": "load_ensemble save_ensemble",
    "weather.fetch": "fetch_weather",
    "weather.record": "read_weather",
    "weather.samplers": "sample",
    "weather.seasons": "mean_season replay",
    "weather.whatif": "what_if",
    "workers": "Workers",
}

__all__ = [
    "Case", "InputError", "Plan", "Policy", "RunError", "TwinWarning", "Workers", "__version__",
    "backtest", "check", "compare", "demo", "differences", "events", "fetch_weather", "fit",
    "init", "init_from",
    "load_case", "load_ensemble", "load_plan", "load_policy", "load_results", "make_case",
    "mean_season", "overflow_chance", "plan", "plot", "read_weather", "replay", "report",
    "robustness", "sample", "save_ensemble", "simulate", "stability", "stress", "sweep", "tune",
    "update", "what_if",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"twin.{home}"), name)
    raise AttributeError(f"module 'twin' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
