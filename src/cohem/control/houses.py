"""All that the record holds about one house: hand it over, or erase it."""

from dataclasses import asdict
from typing import Any

from cohem.control.record import ControlRecord
from cohem.errors import InputError
from cohem.model.grid import utc_text

FORMAT_VERSION = 1
_TIMES = ("seen", "requested", "deadline", "ends", "plug_in", "plug_out", "read_at")
_REQUEST_KEYS = "id appliance requested deadline energy_kwh power_kw profile_kw cancelled plan"


def export_house(record: ControlRecord, house_id: str) -> dict[str, Any]:
    """Everything but the hashes of its secrets."""
    if not (house := record.houses.get(house_id)):
        raise _unknown(house_id)
    requests = record.requests.where("house = ? ORDER BY number", house_id)
    sessions = []
    for request in requests:
        if session := record.sessions.get(request.number):
            query = "SELECT time, energy_wh FROM readings WHERE session = ? ORDER BY period"
            readings = [
                {"time": utc_text(time), "energy_wh": energy_wh}
                for time, energy_wh in record.db.execute(query, (session.number,))
            ]
            told = _told(session, "charger connector plug_in plug_out energy_wh peak_kw trouble")
            sessions.append({"request": request.id, **told, "readings": readings})
    return {
        "format": "cohem house",
        "format_version": FORMAT_VERSION,
        "house": house.id,
        "preferences": _told(house, "ready_by energy_kwh"),
        "chargers": [
            _told(charger, "id appliance seen")
            for charger in record.chargers.where("house = ?", house_id)
        ],
        "requests": [_told(request, _REQUEST_KEYS) for request in requests],
        "sessions": sessions,
        "devices": [
            _told(device, "name read_at charge_kwh temperature_c")
            for device in record.devices.where("house = ?", house_id)
        ],
    }


def erase_house(record: ControlRecord, house_id: str) -> None:
    """Remove its rows, and overwrite their bytes in the file and in its log."""
    with record.transaction():
        if not record.houses.get(house_id):
            raise _unknown(house_id)
        record.houses.delete(house_id)
    record.db.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def _told(row: Any, keys: str) -> dict[str, Any]:
    values = asdict(row)
    told = {key: values[key] for key in keys.split()}
    if "plan" in told:
        told["plan"] = [
            {"start": utc_text(start), "end": utc_text(end), "power_kw": power_kw}
            for start, end, power_kw in told["plan"]
        ]
    return told | {key: utc_text(told[key]) for key in _TIMES if told.get(key) is not None}


def _unknown(house_id: str) -> InputError:
    return InputError("--house", f"{house_id!r} is not enrolled; check it, and --out")
