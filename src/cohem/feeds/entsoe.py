"""European prices from ENTSO-E's Transparency Platform, which needs a token."""

import os
import re
from datetime import UTC, datetime

import pandas as pd

from cohem.errors import InputError
from cohem.feeds.client import FeedClient, FeedError, is_loopback
from cohem.feeds.price_file import NO_PRICES, merged, prices_of
from cohem.portfolio.feed_keys import Feed, eic_code
from cohem.portfolio.series import TimeSeries
from cohem.readers.table import read_table
from cohem.readers.text import NamedBytes, NoDataError

URL = "https://web-api.tp.entsoe.eu/api"
TOKEN_VARIABLE = "ENTSOE_API_KEY"
# A party that is short pays the price of category A05, and one that is long is paid that of A04.
_OTHER_SIDE = {"imbalance_buy": "A04", "imbalance_sell": "A05"}


class Entsoe:
    name = "ENTSO-E"

    def __init__(self, feed: Feed, key: str, currency: str | None, client: FeedClient) -> None:
        self._url, self._area = feed.url or URL, eic_code(str(feed.area))
        self._key, self._client = key, client
        self._token = os.environ.get(TOKEN_VARIABLE, "").strip()
        if not re.fullmatch(r"[!-~]+", self._token):
            fault = "is not set, or is no token; set it to that of your account with ENTSO-E"
            raise InputError(TOKEN_VARIABLE, fault)
        if not self._url.startswith("https:") and not is_loopback(self._url):
            raise InputError("url", "would send the token unencrypted; give an https address")

    def prices(self, begins: int, ends: int) -> tuple[TimeSeries, str]:
        # The service takes whole hours only.
        hours = (begins // 3600 * 3600, -(-ends // 3600) * 3600)
        start, end = (f"{datetime.fromtimestamp(t, UTC):%Y%m%d%H%M}" for t in hours)
        query = {"documentType": "A85", "controlArea_Domain": self._area}
        if self._key == "day_ahead":
            query = {"documentType": "A44", "in_Domain": self._area, "out_Domain": self._area}
        query |= {"periodStart": start, "periodEnd": end}
        status, body = self._client.get(self._url, query, {"SECURITY_TOKEN": self._token})
        if status in (401, 403):
            raise FeedError(f"{self.name} refused the token; check {TOKEN_VARIABLE}")
        try:
            if not body.startswith(b"PK"):
                if b"_MarketDocument" not in body[:2000]:
                    raise InputError(self.name, "is no market document; check `url`, or try later")
                # A refusal may quote the request, and is cut short before it is shown.
                body = re.sub(rb"\b%b\b" % re.escape(self._token.encode()), b"***", body)
            rows = read_table(NamedBytes(self.name, body)).cells
            if status != 200 or "sequence" not in rows:
                raise InputError(self.name, "is no document of prices; check `url`")
            return self._chosen(rows)
        except NoDataError:
            return NO_PRICES, ""
        except InputError as error:
            raise FeedError(f"{self.name}'s reply (HTTP {status}) {error.faults[0]}") from None

    def _chosen(self, rows: pd.DataFrame) -> tuple[TimeSeries, str]:
        if self._key == "day_ahead":
            # Beside the coupled auction come local ones (sequence 2) and intraday ones (A07).
            rows = rows[(rows.sequence == "1") & rows.contract.isin(["A01", ""])]
            rows = rows[rows.area.isin([self._area, ""])]
        elif self._key in _OTHER_SIDE:
            rows = rows[rows.category != _OTHER_SIDE[self._key]]
        if rows.empty:
            return NO_PRICES, ""
        if rows.currency.nunique() > 1 or not rows.unit.str.upper().isin(["MWH", ""]).all():
            raise InputError(self.name, "is not in one currency per MWh; download it by hand")
        found = NO_PRICES
        try:
            # Where a zone has both, the hours are the coupled auction's.
            for _, part in sorted(rows.groupby("resolution"), key=lambda pair: _minutes(pair[0])):
                found = merged(found, prices_of(part.start, part.end, part.price))
        except ValueError as error:
            remedy = "try again later"
            if self._key == "imbalance":
                remedy = "give imbalance_buy and imbalance_sell, each with a file of its own"
            raise InputError(self.name, f"has {error}; {remedy}") from None
        return found, rows.currency.iloc[0] or "EUR"


def _minutes(resolution: str) -> int:
    return int(resolution[2:-1]) * (60 if resolution.endswith("H") else 1)
