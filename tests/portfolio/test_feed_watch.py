"""A fleet of ten sites, with one thing wrong at a time before the bid for a Tuesday."""

from datetime import date

import numpy as np
import pandas as pd
import portfolios
import pytest
from portfolios import moment

from cohem.portfolio.as_of import as_of
from cohem.portfolio.day import Outlook
from cohem.portfolio.inputs import NotReadyError
from cohem.portfolio.reading import read_inputs

DAY = date(2024, 10, 29)
LOG = portfolios.sessions_table(first="2024-09-20", days=42, houses=200, chance=0.5)
NUMBER = LOG.house.astype(int)
SITED = LOG.assign(house="site" + (NUMBER % 10).astype(str) + "_" + LOG.house)
LATELY = LOG.plug_in > moment("2024-10-24")
LUCK = np.random.default_rng(0).random(len(LOG))


def view_of(folder, sessions, day=DAY, cleared=False, **more):
    return as_of(read_inputs(portfolios.write(folder, sessions=sessions, **more)), day, cleared)


def test_silent_sites_are_named_in_the_bid(tmp_path):
    view = view_of(tmp_path, SITED[~(LATELY & (NUMBER % 10 > 0))])
    (doubt,) = view.doubts
    assert doubt.startswith("usage[0] (sessions.csv): Nothing has come since 2024-10-23T")
    assert "180 houses" in doubt and "'site0'" not in doubt
    assert doubt in Outlook.of(view).problem().warnings


def test_one_silent_site_is_a_doubt_until_it_is_said_to_have_left(tmp_path):
    sessions = SITED[~(LATELY & (NUMBER % 10 == 3))]
    assert "begin with 'site3'," in view_of(tmp_path, sessions).doubts[0]
    tables = portfolios.TABLES.replace("power_kw", 'left = { "site3_*" = 2024-10-23 }\npower_kw')
    view = view_of(tmp_path, sessions, tables=tables)
    assert not view.findings and view.logs[0].requests.house.nunique() == 180
    earlier = as_of(read_inputs(tmp_path / "portfolio.toml"), date(2024, 10, 23))
    assert earlier.logs[0].requests.house.nunique() == 200


def test_silent_houses_are_named_where_ids_show_no_site(tmp_path):
    (doubt,) = view_of(tmp_path, LOG[~(LATELY & (NUMBER >= 100))]).doubts
    assert "houses '1" in doubt and ", '0" not in doubt


def test_everyone_asking_less_is_a_holiday(tmp_path):
    (finding,) = view_of(
        tmp_path, SITED[~(LOG.plug_in > moment("2024-10-20")) | (LUCK < 0.45)]
    ).findings
    assert not finding.is_doubt and "holiday" in finding.text


def test_customers_who_leave_one_by_one_raise_nothing(tmp_path):
    leaves = moment("2024-09-25") + pd.to_timedelta(NUMBER / 2, unit="D")
    assert not view_of(tmp_path, LOG[LOG.plug_in < leaves]).findings


def test_an_office_is_not_behind_on_a_public_holiday(tmp_path):
    local = LOG.plug_in.dt.tz_convert(portfolios.ZONE)
    office = LOG[local.dt.day_of_week < 5].copy()
    office[["plug_in", "plug_out"]] -= pd.Timedelta(hours=10)
    prices = portfolios.prices_table(first="2024-09-20", days=42)

    def closed_on(day):
        rows = office[office.plug_in.dt.date != day]
        return view_of(tmp_path, rows, day + pd.Timedelta(days=1), prices=prices)

    assert not closed_on(date(2024, 10, 3)).doubts  # the Day of German Unity
    with pytest.raises(NotReadyError, match="no recent history"):
        closed_on(date(2024, 10, 10))


@pytest.mark.parametrize("office", [False, True])
def test_at_christmas_a_silent_site_is_a_doubt_unless_it_also_shuts_on_sundays(tmp_path, office):
    later = {name: SITED[name] + pd.Timedelta(weeks=9) for name in ("plug_in", "plug_out")}
    log = SITED.assign(**later)
    shut = (log.plug_in > moment("2024-12-23")) | (office & (log.plug_in.dt.day_of_week > 4))
    prices = portfolios.prices_table(first="2024-12-01")
    view = view_of(tmp_path, log[~shut | (NUMBER % 10 != 3)], date(2024, 12, 29), prices=prices)
    (finding,) = view.findings
    assert "'site3'" in finding.text and finding.is_doubt != office


def test_a_day_of_zeros_is_not_an_auction(tmp_path):
    prices = portfolios.prices_table()
    prices.loc[prices.start >= moment("2024-10-28 21:00"), "spot"] = 0
    published = view_of(tmp_path, LOG, prices=prices).day_ahead
    assert list(published.value[-3:]) == [0, 0, 0]
    with pytest.raises(NotReadyError, match="zeros is taken as not yet published"):
        view_of(tmp_path, LOG, cleared=True, prices=prices)
    tables = portfolios.TABLES.replace('"spot"', '"spot"\nzero_days = true')
    real = view_of(tmp_path, LOG, cleared=True, prices=prices, tables=tables).day_ahead
    assert not real.value[-27:].any()
