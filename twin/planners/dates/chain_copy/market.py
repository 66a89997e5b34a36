"""The copy's market, where contracts or caps make a unit's price depend on the rest."""

from twin.compiled import routine
from twin.planners.dates.chain_copy.layout import Model, Scratch, State


@routine
def trade(model: Model, state: State, work: Scratch, member: int) -> float:
    """Penalties less revenue, and less the cost of waste that each unit sold or kept avoids."""
    terms, contracts, stock = model.terms[0], model.contracts, work.stock
    owed, coming, intake = work.owed[0], work.owed[1], state.intake[member]
    for c in range(len(contracts)):
        owed[c] = contracts[c].quantity
    oldest = count = 0
    income, week, spot_room = 0.0, -1, 0.0
    for day in range(terms.days):
        for site in range(intake.shape[1]):
            for place in range(intake.shape[2]):
                if not intake[day, site, place].amount:
                    break
                stock[count] = intake[day, site, place]
                stock[count].last_day = day + terms.shelf_life_days
                count += 1
        if oldest == count:
            continue
        if week != (day + terms.offset) // 7:
            week = (day + terms.offset) // 7
            spot_room = model.spot_caps[week]
        live, listed = model.live[day], 0
        while live[listed] >= 0:
            c = live[listed]
            listed, coming[c] = listed + 1, owed[c] if contracts[c].first > day else 0.0
            if contracts[c].first <= day and owed[c]:
                for place in range(oldest, count):
                    if model.takes[c, stock[place].crop]:
                        sold = min(stock[place].amount, owed[c])
                        stock[place].amount -= sold
                        owed[c] -= sold
                        income += sold * (contracts[c].price + terms.waste)
        for place in range(oldest, count):
            batch = stock[place]
            spare, price, sink = batch.amount, model.crops[batch.crop].spot_price, False
            for rank in range(listed if spare else 0):
                c = live[rank]
                if model.takes[c, batch.crop] and contracts[c].first <= batch.last_day:
                    kept = min(spare, coming[c])
                    spare, coming[c] = spare - kept, coming[c] - kept
                    sink |= contracts[c].minimum and contracts[c].first <= day
            sold = min(spare, spot_room) if price >= 0 else 0.0
            spot_room -= sold
            income += sold * price
            sold = spare if sink else sold
            batch.amount -= sold
            income += sold * terms.waste
        while oldest < count and (stock[oldest].amount <= 0 or stock[oldest].last_day <= day):
            oldest += 1
    for c in range(len(contracts)):
        coming[c] = owed[c]
    if week != (terms.days + terms.offset) // 7:
        week = (terms.days + terms.offset) // 7
        spot_room = model.spot_caps[min(week, len(model.spot_caps) - 1)]
    for place in range(oldest, count):  # stock is not lost if it has a buyer
        batch = stock[place]
        spare = batch.amount if batch.last_day >= terms.days else 0.0
        income += spare * terms.waste
        for c in range(len(contracts)):
            in_time = contracts[c].first <= batch.last_day and contracts[c].last >= terms.days
            if in_time and model.takes[c, batch.crop]:
                kept = spare if contracts[c].minimum else min(spare, coming[c])
                spare, coming[c] = spare - kept, max(coming[c] - kept, 0.0)
        while week < (batch.last_day + terms.offset) // 7:
            week += 1
            spot_room += model.spot_caps[week]
        if model.crops[batch.crop].spot_price >= 0:
            kept = min(spare, spot_room)
            spare, spot_room = spare - kept, spot_room - kept
        income -= spare * terms.waste
    for c in range(len(contracts)):
        income -= owed[c] * contracts[c].penalty
    return -income
