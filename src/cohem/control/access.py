"""Who may do what: enrolment, and the secrets that prove it.

Secrets are random and long, so one round of SHA-256 guards them as well as a slow hash would.
"""

import hashlib
import hmac
import re
import secrets
import string
from dataclasses import dataclass
from pathlib import Path

from cohem.control.record import ControlRecord
from cohem.control.rows import Charger, EnrolledHouse, Operator
from cohem.errors import InputError
from cohem.portfolio.schema import Portfolio
from cohem.readers.table import read_table

# The most that many chargers can store.
PASSWORD_LENGTH = 20
MAX_NAME_LENGTH = 200
_CHARGER_ID = re.compile(r"[A-Za-z0-9*=+|@._~-]{1,48}")


@dataclass(frozen=True)
class Caller:
    """Whose token it is: a house's or, with no `house`, an operator's."""

    token_hash: str
    house: str | None

    def reaches(self, house: str) -> bool:
        return self.house is None or self.house == house


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode("utf-8", "replace")).hexdigest()


def caller_of(record: ControlRecord, token: str) -> Caller | None:
    hashed = digest(token)
    if house := record.houses.first("token_hash = ?", hashed):
        return Caller(hashed, house.id)
    return Caller(hashed, None) if record.operators.first("token_hash = ?", hashed) else None


def charger_of(record: ControlRecord, charger_id: str, password: str) -> Charger | None:
    charger = record.chargers.get(charger_id)
    stored = charger.password_hash if charger else None
    return charger if hmac.compare_digest(digest(password), stored or "") else None


def enrol_houses(
    record: ControlRecord,
    portfolio: Portfolio,
    rows: dict[str, tuple[str, str | None]],
    source: object,
    appliance: str | None = None,
) -> list[dict[str, str]]:
    """Enrol each (house, charger) of `rows`, which are keyed by their place: all or none.

    Returns the new secrets, which replace any earlier ones.
    """
    appliance = _appliance(portfolio, appliance)
    tokens: dict[str, str] = {}
    answers = []
    with record.transaction():
        if faults := _faults(record, rows):
            raise InputError(source, faults)
        for house_id, charger_id in rows.values():
            if house_id not in tokens:
                tokens[house_id] = _new_token()
                if not (house := record.houses.get(house_id)):
                    record.houses.add(house := EnrolledHouse(house_id))
                house.token_hash = digest(tokens[house_id])
                record.houses.save(house)
            answer = {"house": house_id, "token": tokens[house_id]}
            if charger_id is not None:
                password = _new_password()
                record.chargers.delete(charger_id)
                record.chargers.add(Charger(charger_id, house_id, digest(password), appliance))
                answer |= {"charger": charger_id, "password": password}
            answers.append(answer)
    return answers


def enrol_operator(record: ControlRecord, name: str) -> dict[str, str]:
    if fault := _name_fault(name):
        raise InputError("--operator", fault)
    token = _new_token()
    with record.transaction():
        record.operators.delete(name)
        record.operators.add(Operator(name, digest(token)))
    return {"operator": name, "token": token}


def revoke_secret(record: ControlRecord, kind: str, name: str) -> None:
    """End the secret of a `house`, a `charger` or an `operator`. What was recorded stays."""
    column = "password_hash" if kind == "charger" else "token_hash"
    with record.transaction():
        query = f"UPDATE {kind}s SET {column} = NULL WHERE id = ?"
        if _name_fault(name) or not record.db.execute(query, (name,)).rowcount:
            raise InputError(f"--{kind}", f"{name!r} is not enrolled; check it, and --out")


def read_enrolments(path: Path) -> dict[str, tuple[str, str | None]]:
    """A table of `house` and, optionally, `charger`."""
    cells = read_table(path, columns=["house"], exact=True).cells
    columns = {str(name).strip().lower(): cells[name].fillna("").str.strip() for name in cells}
    if cells.empty:
        raise InputError(path, "has no houses below its header; add a row for each")
    if "charger" not in columns and len(columns) > 1:
        others = ", ".join(name for name in columns if name != "house")
        raise InputError(path, f"no column is named charger; rename one of {others}, or drop them")
    chargers = columns.get("charger", [""] * len(cells))
    rows = zip(cells.index, columns["house"], chargers, strict=True)
    return {f"line {line}": (house, charger or None) for line, house, charger in rows}


def _faults(record: ControlRecord, rows: dict[str, tuple[str, str | None]]) -> list[str]:
    faults, listed = [], set()
    for place, (house, charger_id) in rows.items():
        if fault := _name_fault(house):
            faults.append(f"{place}: the house {fault}")
        if charger_id is None:
            continue
        if not _CHARGER_ID.fullmatch(charger_id):
            rule = "give up to 48 letters, digits and *=+|@._~-"
            faults.append(f"{place}: {charger_id!r} is no charger's id; {rule}")
        elif charger_id in listed:
            faults.append(f"{place}: charger {charger_id!r} is listed twice; list it once")
        elif (old := record.chargers.get(charger_id)) and old.house != house and old.password_hash:
            faults.append(
                f"{place}: charger {charger_id!r} belongs to house {old.house!r}; to move it, run "
                f"`cohem revoke --charger {charger_id}` first"
            )
        listed.add(charger_id)
    return faults


def _name_fault(name: str) -> str | None:
    if 0 < len(name.strip()) <= len(name) <= MAX_NAME_LENGTH and name.isprintable():
        return None
    return f"{name!r:.60} is no name; give 1 to {MAX_NAME_LENGTH} printable characters"


def _appliance(portfolio: Portfolio, asked: str | None) -> str:
    """The `[[usage]]` table that a charger's sessions join."""
    names = list(dict.fromkeys(usage.appliance for usage in portfolio.usage))
    if asked is None:
        return "ev" if "ev" in names or not names else names[0]
    if asked not in names:
        raise InputError("--appliance", f"no [[usage]] table is for {asked!r}; choose from {names}")
    return asked


def _new_token() -> str:
    return f"cohem_{secrets.token_urlsafe(32)}"


def _new_password() -> str:
    letters = string.ascii_letters + string.digits
    return "".join(secrets.choice(letters) for _ in range(PASSWORD_LENGTH))
