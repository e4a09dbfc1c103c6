"""Time zones as people and files name them."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

_SEASONAL = {
    "CET CEST MEZ MESZ": "Europe/Brussels",
    "EET EEST": "Europe/Helsinki",
    "WET WEST": "Europe/Lisbon",
    "BST": "Europe/London",
    "EST EDT EPT": "America/New_York",
    "CST CDT CPT": "America/Chicago",
    "MST MDT MPT": "America/Denver",
    "PST PDT PPT": "America/Los_Angeles",
    "AEST AEDT": "Australia/Sydney",
    "ACST ACDT": "Australia/Adelaide",
    "NZST NZDT": "Pacific/Auckland",
    "AWST": "Australia/Perth",
    "JST": "Asia/Tokyo",
}
ABBREVIATIONS = {name: zone for names, zone in _SEASONAL.items() for name in names.split()}
_GERMAN = {"MEZ": "CET", "MESZ": "CEST"}
_SPELLED_OUT = {"EASTERN": "EPT", "CENTRAL": "CPT", "MOUNTAIN": "MPT", "PACIFIC": "PPT"}
_OFFSET = r"([+-])(\d{1,2})(?::?([0-5]\d))?"


@cache
def _zone_names() -> dict[str, str]:
    return {name.casefold(): name for name in available_timezones()}


def parse_zone(name: str) -> tzinfo:
    """Read `Europe/Oslo`, `CET`, `UTC` or a fixed offset such as `+10:00`."""
    text = name.strip().upper()
    if text in ("UTC", "GMT", "Z"):
        return UTC
    if (found := re.fullmatch(rf"(?:UTC|GMT)? ?{_OFFSET}", text)) and int(found[2]) <= 14:
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(offset if found[1] == "+" else -offset)
    if text.casefold() in _zone_names():
        return ZoneInfo(_zone_names()[text.casefold()])
    if zone := _abbreviated_zone(text.split("/")):
        return zone
    raise ValueError(
        f"unknown time zone {name!r}; give a name such as Europe/Oslo, or UTC, or an offset "
        "such as +10:00"
    )


def season_offset(abbreviation: str, zone: tzinfo) -> timedelta | None:
    """The offset that `zone` has while its clocks are called `abbreviation`, if they ever are."""
    for month in (1, 7):
        moment = datetime(2020, month, 15, tzinfo=zone)
        if moment.tzname() == _GERMAN.get(abbreviation, abbreviation):
            return moment.utcoffset()
    return None


def _abbreviated_zone(names: list[str]) -> tzinfo | None:
    if not names or any(name not in ABBREVIATIONS for name in names):
        return None
    zone = ZoneInfo(ABBREVIATIONS[names[0]])
    # Europe says CET all year; markets that say only EST or AEST keep standard time all year.
    offset = season_offset(names[0], zone)
    if len(set(names)) == 1 and offset is not None and not zone.key.startswith("Europe"):
        return timezone(offset)
    return zone


def stated_zone(text: str, given: tzinfo | None = None) -> tzinfo | None:
    """The zone that a header or title names.

    A lone `CET` or `EST` leaves open whether clocks change, so a `given` zone that agrees with
    it in winter is taken in its place.
    """
    for name in re.findall(r"[A-Za-z]+/[A-Za-z_]+(?:/[A-Za-z_]+)?", text):
        if name.casefold() in _zone_names():
            return parse_zone(name)
    upper = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=GMT)(?=[A-Z][a-z])", " ", text).upper()
    words = re.findall(r"[A-Z]+", upper)
    # `West` and `wet` are words too, so they count only in the pair WET/WEST.
    names = [w for w in words if w in ABBREVIATIONS and (w != "WEST" or "WET" in words)]
    if spelled := re.search(rf"({'|'.join(_SPELLED_OUT)}) (?:PREVAILING )?TIME", upper):
        names.append(_SPELLED_OUT[spelled[1]])
    if zone := _abbreviated_zone(names):
        winter = datetime(2020, 1, 15)
        lone = len(set(names)) == 1
        if given and lone and _standard_offset(given, winter) == _standard_offset(zone, winter):
            return given
        return zone
    if found := re.search(rf"(?:UTC|GMT) ?{_OFFSET}", upper):
        return parse_zone(found[0]) if int(found[2]) <= 14 else None
    return UTC if re.search(r"(?:UTC|GMT)(?![A-Z])|\bUTC", upper) else None


def _standard_offset(zone: tzinfo, moment: datetime) -> timedelta:
    return (zone.utcoffset(moment) or timedelta()) - (zone.dst(moment) or timedelta())
