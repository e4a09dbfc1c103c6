"""Danish prices from Energinet's Energi Data Service, which needs no key."""

import json
from datetime import UTC, datetime
from typing import NamedTuple

import pandas as pd

from cohem.feeds.client import FeedClient, FeedError
from cohem.feeds.price_file import NO_PRICES, merged, prices_of
from cohem.portfolio.feed_keys import Feed
from cohem.portfolio.series import TimeSeries

URL = "https://api.energidataservice.dk"


class _Dataset(NamedTuple):
    name: str
    time_column: str
    price_column: str
    minutes: int


_HOURLY_AND_QUARTERLY = {
    "day_ahead": (
        _Dataset("Elspotprices", "HourUTC", "SpotPrice", 60),
        datetime.fromisoformat("2025-10-01T00:00+02:00").timestamp(),
        _Dataset("DayAheadPrices", "TimeUTC", "DayAheadPrice", 15),
    ),
    "imbalance": (
        _Dataset("RegulatingBalancePowerdata", "HourUTC", "ImbalancePrice", 60),
        datetime.fromisoformat("2025-03-04T00:00+01:00").timestamp(),
        _Dataset("ImbalancePrice", "TimeUTC", "ImbalancePrice", 15),
    ),
}


class Energinet:
    """Denmark has one imbalance price, which serves for both directions."""

    name = "Energinet"

    def __init__(self, feed: Feed, key: str, currency: str | None, client: FeedClient) -> None:
        self._area, self._client = str(feed.area).upper(), client
        self._url = (feed.url or URL).rstrip("/").removesuffix("/dataset")
        self._datasets = _HOURLY_AND_QUARTERLY["day_ahead" if key == "day_ahead" else "imbalance"]
        self._currency = "DKK" if currency == "DKK" else "EUR"

    def prices(self, begins: int, ends: int) -> tuple[TimeSeries, str]:
        older, change, newer = self._datasets
        found = NO_PRICES
        for dataset, first, last in (
            (older, begins, min(ends, change)),
            (newer, max(begins, change), ends),
        ):
            if first < last:
                found = merged(found, self._ask(dataset, first, last))
        return found, self._currency

    def _ask(self, dataset: _Dataset, begins: float, ends: float) -> TimeSeries:
        start, end = (f"{datetime.fromtimestamp(t, UTC):%Y-%m-%dT%H:%M}" for t in (begins, ends))
        query = {
            "start": start,
            "end": end,
            "timezone": "UTC",
            "limit": "0",
            "filter": json.dumps({"PriceArea": [self._area]}, separators=(",", ":")),
        }
        status, body = self._client.get(f"{self._url}/dataset/{dataset.name}", query)
        if status != 200:
            raise FeedError(f"{self.name} answered HTTP {status} for {dataset.name}; check `url`")
        try:
            rows = [row for row in json.loads(body)["records"] if row["PriceArea"] == self._area]
            starts = pd.to_datetime([row[dataset.time_column] for row in rows], utc=True)
            values = [row[dataset.price_column + self._currency] for row in rows]
            return prices_of(starts, starts + pd.Timedelta(minutes=dataset.minutes), values)
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise FeedError(
                f"{self.name}'s reply is no table of {dataset.name} ({error!r:.80}); check `url`, "
                "or try again later"
            ) from None
