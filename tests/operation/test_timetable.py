from datetime import date, datetime, time

import portfolios
import pytest

from cohem.operation.records import Stage
from cohem.operation.timetable import delivery_day, due_at
from cohem.portfolio.schema import read_portfolio


def test_steps_are_due_around_the_gate(tmp_path):
    portfolio = read_portfolio(portfolios.write(tmp_path, 'gate_closure = "10:30"'))
    assert [due_at(portfolio, stage) for stage in Stage] == [time(9, 30), time(11, 30), time(15)]


@pytest.mark.parametrize(
    ("zone", "today"), [("Pacific/Auckland", 22), ("America/Los_Angeles", 21), ("UTC", 21)]
)
def test_the_day_is_counted_in_the_portfolios_zone(tmp_path, zone, today):
    portfolio = read_portfolio(portfolios.write(tmp_path, zone=zone))
    due = datetime.fromisoformat("2024-10-21T22:00Z")
    days = [delivery_day(portfolio, stage, due) for stage in Stage]
    assert days == [date(2024, 10, today + ahead) for ahead in (1, 1, -1)]
