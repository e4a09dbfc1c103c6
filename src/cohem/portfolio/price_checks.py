"""Slips that show only when one series of prices is held against another."""

from collections.abc import Mapping

import numpy as np

from cohem.model.arrays import Floats
from cohem.portfolio.clock import ONE_DAY, MarketClock
from cohem.portfolio.series import HOUR, TimeSeries
from cohem.portfolio.tables import Prices

# Hundredths per kWh are a tenth of the price per MWh, and no slip of a unit is smaller.
UNLIKE_SCALE = 7
LEAST_HOURS = 7 * 24


def scale_warnings(
    tables: Prices, prices: Mapping[str, TimeSeries | None], day_ahead: TimeSeries
) -> list[str]:
    """Series that seem to be in another unit than the day-ahead prices, unless both give theirs."""
    warnings = []
    for key, series in prices.items():
        if (
            not series
            or series is day_ahead
            or (getattr(tables, key).unit and tables.day_ahead.unit)
        ):
            continue
        both = _side_by_side(series, day_ahead)
        if both.shape[1] < LEAST_HOURS:
            continue
        own, usual = np.quantile(np.abs(both), 0.75, axis=1)
        if 0 < min(own, usual) < max(own, usual) / UNLIKE_SCALE:
            warnings.append(
                f"{series.source}: These prices are around {own:.3g} per MWh where the day-ahead "
                f"prices are around {usual:.3g}; check the column, and give `unit` in both tables."
            )
    return warnings


def without_placeholders(prices: TimeSeries, clock: MarketClock) -> TimeSeries:
    """Leave out the days that hold nothing but zeros, as some services send before an auction.

    An auction's day may begin some hours off the portfolio's midnight. Real hours at 0 stay.
    """
    is_zero = np.concatenate([[False], prices.value == 0, [False]])
    spans = []
    for first, last in np.flatnonzero(np.diff(is_zero)).reshape(-1, 2).tolist():
        begin, end = prices.start[first], prices.end[last - 1]
        if (prices.end[first:last] - prices.start[first:last]).sum() < 23 * HOUR:
            continue
        day = clock.day_of(begin)
        while (midnight := clock.midnight(day)) < end:
            day += ONE_DAY
            span = max(begin, midnight), min(end, clock.midnight(day))
            if span[1] - span[0] >= 20 * HOUR:
                spans.append(span)
    kept = np.ones(len(prices.value), bool)
    for begin, end in spans:
        kept[slice(*np.searchsorted(prices.start, [begin, end]))] = False
    start, end, value = prices.start[kept], prices.end[kept], prices.value[kept]
    return TimeSeries(prices.source, start, end, value, tuple(spans))


def swap_warnings(buy: TimeSeries | None, sell: TimeSeries | None) -> list[str]:
    if not buy or not sell:
        return []
    bought, sold = _side_by_side(buy, sell)
    if (sold > bought).sum() <= (sold < bought).sum():
        return []
    return [
        f"{sell.source}: Mostly above imbalance_buy, so the two may be swapped. imbalance_buy is "
        "what a shortfall costs, and imbalance_sell what a surplus earns."
    ]


def _side_by_side(one: TimeSeries, other: TimeSeries) -> Floats:
    """(2, hour): the mean of each, in the hours that both cover."""
    if not len(one.start):
        return np.empty((2, 0))
    edges = np.arange(one.start[0], one.last_second + HOUR, HOUR)
    both = np.array([one.on(edges), other.on(edges)])
    return both[:, np.isfinite(both).all(axis=0)]
