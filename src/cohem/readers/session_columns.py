"""Which columns of a log hold the house, the two times and the energy."""

import re
from collections.abc import Sequence

from cohem.errors import InputError
from cohem.readers.layout import CellKind
from cohem.readers.options import SessionOptions, SessionRole, listed, option, where_option
from cohem.readers.session_times import SessionColumns
from cohem.readers.statements import WISHED_DEPARTURE
from cohem.readers.text_table import TextTable
from cohem.readers.time_columns import (
    END_WORDS,
    START_WORDS,
    TimeColumns,
    find_time_columns,
    has_times_of_day,
    joined_names,
)
from cohem.readers.units import meter_unit, words_of
from cohem.readers.zones import stated_zone

# For each role, the words of a name from the surest to the least sure.
_ID = r"( ?(id|no|nr|number|name|ref))?$"
_HOUSE = (
    rf"^(house(hold)?|home|dwelling){_ID}",
    rf"^(user|driver|customer|member|participant|kunde|bru[gk]er|nutzer|gebruiker){_ID}",
    rf"^(vehicle|car|ev|vin){_ID}",
    rf"^(cp|charg(er|e ?point|ing point|ing station|e ?box)|evse|wallbox|lade(punkt|r)){_ID}",
    rf"^(station|meter|device){_ID}",
    rf"(card|rfid|tag|token|account){_ID}",
)
_PLUG_IN = (
    r"plug(ged)? ?in(\b|time|date)|\bconnect|arriv|request|ankunft|tilkob",
    START_WORDS,
)
_PLUG_OUT = (
    r"plug(ged)? ?out|unplug|disconnect|depart|deadline|latest|ready by|\bdue\b|abfahrt|frakob",
    rf"{END_WORDS}|finish|stop",
)
# One rank, so that `Energy` beside `Car kWh` is a tie and neither wins unseen.
_ENERGY = (r"[km]wh\b|\bwh\b|energ|consum(ed|ption)|verbrauch|forbru[gk]|volume",)
_READING = r"\bmeter\b|reading|register|z[äa]e?hler|stand\b"
_NOT_ENERGY = (
    rf"request|price|cost|\bfee\b|tariff|\bper\b|/|capacity|battery|\b(start|stop)\b|{_READING}"
)
_STAY = (
    r"(connect(ed|ion)|plugged ?in|dwell) ?(time|duration)|time (plugged|connected)"
    r"|(total|plug ?in|park(ing)?|session) duration|^duration"
)
_TIME_OF_DAY = r"time|hour|\bhr\b|uhrzeit|zeit|stunde|tijd|uur|tid|klokke\w*|heure|hora"
_APPLIANCE = r"^(appliance|machine)( name| type)?$|^device type$"
_MAX_UNNAMED_SHARE = 0.05


