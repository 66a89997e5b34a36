"""The tables that set what was reported beside what was planned, by lot and by crop."""

import numpy as np
import pandas as pd

from twin.common.days import DAY
from twin.season.result import LEAST_UNCUT_CHANCE
from twin.season.review.ripening import ObservedRipening
from twin.season.review.season import ReviewedSeason, dates_in

OPEN_STATUSES = ("to plant", "growing", "being cut")  # of lots on which work is still to be done
UNSOWN_STATUSES = ("to plant", "not planted", "left out")
# This long after the last day on which it could be cut, a lot no longer counts as growing.
GRACE_PERIOD = 14 * DAY


def lot_statuses(season: ReviewedSeason, ripening: ObservedRipening) -> np.ndarray:
    """Give each lot's status in the review, from its status in the last update.

    "harvested" and "lost" rest on the user's reports. A lot whose time has passed without such a
    report has the status "no report".
    """
    new_words = {"planted": "growing", "missed": "not planted"}
    statuses = season.latest["status"].replace(new_words).to_numpy()
    time_has_passed = _time_has_passed(season, ripening)

    is_overdue = (statuses == "growing") & time_has_passed
    is_presumed_lost = (statuses == "lost") & (season.facts.status != "lost")
    corrections = {
        "no report": is_overdue | is_presumed_lost,
        "harvested": (statuses == "being cut") & time_has_passed,
        "not planted": (statuses == "to plant") & season.has_ended,
    }
    return np.select(list(corrections.values()), list(corrections), default=statuses)


def _time_has_passed(season: ReviewedSeason, ripening: ObservedRipening) -> np.ndarray:
    """Say for each lot whether it can no longer be standing."""
    if "uncut_chance" in season.latest:  # `latest` is the last update's table of lots
        is_gone_by_forecast = (season.latest["uncut_chance"] < LEAST_UNCUT_CHANCE).to_numpy()
    else:
        is_gone_by_forecast = dates_in(season.latest, "harvest_p90") <= season.as_of
    closed_long_ago = ripening.window_closed_on + GRACE_PERIOD <= season.as_of
    return is_gone_by_forecast | closed_long_ago | season.has_ended


def lots_table(season: ReviewedSeason, planned: pd.DataFrame, statuses: np.ndarray) -> pd.DataFrame:
    """Set each lot's reports beside its plan. A date or weight that was not reported is empty.

    planned: the table from `planned_lots`.
    statuses: by lot, from `lot_statuses`.
    """
    facts = season.facts
    grown = season.grown_lots
    return pd.DataFrame(
        {
            "lot": grown["lot"],
            "crop": grown["crop"],
            "status": statuses,
            "planned_variety": planned["variety"],
            "variety": grown["variety"].mask(np.isin(statuses, UNSOWN_STATUSES), ""),
            "planned_planting": planned["planting"],
            "planted": facts.planting_date,
            "planting_days_late": (facts.planting_date - planned["planting"]).dt.days,
            "planned_harvest": planned["harvest"],
            "harvested": facts.harvest_date,
            "harvest_days_late": (facts.harvest_date - planned["harvest"]).dt.days,
            "planned_quantity": planned["quantity"].round(3),
            "weighed": np.where(facts.is_weighed, facts.harvest_quantity, np.nan),
        }
    )


def crops_table(lots: pd.DataFrame, planned: pd.DataFrame) -> pd.DataFrame:
    """Sum up by crop the tables from `lots_table` and `planned_lots`.

    `share_of_plan` compares the weighed lots with what was planned for just those lots.
    """
    planned_quantity = planned.groupby("crop", sort=False)["quantity"].sum(min_count=1)
    counts = _count_lots_by_crop(lots)
    # A crop that was planned and never grown has a row too.
    all_crops = counts.index.union(planned_quantity.index, sort=False)
    counts = counts.reindex(all_crops, fill_value=0)

    by_crop = lots.groupby("crop", sort=False)
    weighed = by_crop["weighed"].sum(min_count=1)
    planned_if_weighed = lots["planned_quantity"].where(lots["weighed"].notna())
    planned_for_weighed = planned_if_weighed.groupby(lots["crop"]).sum()
    share_of_plan = weighed / planned_for_weighed.where(planned_for_weighed > 0)

    table = counts.assign(
        # Adding 0 turns -0.0 into 0.0.
        planting_days_late=by_crop["planting_days_late"].mean().round(1) + 0,
        harvest_days_late=by_crop["harvest_days_late"].mean().round(1) + 0,
        planned_quantity=planned_quantity.round(3),
        weighed_lots=by_crop["weighed"].count(),
        planned_for_those=planned_for_weighed.round(3),
        weighed=weighed,
        share_of_plan=share_of_plan.round(4),
    )
    return table.reset_index(names="crop")


def _count_lots_by_crop(lots: pd.DataFrame) -> pd.DataFrame:
    """Count each crop's lots by status, and those that grew another variety than was planned."""
    status = lots["status"]
    has_both_varieties = (lots["variety"] != "") & (lots["planned_variety"] != "")
    flags = pd.DataFrame(
        {
            "lots": status != "left out",
            "harvested": status == "harvested",
            "lost": status == "lost",
            "not_planted": status == "not planted",
            "no_report": status == "no report",
            "open": status.isin(OPEN_STATUSES),
            "other_variety": has_both_varieties & (lots["variety"] != lots["planned_variety"]),
        }
    )
    return flags.groupby(lots["crop"], sort=False).sum()
