"""A month of `cohem serve` with random faults, on a clock that skips the waiting: `make month`.

Every day must get its bid, schedule and settlement, each fault its alerts, and a good day none.
"""

import argparse
import random
import sys
from pathlib import Path
from tempfile import mkdtemp

from retailer import FAULTS, FIRST_DAY, ONE_DAY, Retailer, retailer

from cohem.operation.records import Records, Stage


def calendar(days, seed):
    """A fault on every other day, on average, and no kind again before each has come once."""
    chance = random.Random(seed)
    faults = [fault for _ in range(days) for fault in chance.sample(FAULTS, len(FAULTS))]
    rest = faults[: days // 2] + [Retailer.none] * (days - 1 - days // 2)
    # The last resort needs one bid to copy, and the last day is settled two days after its bid.
    return [Retailer.none, *chance.sample(rest, len(rest)), Retailer.none, Retailer.none]


def live_through(drill, today, fault):
    """Returns the alerts that were due, and those that were raised."""
    drill.hook.messages.clear()
    drill.begin_day(today)
    for day in Records(drill.days).days()[:-2]:
        drill.record(day, Stage.SETTLEMENT)  # one that failed is taken once its files are mended
    drill.tick(today)
    expected = fault(drill)
    drill.move_to("13:00")
    drill.outcome(Stage.SCHEDULE, drill.tomorrow, "13:50")
    drill.move_to("15:00")
    if today - ONE_DAY > FIRST_DAY:
        drill.outcome(Stage.SETTLEMENT, today - ONE_DAY, "15:50")
    else:
        drill.until(lambda: len(drill.runs(state="Skipped")) > (today - FIRST_DAY).days)
    return expected, {alert for alert, _, _ in drill.hook.alerts()}


def main(days, seed, folder):
    print(f"The files, and the log of every process, are in {folder}")
    faults, wrong = calendar(days, seed), []
    with retailer(folder, len(faults), seed) as drill:
        records = Records(drill.days)
        for number, fault in enumerate(faults):
            expected, raised = live_through(drill, FIRST_DAY + number * ONE_DAY, fault)
            day, name = drill.tomorrow, fault.__name__.replace("_", " ")
            print(f"{day}  fault: {name:26} alerts: {', '.join(sorted(raised))}", flush=True)
            wrong += [f"{day}: no alert {alert}" for alert in expected - raised]
            wrong += [f"{day}: false alarm {alert}" for alert in raised if not expected]
            if drill.record(day, Stage.BID)["after_gate"] != ("late" in expected):
                wrong.append(f"{day}: the bid was late")
        wrong += ["serve did not end well"] * (drill.interrupt() != 0)
        wrong += ["a traceback is in the log"] * ("Traceback" in drill.said())
    for day in (FIRST_DAY + (number + 1) * ONE_DAY for number in range(days)):
        if (held := sorted(one.name for one in (records.root / str(day)).iterdir())) != [*Stage]:
            wrong.append(f"{day}: its folder holds {held}")
    good = faults[:days].count(Retailer.none)
    print("\n".join(wrong) or f"{days} days are whole; none of the {good} good ones had an alert.")
    return bool(wrong)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    sys.exit(main(given.days, given.seed, Path(mkdtemp(prefix="cohem-month-"))))
