"""The portfolio file: which files a retailer has, and the rules of its market."""

from collections.abc import Iterator
from datetime import date, time
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from cohem.errors import InputError, validation_faults
from cohem.portfolio.exchange import Exchange
from cohem.portfolio.feed_keys import Feed, feed_conflicts
from cohem.portfolio.store_keys import BatteryOptions, HeatPumpKeys
from cohem.readers.heat_pumps import TemperatureOptions
from cohem.readers.options import (
    LoadOptions,
    PriceOptions,
    SeriesOptions,
    SessionOptions,
    TraceOptions,
)
from cohem.readers.text import read_toml
from cohem.readers.zones import parse_zone

MAX_DELAY_HOURS = 48
MEGAWATT_KW = 1000


def _clock_time(value: Any) -> time:
    try:
        clock = value if isinstance(value, time) else time.fromisoformat(value.zfill(5))
    except (AttributeError, ValueError):
        clock = None
    if clock is None or clock.tzinfo or clock.second or clock.microsecond:
        raise ValueError(f'{value!r:.40} is not a local time of day; write it as "12:00"')
    return clock


def _departure(value: Any) -> Any:
    if value in ("known", "stated", "learnt"):
        return value
    try:
        return _clock_time(value)
    except ValueError:
        choices = '"known", "stated", "learnt", or a time of day such as "07:00"'
        raise ValueError(f"{value!r:.40} is no departure; give {choices}") from None


Departure = Annotated[Literal["known", "stated", "learnt"] | time, BeforeValidator(_departure)]
ClockTime = Annotated[time, BeforeValidator(_clock_time)]
Positive = Annotated[float, Field(gt=0, le=1e9, allow_inf_nan=False)]
DelayHours = Annotated[float, Field(ge=0, le=MAX_DELAY_HOURS)]
_Price = Annotated[float, Field(ge=-1e6, le=1e6)]
TimeOfUse = Annotated[
    dict[ClockTime, _Price],
    BeforeValidator(lambda given: given if isinstance(given, dict) else {time(): given}),
    Field(min_length=1),
]
_STRICT = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)


class Files(BaseModel):
    """The files of one table."""

    model_config = _STRICT

    file: tuple[str, ...] = Field(
        min_length=1,
        description="A path relative to the portfolio, a list of them, or a pattern such as "
        "`prices/*.csv`.",
    )

    @field_validator("file", mode="before")
    @classmethod
    def _listed(cls, file: Any) -> Any:
        return [file] if isinstance(file, str) else file


class History(Files):
    """Files that must be up to date, unless they only show what is typical."""

    max_age_hours: Positive | None = Field(
        None,
        description="A plan is refused if the newest record is older. By default 72 for traces and "
        "meters, and for a log 24, or the time in which it usually "
        "gains 15 requests at that time of the week.",
    )
    typical: bool = Field(
        False,
        description="The file is from another time and only shows what is typical. It can be "
        "planned with, however old, but not settled.",
    )


class Usage(SessionOptions, History):
    """`[[usage]]`: a log of charging sessions, or of another appliance's requests."""

    appliance: str = Field("ev", min_length=1, description="Name of the appliance.")
    power_kw: Positive = Field(
        description="Power while it runs. Raised where a session's energy and stay show more."
    )
    max_power_kw: Positive = Field(
        50, description="It is never raised above this: such a session starts at once, and is late."
    )
    energy_kwh: Positive | None = Field(None, description="Energy of a request that states none.")
    max_delay_hours: DelayHours | None = Field(
        None,
        description="The longest delay, in place of the portfolio's. In a log with no plug-outs "
        "at all, every request may wait this long.",
    )
    left: dict[str, date] = Field(
        default_factory=dict,
        description='Former customers and their last day, as `{ "OSL_*" = 2024-10-20 }`. After it '
        "they are neither expected nor missed.",
    )
    pausable: bool = Field(False, description="A session may be paused and slowed.")
    departure: Departure = Field(
        "known",
        description="What a decision knows of a car that is plugged in: `known`, its true plug-out "
        "and energy; `learnt`, its driver's history; `stated`, that and the driver's statement; or "
        'a standing time of day, such as `"07:00"`.',
    )
    max_short_share: float = Field(
        0.03,
        gt=0,
        le=0.5,
        description="With `learnt` or `stated`: the share of sessions that may leave over 1 kWh "
        "below what charging on plug-in would have given.",
    )
    first_kwh: float = Field(
        0,
        ge=0,
        le=1e9,
        description="Unless the departure is `known`: this much is always charged at once.",
    )

    @property
    def by_setpoints(self) -> bool:
        """Whether a session is dispatched slot by slot, and not as one whole job."""
        return self.pausable or self.departure != "known"

    @model_validator(mode="after")
    def _promise_has_a_use(self) -> Self:
        if "max_short_share" in self.model_fields_set and self.departure not in (
            "learnt",
            "stated",
        ):
            raise ValueError('max_short_share needs departure = "learnt" or "stated"; set one')
        if self.first_kwh and self.departure == "known":
            raise ValueError('first_kwh needs a departure that is not known, such as "learnt"')
        return self

    @model_validator(mode="after")
    def _power_is_in_kw(self) -> Self:
        if self.power_kw >= MEGAWATT_KW and self.power_kw > self.max_power_kw:
            raise ValueError(
                f"power_kw = {self.power_kw:g} looks like watts; give it in kW, or raise "
                "max_power_kw to it"
            )
        return self


