"""`twin.review`: closing a season."""

import pandas as pd

from twin.case.case import Case
from twin.case.plan import PlanLike, read_plan
from twin.case.policy import PolicyLike, load_policy
from twin.errors import InputError
from twin.season.result import Update
from twin.season.review import bands
from twin.season.review.against_plan import OPEN, crops_table, lots_table, planned_lots, statuses
from twin.season.review.losses import losses_table
from twin.season.review.next_year import next_year
from twin.season.review.records import fit_records, weather_tables
from twin.season.review.result import Review
from twin.season.review.ripening import ripening
from twin.season.review.season import ReviewedSeason, read_season
from twin.storage.files import PathLike


def review(
    case: Case,
    update: Update | PathLike,
    *,
    plan: PlanLike | None = None,
    policy: PolicyLike = None,
    weeks: int | None = None,
) -> Review:
    """Score a season, and make its records and next year's case. `twin.report` saves them.

    update: the season's last update, or its folder.
    plan: the plan to compare with; by default the one that the first update left.
    policy: the rules under which that plan's harvest dates were expected.
    weeks: 52 or 53, by which next year's dates move. The latter makes up for years of the former.
    """
    if weeks not in (None, 52, 53):
        raise InputError(f"--weeks is {weeks}; a year on is 52 or 53")
    if not case.has_lots:
        raise InputError(f"{case.origin} has no lots, and so no season to review")
    season, rules = read_season(case, update), load_policy(policy)
    given = None if plan is None else read_plan(case, plan)
    planned, which_plan = planned_lots(case, season, given, rules)
    heat = ripening(season)
    status = statuses(season, heat)
    lots = lots_table(season, planned, status)
    dates, intake = bands.harvest_scores(season), bands.intake_scores(season)
    records, on_records = fit_records(season, heat)
    files, on_next_year = next_year(case, weeks)
    notes = (case.spec.note, which_plan, *_cautions(season, lots, dates, intake))
    return Review(
        case.name,
        case.spec.unit,
        pd.Timestamp(season.as_of).date(),
        lots,
        crops_table(lots, planned),
        bands.by_lead({bands.DATES: dates, bands.INTAKE: intake}),
        dates.reset_index(drop=True),
        intake.reset_index(drop=True),
        losses_table(season, heat, status),
        records,
        weather_tables(season),
        files,
        tuple(filter(None, notes)),
        tuple(on_records),
        tuple(on_next_year),
        (*season.inputs, *rules.inputs, *filter(None, [given.file if given else None])),
    )


def _cautions(
    season: ReviewedSeason, lots: pd.DataFrame, dates: pd.DataFrame, intake: pd.DataFrame
) -> list[str]:
    found = []
    if season.history["as_of"].nunique() == 1:
        found.append(
            "Only the last update's forecasts are at hand, and they are still to be met. An "
            "update keeps those of the ones before it if it is run with --previous."
        )
    if len(dates) and lots["status"].isin(OPEN).any():
        found.append("Lots that are not cut yet are not scored, so early lots count for too much.")
    if len(dates) and not len(intake):
        found.append(
            "Weekly intake is not scored. That needs a whole week after an update, with every "
            "harvest in it dated, weighed and, where it has a choice of sites, given its site."
        )
    return found
