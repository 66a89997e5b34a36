"""Sizes past which input is refused at once, rather than after memory has run out."""

from twin.errors import InputError

FILE_BYTES = 256 * 2**20  # of one input file, or of an archive once unpacked
LOTS = 2_000_000
MEMBERS = 100_000
ENSEMBLE_VALUES = 200_000_000  # members × stations × days
SEARCH_VALUES = 400_000_000  # lots × members, for the planners of dates
ENGINE_SEARCH_VALUES = 20_000_000  # lots × members, if the search runs the compiled engine
SEASON_DAYS = 5 * 366  # the longest season
# A season without a stated end runs this long past its last ripening, for delays and queues.
SLACK_DAYS = 90


def check_members(members: int, values_each: int = 1) -> None:
    """Refuse too large an ensemble. `values_each` is the stations × days of one member."""
    if not 1 <= members <= MEMBERS:
        raise InputError(f"members is {members:,}", fix=f"ask for 1 to {MEMBERS:,}")
    if members * values_each > ENSEMBLE_VALUES:
        raise InputError(
            f"{members:,} members exceed the limit of {ENSEMBLE_VALUES:,} members × stations × "
            "days",
            fix=f"ask for at most {ENSEMBLE_VALUES // values_each:,}",
        )


def check_lots(name: str, lots: int) -> None:
    """Refuse the table called `name` if it has too many lots."""
    if lots > LOTS:
        raise InputError(f"{name} has {lots:,} lots, over the limit of {LOTS:,}", fix="split it")


def check_search(lots: int, members: int, most: int = SEARCH_VALUES) -> None:
    """Refuse a search for dates if its lots × members exceed `most`."""
    if lots * members > most:
        raise InputError(
            f"{lots:,} lots × {members:,} members exceed the planners' limit of {most:,}",
            fix=f"use at most {most // lots:,} members",
        )