class Trace(TraceOptions, History):
    """`[[traces]]`: one appliance's power over time."""

    appliance: str = Field(min_length=1, description="Name of the appliance.")
    house: str = Field(min_length=1, description="Id of its house.")
    max_delay_hours: DelayHours = Field(description="The longest delay, which a trace cannot show.")
    houses: int = Field(
        1,
        ge=1,
        le=1_000_000,
        description="With `typical`: how many houses have such an appliance. Their ids are "
        "`house` and a number.",
    )

    @model_validator(mode="after")
    def _copies_are_typical(self) -> Self:
        if self.houses > 1 and not self.typical:
            raise ValueError("one trace can stand for several houses only with typical = true")
        return self


class Meter(LoadOptions, History):
    """`[[base_load]]` and `[[generation]]`: a meter. Both count positive values."""

    scale: Positive = Field(1, description="Multiplies the values, for a sample of the customers.")


class BatteryFiles(BatteryOptions, Files):
    """`[[batteries]]`."""

    file: tuple[str, ...] = Field(
        (),
        description="A table with a row for each battery, whose columns are named as these keys.",
    )


class ChargeFiles(SeriesOptions, Files):
    """`[battery_charge]`: readings of `time`, `house`, `charge_kwh` and perhaps `name`."""


class HeatPumps(HeatPumpKeys, Files):
    """`[[heat_pumps]]`: histories of power and temperature."""


class WeatherFiles(TemperatureOptions, Files):
    """`[weather]`: forecasts of the outdoor temperature."""


class Volumes(LoadOptions, Files):
    """`[accepted]` and `[metered]`: the portfolio's total, as power or energy."""


class PriceSeries(Feed, PriceOptions, Files):
    """One series of prices."""

    zero_days: bool = Field(
        False, description="A whole day at exactly 0 is real, and no placeholder for an auction."
    )


class Predictor(SeriesOptions, Files):
    """`[[prices.predictors]]`: a forecast of something that moves prices, in any unit."""


