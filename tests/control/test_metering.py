import pytest

from cohem.control.metering import final_wh, samples_of, session_wh, stamp_of
from cohem.control.rows import ChargingSession


def value(number, unit=None, **more):
    return {"value": number, **({"unit": unit} if unit else {}), **more}


@pytest.mark.parametrize(
    ("start", "values", "stop"),
    [
        (5_000_000, [value("5003000"), value("5006000", "Wh")], 5_007_000),
        (5_000_000, [value("5003.0", "kWh"), value("5006,0", "kWh")], 5_007_000),
        (5_000_000, [value("5003.0"), value("5006.0")], 5_007_000),
        (5_000_000, [value("5003000", "kWh"), value("5006000", "kWh")], 5_007_000),
        (5_000_000, [value("3000"), value("6000")], 5_007_000),
        (5_000_000, [value("3", "kWh"), value(6, "kWh")], 7000),
        (4000, [value("3000"), value("6000")], 11_000),
        (5000, [value("5003", "kWh"), value("5006", "kWh")], 5007),
        (100, [value("103", "kWh"), value("106", "kWh")], 107),
        (0, [value("3000"), value("6000")], 7000),
    ],
)
def test_every_way_to_count_gives_the_same_energy(start, values, stop):
    session = ChargingSession(1, "cp", 1, 1, None, plug_in=0, meter_start=start)
    for hour, (sampled, expected) in enumerate(zip(values, (3000, 6000), strict=True), 1):
        (sample,) = samples_of([{"sampledValue": [sampled]}])
        session.energy_wh = session_wh(session, sample.register_wh, 3600 * hour, 50)
        assert session.energy_wh == pytest.approx(expected)
    assert final_wh(session, stop, 3 * 3600, 50) == pytest.approx(7000)


def test_a_lifetime_total_after_a_start_of_zero_counts_from_its_first_value():
    session = ChargingSession(1, "cp", 1, 1, None, plug_in=0, meter_start=0)
    assert [session_wh(session, wh, 60, 50) for wh in (9e6, 0, 9e6 + 500)] == [None, 0, 500]
    assert final_wh(session, 9e6 + 700, 600, 50) == 700


def test_phases_are_summed_only_where_there_is_no_total():
    power = [value("1.2", "kW", measurand="Power.Active.Import", phase=f"L{n}") for n in (1, 2, 3)]
    energy = [value("10", phase="L1"), value("30"), value("999", location="Inlet"), value("9", "V")]
    (sample,) = samples_of([{"sampledValue": power + energy}])
    assert (sample.register_wh, sample.power_kw) == (30, pytest.approx(3.6))


@pytest.mark.parametrize(
    "text",
    [
        "1970-01-01T01:00:00Z",
        "1970-01-01T02:00:00.000+01:00",
        "1970-01-01 01:00:00",
        "19700101T01z",
    ],
)
def test_stamps(text):
    assert stamp_of(text) == 3600
