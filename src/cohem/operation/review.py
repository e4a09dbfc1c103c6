"""What people must know of a finished step: its record, its page and an alert say it."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

from cohem import wall_clock
from cohem.model.grid import utc_text
from cohem.operation.alerts import Alert
from cohem.operation.like_day import unusual_bid
from cohem.operation.pages import write_page
from cohem.operation.records import Records, Stage, amend_record, read_record
from cohem.portfolio.clock import ONE_DAY, MarketClock
from cohem.report import report_failure


def review(
    folder: Path,
    records: Records,
    clock: MarketClock,
    day: date,
    stage: Stage,
    fallback: Sequence[str] = (),
    doubts: Sequence[str] = (),
) -> None:
    """Complete the record in a step's new `folder`, and write its page.

    `fallback` says why and from what a stand-in was made. `doubts` are about the inputs it used.
    """
    record, now = read_record(folder), wall_clock.now()
    alerts: dict[Alert, str | None] = {
        Alert.STAND_IN: " ".join(fallback),
        Alert.INPUTS: " ".join(doubts),
    }
    if stage is Stage.BID:
        gate = clock.gate_closure(day)
        record["after_gate"] = now > gate
        # A past day is plainly filled in, but this bid could be taken for one to send.
        if gate < now < clock.midnight(day + ONE_DAY):
            alerts[Alert.LATE] = (
                f"The gate for {day} closed at {utc_text(gate)}, before this bid was made."
            )
        alerts[Alert.UNUSUAL] = unusual_bid(records, clock, day, folder)
    record["fallback"] = alerts[Alert.STAND_IN] or None
    record["alerts"] = {alert: text for alert, text in alerts.items() if text}
    said = [*doubts, alerts.get(Alert.LATE), alerts.get(Alert.UNUSUAL)]
    record["warnings"] += [text for text in said if text and text not in record["warnings"]]
    amend_record(folder, record)
    if failure := report_failure(folder, write_page):
        record["alerts"][Alert.REPORT] = failure
        record["warnings"].append(failure)
        amend_record(folder, record)