class Prices(BaseModel):
    """`[prices]`."""

    model_config = _STRICT

    day_ahead: PriceSeries = Field(description="The auction's prices.")
    imbalance_buy: PriceSeries | None = Field(None, description="Paid for energy not bought ahead.")
    imbalance_sell: PriceSeries | None = Field(None, description="Received for energy not used.")
    imbalance: PriceSeries | None = Field(None, description="One price for both directions.")
    forecast: PriceSeries | None = Field(
        None, description="Your own day-ahead forecast, each day's as it stood at gate closure."
    )
    predictors: tuple[Predictor, ...] = Field(
        (),
        description="Forecasts that help to forecast prices, such as of wind, sun, load or "
        "temperature, each day's as it stood at gate closure.",
    )
    imbalance_spread_per_mwh: Positive | None = Field(
        None,
        description="Where no imbalance prices are known: how far above and below the day-ahead "
        "price they are assumed to lie.",
    )
    grid_fee_per_mwh: TimeOfUse | None = Field(
        None,
        description="What a household pays the network for drawing: a number, or each fee by the "
        'local time from which it holds, as in `{ "06:00" = 90, "21:00" = 30 }`.',
    )
    feed_in_per_mwh: TimeOfUse | None = Field(
        None,
        description="What a household gets for feeding in, in the same form. By default the "
        "day-ahead price.",
    )

    @field_validator("grid_fee_per_mwh")
    @classmethod
    def _no_rebate(cls, fees: dict[time, float]) -> dict[time, float]:
        if min(fees.values()) < 0:
            raise ValueError("a fee is below 0; give what is paid as a positive number")
        return fees

    @field_validator("predictors", mode="before")
    @classmethod
    def _one_or_more(cls, tables: Any) -> Any:
        return [tables] if isinstance(tables, dict) else tables

    @model_validator(mode="after")
    def _one_way_to_price_imbalance(self) -> Self:
        sides = (self.imbalance_buy is not None) + (self.imbalance_sell is not None)
        if sides == 1 or (sides and self.imbalance):
            raise ValueError("give both imbalance_buy and imbalance_sell, or imbalance alone")
        if not (sides or self.imbalance or self.imbalance_spread_per_mwh):
            raise ValueError(
                "imbalance has no price; add imbalance_buy and imbalance_sell, or imbalance, or "
                "imbalance_spread_per_mwh"
            )
        return self


class Timetable(BaseModel):
    """`[serve]`: when the daily flows run, and how long they wait for a file."""

    model_config = _STRICT

    bid_lead_minutes: int = Field(
        default=60, ge=1, le=1440, description="The bid is made this long before gate closure."
    )
    settle_at: ClockTime = Field(default=time(15), description="When days are settled.")
    settle_after_days: int = Field(
        default=1, ge=1, le=366, description="A day is settled this many days later."
    )
    retries: int = Field(
        default=10, ge=0, le=1000, description="How often a late file is looked for again."
    )
    retry_minutes: float = Field(default=5, gt=0, le=1440, description="The wait between looks.")
    time_limit_minutes: float = Field(
        default=20,
        gt=0,
        le=1440,
        description="An attempt at a step is stopped after this long, waiting for files aside.",
    )


class Alerts(BaseModel):
    """`[alerts]`: who is told when a daily step needs people."""

    model_config = _STRICT

    urls: tuple[str, ...] = Field(
        default=(),
        description="Webhooks (`https://...`) and Apprise addresses. Those in the environment "
        "variable `COHEM_ALERT_URLS`, parted by spaces, are told too.",
    )

    @field_validator("urls", mode="before")
    @classmethod
    def _listed(cls, urls: Any) -> Any:
        return [urls] if isinstance(urls, str) else urls


