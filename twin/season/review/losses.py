"""What was lost and when: the reports, and apart from them what the model infers."""

import numpy as np
import pandas as pd

from twin.common.days import NO_DATE
from twin.season.review.ripening import Ripening
from twin.season.review.season import ReviewedSeason, dates_in

REPORTED, INFERRED = "reported", "inferred"
SMALLEST_SHARE = 0.01  # of a lot; a smaller inferred loss is noise


def losses_table(season: ReviewedSeason, heat: Ripening, status: np.ndarray) -> pd.DataFrame:
    """Nobody weighs a loss, so each `quantity` is an estimate."""
    facts, latest = season.facts, season.latest
    estimated = ~np.isnan(facts.harvest_quantity) & ~facts.is_weighed
    size = np.where(estimated, facts.harvest_quantity, season.expected)
    rest = size * (1 - np.nan_to_num(facts.cut_share))
    modelled = latest.reindex(columns=["mean_loss"])["mean_loss"].to_numpy(float)
    listed = facts.lists_harvests & (facts.status != "assumed")  # its harvest would have been told
    unsown, window_end = status == "not planted", season.case.windows[1]
    unreported, cut = status == "no report", status == "harvested"
    partly = cut & facts.is_partly_cut
    doubted = (unreported | (cut & ~facts.is_weighed)) & (modelled > SMALLEST_SHARE * size)
    # A crop that can wait for ever is lost only as it comes in, over the site's capacity.
    taken_in = np.where(cut | ~listed, dates_in(latest, "harvest_p50"), NO_DATE)
    gone = np.where(np.isnat(heat.closed) & (taken_in <= season.as_of), taken_in, heat.closed)
    causes = [
        (REPORTED, "lost or bypassed", facts.is_lost, facts.lost_on, size),
        (REPORTED, "only partly cut", facts.status == "lost", facts.lost_on, rest),
        (REPORTED, "never planted", unsown & facts.not_planted, window_end, size),
        (INFERRED, "never planted", unsown, window_end, size),
        (INFERRED, "only partly cut", partly, heat.closed, rest),
        (INFERRED, "no harvest reported", unreported & listed, heat.closed, size),
        (INFERRED, "not taken in on time", doubted, gone, modelled),
    ]
    sources, words, lots, dates, quantities = zip(*causes)
    table = season.grown[["lot", "crop"]].assign(
        source=np.select(lots, sources, ""),
        cause=np.select(lots, words, ""),
        date=np.select(lots, dates, NO_DATE),
        quantity=np.select(lots, quantities, np.nan).round(3),
        window_closed=np.where(unsown | (heat.closed > facts.lost_on), NO_DATE, heat.closed),
    )
    table = table[table["source"] != ""]
    return table.sort_values(["source", "date"], ascending=[False, True], ignore_index=True)
