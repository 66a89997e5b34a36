"""The keys of `case.toml`. docs/case.md gives their meaning, units and defaults."""

import datetime as dt
from typing import Annotated, Literal, Self, get_args

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from twin.case.settings import Settings
from twin.errors import choose_from
from twin.tables.table import CaseDialect

Amount = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1)]
Days = Annotated[int, Field(ge=0)]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
WEEKDAYS: tuple[str, ...] = get_args(Weekday)
MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
Degrees = Annotated[float, Field(ge=-30, le=30)]  # °C
Method = Literal["clamped", "average", "sine"]
Power = Annotated[float, Field(ge=-6, le=6)]
Stages = dict[str, Annotated[float, Field(gt=0, le=1)]]  # shares of the heat need


TableName = Literal[
    "lots", "varieties", "contracts", "yields", "orders", "plan", "actuals", "records", "limits",
    "quality", "hauls",
]  # fmt: skip


class Tables(Settings):
    """The section [tables]: how the user's tables are written."""

    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    quantity_column: str | None = None
    columns: dict[str, str] = Field(default_factory=dict)  # the user's header for each of ours
    sheets: dict[TableName, str] = Field(default_factory=dict)
    ignore: tuple[str, ...] = ()  # headers of columns that are meant to go unused


class Crop(Settings):
    """The section [crop]: how crops count heat, unless they have keys of their own."""

    scale: Literal["C", "F"] = "C"
    base: float = 10  # degrees in `scale`, as is cap
    cap: float = 30
    max_days: Count | None = None
    method: Method = "clamped"
    day_length_power: Power = 0
    stages: Stages = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _defaults_follow_the_scale(cls, keys: object) -> object:
        if isinstance(keys, dict) and keys.get("scale") == "F":
            return {"base": 50, "cap": 86} | keys
        return keys

    @model_validator(mode="after")
    def _cap_above_base(self) -> Self:
        if self.cap <= self.base:
            raise ValueError(f"cap ({self.cap:g}) must be above base ({self.base:g})")
        return self


class YieldOnDate(Settings):
    """The share of its full yield that a lot gives if it is sown on a date."""

    date: dt.date
    share: Amount


class OneCrop(Settings):
    """A section [crops.NAME]. What it leaves out comes from [crop], [harvest] and [field]."""

    base: float | None = None
    cap: float | None = None
    method: Method | None = None
    day_length_power: Power | None = None
    stages: Stages | None = None
    max_days: Count | None = None
    max_hold_days: Days | None = None
    value_loss_per_day: Share | None = None
    frost_c: float | None = None
    yield_by_planting: tuple[YieldOnDate, ...] = ()

    @field_validator("yield_by_planting")
    @classmethod
    def _one_share_a_date(cls, points: tuple[YieldOnDate, ...]) -> tuple[YieldOnDate, ...]:
        if len({point.date for point in points}) < len(points):
            raise ValueError("a date is given twice; keep one share for each")
        return tuple(sorted(points, key=lambda point: point.date))

    def yield_shares(self, dates: np.ndarray) -> np.ndarray:
        """Give the share of the full yield for sowing on each date.

        It follows straight lines between the points of `yield_by_planting`, and is level beyond.
        """
        points = self.yield_by_planting
        if not points:
            return np.ones(len(dates))
        point_days = np.array([point.date for point in points], "M8[D]").astype(float)
        point_shares = [point.share for point in points]
        return np.interp(dates.astype("M8[D]").astype(float), point_days, point_shares)


class Costs(Settings):
    waste: Amount = 0  # for each unit lost, whatever the cause
    harvest_week: Amount = 0
    fixed: Amount = 0  # for the season
    crew: Amount = 0  # for each crew, for the season
    open_day: Amount = 0  # for each day on which a site takes in crop


class Period(Settings):
    """A span of dates, with both ends included."""

    first: dt.date = Field(alias="from")
    last: dt.date = Field(alias="to")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.last < self.first:
            raise ValueError("`from` is after `to`; swap them")
        return self

    def __str__(self) -> str:
        if self.first == self.last:
            return str(self.first)
        return f"{{from = {self.first}, to = {self.last}}}"


