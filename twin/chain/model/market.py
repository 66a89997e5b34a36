"""The rules of the market: each evening, stock goes to open contracts, then to the spot market.

Stock is a list of batches, the oldest first. A batch is one day's crop of one site and grade.
Contracts are served in the order of `Operation.near_contracts`. What a coming contract will need
within a batch's shelf life is kept back from the spot market. A contract that is a *hard minimum*
also buys whatever the spot market does not.

In this module, `place` is a batch's index in `State.stock`.
"""

from twin.chain.model.accounts import ACCOUNT, EVENT, lose, note, post
from twin.chain.model.layout import NO_LOT, SPOT, Operation, Season
from twin.compiling.call_graph import compilable

NEGLIGIBLE_SHORTAGE = 1e-7  # as a share of a contract's quantity


@compilable
def open_market(op: Operation, season: Season) -> None:
    """Begin a season with no stock, every contract owed in full, and the spot market unused."""
    counters = season.state.counters[0]
    counters.oldest_batch = 0
    counters.batches = 0
    for contract in range(len(season.ledger.owed)):
        season.ledger.owed[contract] = op.contracts[contract].quantity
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
    """Add crop to the day's batch of its site and grade.

    Unless `Terms.trades` is set, it is sold at once at the spot price instead. `price_share` is the
    factor on its price, from the quality curve.
    """
    terms = op.terms[0]
    if not terms.trades:
        revenue = amount * price_share * max(op.spot_prices[grade], 0.0)
        post(op, season, ACCOUNT.delivered, site, amount)
        post(op, season, ACCOUNT.revenue, site, revenue)
        return

    # Today's batches are the last in the list.
    counters = season.state.counters[0]
    last_day = day + terms.shelf_life_days
    for place in range(counters.batches - 1, counters.oldest_batch - 1, -1):
        batch = season.state.stock[place]
        if batch.last_day != last_day:
            break
        if batch.site == site and batch.grade == grade:
            batch.amount += amount
            # This keeps the share a mean, weighted by amount.
            batch.price_share += (price_share - batch.price_share) * amount / batch.amount
            return

    new_batch = season.state.stock[counters.batches]
    new_batch.site = site
    new_batch.grade = grade
    new_batch.last_day = last_day
    new_batch.amount = amount
    new_batch.price_share = price_share
    counters.batches += 1


@compilable
def _deliver(
    op: Operation, season: Season, place: int, contract: int, amount: float, day: int
) -> float:
    """Sell up to an amount of one batch, to a contract or to SPOT. Return the amount sold."""
    batch = season.state.stock[place]
    if contract == SPOT:
        week = (day + op.terms[0].offset) // 7  # day 0 falls `offset` days into its week
        price = op.spot_prices[batch.grade]  # -1 if the grade has no spot market
        amount = min(amount, season.state.spot_room[week]) if price >= 0 else 0.0
        season.state.spot_room[week] -= amount
    else:
        price = op.contracts[contract].price
        season.ledger.owed[contract] = max(season.ledger.owed[contract] - amount, 0.0)

    if amount > 0:
        batch.amount -= amount
        post(op, season, ACCOUNT.delivered, batch.site, amount)
        post(op, season, ACCOUNT.revenue, batch.site, amount * price * batch.price_share)
        note(season, EVENT.sold, batch.site, contract, amount)
    return amount


@compilable
def sell(op: Operation, season: Season, contract: int, grade: int, amount: float, day: int) -> None:
    """Sell up to an amount of one grade from stock, ahead of the evening's trade."""
    counters = season.state.counters[0]
    for place in range(counters.oldest_batch, counters.batches):
        batch = season.state.stock[place]
        if batch.grade == grade and amount > 0:
            amount -= _deliver(op, season, place, contract, min(amount, batch.amount), day)


@compilable
def trade(op: Operation, season: Season, day: int) -> None:
    """Make one evening's sales, and lose the stock whose shelf life ends."""
    counters = season.state.counters[0]
    stock = season.state.stock

    near_contracts = op.near_contracts[day]
    near_count = 0
    while near_contracts[near_count] >= 0:  # the list ends with -1
        contract = near_contracts[near_count]
        near_count += 1
        if op.contracts[contract].first <= day:  # it is open
            season.work.kept_back[contract] = 0.0
            _serve_contract(op, season, contract, day)
        else:
            season.work.kept_back[contract] = season.ledger.owed[contract]

    for place in range(counters.oldest_batch, counters.batches):
        batch = stock[place]
        if batch.amount <= 0:
            continue
        _sell_surplus(op, season, place, near_count, day)
        if batch.last_day <= day:
            lose(op, season, ACCOUNT.unsold, batch.site, NO_LOT, batch.amount, day)
            batch.amount = 0.0

    while counters.oldest_batch < counters.batches and stock[counters.oldest_batch].amount <= 0:
        counters.oldest_batch += 1


