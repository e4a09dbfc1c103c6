"""A day as a user gives it. The command line imports this at start-up, so it needs no NumPy."""

from datetime import date, datetime

from cohem.errors import InputError


def parse_date(given: date | str, place: str) -> date:
    if isinstance(given, datetime):
        return given.date()
    try:
        return date.fromisoformat(given) if isinstance(given, str) else given
    except ValueError:
        raise InputError(place, f"{given!r} is not a date; write it as YYYY-MM-DD") from None