def _closed_day(given: object) -> str | Period:
    """Read one entry of a `closed` key: a weekday, a date, or a span of dates."""
    if isinstance(given, str) and given.strip().lower() in WEEKDAYS:
        return given.strip().lower()

    ends = given if isinstance(given, dict) else {"from": given, "to": given}
    first = _date_or_none(ends.get("from"))
    last = _date_or_none(ends.get("to"))
    if first is None or last is None or len(ends) > 2:
        raise ValueError(
            f'{given!r} is not a day; write a weekday such as "sunday", a date such as 2027-07-04, '
            "or {from = 2027-07-19, to = 2027-07-22}"
        )
    if last < first:
        raise ValueError(f"`from` {first} is after `to` {last}; swap them")
    return Period.model_validate({"from": first, "to": last})


def _closed_days(given: object) -> tuple[str | Period, ...]:
    entries = given if isinstance(given, list | tuple) else [given]
    return tuple(_closed_day(entry) for entry in entries)


def _date_or_none(value: object) -> dt.date | None:
    try:
        return dt.date.fromisoformat(str(value).removesuffix(" 00:00:00"))
    except ValueError:
        return None


Closed = Annotated[tuple[str | Period, ...], BeforeValidator(_closed_days)]


class WeatherColumns(Settings):
    """Where a weather file keeps each quantity: under a header, or in a numbered column."""

    date: str | None = None
    year: str | None = None
    month: str | None = None
    day: str | None = None
    doy: str | None = None
    hour: str | None = None
    station: str | None = None
    tmin: str | None = None
    tmax: str | None = None
    tmean: str | None = None
    rain: str | None = None

    def items(self) -> list[tuple[str, str]]:
        return [(name, header) for name, header in self if header is not None]


class WeatherFile(Settings):
    """The keys that say where a weather record is, and how to read it."""

    weather: str | tuple[str, ...] | None = None  # a file, a folder, a pattern, or a list of them
    columns: WeatherColumns = WeatherColumns()
    sheet: str | None = None
    gdu_column: str | None = None
    units: str | None = None
    rain_units: Literal["mm", "cm", "m", "in", "tenths-mm", "hundredths-in"] | None = None
    station: str | None = None  # of several in the file
    use_daily_mean: bool = False
    _lender: "WeatherFile | None" = None

    def for_another_file(self, units: str | None) -> Self:
        """Give the keys for another file, whose own units and sheets come before the station's."""
        other = self.model_copy(update={"units": units, "rain_units": None, "sheet": None})
        other._lender = self
        return other

    @property
    def lender(self) -> "WeatherFile | None":
        """The station's keys, if these are for a further file."""
        return self._lender


class Place(WeatherFile):
    """The keys that a station and a site with its own weather have in common."""

    heat_factor: Annotated[float, Field(ge=0.1, le=10)] = 1
    heat_factor_error: Share = 0  # a standard deviation, as a share
    latitude: Annotated[float, Field(ge=-66, le=66)] | None = None


class Station(Place):
    weather: str | tuple[str, ...]


class Site(Place):
    capacity: Amount | None = None  # units a week
    daily_capacity: Amount | dict[str, Amount] | None = None  # units a day; a table is by crop
    closed: Closed = ()

    @property
    def works_by_day(self) -> bool:
        return self.daily_capacity is not None or bool(self.closed)

    def takes(self, crop: str) -> bool:
        """Say whether the site takes a crop. A table of daily capacities lists all that it does."""
        return not isinstance(self.daily_capacity, dict) or crop in self.daily_capacity


class Spell(Period):
    """A span of dates whose weather is made warmer, colder, wetter or drier."""

    degrees: float = 0  # °C; below zero for a cold spell
    rain_factor: Amount = 1

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not {"degrees", "rain_factor"} & self.model_fields_set:
            raise ValueError("it changes nothing; add degrees or rain_factor")
        return self


class MonthlyChange(Settings):
    warmer: Degrees | None = None  # than the training years, in place of the generator's trend
    rain_factor: Amount = 1


class WhatIf(Settings):
    """Changes that are made to the sampled weather."""

    warmer: Degrees = 0
    variability: Amount = 1  # a factor on departures from the usual
    rain_factor: Amount = 1
    spells: tuple[Spell, ...] = ()
    months: dict[str, MonthlyChange] = Field(default_factory=dict)

    @field_validator("months")
    @classmethod
    def _known_months(cls, months: dict[str, MonthlyChange]) -> dict[str, MonthlyChange]:
        for name in months:
            if name not in MONTHS:
                raise ValueError(f"unknown month {name!r}; {choose_from(name, MONTHS)}")
        return months


