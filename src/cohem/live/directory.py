"""Find a house, an appliance and a mode in a plan by their names."""

from typing import NamedTuple

from cohem.kernels.blocks import seats
from cohem.model.arrays import Floats
from cohem.store.plans import Policies


class Unknown(LookupError):
    """The plan has no such name. The message says what it has."""


class PlannedMode(NamedTuple):
    appliance: int
    position: int
    row: int


class Directory:
    def __init__(self, policies: Policies) -> None:
        self.fleet = fleet = policies.fleet
        self.seat = seats(policies.blocks)
        self.first_mode: list[int] = fleet.first_mode.tolist()
        self._houses = {name: index for index, name in enumerate(fleet.house_id)}
        self._first_appliance: list[int] = fleet.first_appliance.tolist()
        self._first_power = fleet.first_power
        self._appliance_names: list[str] = fleet.label[fleet.appliance_label].tolist()
        self._mode_names: list[str] = fleet.label[fleet.mode_label].tolist()

    def appliance(self, house: str, name: str) -> int:
        """The appliance's index, or -1."""
        if (index := self._houses.get(house)) is not None:
            for appliance in range(self._first_appliance[index], self._first_appliance[index + 1]):
                if self._appliance_names[appliance] == name:
                    return appliance
        return -1

    def mode(self, house: str, appliance: str, name: str) -> PlannedMode:
        if (found := self.appliance(house, appliance)) < 0:
            if (index := self._houses.get(house)) is None:
                raise Unknown(f"the plan has no house {house!r}")
            owned = self._appliance_names[
                self._first_appliance[index] : self._first_appliance[index + 1]
            ]
            raise Unknown(f"house {house!r} has no appliance {appliance!r}, only {owned}")
        first = self.first_mode[found]
        names = self._mode_names[first : self.first_mode[found + 1]]
        if name not in names:
            raise Unknown(f"{appliance!r} of house {house!r} has no mode {name!r}, only {names}")
        return PlannedMode(found, names.index(name), first + names.index(name))

    def power_kw(self, mode_row: int) -> Floats:
        """A mode's alternate profiles, end to end."""
        return self.fleet.power_kw[self._first_power[mode_row] : self._first_power[mode_row + 1]]
