"""The actuals' readings, shares cut and sites: reading them, and checking them against the case."""

from dataclasses import replace

import numpy as np

from twin.case.case import Case
from twin.case.crew_sheet import takes_readings
from twin.case.quality import Curve
from twin.common.days import NO_DATE
from twin.errors import choose_from, format_names
from twin.season.cut_log import entries, is_log
from twin.season.facts import Facts
from twin.tables import Table, header_key
from twin.tables.vocabulary import EMPTY_WORDS, USUAL_NAMES


def readings_in(case: Case, table: Table) -> tuple[np.ndarray, np.ndarray]:
    """And their dates. A sheet may have a column for each crop's instrument."""
    if "reading" in table and "reading_date" not in table and not takes_readings(case):
        table.hide("reading")  # the crew's own
    if "reading_date" in table and "reading" not in table:
        table.hide("reading_date")
    if "reading" in table and takes_readings(case):
        keys = set(map(header_key, ("reading", *USUAL_NAMES["reading"])))
        others = (*case.dialect.ignore, *case.dialect.lot_headers)  # a target, say
        keys = keys - set(map(header_key, others)) | {header_key(table.header_of["reading"])}
        headers = [header for header in table.headers if header_key(header) in keys]
        rows = zip(*map(table.cells_under, headers))
        if len(headers) > 1 and all(sum(map(_is_filled, row)) <= 1 for row in rows):
            table.read_from("reading", *headers)
    values = table.number("reading", np.nan, low=-np.inf, percent=1)
    dates = table.date("reading_date", required=False)
    table.fault(
        ~np.isnan(values) & np.isnat(dates),
        lambda _: "has a reading but no reading_date; add the day on which it was taken",
        column="reading",
    )
    table.fault(
        table.empty("reading") & ~np.isnat(dates),
        lambda _: "has a reading_date but no reading; add the reading, or remove the date",
        column="reading_date",
    )
    return values, np.where(np.isnan(values), NO_DATE, dates)


def _is_filled(cell: object) -> bool:
    return cell is not None and str(cell).strip().lower() not in EMPTY_WORDS


def shares_in(table: Table) -> np.ndarray:
    """From 0.4 or 40%; or from 40, where the header says that these are percentages."""
    title = table.header_of.get("cut_share", "").lower()
    in_percent = any(word in title for word in ("%", "percent", "per cent", "pct"))
    shares = table.number("cut_share", np.nan, low=-np.inf, percent=1 if in_percent else 0.01)
    # A spreadsheet stores 40% as 0.4, whatever the header says.
    if in_percent and ((shares > 1).any() or any("%" in str(c) for c in table.cells("cut_share"))):
        shares = shares / 100
    wrong, written = (shares < 0) | (shares > 1), table.text("cut_share", "")
    table.fault(
        wrong,
        lambda i: (
            f"cut_share is {written[i]}; write the share of the lot that is cut so far, from 0 to "
            "1, or a percentage such as 40%"
        ),
        column="cut_share",
    )
    return np.where(wrong, np.nan, shares.round(12))


def logs_in(case: Case, table: Table, as_of: np.datetime64) -> np.ndarray:
    logs = table.text("cut_log", "")
    sound = np.array([is_log(log, as_of, case.sites) for log in logs], bool)
    table.fault(
        ~sound,
        lambda _: f"cut_log is no list of shares and sites up to {as_of}; empty the cell",
        column="cut_log",
    )
    return np.where(sound, logs, "")


def sites_in(case: Case, table: Table) -> np.ndarray:
    """As the case spells them. Without hauls, a column that names none is the crew's own."""
    sites = table.names("site", case.sites, "")
    sites[[site.lower() in EMPTY_WORDS and site not in case.sites for site in sites]] = ""
    known = np.isin(sites, case.sites)
    unknown = ~known & (sites != "")
    if unknown.any() and not known.any() and not case.spec.hauls:
        first = sites[unknown][0]
        table.remark(
            f"column {table.header_of['site']!r} is not used, "
            f"as it names an unknown site {first!r}; " + choose_from(first, case.sites),
            matters=True,
        )
    else:
        table.fault(
            unknown,
            lambda i: f"unknown site {sites[i]!r}; {choose_from(sites[i], case.sites)}",
            column="site",
        )
    return np.where(known, sites, "")


def with_real_deliveries(
    case: Case, table: Table, facts: Facts, news: Facts, places: np.ndarray
) -> Facts:
    """A sheet may repeat the plan's site. That is a report only once cutting has begun."""
    begun, lots = ~np.isnat(facts.begun_on), table.text("lot")
    other = (news.site != "") & (news.site != case.lots["site"].to_numpy()[places]) & (places >= 0)
    if (early := other & ~begun).any():
        table.remark(
            f"the site in row {format_names(table.rows[early])} is not used, as no cutting is "
            "reported there",
            fix="add the harvest date or the cut_share",
            matters=True,
        )
    routes = set(zip(case.routes["lot"], np.array(case.sites)[case.routes["site"]]))
    astray = {
        f"{lots[i]} went to {site}": None
        for i in np.flatnonzero(begun & (news.site != "") & (places >= 0))
        for site in (news.site[i], *(entry.site for entry in entries(news.cut_log[i])))
        if site and (places[i], site) not in routes
    }
    if astray:
        table.remark(
            f"{format_names(astray)}, where "
            "the case does not send it. That is taken as a fact, but what still stands goes only "
            "where the case allows",
            matters=True,
        )
    return replace(facts, site=np.where(begun, facts.site, ""))


def check_readings(case: Case, table: Table, facts: Facts, crops: np.ndarray) -> None:
    """crops: by row, the place of the lot's crop; negative where it is unknown."""
    problems = [
        ""
        if crop < 0 or np.isnan(reading)
        else _problem(reading, case.crops[crop].name, case.crops[crop].curve)
        for crop, reading in zip(crops, facts.reading)
    ]
    table.fault(np.array(problems, object) != "", problems.__getitem__, column="reading")


def _problem(reading: float, crop: str, curve: Curve | None) -> str:
    if curve is None:
        return f"has a reading, but {crop} has no quality curve; remove it, or give the crop one"
    if curve.reading is None:
        return (
            f"has a reading, but the curve of {crop} has no readings; remove it, or fill in the "
            "quality table's column reading"
        )
    if not np.isnan(curve.heat_at(reading)):
        return ""
    first, last = curve.reading[[0, -1]]
    past = (reading - last) * (last - first) > 0
    fix = "set the status to lost in its place" if past else "leave it out until the crop is riper"
    return (
        f"reading {reading:g} is off the curve of {crop}, which runs from {first:g} to {last:g}; "
        f"correct it, {fix}, or extend the curve"
    )