class Outlook(Settings):
    """The chances that a span is in the coolest, middle or warmest third of the training years."""

    cool: Share
    normal: Share
    warm: Share
    first: dt.date | None = Field(None, alias="from")  # by default the whole season
    last: dt.date | None = Field(None, alias="to")

    @model_validator(mode="after")
    def _chances_of_one_whole(self) -> Self:
        total = self.cool + self.normal + self.warm
        if abs(total - 1) > 0.011:  # this allows 0.33 for each
            raise ValueError(f"its chances sum to {total:g}; make them sum to 1")
        return self


class Weather(WhatIf):
    sampler: Literal["generator", "bootstrap", "years"] = "generator"
    block_days: Count = 30
    trend_year: int | None = None
    outlook: Outlook | None = None


class Rates(Settings):
    """The nursery's cost at each of its two rates of growth."""

    low: Amount = 0
    high: Amount = 0


class Growth(Settings):
    """How fast a seedling grows at each of the nursery's two rates."""

    low: Annotated[float, Field(ge=0.001)]  # share of full growth a day
    high: Annotated[float, Field(ge=0.001)]


class Seedling(Settings):
    share: Share = 0  # of the random outside orders
    revenue: Amount = 0  # for each bed
    daily_growth: Growth


class Nursery(Settings):
    beds: Count
    period_days: Count
    days: Count | None = None
    warm_up_days: Days = 0
    lead_days: Days = 40
    orders_per_day: Annotated[float, Field(ge=0, le=1000)] = 0
    largest_order: Count = 1  # beds
    orders: str | None = None
    batch_cost: Amount = 0
    bed_cost: Amount = 0
    rate_cost: Rates = Rates()
    waiting_cost: Amount = 0
    waiting_growth: Share = 0
    crops: Annotated[dict[str, Seedling], Field(min_length=1)]

    @model_validator(mode="after")
    def _orders_can_be_met(self) -> Self:
        if self.largest_order > self.beds:
            raise ValueError(
                f"largest_order ({self.largest_order}) is larger than the nursery's "
                f"{self.beds} beds, so it could never be sown; lower it or add beds"
            )
        total = sum(crop.share for crop in self.crops.values())
        if self.orders_per_day and abs(total - 1) > 1e-6:
            raise ValueError(f"the crops' shares sum to {total:g}; make them sum to 1")
        if self.orders_per_day and self.orders:
            raise ValueError("both orders_per_day and an orders file are given; keep one")
        return self


class FieldWork(Settings):
    """The section [field]: the limits on planting, and the errors in lots' needs and yields."""

    lots_per_day: Count | None = None  # planted, at each site
    area_per_day: Positive | None = None  # likewise
    shared: bool = False  # those limits are for all sites together
    together_days: Days = 1
    turnaround_days: Count = 1
    late_days: Days | None = None
    closed: Closed = ()
    max_rain_mm: Amount | None = None
    frost_c: float | None = None
    heat_need_error: Share = 0  # a standard deviation as a share of the mean, as is yield_error
    yield_error: Share = 0
    shared_error: Share = 0  # the share of their variance that a season's lots have in common
    station_error: Share = 0  # the further share that a station's lots have in common
    yield_shared_error: Share | None = None  # the same two for yields, if they differ
    yield_station_error: Share | None = None

    def error_shares(self, purpose: str) -> tuple[float, float]:
        """Give the season's and the station's shares of the variance of "heat" or of "yield"."""
        season_share = self.shared_error
        station_share = self.station_error
        if purpose == "yield":
            if self.yield_shared_error is not None:
                season_share = self.yield_shared_error
            if self.yield_station_error is not None:
                station_share = self.yield_station_error
        return season_share, station_share

    @model_validator(mode="after")
    def _shares_of_one_whole(self) -> Self:
        if max(sum(self.error_shares(purpose)) for purpose in ("heat", "yield")) > 1 + 1e-9:
            raise ValueError("shared_error and station_error add up to more than 1; lower one")
        return self


