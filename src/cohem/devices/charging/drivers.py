"""What a plan knows of each driver: when they will leave, and with how much energy."""

import zlib
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict

from cohem.devices.charging.like_sessions import (
    BEGAN,
    DAY,
    ENDED,
    FLEET_SESSIONS,
    HOUR,
    KWH,
    USUAL_STAY,
    Likeness,
    add_usual,
    draw_outcomes,
)
from cohem.devices.charging.outcomes import Care, Outcomes
from cohem.errors import InputError
from cohem.model.arrays import Floats, Ints, offsets

FOLDER, FORMAT_VERSION = "drivers", 1
COLUMNS = [
    "house",
    "requested",
    "plug_out",
    "energy_kwh",
    "stated_departure",
    "stated_energy_kwh",
    "short",
]
OWN_SESSIONS, GONE_DAYS = 100, 365
# Each session that a driver has left short in these days makes the next this much dearer.
SHORT_MEMORY_DAYS, SHORT_AGAIN = 28, 1.0
# Before this hour, "the next morning" is the same day's.
_NIGHT_ENDS = 4 * HOUR


class DriverSettings(BaseModel):
    """How one log's sessions are treated. `days_off` are holidays, in days since 1970."""

    model_config = ConfigDict(frozen=True)

    version: int = FORMAT_VERSION
    appliance: str
    timezone: str
    days_off: list[int] = []
    standing_seconds: int | None = None
    hears_statements: bool = False
    short_price: float
    first_kwh: float
    max_delay_seconds: float
    whole: bool


class PlugIn(NamedTuple):
    """What is known of a session. `previous` is when the driver last plugged in, if known."""

    house: str
    time: float
    previous: float | None = None
    stated_departure: float | None = None
    stated_kwh: float | None = None
    deadline: float | None = None
    energy_kwh: float | None = None


