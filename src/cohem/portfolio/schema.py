"""The portfolio file: which files a retailer has, and the rules of its market."""

from collections.abc import Iterator
from datetime import time
from pathlib import Path
from typing import Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    BaseModel,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from cohem.errors import InputError, validation_faults
from cohem.portfolio.exchange import Exchange
from cohem.portfolio.feed_keys import feed_conflicts
from cohem.portfolio.tables import (
    STRICT,
    BatteryFiles,
    ChargeFiles,
    ClockTime,
    DelayHours,
    HeatPumps,
    Meter,
    Positive,
    Prices,
    PriceSeries,
    Trace,
    Usage,
    Volumes,
    WeatherFiles,
    one_or_more,
)
from cohem.readers.text import read_toml
from cohem.readers.zones import parse_zone


class Timetable(BaseModel):
    """`[serve]`: when the daily flows run, and how long they wait for a file."""

    model_config = STRICT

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

    model_config = STRICT

    urls: tuple[str, ...] = Field(
        default=(),
        description="Webhooks (`https://...`) and Apprise addresses. Those in the environment "
        "variable `COHEM_ALERT_URLS`, parted by spaces, are told too.",
    )

    _listed = one_or_more(str, "urls")


class Portfolio(BaseModel):
    """A retailer's real inputs."""

    model_config = STRICT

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

    _listed = one_or_more(
        dict, "usage", "traces", "batteries", "heat_pumps", "base_load", "generation"
    )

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