@compilable
def _serve_contract(op: Operation, season: Season, contract: int, day: int) -> None:
    """Deliver what an open contract is owed, from the oldest stock of the grades that it takes."""
    counters = season.state.counters[0]
    owed = season.ledger.owed
    for place in range(counters.oldest_batch, counters.batches):
        if not owed[contract]:
            break
        batch = season.state.stock[place]
        if op.takes[contract, batch.grade]:
            _deliver(op, season, place, contract, min(batch.amount, owed[contract]), day)


@compilable
def _sell_surplus(op: Operation, season: Season, place: int, near_count: int, day: int) -> None:
    """Sell what no contract needs of a batch: on the spot market, and then to a hard minimum.

    `near_count` is the number of contracts that are open today, or soon will be.
    """
    batch = season.state.stock[place]
    near_contracts = op.near_contracts[day][:near_count]

    surplus = batch.amount
    for contract in near_contracts:
        if op.contracts[contract].first <= batch.last_day and op.takes[contract, batch.grade]:
            kept = min(surplus, season.work.kept_back[contract])
            surplus -= kept
            season.work.kept_back[contract] -= kept

    surplus -= _deliver(op, season, place, SPOT, surplus, day)

    for contract in near_contracts:
        order = op.contracts[contract]
        # `minimum` is true of a hard minimum.
        if order.minimum and order.first <= day and op.takes[contract, batch.grade]:
            surplus -= _deliver(op, season, place, contract, surplus, day)


@compilable
def close_market(op: Operation, season: Season) -> None:
    """Post what is left at the season's end, and what the contracts did not get.

    What is left counts as stock only as far as some buyer would take it within its shelf life.
    """
    for contract in range(len(season.ledger.owed)):
        season.work.kept_back[contract] = season.ledger.owed[contract]

    counters = season.state.counters[0]
    for place in range(counters.oldest_batch, counters.batches):
        batch = season.state.stock[place]
        unsold = _reserve_for_later_buyers(op, season, place)
        post(op, season, ACCOUNT.stock, batch.site, batch.amount - unsold)
        lose(op, season, ACCOUNT.unsold, batch.site, NO_LOT, unsold, season.days)

    for contract in range(len(op.contracts)):
        _post_shortage(op, season, contract)


@compilable
def _reserve_for_later_buyers(op: Operation, season: Season, place: int) -> float:
    """Reserve a batch for the buyers after the season's end. Return the amount that none takes."""
    batch = season.state.stock[place]
    kept_back = season.work.kept_back
    unsold = batch.amount

    for contract in op.near_contracts[season.days]:
        if contract < 0:  # the list is padded with -1
            continue
        order = op.contracts[contract]
        if order.first <= batch.last_day and op.takes[contract, batch.grade]:
            reserved = unsold if order.minimum else min(unsold, kept_back[contract])
            unsold -= reserved
            kept_back[contract] = max(kept_back[contract] - reserved, 0.0)

    if op.spot_prices[batch.grade] >= 0:
        offset = op.terms[0].offset
        first_week = (season.days + offset) // 7
        last_week = (batch.last_day + offset) // 7
        for week in range(first_week, last_week + 1):
            reserved = min(unsold, season.state.spot_room[week])
            unsold -= reserved
            season.state.spot_room[week] -= reserved
    return unsold


@compilable
def _post_shortage(op: Operation, season: Season, contract: int) -> None:
    """Post what a contract is still owed. It belongs to no one site, so it is spread evenly."""
    order = op.contracts[contract]
    if season.ledger.owed[contract] <= NEGLIGIBLE_SHORTAGE * max(order.quantity, 1):
        season.ledger.owed[contract] = 0.0
        return

    site_count = len(season.ledger.totals)
    shortage = season.ledger.owed[contract] / site_count
    hard_shortage = shortage if order.minimum else 0.0
    for site in range(site_count):
        post(op, season, ACCOUNT.shortage, site, shortage)
        post(op, season, ACCOUNT.penalty_cost, site, shortage * order.penalty)
        post(op, season, ACCOUNT.hard_shortage, site, hard_shortage)