@dataclass(frozen=True)
class Drivers:
    """`sessions` has the `COLUMNS`, in time order. One that has not ended has no `plug_out`.

    An answer for some time draws only on the sessions that had ended by then.
    """

    settings: DriverSettings
    sessions: pd.DataFrame
    likeness: Likeness = Likeness()  # noqa: RUF009

    def write(self, folder: Path, number: int) -> None:
        (folder / FOLDER).mkdir(exist_ok=True)
        (folder / FOLDER / f"{number}.json").write_text(self.settings.model_dump_json(indent=1))
        self.sessions[COLUMNS].to_parquet(folder / FOLDER / f"{number}.parquet", index=False)

    @classmethod
    def read_all(cls, folder: Path) -> list[Self]:
        """Those of each log of a plan."""
        found = []
        for path in sorted((folder / FOLDER).glob("*.json")):
            try:
                settings = DriverSettings.model_validate_json(path.read_bytes())
                with path.with_suffix(".parquet").open("rb") as file:
                    found.append(cls(settings, pd.read_parquet(file)[COLUMNS]))
            except (OSError, ValueError, KeyError):
                raise InputError(path, "it is damaged; restore it, or plan again") from None
            if settings.version > FORMAT_VERSION:
                raise InputError(path, "its format is newer than this release; upgrade")
        return found

    def trimmed(self) -> Self:
        """Only the sessions that later ones draw on."""
        sessions = self.sessions
        kept = sessions.groupby("house").cumcount(ascending=False) < OWN_SESSIONS
        kept &= sessions.requested > sessions.requested.max() - GONE_DAYS * DAY
        return replace(
            self, sessions=sessions[kept | (sessions.index >= len(kept) - FLEET_SESSIONS)]
        )

    def knows(self, house: str) -> bool:
        return house in self._index[0]

    def prospect(self, seen: PlugIn) -> tuple[Outcomes, Care]:
        """What may become of a session, as of its plug-in."""
        houses, rows, first = self._index
        driver, settings, traits = houses.get(seen.house, len(houses)), self.settings, self._traits
        own = rows[first[driver] : first[driver + 1]]
        own = own[traits[own, BEGAN] < seen.time][-OWN_SESSIONS:]
        previous = max([seen.previous or -np.inf, *traits[own[-1:], BEGAN]])
        local = datetime.fromtimestamp(seen.time, ZoneInfo(settings.timezone)).utcoffset()
        assert local is not None
        stated = np.array([seen.stated_departure, seen.stated_kwh], float)
        stated = np.where(settings.hears_statements, stated, np.nan)
        known = self._known(seen.time, local.total_seconds(), previous, *stated)
        # Seeded by the session, so that the errors of sampling differ from one to the next.
        seed = zlib.crc32(f"{seen.house} {seen.time:.0f}".encode()) / 2**32
        stay, energy_kwh, chance = draw_outcomes(traits, own, np.array(known), self.likeness, seed)
        if (deadline := seen.deadline or self.standing_deadline(seen.time)) is not None:
            stay[:] = deadline - seen.time
        if seen.energy_kwh is not None:
            energy_kwh[:] = seen.energy_kwh
        since = seen.time - traits[own, ENDED]
        shorts = self._short[own][(since >= 0) & (since < SHORT_MEMORY_DAYS * DAY)].sum()
        price = settings.short_price * (1 + SHORT_AGAIN * shorts)
        care = Care(price, settings.first_kwh, settings.max_delay_seconds, settings.whole)
        return Outcomes(stay, energy_kwh, chance), care

    def standing_deadline(self, time: float) -> float | None:
        """The next time that the clock shows the standing departure."""
        if (standing := self.settings.standing_seconds) is None:
            return None
        now = datetime.fromtimestamp(time, ZoneInfo(self.settings.timezone))
        today = now.replace(hour=standing // HOUR, minute=standing % HOUR // 60, second=0)
        return (today if today > now else today + pd.Timedelta(days=1).to_pytimedelta()).timestamp()

    @cached_property
    def _index(self) -> tuple[dict[str, int], Ints, Ints]:
        """Each driver's number, and the rows by driver. A new driver is last, and has none."""
        driver, houses = pd.factorize(self.sessions.house)
        first = offsets(np.bincount(driver, minlength=len(houses) + 1))
        return (
            {house: n for n, house in enumerate(houses)},
            np.argsort(driver, kind="stable"),
            first,
        )

    @cached_property
    def _short(self) -> Floats:
        return self.sessions.short.to_numpy(float)

    @cached_property
    def _traits(self) -> Floats:
        began, ended, energy_kwh, *stated = self.sessions[COLUMNS[1:-1]].to_numpy(float).T
        times = pd.to_datetime(began, unit="s", utc=True).tz_convert(self.settings.timezone)
        offset = times.tz_localize(None).as_unit("s").asi8 - np.floor(began)
        previous = self.sessions.groupby("house").requested.shift().to_numpy(float)
        traits = np.zeros((len(began), KWH + 1))
        traits[:, :USUAL_STAY] = np.transpose(self._known(began, offset, previous, *stated))
        usable = (ended > began) & (energy_kwh >= 0)
        traits[:, ENDED:] = np.transpose(
            [np.where(usable, ended, np.inf), ended - began, energy_kwh]
        )
        add_usual(traits, *self._index[1:])
        return traits

    def _known(self, *columns: Floats | float) -> list[Floats]:
        began, offset, previous, departure, stated_kwh = columns
        wall = np.add(began, offset)
        day, morning = wall // DAY, (wall - _NIGHT_ENDS) // DAY + 1

        def is_off(days: Floats) -> Floats:
            # 1 January 1970 was a Thursday.
            holiday = self.settings.days_off and np.isin(days, self.settings.days_off)
            return np.maximum((days + 3) % 7 >= 5, holiday if len(self.settings.days_off) else 0)

        with np.errstate(invalid="ignore"):
            return [
                np.asarray(began),
                wall % DAY / HOUR,
                day % 7,
                is_off(day),
                is_off(morning),
                np.log(np.clip(np.subtract(began, previous) / DAY, 0.25, 7)),
                np.log(np.maximum(np.subtract(departure, began), 0.25 * HOUR)),
                np.log(np.maximum(stated_kwh, 0.5)),
            ]
