"""What was planned, beside what was reported."""

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.kinds import kind_of
from twin.case.plan import Plan, PlanLike, decisions, plan_table
from twin.case.policy import PolicyLike
from twin.chain.engines import Checked
from twin.common.days import DAY
from twin.common.seeds import derive
from twin.errors import InputError, collected_warnings, warn
from twin.runs.simulating import simulate
from twin.season.review.ripening import Ripening
from twin.season.review.season import ReviewedSeason, dates_in, names_in
from twin.weather.history import history, year_of
from twin.weather.samplers import sample

MEMBERS = 100
OPEN = ("to plant", "growing", "being cut")
# A lot that the update still takes to be standing is given up this long after its window.
GRACE = 14 * DAY


def planned_lots(
    case: Case, season: ReviewedSeason, plan: Plan | None, policy: PolicyLike
) -> tuple[pd.DataFrame, str]:
    """By lot: the plan's `planting`, `variety`, `harvest` and `quantity`. And which plan it is."""
    past, chosen = season.history, kind_of(case).plans_planting
    first = past[past["as_of"] == past["as_of"].min()].set_index("lot").reindex(case.lot_index)
    day = past["as_of"].min().date()
    if plan is not None:
        said = f"The plan is {plan.file.name if plan.file else 'the one that was given'}."
    elif chosen and "planned_date" not in first:
        plan = Plan(plan_table(case, case.dates("original_planting_date")))
        said = "The plan is the case's original dates. For another, give --plan."
    else:
        said = f"The plan is as the update of {day} left it. For an earlier one, give --plan."
    if plan is None and chosen:
        names = names_in(first, "planned_variety")
        options = case.find_options(lots := np.arange(len(first)), names)
        own = Decisions(dates_in(first, "planned_date"), np.where(options < 0, lots, options))
        plan = Plan(plan_table(case, own))
    if plan is not None and chosen:
        decided = decisions(case, plan)
    else:
        decided = Decisions(case.dates("planting_date"))
    ahead = past[past["harvest_p50"] > past["as_of"]].groupby("lot")["harvest_p50"].first()
    harvests = None if plan is None else _expected_harvests(case, plan, policy)
    is_sown = ~np.isnat(decided.values)
    columns = {
        "planting": decided.values,
        "variety": np.where(is_sown, case.as_planted(decided.options)["variety"], ""),
        "crop": [case.crops[i].name for i in case.as_planted(decided.options)["crop"]],
        "harvest": (ahead if harvests is None else harvests)
        .reindex(case.lot_index)
        .to_numpy("M8[D]"),
        "quantity": case.quantities(decided.options, decided.values) * is_sown,
    }
    return pd.DataFrame(columns), said


def _expected_harvests(case: Case, plan: PlanLike, policy: PolicyLike) -> pd.Series | None:
    """Each lot's median date, in seasons sampled from the years before this one."""
    try:
        with collected_warnings():  # the updates have given them
            years = history(case).years if case.has_weather else np.array([])
            train = years[years < year_of(case.start)].tolist() or None
            members = MEMBERS if case.has_weather or case.is_random else None
            weather = sample(case, train, members, derive(0, "review"))
            results = simulate(
                case, plan, weather, policy=policy, workers=1, stories=False, engine=Checked(0)
            )
    except InputError as error:
        warn(f"planned harvests are each lot's first forecast, as the plan cannot be run: {error}")
        return None
    return results["harvest_p50"].isel(plan=0).to_series()


def statuses(season: ReviewedSeason, heat: Ripening) -> np.ndarray:
    """`harvested` and `lost` are reports. `no report` is of a lot whose time has passed."""
    latest, facts, as_of = season.latest, season.facts, season.as_of
    status = latest["status"].replace({"planted": "growing", "missed": "not planted"}).to_numpy()
    over = dates_in(latest, "harvest_p90") <= as_of
    if "uncut_chance" in latest:
        over = (latest["uncut_chance"] < 0.1).to_numpy()
    over = over | (heat.closed + GRACE <= as_of) | season.has_ended
    cases = {
        "no report": ((status == "growing") & over)
        | ((status == "lost") & (facts.status != "lost")),
        "harvested": (status == "being cut") & over,
        "not planted": (status == "to plant") & season.has_ended,
    }
    return np.select(list(cases.values()), list(cases), status)


def lots_table(season: ReviewedSeason, planned: pd.DataFrame, status: np.ndarray) -> pd.DataFrame:
    """The real dates and quantities are reported ones, and otherwise empty."""
    facts, grown = season.facts, season.grown
    unsown = np.isin(status, ["to plant", "not planted", "left out"])
    columns = {
        "lot": grown["lot"],
        "crop": grown["crop"],
        "status": status,
        "planned_variety": planned["variety"],
        "variety": grown["variety"].mask(unsown, ""),
        "planned_planting": planned["planting"],
        "planted": facts.planting_date,
        "planting_days_late": (facts.planting_date - planned["planting"]).dt.days,
        "planned_harvest": planned["harvest"],
        "harvested": facts.harvest_date,
        "harvest_days_late": (facts.harvest_date - planned["harvest"]).dt.days,
        "planned_quantity": planned["quantity"].round(3),
        "weighed": np.where(facts.is_weighed, facts.harvest_quantity, np.nan),
    }
    return pd.DataFrame(columns)


def crops_table(lots: pd.DataFrame, planned: pd.DataFrame) -> pd.DataFrame:
    """`share_of_plan` compares the weighed lots with what was planned for just those lots."""
    status, is_weighed = lots["status"], lots["weighed"].notna()
    counts = {
        "lots": status != "left out",
        "harvested": status == "harvested",
        "lost": status == "lost",
        "not_planted": status == "not planted",
        "no_report": status == "no report",
        "open": status.isin(OPEN),
        "other_variety": (lots["variety"] != "")
        & (lots["planned_variety"] != "")
        & (lots["variety"] != lots["planned_variety"]),
    }
    crops = lots.groupby("crop", sort=False)
    whole = planned.groupby("crop", sort=False)["quantity"].sum(min_count=1)
    table = pd.DataFrame(counts).groupby(lots["crop"], sort=False).sum()
    table = table.reindex(table.index.union(whole.index, sort=False), fill_value=0)
    like = lots["planned_quantity"].where(is_weighed).groupby(lots["crop"]).sum()
    weighed = crops["weighed"].sum(min_count=1)
    return table.assign(
        planting_days_late=crops["planting_days_late"].mean().round(1) + 0,  # never -0
        harvest_days_late=crops["harvest_days_late"].mean().round(1) + 0,
        planned_quantity=whole.round(3),
        weighed_lots=crops["weighed"].count(),
        planned_for_those=like.round(3),
        weighed=weighed,
        share_of_plan=(weighed / like.where(like > 0)).round(4),
    ).reset_index(names="crop")
