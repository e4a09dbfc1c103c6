"""Keep a portfolio's price files up to date from ENTSO-E and Energinet."""

from cohem.feeds.client import FeedError
from cohem.feeds.update import Fetched, fetch_prices

__all__ = ["FeedError", "Fetched", "fetch_prices"]
