"""Choices that meet the weather alike are one group, and the model sees only its amount."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from twin.chain.model.layout import NO_LOT, WET_FOR_HARVEST, Operation
from twin.chain.model.records import LotDraw
from twin.common.days import NEVER
from twin.planners.dates.limits.feasible import FeasibleSet
from twin.planners.dates.search.trial import Model

Routes = tuple[tuple[int, float], ...]  # each site, with the least that a haul to it costs
NEAR_NEEDS = 0.01  # heat needs within this share are alike, in rough groups


class Source(NamedTuple):
    """Crop that the harvest need not tell apart, once it is known when it can be cut."""

    crop: int
    series: int  # of heat; 0 without a curve
    station: int  # 0 if rain stops no cutting
    pool: int
    routes: Routes
    premium: float  # the most by which a lot's hauls all cost more than that


@dataclass(frozen=True)
class Groups:
    choices: np.ndarray  # rows of lot, option and day
    amounts: np.ndarray  # by choice: its quantity, or 1 if it has none
    premiums: np.ndarray  # by choice: by how much its hauls all cost more than its source's
    group_of: np.ndarray  # by choice
    examples: np.ndarray  # by group: the choice that stands for it
    source_of: np.ndarray  # by group
    sources: list[Source]

    def __len__(self) -> int:
        return len(self.examples)

    @classmethod
    def of(
        cls, model: Model, feasible: FeasibleSet, *, rough: bool = False, each_haul: bool = False
    ) -> "Groups":
        """rough: a group's lots share one lot's errors, which is good for a plan but no bound.
        each_haul: lots whose hauls differ in cost are kept apart."""
        op, seasons, (lots, options, dates) = model.op, model.seasons, feasible.choices
        days, own, kinds = model.calendar.day_or_never(dates), op.lots[lots], op.options[options]
        amounts = np.where(kinds["quantity"] > 0, kinds["quantity"], 1.0)
        sources, source_of, premiums = _sources(
            model, feasible.case.options["lot"].to_numpy(), each_haul
        )
        traits = [days, source_of[options], own["station"], own["planters"], kinds["quantity"] > 0]
        traits += [kinds["series"], kinds["max_days"], (kinds["planting_cost"] / amounts).round(9)]
        traits += [own["last_chance"], own["after"]]
        if op.terms["second_crops"][0]:  # each first crop frees its own field
            traits.append(np.where(np.isin(lots, op.lots["after"]), lots, NO_LOT))
        if seasons.weather.due_by_heat.size:
            traits += [own["window_opens"], own["window_closes"], own["fixed"]]
        if rough:
            traits.append((np.log1p(kinds["need"]) / NEAR_NEEDS).round())
        else:
            traits += [_numbered(seasons.weather.needs)[options], kinds["need"]]
            traits += [
                _numbered(seasons.weather.draws[name])[lots] for name in LotDraw.field_names()
            ]
        group_of = _numbered(np.array(traits, float))
        # The example changes with the day, so that a variety's sowings do not all err alike.
        order, sizes = np.argsort(group_of, kind="stable"), np.bincount(group_of)
        starts = sizes.cumsum() - sizes
        examples = order[starts + days[order[starts]] % sizes]
        return cls(
            np.column_stack([lots, options, days]),
            amounts,
            premiums[options] * (days != NEVER),
            group_of,
            examples,
            source_of[options[examples]],
            sources,
        )


def _numbered(traits: np.ndarray) -> np.ndarray:
    """Equal columns get one number."""
    return pd.factorize(np.array([column.tobytes() for column in traits.T], object))[0]


def _sources(
    model: Model, owners: np.ndarray, each_haul: bool
) -> tuple[list[Source], np.ndarray, np.ndarray]:
    """With each option's source and premium."""
    op, rains = model.op, bool((model.seasons.weather.wet & WET_FOR_HARVEST).any())
    alike: dict[tuple, list[int]] = {}
    hauls = [_hauls(op, lot) for lot in owners]
    for i, (option, lot) in enumerate(zip(op.options, op.lots[owners])):
        series = option["series"] * (op.crops[option["crop"]]["curve_rows"] > 0)
        key = option["crop"], series, lot["station"] * rains, lot["pool"], tuple(hauls[i])
        alike.setdefault((*key, tuple(hauls[i].values()) if each_haul else ()), []).append(i)
    sources: list[Source] = []
    source_of, premiums = np.zeros(len(hauls), int), np.zeros(len(hauls))
    for (crop, series, station, pool, sites, _), options in alike.items():
        costs = np.array([list(hauls[i].values()) for i in options])
        source_of[options], premiums[options] = len(sources), (costs - costs.min(0)).min(axis=1)
        routes = tuple(zip(sites, costs.min(axis=0).tolist()))
        sources.append(Source(crop, series, station, pool, routes, premiums[options].max()))
    return sources, source_of, premiums


def _hauls(op: Operation, lot: int) -> dict[int, float]:
    routes = op.routes[op.lots[lot]["first_route"] : op.lots[lot]["end_route"]]
    return dict(sorted(zip(routes["site"].tolist(), routes["cost"].tolist())))
