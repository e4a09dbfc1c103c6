"""What is offered to the auction for a day, and which of it the auction takes.

The least of the profiles in each block, the *floor*, is bought at any price. What each profile has
beyond that is a block order, and the auction accepts at most one of those.
"""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from cohem.errors import InputError
from cohem.model.arrays import Floats, Ints
from cohem.portfolio.day import KWH_A_MWH
from cohem.portfolio.series import HOUR, seconds_of
from cohem.readers.text import read_json
from cohem.store.csv_output import write_csv

FORMAT_VERSION = 1
PROFILES_FILE, OFFER_FILE = "profiles.csv", "offer.json"


@dataclass(frozen=True)
class Offer:
    """`bid_kw` is (profile, block), and `edges` are the blocks', in seconds since 1970.

    With orders, each profile's block has a limit price, which is NaN if the floor is all of it.
    `risk` holds figures for the bid's page.
    """

    edges: Ints
    bid_kw: Floats
    other_cost: Floats
    limit_price_per_mwh: Floats | None = None
    risk: dict[str, Any] = field(default_factory=dict)

    @property
    def hours(self) -> Floats:
        return np.diff(self.edges) / HOUR

    @property
    def floor_kw(self) -> Floats:
        return np.asarray(self.bid_kw.min(axis=0))

    @property
    def beyond_floor_mwh(self) -> Floats:
        return (self.bid_kw - self.floor_kw) * self.hours / KWH_A_MWH

    def accepted(self, prices_per_mwh: Floats) -> int | None:
        """The profile whose block has the highest welfare, or None if the group is rejected."""
        mwh, limit = self.beyond_floor_mwh, self.limit_price_per_mwh
        worth = -self.other_cost if limit is None else np.nan_to_num(limit) * mwh.sum(axis=1)
        welfare = worth - mwh @ prices_per_mwh
        return None if limit is not None and welfare.max() < 0 else int(welfare.argmax())

    def accepted_kw(self, prices_per_mwh: Floats) -> Floats:
        profile = self.accepted(prices_per_mwh)
        return self.floor_kw if profile is None else np.asarray(self.bid_kw[profile])

    def write(self, folder: Path, with_profiles: bool) -> None:
        if with_profiles:
            times, count = pd.to_datetime(self.edges, unit="s", utc=True), len(self.bid_kw)
            block = np.tile(np.arange(len(times) - 1), count)
            table = {
                "profile": np.repeat(np.arange(count), len(times) - 1),
                "start": times[block],
                "end": times[block + 1],
                "bid_kw": self.bid_kw.ravel(),
            }
            write_csv(pd.DataFrame(table), folder / PROFILES_FILE)
        limits = self.limit_price_per_mwh
        terms = {
            "format": "cohem offer",
            "format_version": FORMAT_VERSION,
            "other_cost": self.other_cost.tolist(),
            "limit_price_per_mwh": None
            if limits is None
            else [None if np.isnan(limit) else limit for limit in limits.tolist()],
            "risk": self.risk,
        }
        (folder / OFFER_FILE).write_text(json.dumps(terms) + "\n", "utf-8")

    @classmethod
    def read(cls, folder: Path, bid_file: str) -> Self:
        """Raises `ValueError`, or the like, if the files were altered."""
        terms = read_json(folder / OFFER_FILE)
        if terms["format_version"] > FORMAT_VERSION:
            raise InputError(
                folder / OFFER_FILE, "its format is newer than this release; upgrade cohem"
            )
        name = PROFILES_FILE if (folder / PROFILES_FILE).exists() else bid_file
        with (folder / name).open("rb") as stream:
            table = pd.read_csv(stream)
        edges = np.unique(
            [seconds_of(pd.to_datetime(table[key], utc=True)) for key in ("start", "end")]
        )
        other_cost, limits = np.array(terms["other_cost"], float), terms["limit_price_per_mwh"]
        bid_kw = np.asarray_chkfinite(table.bid_kw, float).reshape(len(other_cost), len(edges) - 1)
        limits = None if limits is None else np.array(limits, float).reshape(len(other_cost))
        return cls(edges.astype(np.int64), bid_kw, other_cost, limits, terms["risk"])
