"""Find a house, a device and a mode in a plan by their names."""

from typing import NamedTuple

from cohem.model.fleet import Fleet


class Unknown(LookupError):
    """The plan has no such name. The message says what it has."""


class PlannedMode(NamedTuple):
    """`device` counts within its kind, and `position` among the device's modes."""

    kind: str
    device: int
    position: int


class Directory:
    """`names` and `house_ids` give each kind's devices, in order."""

    def __init__(self, fleet: Fleet) -> None:
        self._houses = {name: index for index, name in enumerate(fleet.house_id)}
        self._tables = {table.kind: table for table in fleet.tables}
        self._first: dict[str, list[int]] = {}
        self.names: dict[str, list[str]] = {}
        self.house_ids: dict[str, list[str]] = {}
        for kind, table in self._tables.items():
            codes, labels = table.labels()
            self._first[kind], self.names[kind] = (
                table.first_device.tolist(),
                labels[codes].tolist(),
            )
            self.house_ids[kind] = fleet.house_id[table.house].tolist()

    def device(self, kind: str, house: str, name: str) -> int:
        """The device's index within its kind, or -1."""
        if (index := self._houses.get(house)) is not None and (first := self._first.get(kind)):
            names = self.names[kind]
            for device in range(first[index], first[index + 1]):
                if names[device] == name:
                    return device
        return -1

    def find(self, house: str, name: str, what: str = "device") -> tuple[str, int]:
        """A device's kind and index."""
        for kind in self._tables:
            if (device := self.device(kind, house, name)) >= 0:
                return kind, device
        if (at := self._houses.get(house)) is None:
            raise Unknown(f"the plan has no house {house!r}")
        owned = [n for k, f in self._first.items() for n in self.names[k][f[at] : f[at + 1]]]
        raise Unknown(f"house {house!r} has no {what} {name!r}, only {owned}")

    def mode_names(self, kind: str, device: int) -> list[str]:
        return self._tables[kind].mode_names(device)

    def mode(self, house: str, appliance: str, name: str) -> PlannedMode:
        kind, device = self.find(house, appliance, "appliance")
        if not (names := self.mode_names(kind, device)):
            raise Unknown(f"{appliance!r} of house {house!r} takes no requests")
        if name not in names:
            raise Unknown(f"{appliance!r} of house {house!r} has no mode {name!r}, only {names}")
        return PlannedMode(kind, device, names.index(name))
