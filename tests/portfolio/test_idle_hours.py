import portfolios
import pytest
from portfolios import DAY, TABLES, meter_table

from cohem.operation.settlement import settlement_faults
from cohem.portfolio.as_of import as_of
from cohem.portfolio.forecasts import base_load_forecast
from cohem.portfolio.reading import read_inputs

METERS = TABLES + '[[base_load]]\nfile = "one.csv"\n[[base_load]]\nfile = "other.csv"'
METER = meter_table(lambda t: 40.0 + 0 * t.hour, minutes=30)
LOCAL = METER.start.dt.tz_convert(portfolios.ZONE).dt
BY_DAY = (LOCAL.hour + LOCAL.minute / 60).between(6.5, 21.9)


def week_ahead(folder, one, other):
    inputs = read_inputs(portfolios.write(folder, tables=METERS, one=one, other=other))
    view = as_of(inputs, DAY, False)
    first = int(view.clock.day_edges(DAY)[0])
    return inputs, base_load_forecast(view, view.clock.edges(first, first + 7 * 86_400))


@pytest.mark.parametrize(
    "by_day", [BY_DAY, BY_DAY & (LOCAL.day_of_week < 5)], ids=["daily", "weekdays"]
)
def test_two_registers_add_up_to_their_meter_and_can_be_settled(tmp_path, by_day):
    inputs, forecast = week_ahead(tmp_path, METER[by_day], METER[~by_day])
    assert forecast.mean == pytest.approx(40, abs=1e-3)
    assert forecast.sd == pytest.approx(0, abs=0.1)
    assert settlement_faults(inputs, DAY) == []


def test_an_outage_is_not_taken_for_idle_hours(tmp_path):
    out = (LOCAL.date == DAY) | METER.index.isin(range(100, 250))
    inputs, forecast = week_ahead(tmp_path, METER[~out], METER)
    assert forecast.mean == pytest.approx(80)
    assert "one.csv): no value from" in settlement_faults(inputs, DAY)[0]
