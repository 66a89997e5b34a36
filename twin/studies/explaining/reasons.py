"""Why a change pays: what differs between a plan's seasons, and the same with the change undone."""

import numpy as np

from twin.case.case import Case
from twin.chain.metrics import LOSSES, cost_prices, figure_of, usual_price
from twin.chain.model.figures import ByMember
from twin.runs.wording import rough

CROWDING = ("abandoned", "spoiled", "waste")  # the losses that come of ripening together
CLEARLY = 0.25  # the share of seasons by which crowding must fall, to be a reason
MINOR = 0.3  # of the main reason's money; a smaller one is not given


def reasons(case: Case, lot: int, kept: ByMember, undone: ByMember) -> list[str]:
    """The one or two that count for most, in money. Each holds figures and series by member."""
    unit, prices = case.spec.unit, cost_prices(case)
    price = kept["revenue"].sum() / max(kept["delivered"].sum(), 1e-9)
    if by_curves := case.has_curves and len(case.crops) > 1:
        price = usual_price(case, case.options["crop"][lot])
    effects = {
        **{n: (price + prices[n], f"{{}} {unit} less {_lost(n)}") for n in LOSSES},
        "grown": (-price, f"{{}} {unit} more yield"),
        "harvest_weeks": (prices["harvest_weeks"], "{} fewer weeks of harvest"),
        "open_days": (prices["open_days"], "{} fewer open days"),
        "rented": (prices["rented"], f"{{}} {unit} less in rented space"),
        "penalty_cost": (1, f"{{}} {case.spec.currency} less in contract penalties"),
        "haul_cost": (1, f"{{}} {case.spec.currency} less to haul"),
        "planting_cost": (1, f"{{}} {case.spec.currency} less to plant"),
    }
    saved = {name: (undone[name] - kept[name]).sum(axis=1) for name in effects}
    money = {name: each * saved[name].mean() for name, (each, _) in effects.items()}
    # What is sold may also fetch more, which no loss shows.
    more_sold = (kept["delivered"] - undone["delivered"]).sum(axis=1)
    saved["price"] = (kept["revenue"] - undone["revenue"]).sum(axis=1) - price * more_sold
    if by_curves:
        saved["price"] = _premiums(case, kept) - _premiums(case, undone)
    if len(case.crops) == 1 or by_curves:  # with several, the mean price is too rough for that
        better = "quality" if case.has_curves and case.contracts is None else "prices"
        effects["price"] = (1, f"{{}} {case.spec.currency} more from better {better}")
        money["price"] = saved["price"].mean()
    main = sorted(money, key=lambda name: -money[name])[:2]
    main = [name for name in main if money[name] > max(MINOR * money[main[0]], 1e-6)]
    said = []
    for name in main:
        helped = saved[name] * np.sign(effects[name][0]) > 1e-9
        words = effects[name][1].format(rough(float(f"{abs(saved[name].mean()):.2g}")))
        often = "" if helped.all() else f" (better in {helped.sum():,} of {len(helped):,})"
        said.append(f"{' '.join(words.split())} a season{often}")
    crowded = [name for name in main if name in CROWDING or (name == "price" and case.has_curves)]
    return [*(_crowding(case, lot, kept, undone) if crowded else ()), *said]


def _lost(name: str) -> str:
    return "lost to frost" if name == "frosted" else figure_of(name).fate


def _premiums(case: Case, run: ByMember) -> np.ndarray:
    """By member: about what the curves add to the revenue, or take from it."""
    cut = run["harvest_by_quality"]
    each = np.zeros(cut.shape[1:])
    for i, curve in enumerate(crop.curve for crop in case.crops):
        if curve:
            middles = np.linspace(curve.heat[0], curve.heat[-1], 2 * cut.shape[2] + 1)[1::2]
            each[i] = usual_price(case, i) * (curve.at("price_share", middles) - 1)
    return np.asarray((cut * each).sum(axis=(1, 2)))


def _crowding(case: Case, lot: int, kept: ByMember, undone: ByMember) -> list[str]:
    lots, sites = case.routes["lot"], case.routes["site"]
    rivals = lots[sites.isin(sites[lots == lot])].unique()  # that share a site with it

    def neighbours(run: ByMember) -> np.ndarray:
        near = np.abs(run["ripe_day"] - run["ripe_day"][:, [lot]]) <= 1
        return np.maximum(near[:, rivals].sum(axis=1) - 1, 0)

    before, after = neighbours(undone), neighbours(kept)
    usual = int(np.median(before))
    often, now = (before >= usual).sum(), (after >= usual).sum()
    if often - now < CLEARLY * len(before):
        return []
    return [
        f"unchanged, it ripens in the same three days as {usual} or more other lots in "
        f"{often:,} of {len(before):,} seasons (now in {now:,})"
    ]