class Harvest(Settings):
    crews: Count | None = None  # at each site
    rate: Positive | dict[str, Positive] | None = None  # units a day for each crew, or by crop
    shared: bool = False  # the crews are for all sites together
    move_days: Amount = 0
    breakdown_every_days: Annotated[float, Field(ge=0.01)] | None = None
    repair_days: Amount = 1
    max_rain_mm: Amount | None = None
    value_loss_per_day: Share = 0
    max_hold_days: Days | None = None
    max_farms: Count | None = None
    cost_per_area: Amount = 0
    first_date: dt.date | None = None

    @model_validator(mode="after")
    def _crews_have_a_rate(self) -> Self:
        if (self.crews is None) != (self.rate is None):
            raise ValueError("harvest.crews and harvest.rate are both needed; add the other")
        if self.crews is None and (self.move_days or self.breakdown_every_days):
            raise ValueError("move_days and breakdowns need crews; add crews and rate")
        return self


class Store(Settings):
    overflow_limit: Amount = 0  # units a week, at each site
    overflow_price: Amount = 0
    shelf_life_days: Days = 0


class Market(Settings):
    contracts: str | None = None
    spot_price: Amount | dict[str, Amount] | None = None
    spot_cap: Amount | None = None  # units a week
    spot_cap_share: Amount | None = None  # of what the week's contracts ask for


class Disease(Settings):
    max_share: Share | None = None  # of the area cut in a week
    loss: Share = 0  # of a susceptible lot's area


class Land(Settings):
    area: Amount
    cost_per_area: Amount = 0
    rent_in_price: Amount | None = None
    rent_in_limit: Amount | None = None
    rent_out_price: Amount = 0
    max_variety_share: Share = 1
    max_lot_share: Share = 1

    @model_validator(mode="after")
    def _no_free_money(self) -> Self:
        if self.rent_in_price is None and self.rent_in_limit is not None:
            raise ValueError("rent_in_limit needs a rent_in_price; add one")
        if self.rent_in_price is not None and self.rent_in_price < self.rent_out_price:
            raise ValueError("rent_out_price is above rent_in_price; lower it")
        return self


class YieldCurve(Settings):
    grades: Annotated[dict[str, Positive], Field(min_length=1)]  # each grade's largest size, mm
    size_mm: Positive = 35
    size_spread: Positive = 0.2
    spacing: Positive = 50
    rise: Positive = 0.1
    decline: Amount = 1

    @field_validator("grades")
    @classmethod
    def _smallest_first(cls, grades: dict[str, float]) -> dict[str, float]:
        return dict(sorted(grades.items(), key=lambda grade: grade[1]))


class Spec(Settings):
    """All the keys of a case, validated and with their defaults."""

    unit: str = "units"
    currency: str = ""
    note: str = ""
    lots: str | None = None
    varieties: str | None = None
    limits: str | None = None
    quality: str | None = None
    hauls: str | None = None
    fit: str | None = None
    yields: str | None = None
    season_end: dt.date | None = None
    window_days: Annotated[int, Field(ge=0, le=366)] | None = None  # either side of a lot's date
    area_factor: Positive = 1  # on each lot's area and quantity, and on the seed in stock
    week_starts: Weekday = "sunday"
    tables: Tables = Tables()
    crop: Crop = Crop()
    crops: dict[str, OneCrop] = Field(default_factory=dict)
    stations: dict[str, Station] = Field(default_factory=dict)
    costs: Costs = Costs()
    sites: dict[str, Site] = Field(default_factory=dict)
    weather: Weather = Weather()
    nursery: Nursery | None = None
    field: FieldWork = FieldWork()
    harvest: Harvest = Harvest()
    store: Store = Store()
    market: Market | None = None
    land: Land | None = None
    yield_curve: YieldCurve | None = None
    diseases: dict[str, Disease] = Field(default_factory=dict)

    @property
    def dialect(self) -> CaseDialect:
        """What the reader of tables needs to know about how this case's tables are written."""
        table_keys = self.tables.model_dump(exclude={"quantity_column"})
        return CaseDialect(
            **table_keys, scale=self.crop.scale, unit=self.unit, season_end=self.season_end
        )

    @property
    def weather_files(self) -> dict[str, Place]:
        """Each station's keys. A site with its own weather is a station of that name."""
        sites = {name: site for name, site in self.sites.items() if site.weather}
        return {**sites, **self.stations}

    @field_validator("week_starts", mode="before")
    @classmethod
    def _any_letter_case(cls, day: object) -> object:
        return day.lower() if isinstance(day, str) else day
