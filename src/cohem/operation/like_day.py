"""Like days: the last resort for a bid, and the measure of a usual one.

Working days are like each other, and so are Saturdays, Sundays and public holidays.
"""

from collections.abc import Callable
from contextlib import suppress
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from cohem.bidding.day import write_copied_offer
from cohem.errors import InputError
from cohem.operation.records import FORECAST_FILE, Records, Stage, read_slots, write_record
from cohem.operation.tables import by_slot
from cohem.planning.steps import BID_FILE
from cohem.portfolio.clock import IS_WEEKEND, MarketClock
from cohem.portfolio.public_holidays import weekdays
from cohem.portfolio.series import HOUR, seconds_of
from cohem.report.wording import number
from cohem.store.csv_output import write_csv
from cohem.store.folders import new_folder

# In place of a plan, it marks the folder as a result that may be replaced.
COPY_MARK = "copied-bid.txt"
USUAL_DAYS, FEWEST_USUAL_DAYS = 28, 3
# A bid is unusual if it is off the median by both this share and this many standard deviations.
UNUSUAL_SHARE, UNUSUAL_DEVIATIONS = 0.3, 4
# Prices alone move this share across midnight, while the forecast of the load stays within its own.
SHIFTED_SHARE, STEADY_FORECAST_SHARE = 0.5, 0.15


def copy_like_day(
    records: Records, clock: MarketClock, day: date, name: str, finish: Callable[[Path, date], None]
) -> bool:
    """Bid what the latest like day did at each time of the clock, or else the latest day.

    `finish` is given the new folder and that day. Says whether there was a bid to copy.
    """
    earlier = [one for one in reversed(records.days()) if one < day and records.has(one, Stage.BID)]
    for model in sorted(earlier, key=lambda one: not _alike(one, day, clock)):
        try:
            bid, forecast = (records.slots(model, Stage.BID, n) for n in (BID_FILE, FORECAST_FILE))
        except InputError:
            continue
        edges = clock.day_edges(day)
        blocks = np.append(edges[: -1 : clock.block_seconds // clock.slot_seconds], edges[-1])
        with new_folder(records.folder(day, Stage.BID)) as folder:
            write_csv(bid := _moved(bid, blocks, clock), folder / BID_FILE)
            write_copied_offer(bid, clock.portfolio, day, folder)
            write_csv(_moved(forecast, edges, clock), folder / FORECAST_FILE)
            (folder / COPY_MARK).write_text(f"This is the bid of {model}, copied.\n", "utf-8")
            about = {"portfolio": name, "day": day.isoformat(), "input_sha256": {}}
            about |= {"timezone": clock.portfolio.timezone, "copied_from": model.isoformat()}
            write_record(folder, Stage.BID, {**about, "fallback": None, "warnings": []})
            finish(folder, model)
        return True
    return False


def unusual_bid(records: Records, clock: MarketClock, day: date, folder: Path) -> str | None:
    """A warning if the energy of the bid in `folder` is far from that of recent like days."""
    usual, forecasts = [], []
    for one in records.days():
        if 0 < (day - one).days <= USUAL_DAYS and _alike(one, day, clock):
            with suppress(InputError):
                usual.append(traded_kwh(records.slots(one, Stage.BID, BID_FILE)))
                forecasts.append(records.slots(one, Stage.BID, FORECAST_FILE).forecast_kw.mean())
    if len(usual) < FEWEST_USUAL_DAYS:
        return None
    kwh, median = traded_kwh(read_slots(folder / BID_FILE)), float(np.median(usual))
    deviation = 1.48 * float(np.median(np.abs(np.subtract(usual, median))))
    forecast_kw = read_slots(folder / FORECAST_FILE).forecast_kw.mean()
    usual_kw = np.median(forecasts or [0])
    is_steady = abs(forecast_kw - usual_kw) <= STEADY_FORECAST_SHARE * abs(usual_kw)
    share = SHIFTED_SHARE if is_steady else UNUSUAL_SHARE
    if abs(kwh - median) <= max(share * median, UNUSUAL_DEVIATIONS * deviation):
        return None
    return (
        f"The bid for {day} trades {number(kwh)} kWh, far from the usual {number(median)} kWh of "
        f"the last {len(usual)} like days."
    )


def traded_kwh(bid: pd.DataFrame) -> float:
    """Bought and sold together: with batteries or panels, their difference may be near zero."""
    return float(bid.bid_kw.abs() @ (bid.end - bid.start).dt.total_seconds() / HOUR)


def _alike(one: date, other: date, clock: MarketClock) -> bool:
    return len(set(IS_WEEKEND[weekdays([one, other], clock.portfolio.timezone)])) == 1


def _moved(table: pd.DataFrame, edges: np.ndarray, clock: MarketClock) -> pd.DataFrame:
    """Each interval takes the row of its local time. An hour that was skipped takes the last."""

    def minutes(seconds: np.ndarray) -> np.ndarray:
        local = pd.to_datetime(seconds, unit="s", utc=True).tz_convert(clock.portfolio.timezone)
        return np.asarray(60 * local.hour + local.minute)

    known, first_row = np.unique(minutes(seconds_of(table.start)), return_index=True)
    rows = first_row[(np.searchsorted(known, minutes(edges[:-1]), "right") - 1).clip(0)]
    return by_slot(edges, **{name: table[name].to_numpy()[rows] for name in table.columns[2:]})
