"""Plans and options side by side, on years that no plan has seen."""

from typing import Any

from flask import redirect, request

from twin.app.forms import FormEntry, widen_crop_changes
from twin.app.operation import current_entries
from twin.app.screen import (
    create_screen,
    current_workspace,
    is_outdated,
    parse_number,
    read_summary,
    render,
)
from twin.app.working_plan import PROPOSAL, WorkingPlan, original_table
from twin.app.workspace import OPTIONS, PLAN, POLICY
from twin.case.settings import flatten_keys
from twin.errors import InputError, collected_warnings
from twin.studies.what_ifs.design import check_point
from twin.tables import table_bytes

OWN_PLAN = "own-plan.csv"
_LAND_AND_WEATHER_ENTRIES = {
    "Land and weather": [
        FormEntry(("area_factor",), "Times the area of every field, such as 1.1"),
        FormEntry(("weather", "warmer"), "Degrees C warmer"),
        FormEntry(("weather", "rain_factor"), "Times the rain"),
    ]
}


def _changeable_entries() -> dict[str, list[FormEntry]]:
    groups = current_entries()
    return _LAND_AND_WEATHER_ENTRIES | {
        title: entries for title, entries in groups.items() if title != "The season"
    }


def show() -> Any:
    workspace = current_workspace()
    inputs: list[Any] = [PLAN, POLICY, *workspace.case().inputs]
    groups = _changeable_entries()
    labels = {
        ".".join(entry.key): f"{title}, {entry.label.lower()}"
        for title, entries in groups.items()
        for entry in entries
    }
    runs = {
        name: summary | {"old": is_outdated(f"{name}/report.html", *inputs, *other_inputs)}
        for name, other_inputs in (("compare", [PROPOSAL]), ("options", [OPTIONS]))
        if (summary := read_summary(name))
    }
    return render(
        "compare.html",
        years=workspace.train_test_years(),
        has_proposal=workspace.has(PROPOSAL),
        options={
            name: [
                f"{labels.get(key, key)}: {'none' if value == [] else value}"
                for key, value in flatten_keys(keys).items()
            ]
            for name, keys in workspace.read_keys(OPTIONS).items()
            if isinstance(keys, dict)
        },
        groups=groups,
        runs=runs,
        version=workspace.version(OPTIONS),
    )


pages = create_screen("compare", show)


def _judging_arguments() -> list[str]:
    years = current_workspace().train_test_years()
    return [
        *current_workspace().policy_arguments(),
        *(["--train", years[0], "--test", years[1]] if years else []),
    ]


@pages.post("/plans")
def plans() -> Any:
    workspace = current_workspace()
    plan = WorkingPlan.load(workspace)
    workspace.check_idle()
    workspace.write({OWN_PLAN: table_bytes(original_table(plan.case))})
    files = [OWN_PLAN, plan.ensure_saved(), *([PROPOSAL] if "proposal" in request.form else [])]
    workspace.start_job(
        "Comparing the plans",
        "/compare",
        "stress",
        ".",
        *files,
        *_judging_arguments(),
        "--out",
        "compare",
    )
    return redirect("/compare", 303)


@pages.post("/options")
def options() -> Any:
    workspace = current_workspace()
    workspace.read_keys(OPTIONS)
    plan_argument = (
        "--replan" if "replan" in request.form else WorkingPlan.load(workspace).ensure_saved()
    )
    arguments = (
        "sweep",
        ".",
        plan_argument,
        "--options",
        OPTIONS,
        *_judging_arguments(),
        "--out",
        "options",
    )
    workspace.start_job("Comparing the options", "/compare#options", *arguments)
    return redirect("/compare#options", 303)


@pages.post("/option")
def change_option() -> Any:
    """Under a name that is there already, it adds to that option."""
    workspace = current_workspace()
    form = request.form
    workspace.check_unchanged(form.get("version"), OPTIONS)
    if "remove" in form:
        workspace.write({OPTIONS: workspace.edited_toml(OPTIONS, {(form["remove"],): None})})
        return redirect("/compare#options", 303)
    entries = [entry for group in _changeable_entries().values() for entry in group]
    entry = next((entry for entry in entries if entry.name == form.get("key")), None)
    name = form.get("name", "").strip()
    if entry is None or not name or (value := entry.parse(form.get("value", ""))) is None:
        raise InputError("Give the option a name, what it changes, and the new value.")
    case = workspace.case()
    earlier_changes = workspace.read_keys(OPTIONS).get(name, {})
    changes = {
        ".".join(key): new_value
        for key, new_value in widen_crop_changes({entry.key: value}, entries, case.content).items()
    }
    # The other crops' figures stay as the option has them.
    for key in changes.keys() & earlier_changes.keys():
        if isinstance(changes[key], dict) and isinstance(earlier_changes[key], dict):
            changes[key] = earlier_changes[key] | {entry.key[-1]: value}
    if cost := form.get("cost", "").strip():
        changes["costs.fixed"] = case.spec.costs.fixed + parse_number(cost, "The extra cost")
    with collected_warnings():
        check_point(case, [workspace.policy()], earlier_changes | changes)
    workspace.write(
        {
            OPTIONS: workspace.edited_toml(
                OPTIONS, {(name, key): new_value for key, new_value in changes.items()}
            )
        }
    )
    return redirect("/compare#options", 303)
