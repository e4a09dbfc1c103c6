"""The keys of `[[batteries]]` and `[[heat_pumps]]`, besides those that name files."""

from datetime import date
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from cohem.errors import validation_faults
from cohem.readers.batteries import KEYS, BatteryFigures, stated_battery
from cohem.readers.heat_pumps import HeatPumpOptions
from cohem.readers.options import TableOptions

_Factor = Annotated[float, Field(ge=0.1, le=10)]


class BatteryOptions(BatteryFigures, TableOptions):
    """One kind of battery, or what the rows of a file leave open."""

    houses: int = Field(
        1,
        ge=1,
        le=1_000_000,
        description="How many houses have such a battery. Their ids are `house` and a number.",
    )

    @property
    def stated(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in KEYS if key in self.model_fields_set}

    @model_validator(mode="after")
    def _keys_or_file(self) -> Self:
        if getattr(self, "file", None):
            if extra := self.model_fields_set & {"house", "houses"}:
                raise ValueError(f"the file names the houses; remove {' and '.join(sorted(extra))}")
            return self
        if extra := self.model_fields_set & set(TableOptions.model_fields):
            raise ValueError(f"{', '.join(sorted(extra))} needs a file; add one, or remove the key")
        try:
            stated_battery(self.stated)
        except ValidationError as error:
            raise ValueError(". ".join(validation_faults(error))) from None
        return self


class ModelError(BaseModel):
    """How the simulated homes differ from their fitted models, which the plans still use."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    capacity: _Factor = Field(default=1, description="Multiplies the heat capacity.")
    loss: _Factor = Field(default=1, description="Multiplies the heat loss.")
    boost_cop: _Factor = Field(
        default=1, description="Multiplies the COP of power above what the home would have drawn."
    )


class HeatPumpKeys(HeatPumpOptions):
    """What may be done with the homes of one table."""

    name: str = Field("heat_pump", min_length=1, description="Name of the device.")
    comfort_band_k: float = Field(
        1,
        ge=0,
        le=10,
        description="How far the temperature may stray, either way, from what it would have been. "
        "At 0 the homes are forecast and not moved.",
    )
    max_kw: float | None = Field(
        None,
        gt=0,
        le=1000,
        description="The most electric power that is asked of one. By default the most that each "
        "has kept up for an hour in the last 8 weeks, its 3 highest hours left out, or is forecast "
        "to need.",
    )
    max_age_hours: float = Field(
        72,
        gt=0,
        le=24 * 28,
        description="A home that is silent for longer counts as gone, until it reports again. A "
        "plan is refused if most are.",
    )
    steered_from: date | None = Field(
        None,
        description="The first day on which the homes really followed their setpoints. From then "
        "on their readings replace the simulation.",
    )
    model_error: ModelError = Field(
        ModelError(),
        description="To test a backtest's saving: factors on the `capacity`, `loss` and "
        "`boost_cop` of the simulated homes.",
    )
