"""A day as a user gives it. The command line imports this at start-up, so it needs no NumPy."""

from datetime import date, datetime

from cohem.errors import InputError


def parse_date(given: date | str, place: str) -> date:
    """A date, a moment of that day, or the ISO text of either."""
    try:
        return datetime.fromisoformat(str(given)).date()
    except ValueError:
        raise InputError(place, f"{given!r} is not a date; write it as YYYY-MM-DD") from None