class _RoleFinder:
    def __init__(self, table: TextTable, options: SessionOptions, wishes: Sequence[str]) -> None:
        self.wishes = wishes
        self.table = table
        self.given = options.columns
        self.times: TimeColumns = find_time_columns(table)
        self.faults: list[str] = []

    def ask(self, role: SessionRole, fault: str, may_lack: bool = False) -> None:
        remedy = f"name it with {option('columns', f'{role}=COLUMN')}"
        self.faults.append(f"{fault}; {remedy}" + f", or give {role}= if there is none" * may_lack)

    def named(self, role: SessionRole, ranks: tuple[str, ...], names: list[str]) -> str:
        """The name that fits the surest words. A tie is a fault."""
        for words in ranks:
            found = [name for name in names if re.search(words, words_of(name))]
            for better in (self._is_utc, lambda name: re.search(r"\bid\b", words_of(name))):
                found = list(filter(better, found)) or found
            if len(found) > 1:
                self.ask(role, f"{role} could be any of {listed(found)}")
            if found:
                return found[0]
        return ""

    def _is_utc(self, name: str) -> bool:
        return name in self.times.zoned or str(stated_zone(name)) == "UTC"

    def time(self, role: SessionRole, ranks: tuple[str, ...], taken: list[str]) -> list[str]:
        dated = [name for name in self.times.dated if name not in taken]
        clocks = [
            name
            for name in self.times.clocks
            if name not in taken and not re.search(r"duration|hh mm ss", words_of(name))
        ]
        wished = [
            name
            for name in dated + clocks
            if name in self.wishes or re.search(WISHED_DEPARTURE, words_of(name))
        ]
        if role in self.given:
            names = (
                joined_names(self.table, self.given[role], "columns") if self.given[role] else []
            )
        else:
            dated, clocks = ([n for n in names if n not in wished] for names in (dated, clocks))
            name = self.named(role, ranks, dated) or self.named(role, ranks, clocks)
            if not name and role == "plug_out":
                name = self.named(role, ranks, wished)
            if not name and role == "plug_in" and len(dated) == 1:
                name = dated[0]
            if not name and role == "plug_out":  # every session may still be open
                empty = [n for n in self.table.names if self.table.kind(n) == CellKind.MISSING]
                name = next((n for n in empty if re.search(ranks[0], words_of(n))), "")
            names = [name] if name else []
        if len(names) != 1:
            return names
        if names[0] in self.times.clocks:
            date = self._partner(names[0], dated) or (taken or dated or [""])[0]
            return [date, names[0]] if date else names
        if has_times_of_day(self.table, names[0]):
            return names
        following = self.table.names[self.table.names.index(names[0]) + 1 :][:1]
        hours = [name for name in self.table.names if self._is_hour(name)]
        clock = (
            self._partner(names[0], clocks)
            or self.named(role, ranks, clocks)
            or next((name for name in following if name in clocks), "")
            or self._partner(names[0], hours)
            or next((n for n in following if n in hours and re.search(ranks[-1], words_of(n))), "")
        )
        if not clock and role == "plug_in" and len(clocks) == 1:
            clock = clocks[0]
        return [*names, clock] if clock else names

    def _is_hour(self, name: str) -> bool:
        is_number = self.table.kind(name) == CellKind.NUMBER
        return is_number and bool(re.search(_TIME_OF_DAY, words_of(name)))

    def energy(self, names: list[str]) -> list[str]:
        if "energy_kwh" in self.given:
            given = self.given["energy_kwh"]
            return joined_names(self.table, given, "columns", mark="-") if given else []
        numeric = [name for name in names if self.table.kind(name) == CellKind.NUMBER]
        likely = [name for name in names if not re.search(_NOT_ENERGY, words_of(name))]
        likely = [name for name in likely if not (unit := meter_unit(name)) or unit.is_energy]
        if name := self.named("energy_kwh", _ENERGY, [n for n in likely if n in numeric] or likely):
            return [name]
        readings = [name for name in numeric if re.search(_READING, words_of(name))]
        ends, starts = (
            [name for name in readings if re.search(words, words_of(name))]
            for words in (END_WORDS, START_WORDS)
        )
        if len(ends) == len(starts) == 1 and ends != starts:
            return ends + starts
        if unknown := [n for n in numeric if not re.search(r"\bid\b|slot|hour", words_of(n))]:
            fault = f"the energy could be {listed(unknown)}"
            fault += ", or the difference END-START of two of them" * (len(unknown) > 1)
            self.ask("energy_kwh", fault, may_lack=True)
        return []

    def _partner(self, name: str, others: list[str]) -> str:
        """The other half of a time: `Start Time` for `Start Date`."""

        def stem(name: str) -> str:
            return re.sub(rf"date|day|year|datum|dato|fecha|{_TIME_OF_DAY}|\W", "", words_of(name))

        return next((other for other in others if stem(other) == stem(name)), "")


def find_session_columns(
    table: TextTable, options: SessionOptions, wishes: Sequence[str] = ()
) -> SessionColumns:
    """Take each role from the options, or else from the columns' names.

    `wishes` are columns of stated departures, which are the plug-out only if nothing else is.
    """
    finder = _RoleFinder(table, options, wishes)
    times, given = finder.times, options.columns
    _check_one_appliance(table)
    plug_in = finder.time("plug_in", _PLUG_IN, [])
    if not plug_in:
        finder.ask("plug_in", f"no column is known as the plug-in among {listed(table.names)}")
    plug_out = finder.time("plug_out", _PLUG_OUT, plug_in)
    rest = [
        name for name in table.names if name not in {*times.dated, *plug_in, *plug_out, *wishes}
    ]
    stay = ""
    if not plug_out and "plug_out" not in given:
        stay = finder.named("plug_out", (_STAY,), rest)
        spare = [name for name in times.dated + times.clocks if name not in plug_in]
        if spare and plug_in and not stay:
            finder.ask("plug_out", f"the plug-out could be {listed(spare)}", may_lack=True)
    elif plug_out[:1] == plug_in[:1]:
        stay = next((name for name in rest if re.search(_STAY, words_of(name))), "")
    rest = [name for name in rest if name != stay and name not in times.clocks]

    if "house" in given:
        house = given["house"] and table.find(given["house"], "columns")
    else:
        filled = [name for name in rest if table.missing(name).mean() <= _MAX_UNNAMED_SHARE]
        house = finder.named("house", _HOUSE, filled) or finder.named("house", _HOUSE, rest)
    energy = finder.energy([name for name in rest if name != house])
    unknown = [
        name for name in rest if name not in energy and not re.search(_APPLIANCE, words_of(name))
    ]
    if unknown and not house and "house" not in given:
        finder.ask("house", f"the house could be {listed(unknown)}", may_lack=True)
    if finder.faults:
        raise InputError(table.source, finder.faults)
    return SessionColumns(house, plug_in, plug_out, stay, energy)


def _check_one_appliance(table: TextTable) -> None:
    for name in table.names:
        if re.search(_APPLIANCE, words_of(name)) and len(kinds := table.cells[name].unique()) > 1:
            remedy = where_option(name, kinds[0])
            fault = f"column {name!r} holds several appliances: {listed(kinds)}"
            raise InputError(table.source, f"{fault}; keep one, as in {remedy}")
