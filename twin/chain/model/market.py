"""The rules of the market: each evening, stock goes to open contracts, then to the spot market."""

from twin.chain.model.accounts import ACCOUNT, EVENT, lose, note, post
from twin.chain.model.layout import NO_LOT, SPOT, Operation, Season
from twin.compiling.call_graph import compilable


@compilable
def open_market(op: Operation, season: Season) -> None:
    season.state.counters[0].oldest_batch = season.state.counters[0].batches = 0
    for c in range(len(season.ledger.owed)):
        season.ledger.owed[c] = op.contracts[c].quantity
    for week in range(len(season.state.spot_room)):
        season.state.spot_room[week] = op.spot_caps[week]


@compilable
def offer(
    op: Operation,
    season: Season,
    site: int,
    grade: int,
    amount: float,
    price_share: float,
    day: int,
) -> None:
    """A day's crop of one site and grade is one batch. Batches sell in the order of cutting."""
    terms, counters = op.terms[0], season.state.counters[0]
    if not terms.trades:
        post(op, season, ACCOUNT.delivered, site, amount)
        post(
            op,
            season,
            ACCOUNT.revenue,
            site,
            amount * price_share * max(op.spot_prices[grade], 0.0),
        )
        return
    last_day = day + terms.shelf_life_days
    for place in range(counters.batches - 1, counters.oldest_batch - 1, -1):
        batch = season.state.stock[place]
        if batch.last_day != last_day:
            break
        if batch.site == site and batch.grade == grade:
            batch.amount += amount
            batch.price_share += (price_share - batch.price_share) * amount / batch.amount
            return
    batch = season.state.stock[counters.batches]
    batch.site, batch.grade, batch.last_day, batch.amount = site, grade, last_day, amount
    batch.price_share = price_share
    counters.batches += 1


@compilable
def _deliver(
    op: Operation, season: Season, place: int, contract: int, amount: float, day: int
) -> float:
    """Up to an amount of one batch, to a contract or to SPOT. Gives what was sold."""
    batch = season.state.stock[place]
    if contract == SPOT:
        week, price = (day + op.terms[0].offset) // 7, op.spot_prices[batch.grade]
        amount = min(amount, season.state.spot_room[week]) if price >= 0 else 0.0
        season.state.spot_room[week] -= amount
    else:
        season.ledger.owed[contract], price = (
            max(season.ledger.owed[contract] - amount, 0.0),
            op.contracts[contract].price,
        )
    if amount > 0:
        batch.amount -= amount
        post(op, season, ACCOUNT.delivered, batch.site, amount)
        post(op, season, ACCOUNT.revenue, batch.site, amount * price * batch.price_share)
        note(season, EVENT.sold, batch.site, contract, amount)
    return amount


@compilable
def sell(op: Operation, season: Season, contract: int, grade: int, amount: float, day: int) -> None:
    """Up to an amount of one grade from stock, ahead of the evening's trade."""
    for place in range(season.state.counters[0].oldest_batch, season.state.counters[0].batches):
        if season.state.stock[place].grade == grade and amount > 0:
            amount -= _deliver(
                op, season, place, contract, min(amount, season.state.stock[place].amount), day
            )


@compilable
def trade(op: Operation, season: Season, day: int) -> None:
    """One evening's sales. A hard minimum takes any surplus."""
    counters, near, count = season.state.counters[0], op.near_contracts[day], 0
    batches = range(counters.oldest_batch, counters.batches)
    while near[count] >= 0:
        c, count = near[count], count + 1
        is_open = op.contracts[c].first <= day
        season.work.kept_back[c] = 0.0 if is_open else season.ledger.owed[c]
        for place in batches:
            if not (is_open and season.ledger.owed[c]):
                break
            if op.takes[c, season.state.stock[place].grade]:
                _deliver(
                    op,
                    season,
                    place,
                    c,
                    min(season.state.stock[place].amount, season.ledger.owed[c]),
                    day,
                )
    for place in batches:
        batch = season.state.stock[place]
        spare = batch.amount
        if spare <= 0:
            continue
        for c in near[:count]:  # keep back what a contract within its shelf life will need
            if op.contracts[c].first <= batch.last_day and op.takes[c, batch.grade]:
                kept = min(spare, season.work.kept_back[c])
                spare, season.work.kept_back[c] = spare - kept, season.work.kept_back[c] - kept
        spare -= _deliver(op, season, place, SPOT, spare, day)
        for c in near[:count]:
            if (
                op.contracts[c].minimum
                and op.contracts[c].first <= day
                and op.takes[c, batch.grade]
            ):
                spare -= _deliver(op, season, place, c, spare, day)
        if batch.last_day <= day:
            lose(op, season, ACCOUNT.unsold, batch.site, NO_LOT, batch.amount, day)
            batch.amount = 0.0
    while (
        counters.oldest_batch < counters.batches
        and season.state.stock[counters.oldest_batch].amount <= 0
    ):
        counters.oldest_batch += 1


@compilable
def close_market(op: Operation, season: Season) -> None:
    """What is left is stock only as far as some buyer would take it within its shelf life."""
    offset, sites = op.terms[0].offset, len(season.ledger.totals)
    for c in range(len(season.ledger.owed)):
        season.work.kept_back[c] = season.ledger.owed[c]
    for batch in season.state.stock[
        season.state.counters[0].oldest_batch : season.state.counters[0].batches
    ]:
        spare = batch.amount
        for c in op.near_contracts[season.days]:
            if c >= 0 and op.contracts[c].first <= batch.last_day and op.takes[c, batch.grade]:
                kept = spare if op.contracts[c].minimum else min(spare, season.work.kept_back[c])
                spare, season.work.kept_back[c] = (
                    spare - kept,
                    max(season.work.kept_back[c] - kept, 0.0),
                )
        for week in range((season.days + offset) // 7, (batch.last_day + offset) // 7 + 1):
            kept = (
                min(spare, season.state.spot_room[week])
                if op.spot_prices[batch.grade] >= 0
                else 0.0
            )
            spare, season.state.spot_room[week] = spare - kept, season.state.spot_room[week] - kept
        post(op, season, ACCOUNT.stock, batch.site, batch.amount - spare)
        lose(op, season, ACCOUNT.unsold, batch.site, NO_LOT, spare, season.days)
    for c, contract in enumerate(op.contracts):
        if season.ledger.owed[c] <= 1e-7 * max(contract.quantity, 1):
            season.ledger.owed[c] = 0.0
            continue
        for site in range(sites):  # what belongs to no one site is spread evenly
            short = season.ledger.owed[c] / sites
            post(op, season, ACCOUNT.shortage, site, short)
            post(op, season, ACCOUNT.penalty_cost, site, short * contract.penalty)
            post(op, season, ACCOUNT.hard_shortage, site, short if contract.minimum else 0.0)
