import io
import shlex
import sys

import pandas as pd
import pytest

from cohem.cli import main


@pytest.fixture
def inspect(monkeypatch, capsys):
    def inspect(kind, path, options=""):
        monkeypatch.setattr(
            sys, "argv", ["cohem", "inspect", kind, str(path), *shlex.split(options)]
        )
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return inspect


@pytest.fixture
def table_of(inspect, shared):
    def table_of(kind, name, options):
        code, out, err = inspect(kind, shared / "data" / name, options)
        assert code == 0, err
        return pd.read_csv(io.StringIO(out))

    return table_of


def test_the_table_goes_to_stdout_and_the_account_to_stderr(inspect, tmp_path):
    (tmp_path / "p.csv").write_text("Zeit;Preis\n20.01.2025 01:00;9,24\n20.01.2025 02:00;-\n")
    code, out, err = inspect(
        "prices", tmp_path / "p.csv", "--timezone CET --unit ct/kWh --stamp end"
    )
    assert (code, out.splitlines()) == (
        0,
        [
            "start,end,price_per_mwh",
            "2025-01-19T23:00:00Z,2025-01-20T00:00:00Z,92.4",
            "2025-01-20T00:00:00Z,2025-01-20T01:00:00Z,",
        ],
    )
    assert "decimal commas" in err and "warning: Intervals without a value: 1" in err


def test_an_id_stays_text_and_a_name_may_hold_a_comma(inspect, tmp_path):
    (tmp_path / "s.csv").write_text("who;in;out;sum, kWh\n=1+1;2025-01-20 18:00;;4\n")
    options = "--timezone -05:00 --columns 'house=who,energy_kwh=sum, kWh,plug_in=in,plug_out=out'"
    code, out, _ = inspect("sessions", tmp_path / "s.csv", options)
    assert (code, out) == (
        0,
        "house,plug_in,plug_out,energy_kwh\n'=1+1,2025-01-20T23:00:00Z,,4.0\n",
    )


@pytest.mark.parametrize(
    ("kind", "options", "faults"),
    [
        ("prices", "", ["absent.csv: no such file"]),
        ("prices", "--timezone Mars --stamp middle", ["--timezone: unknown", "--stamp:"]),
        ("prices", "--column a --column b", ["--column: is given twice"]),
        ("load", "--cumulative --no-cumulative", ["--cumulative: is given twice"]),
        ("sessions", "--columns house=a --columns house=b", ["'house' is given twice"]),
        ("load", "--where DK1", ["--where", "COLUMN=VALUE"]),
        ("trace", "--threshold-kw nan", ["--threshold-kw"]),
        ("sessions", "--columns car=x", ["--columns", "'plug_in'"]),
    ],
)
def test_bad_input_exits_with_2(inspect, tmp_path, kind, options, faults):
    code, out, err = inspect(kind, tmp_path / "absent.csv", options)
    assert (code, out) == (2, "")
    assert all(fault in err for fault in faults)


def test_a_planning_command_refuses_an_option_given_twice(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["cohem", "plan", "--houses", "3", "--houses=4"])
    with pytest.raises(SystemExit, match="2"):
        main()
    assert "--houses: is given twice" in capsys.readouterr().err


def test_statements_are_printed_on_request(inspect, tmp_path):
    (tmp_path / "s.csv").write_text("user,start,kWh requested\na,2025-01-20T18:00Z,4\n")
    stay = "a,2025-01-20T18:00:00Z,,"
    assert inspect("sessions", tmp_path / "s.csv")[1].splitlines()[1] == stay
    out = inspect("sessions", tmp_path / "s.csv", "--statements")[1]
    assert out.splitlines()[1] == f"{stay},,4.0,2025-01-20T18:00:00Z"


SUMMER, WINTER = "T02:00+02:00", "T02:00+01:00"
NEW_YORK = "--timezone America/New_York --where Name=N.Y.C."
GERMANY = "--timezone Europe/Berlin --column"


