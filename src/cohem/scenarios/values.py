"""The kinds of value in a scenario file. Validation needs the number of slots in its context."""

from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationInfo

from cohem.model.market import name_slots

LARGEST = 1e12


def checked_numbers(
    value: Any, low: float, high: float, length: int | None, each: str
) -> np.ndarray:
    items = value if isinstance(value, list) else [value]
    if not set(map(type, items)) <= {int, float}:
        odd = next(item for item in items if type(item) not in (int, float))
        raise ValueError(f"{odd!r:.40} is not a number; give a number or a list of numbers")
    try:
        numbers = np.array(items, float)
    except OverflowError:
        raise ValueError(f"holds a number beyond {LARGEST:g}; correct it") from None
    faults = []
    if isinstance(value, list) and length is not None and len(value) != length:
        faults.append(
            f"has {len(value)} values; give one number, or one for each of {length} {each}s"
        )
    for flags, fault in (
        (~np.isfinite(numbers), "is NaN or infinite{}; give a number"),
        (np.isfinite(numbers) & (numbers < low), f"is below {low:g}{{}}; raise it"),
        (np.isfinite(numbers) & (numbers > high), f"is above {high:g}{{}}; lower it"),
    ):
        if flags.any():
            where = name_slots(flags).replace("slot", each)
            faults.append(fault.format(f" in {where}" if isinstance(value, list) else ""))
    if faults:
        raise ValueError("; and it ".join(faults))
    return numbers if length is None else np.broadcast_to(numbers, length)


def series(low: float = -LARGEST, high: float = LARGEST, each: str = "slot") -> PlainValidator:
    def check(value: Any, info: ValidationInfo) -> np.ndarray:
        return checked_numbers(value, low, high, (info.context or {}).get(each), each)

    return PlainValidator(check)


def _name(value: Any) -> Any:
    return str(value) if type(value) is int else value


def whole(value: Any) -> Any:
    return int(value) if type(value) is float and value.is_integer() else value


Series = Annotated[np.ndarray, series()]
PositiveSeries = Annotated[np.ndarray, series(low=0)]
Chances = Annotated[np.ndarray, series(0, 1)]
Name = Annotated[str, Field(min_length=1), BeforeValidator(_name)]
Whole = Annotated[int, BeforeValidator(whole)]


class Keys(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, validate_default=True, allow_inf_nan=False
    )
