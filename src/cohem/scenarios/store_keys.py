"""The keys of a scenario's batteries, heaters and solar, and the range of each."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from cohem.scenarios.values import LARGEST, Keys, Name, series

_SMALL, _COLDEST, _HOTTEST = 1e-9, -273.0, 2000.0
RANGES: dict[str, tuple[float, float]] = {
    **dict.fromkeys(("capacity_kwh", "capacity_kwh_per_k", "loss_kw_per_k"), (_SMALL, LARGEST)),
    **dict.fromkeys(("initial_kwh", "final_kwh", "wear_price_per_kwh"), (0, LARGEST)),
    **dict.fromkeys(("charge_kw", "discharge_kw", "max_kw", "available_kw"), (0, LARGEST)),
    **dict.fromkeys(("charge_efficiency", "discharge_efficiency"), (0.01, 1)),
    **dict.fromkeys(("initial_c", "final_c", "ambient_c", "min_c", "max_c"), (_COLDEST, _HOTTEST)),
    "cop": (0.01, 100),
    "heat_gain_kw": (-LARGEST, LARGEST),
}


def _number(name: str, description: str, *default: Any) -> Any:
    return Field(*default, ge=RANGES[name][0], le=RANGES[name][1], description=description)


class _DeviceKeys(Keys):
    name: Name = Field(description="Unique within the house.")

    def row(self) -> dict[str, Any]:
        """A value for each column. A final level that is not given is the initial one."""
        row = vars(self)
        return {k: row[k.replace("final", "initial")] if v is None else v for k, v in row.items()}


class BatteryKeys(_DeviceKeys):
    capacity_kwh: float = _number("capacity_kwh", "What it can hold.")
    initial_kwh: float = _number("initial_kwh", "What it holds at the start.")
    final_kwh: float | None = _number(
        "final_kwh", "The least that it holds at the end; by default the initial charge.", None
    )
    charge_kw: float = _number("charge_kw", "The most that it draws.")
    discharge_kw: float = _number("discharge_kw", "The most that it delivers.")
    charge_efficiency: float = _number("charge_efficiency", "The share that is stored.", 1.0)
    discharge_efficiency: float = _number(
        "discharge_efficiency", "The share of what it gives up that is delivered.", 1.0
    )
    wear_price_per_kwh: float = _number(
        "wear_price_per_kwh", "Paid on what it delivers, as part of the cost.", 0.0
    )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        for name in ("initial_kwh", "final_kwh"):
            if (getattr(self, name) or 0) > self.capacity_kwh:
                raise ValueError(f"{name} is above capacity_kwh; correct either")
        return self


class HeaterKeys(_DeviceKeys):
    max_kw: float = _number("max_kw", "The most electric power that it draws.")
    capacity_kwh_per_k: float = _number("capacity_kwh_per_k", "The heat that warms it by 1 K.")
    loss_kw_per_k: float = _number("loss_kw_per_k", "The heat lost for each K above the ambient.")
    initial_c: float = _number("initial_c", "The temperature at the start.")
    final_c: float | None = _number(
        "final_c", "The least at the end, and the thermostat's; by default the initial.", None
    )
    cop: Annotated[np.ndarray, series(*RANGES["cop"])] = Field(
        1.0,  # type: ignore[arg-type]
        description="Series. Heat for each unit of electricity.",
    )
    ambient_c: Annotated[np.ndarray, series(*RANGES["ambient_c"])] = Field(
        description="Series. The temperature that it loses heat to."
    )
    heat_gain_kw: Annotated[np.ndarray, series()] = Field(
        0.0,  # type: ignore[arg-type]
        description="Series. Other heat; negative for a draw of hot water.",
    )
    min_c: Annotated[np.ndarray, series(*RANGES["min_c"])] = Field(
        description="Series. The least temperature at the end of each slot."
    )
    max_c: Annotated[np.ndarray, series(*RANGES["max_c"])] = Field(description="Series. The most.")


class SolarKeys(_DeviceKeys):
    available_kw: Annotated[np.ndarray, series(*RANGES["available_kw"])] = Field(
        description="Series. What it can give. It may be curtailed."
    )
