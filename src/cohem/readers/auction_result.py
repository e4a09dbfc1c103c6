"""What an auction accepted, from the portfolio volumes of Nord Pool's Auction API."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from cohem.errors import InputError
from cohem.readers.result import ReadResult
from cohem.readers.text import read_json

_KEY = "portfolioNetVolumes"


def is_auction_result(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return _KEY.encode() in stream.read(4096).replace(b"\0", b"")  # UTF-16 too


def read_auction_results(
    paths: Sequence[Path], portfolio: str | None, area: str | None
) -> ReadResult:
    """`start,end,load_kw`, a purchase positive, of one portfolio in one area."""
    rows = pd.concat([_rows(path, portfolio, area) for path in paths])
    rows = rows.drop_duplicates().sort_values("start", ignore_index=True)
    if (clash := rows.start < rows.end.shift()).any():
        fault = f"two volumes are given for {rows.start[clash].iloc[0]:%Y-%m-%dT%H:%M:%SZ}"
        raise InputError(paths[0], f"{fault}; keep one result for each day")
    notes = [f"Nord Pool's net volumes of {len(rows):,} contracts, in MW."]
    empty = int(rows.load_kw.isna().sum())
    warnings = [f"Contracts without a volume: {empty:,}, left out."] * bool(empty)
    return ReadResult(rows.dropna(ignore_index=True), notes, warnings)


def _rows(path: Path, portfolio: str | None, area: str | None) -> pd.DataFrame:
    document = read_json(path)
    found: dict[tuple[str, str], list[Any]] = {}
    try:
        for result in document if isinstance(document, list) else [document]:
            for one in result[_KEY] or ():
                for zone in one["areaNetVolumes"]:
                    key = one["portfolio"], zone["areaCode"]
                    found.setdefault(key, []).extend(zone["netVolumes"] or ())
    except (KeyError, TypeError) as error:
        raise _damaged(path, error) from None
    ours = [key for key in found if portfolio in (None, key[0]) and area in (None, key[1])]
    if found and len(ours) != 1:
        held = ", ".join(f"{name!r} in {zone}" for name, zone in found)
        raise InputError(path, f"holds {held}; name one with portfolio and area under [exchange]")
    try:
        volumes = found[ours[0]] if ours else []  # as before the auction has cleared
        start, end = (
            pd.to_datetime([one[key] for one in volumes], utc=True, format="ISO8601")
            for key in ("deliveryStart", "deliveryEnd")
        )
        mw = pd.Series([one["netVolume"] for one in volumes], dtype=float)
        if not (start < end).all() or (mw.abs() > 1e6).any():
            raise ValueError("a contract's times or volume cannot be right")
    except (KeyError, TypeError, ValueError) as error:
        raise _damaged(path, error) from None
    return pd.DataFrame({"start": start, "end": end, "load_kw": (1000 * mw).round(6)})


def _damaged(path: Path, error: Exception) -> InputError:
    fault = f"is not a whole result of Nord Pool's auction ({error!r:.80}); download it again"
    return InputError(path, fault)
