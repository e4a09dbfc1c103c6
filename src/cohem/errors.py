"""The one error that bad input raises."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError

MAX_FAULTS_SHOWN = 50


def spelled_out(place: object) -> str:
    """A place as its user wrote it: a `Path` drops one of the two slashes of an address."""
    return re.sub(r"^([a-z][a-z0-9]+):/(?!/)", r"\1://", str(place))


class InputError(ValueError):
    """Input that cannot be used. Each fault names its place and the remedy.

    `source` is the file, folder or option that the faults are in. A `hint` is said after them.
    """

    def __init__(self, source: object, faults: str | Iterable[str], hint: str = "") -> None:
        self.source = spelled_out(source)
        self.faults = [faults] if isinstance(faults, str) else list(faults)
        self.hint = hint
        super().__init__(self.source, self.faults, hint)

    def __str__(self) -> str:
        return f"{self._listed()}\n{self.hint}" if self.hint else self._listed()

    def _listed(self) -> str:
        if len(self.faults) == 1:
            return f"{self.source}: {self.faults[0]}"
        lines = [f"{self.source}: {len(self.faults)} faults"]
        lines += [f"  - {fault}" for fault in self.faults[:MAX_FAULTS_SHOWN]]
        if len(self.faults) > MAX_FAULTS_SHOWN:
            lines.append(f"  ... and {len(self.faults) - MAX_FAULTS_SHOWN} more")
        return "\n".join(lines)


Location = Sequence[int | str]


def dotted(location: Location) -> str:
    """Spell a place in nested input, such as `houses[2].id`."""
    return "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in location).lstrip(".")


def validation_faults(
    error: "ValidationError", place: Callable[[Location], str] = dotted
) -> list[str]:
    """Word each of pydantic's findings as a place and a remedy."""
    faults = []
    for found in error.errors():
        message = found["msg"].removeprefix("Value error, ")
        if found["type"] == "extra_forbidden":
            message = "unknown key; remove it or correct its spelling"
        elif found["type"] == "missing":
            message = "missing; add it"
        elif found["type"].endswith("too_short") and found["ctx"]["min_length"] == 1:
            message = "is empty; fill it in"
        elif found["type"] == "too_long":
            message = "has {actual_length} items; give at most {max_length}".format(**found["ctx"])
        elif found["type"] != "value_error":
            message = f"{message[0].lower()}{message[1:]}, not {found['input']!r:.60}"
        where = place(found["loc"])
        faults.append(f"{where}: {message}" if where else message)
    return faults


def in_words(error: BaseException) -> str:
    """An error for a message to people. One that is not about the input is given in a line."""
    if isinstance(error, InputError):
        return str(error)
    said = next(iter(str(error).strip().splitlines()), "")
    return f"{type(error).__name__}: {said:.300}".rstrip(": .")