class Portfolio(BaseModel):
    """A retailer's real inputs."""

    model_config = _STRICT

    format_version: Literal[1] = Field(1, description="Version of this format.")
    name: str | None = Field(None, description="Title in reports; by default the file's name.")
    timezone: str = Field(
        description="Zone of the delivery days, such as Europe/Oslo, and of files that state none."
    )
    currency: str | None = Field(None, description="By default that of the price files.")
    slot_minutes: Literal[5, 10, 15, 30, 60] = Field(
        15, description="The step of plans and starts, and the period in which imbalance is netted."
    )
    bid_block_minutes: Literal[15, 30, 60] = Field(60, description="Length of a block of the bid.")
    bid_profiles: int = Field(
        1,
        ge=1,
        le=100,
        description="How many alternative profiles the bid offers, of which the auction takes one.",
    )
    gate_closure: ClockTime = Field(
        time(12), description="When bids close, on the day before delivery."
    )
    auction_results: ClockTime = Field(
        time(13),
        description="When the auction's prices are known, on that same day. By default an hour "
        "after gate closure.",
    )
    max_delay_hours: DelayHours = Field(24, description="The longest that a start is delayed.")
    feeder_limit_kw: Positive | None = Field(
        None, description="Total load to stay below, as far as deadlines allow."
    )
    usage: tuple[Usage, ...] = Field((), description="Logs of requests.")
    traces: tuple[Trace, ...] = Field((), description="Power traces of appliances.")
    batteries: tuple[BatteryFiles, ...] = Field(
        (), description="[Home batteries](batteries-and-heat-pumps.md)."
    )
    battery_charge: ChargeFiles | None = Field(
        None, description="Readings of the batteries' charge, which replace the simulated one."
    )
    heat_pumps: tuple[HeatPumps, ...] = Field((), description="Histories of heat pumps.")
    weather: WeatherFiles | None = Field(
        None,
        description="Forecasts of the outdoor temperature, each day's as it stood at gate closure.",
    )
    base_load: tuple[Meter, ...] = Field((), description="Load that cannot be moved.")
    generation: tuple[Meter, ...] = Field((), description="Local generation.")
    prices: Prices = Field(description="Day-ahead and imbalance prices.")
    exchange: Exchange | None = Field(None, description="The exchange's rules, to write orders.")
    accepted: Volumes | None = Field(
        None, description="Accepted volumes. Without them, those that the auction would accept."
    )
    metered: Volumes | None = Field(
        None,
        description="The total load as metered, to settle. Without it, the logged requests are "
        "dispatched again and the meters are added.",
    )
    serve: Timetable = Field(Timetable(), description="The timetable of `cohem serve`.")
    alerts: Alerts = Field(Alerts(), description="Where [alerts](alerts.md) go.")

    @field_validator("timezone")
    @classmethod
    def _named_zone(cls, name: str) -> str:
        zone = parse_zone(name)
        if isinstance(zone, ZoneInfo):
            return zone.key
        offset = zone.utcoffset(None)
        hours, rest = divmod(offset.total_seconds() if offset else 0, 3600)
        if rest or not -12 <= hours <= 14:
            raise ValueError(f"give the name of the zone at {name}, such as Asia/Kolkata")
        return f"Etc/GMT{-int(hours):+d}" if hours else "UTC"

    @field_validator(
        "usage", "traces", "batteries", "heat_pumps", "base_load", "generation", mode="before"
    )
    @classmethod
    def _one_or_more(cls, tables: Any) -> Any:
        return [tables] if isinstance(tables, dict) else tables

    @model_validator(mode="after")
    def _auction_follows_gate(self) -> Self:
        if "auction_results" not in self.model_fields_set:
            gate = self.gate_closure
            later = gate.replace(hour=gate.hour + 1) if gate.hour < 23 else time(23, 59)
            object.__setattr__(self, "auction_results", later)  # the model is frozen
        return self

    def conflicts(self) -> Iterator[str]:
        """Faults between keys that are each valid alone."""
        if not (self.usage or self.traces or self.batteries or self.heat_pumps):
            yield (
                "there is nothing to schedule; add a [[usage]], [[traces]], [[batteries]] or "
                "[[heat_pumps]] table"
            )
        if self.battery_charge and not self.batteries:
            yield "battery_charge: there is no battery; add [[batteries]], or remove it"
        if self.weather and not self.heat_pumps:
            yield "weather: only [[heat_pumps]] use it; remove it"
        for index, table in enumerate(self.heat_pumps):
            if "indoor" in table.columns and "outdoor" not in table.columns and not self.weather:
                yield f"heat_pumps[{index}].columns: name the outdoor column too, or add [weather]"
        yield from feed_conflicts({k: v for k, v in self.prices if isinstance(v, PriceSeries)})
        if self.exchange:
            yield from self.exchange.conflicts(self.bid_profiles, self.currency)
        if self.bid_block_minutes % self.slot_minutes:
            yield "bid_block_minutes: not a whole number of slots; lower slot_minutes"
        if self.auction_results <= self.gate_closure:
            yield "auction_results: must come after gate_closure; set it later"


def read_portfolio(path: Path) -> Portfolio:
    """Read and check the portfolio file itself, and none of the files that it names."""
    try:
        portfolio = Portfolio.model_validate(read_toml(path))
    except ValidationError as error:
        raise InputError(path, validation_faults(error), _misplaced(error)) from None
    if faults := list(portfolio.conflicts()):
        raise InputError(path, faults)
    return portfolio


def _misplaced(error: ValidationError) -> str:
    """TOML gives a key to the table above it, so one added at the end of the file goes astray."""
    places = [found["loc"] for found in error.errors() if found["type"] == "extra_forbidden"]
    homes = {
        "at the top, above every [table]": Portfolio.model_fields,
        "right under [prices]": Prices.model_fields,
    }
    return " ".join(
        f"{key} belongs {home}."
        for *_, key in places
        for home, keys in homes.items()
        if key in keys
    )