@pytest.mark.parametrize(
    ("name", "options", "rows", "prices"),
    [
        (
            "prices/entsoe_old_DE-LU_2024.csv",
            "",
            8784,
            {"2024-03-31T03:00+02:00": 64.98, "2024-05-12T13:00+02:00": -135.45},
        ),
        (
            "prices/entsoe_new_FI_2025_15min.csv",
            "--timezone Europe/Helsinki",
            35040,
            {f"2025-10-26{SUMMER}": 3.08, f"2025-10-26{WINTER}": 2.54},
        ),
        (
            "prices/entsoe_DK2_2024_imbalance.csv",
            "--column '- Imbalance Price'",
            8784,
            {f"2024-10-27{SUMMER}": -14, f"2024-10-27{WINTER}": 80.43},
        ),
        (
            "prices/smard_2025_hourly.csv",
            f"{GERMANY} Deutschland/Luxemburg",
            10176,
            {f"2025-10-26{SUMMER}": 3.19, f"2025-10-26{WINTER}": 2.02},
        ),
        (
            "prices/smard_202512_Viertelstunde.xlsx",
            f"{GERMANY} Deutschland/Luxemburg",
            2976,
            {"2025-12-01T00:15+01:00": 90.44},
        ),
        (
            "prices/REBAP_2025_12.xlsx",
            f"{GERMANY} reBAP_pos",
            2976,
            {"2025-12-01T00:15+01:00": 39.59},
        ),
        (
            "prices/nordpool_2019.csv",
            "--timezone CET --column DK1",
            8760,
            {f"2019-10-27{SUMMER}": 9.04, f"2019-10-27{WINTER}": 0.05},
        ),
        ("prices/nyiso_20170312damlbmp_zone.csv", NEW_YORK, 23, {}),
        (
            "prices/nyiso_20171105damlbmp_zone.csv",
            NEW_YORK,
            25,
            {"2017-11-05T01:00-04:00": 19.38, "2017-11-05T01:00-05:00": 20.87},
        ),
        (
            "prices/aemo_PRICE_AND_DEMAND_202408_QLD1.csv",
            "--timezone +10:00 --stamp end",
            8928,
            {"2024-08-05T17:35+10:00": 15535.83},
        ),
        ("prices/octopus_agile_J_2024.csv", "--unit p/kWh", 6476, {"2024-04-13T13:00Z": -92.4}),
        ("operation/day_ahead.csv", "--column SpotPriceEUR", 1681, {"2024-08-28T22:00Z": 10.07}),
        ("operation/imbalance.csv", "--column ImbalancePriceEUR", 841, {"2024-10-02T23:00Z": 37}),
    ],
)
def test_published_prices(table_of, name, options, rows, prices):
    table = table_of("prices", name, options)
    assert len(table) == rows
    assert table.start.tolist()[1:] == table.end.tolist()[:-1]
    by_start = table.price_per_mwh.set_axis(pd.to_datetime(table.start))
    assert {start: by_start[pd.Timestamp(start)] for start in prices} == prices


@pytest.mark.parametrize(
    ("name", "zone", "rows", "energy_kwh", "still_open"),
    [
        ("operation/ev_sessions.csv", "Europe/Oslo", 12888, 168391.73, 33),
        ("sessions/trondheim_2021.csv", "Europe/Oslo", 6878, 87493.28, 34),
        ("sessions/uk_domestic_2017.csv", "Europe/London", 5000, 38276.93, 0),
    ],
)
def test_published_sessions(table_of, name, zone, rows, energy_kwh, still_open):
    table = table_of("sessions", name, f"--timezone {zone}")
    assert (len(table), table.plug_out.isna().sum()) == (rows, still_open)
    assert table.energy_kwh.sum() == pytest.approx(energy_kwh, abs=0.005)


@pytest.mark.parametrize(
    ("month", "cycles"),
    [("2_2014-03", [33, 20]), ("2_2014-04", [27, 20]), ("20_2014-10", [11, 11])],
)
def test_published_traces(table_of, month, cycles):
    table = table_of("trace", f"traces/REFIT_House{month}.gzip", "--timezone Europe/London")
    assert table.appliance.value_counts()[["Dishwasher", "WashingMachine"]].tolist() == cycles


@pytest.mark.parametrize(
    ("name", "options", "kw_per_value"),
    [
        ("ausgrid_customer12_2011-2012.csv", "--timezone +10:00 --column GC --unit kW", 1),
        ("lcl_MAC000060.csv", "--timezone UTC", 2),
    ],
)
def test_published_meters(table_of, shared, name, options, kw_per_value):
    values = pd.read_csv(shared / "data" / "load" / name).iloc[:, 1]
    load_kw = table_of("load", f"load/{name}", options).load_kw
    assert load_kw.tolist() == pytest.approx((values * kw_per_value).tolist())
