"""Plans and options side by side, on years that no plan has seen."""

from typing import Any

from flask import redirect, request

from twin.app.forms import FormEntry, with_siblings
from twin.app.operation import current_entries
from twin.app.screen import as_number, is_older, render, screen, space, summary_of
from twin.app.working_plan import PROPOSAL, WorkingPlan, own_plan
from twin.app.workspace import OPTIONS, PLAN, POLICY
from twin.case.settings import flatten_keys
from twin.errors import InputError, collected_warnings
from twin.studies.what_ifs.design import check_point
from twin.tables import table_bytes

OWN_PLAN = "own-plan.csv"
_MORE = {
    "Land and weather": [
        FormEntry(("area_factor",), "Times the area of every field, such as 1.1"),
        FormEntry(("weather", "warmer"), "Degrees C warmer"),
        FormEntry(("weather", "rain_factor"), "Times the rain"),
    ]
}


def _changeable() -> dict[str, list[FormEntry]]:
    groups = current_entries()
    return _MORE | {title: own for title, own in groups.items() if title != "The season"}


def show() -> Any:
    own = space()
    inputs: list[Any] = [PLAN, POLICY, *own.case().inputs]
    groups = _changeable()
    labels = {
        ".".join(e.key): f"{title}, {e.label.lower()}" for title, es in groups.items() for e in es
    }
    runs = {
        name: summary | {"old": is_older(f"{name}/report.html", *inputs, *more)}
        for name, more in (("compare", [PROPOSAL]), ("options", [OPTIONS]))
        if (summary := summary_of(name))
    }
    return render(
        "compare.html",
        years=own.years(),
        has_proposal=own.has(PROPOSAL),
        options={
            name: [
                f"{labels.get(key, key)}: {'none' if value == [] else value}"
                for key, value in flatten_keys(keys).items()
            ]
            for name, keys in own.keys(OPTIONS).items()
            if isinstance(keys, dict)
        },
        groups=groups,
        runs=runs,
        version=own.version(OPTIONS),
    )


pages = screen("compare", show)


def _unseen() -> list[str]:
    years = space().years()
    return [*space().rules_option(), *(["--train", years[0], "--test", years[1]] if years else [])]


@pages.post("/plans")
def plans() -> Any:
    own = space()
    plan = WorkingPlan.of(own)
    own.check_idle()
    own.write({OWN_PLAN: table_bytes(own_plan(plan.case))})
    files = [OWN_PLAN, plan.on_disk(), *([PROPOSAL] if "proposal" in request.form else [])]
    own.start(
        "Comparing the plans", "/compare", "stress", ".", *files, *_unseen(), "--out", "compare"
    )
    return redirect("/compare", 303)


@pages.post("/options")
def options() -> Any:
    own = space()
    own.keys(OPTIONS)
    which = "--replan" if "replan" in request.form else WorkingPlan.of(own).on_disk()
    words = "sweep", ".", which, "--options", OPTIONS, *_unseen(), "--out", "options"
    own.start("Comparing the options", "/compare#options", *words)
    return redirect("/compare#options", 303)


@pages.post("/option")
def change_option() -> Any:
    """Under a name that is there already, it adds to that option."""
    own, form = space(), request.form
    own.expect(form.get("version"), OPTIONS)
    if "remove" in form:
        own.write({OPTIONS: own.with_keys(OPTIONS, {(form["remove"],): None})})
        return redirect("/compare#options", 303)
    entries = [entry for group in _changeable().values() for entry in group]
    entry, name = (
        next((e for e in entries if e.name == form.get("key")), None),
        form.get("name", "").strip(),
    )
    if entry is None or not name or (value := entry.parsed(form.get("value", ""))) is None:
        raise InputError("Give the option a name, what it changes, and the new value.")
    case, earlier = own.case(), own.keys(OPTIONS).get(name, {})
    changes = {
        ".".join(k): v for k, v in with_siblings({entry.key: value}, entries, case.content).items()
    }
    for key in (
        changes.keys() & earlier.keys()
    ):  # the other crops' figures stay as the option has them
        if isinstance(changes[key], dict) and isinstance(earlier[key], dict):
            changes[key] = earlier[key] | {entry.key[-1]: value}
    if cost := form.get("cost", "").strip():
        changes["costs.fixed"] = case.spec.costs.fixed + as_number(cost, "The extra cost")
    with collected_warnings():
        check_point(case, [own.policy()], earlier | changes)
    own.write({OPTIONS: own.with_keys(OPTIONS, {(name, key): new for key, new in changes.items()})})
    return redirect("/compare#options", 303)
