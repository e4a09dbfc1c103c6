"""The tables of a portfolio file that name files: logs, meters, devices and prices."""

from datetime import date, time
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from cohem.portfolio.feed_keys import Feed
from cohem.portfolio.store_keys import BatteryOptions, HeatPumpKeys
from cohem.readers.heat_pumps import TemperatureOptions
from cohem.readers.options import (
    LoadOptions,
    PriceOptions,
    SeriesOptions,
    SessionOptions,
    TraceOptions,
)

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


def one_or_more(kind: type, *keys: str) -> Any:
    """A validator that lets one value of `kind` stand for a list of it under these keys."""
    return field_validator(*keys, mode="before")(
        lambda given: [given] if isinstance(given, kind) else given
    )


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
STRICT = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)


class Files(BaseModel):
    """The files of one table."""

    model_config = STRICT

    file: tuple[str, ...] = Field(
        min_length=1,
        description="A path relative to the portfolio, a list of them, or a pattern such as "
        "`prices/*.csv`.",
    )

    _listed = one_or_more(str, "file")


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

    model_config = STRICT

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

    _listed = one_or_more(dict, "predictors")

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
