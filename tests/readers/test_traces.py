import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cohem.errors import InputError
from cohem.readers.options import TraceOptions
from cohem.readers.traces import find_cycles, read_cycles, read_trace

MIDNIGHT = pd.Timestamp("2025-01-15", tz="UTC")
MINUTE = pd.Timedelta(minutes=1)


def write(path, seconds, **columns):
    frame = pd.DataFrame({"unix": MIDNIGHT.timestamp() + np.array(seconds), **columns})
    frame.astype({"unix": int}).to_csv(path, index=False)
    return path


def test_uneven_samples_are_weighted_by_time_and_not_held_over_a_gap(tmp_path):
    seconds, watts = [0, 15, 60, 90, 600, 630], [2000, 0, 100, 300, 500, 500]
    reading = read_trace(write(tmp_path / "t.csv", seconds, washer=watts))
    np.testing.assert_array_equal(reading.table.power_kw, [0.5, 0.2, *[np.nan] * 8, 0.5])
    assert reading.table.start.tolist() == [MIDNIGHT + i * MINUTE for i in range(11)]


def test_coarse_energy_is_spread_over_its_minutes(tmp_path):
    path = write(tmp_path / "t.csv", [0, 300, 600], dryer_wh=[100, 0, 50])
    assert read_trace(path).table.power_kw.tolist() == [1.2] * 5 + [0] * 5 + [0.6] * 5


def test_small_values_could_be_in_any_unit(tmp_path):
    with pytest.raises(InputError, match="--unit"):
        read_trace(write(tmp_path / "t.csv", [0, 60], washer=[2.1, 0]))


def test_a_stray_time_is_refused_before_years_of_minutes_are_made(tmp_path):
    with pytest.raises(InputError, match="limit of 20 years"):
        read_trace(write(tmp_path / "t.csv", [0, 60, 120, 10**9], washer=[500] * 4))


def test_the_whole_house_is_not_taken_for_an_appliance_unasked(tmp_path):
    path = write(tmp_path / "t.csv", np.arange(20) * 60, Mains=[900] * 20)
    with pytest.raises(InputError, match=r"'Mains', seems to be another quantity.*--column"):
        read_cycles(path)
    assert len(read_cycles(path, TraceOptions(column="Mains")).table) == 1


def test_every_appliance_but_not_the_whole_house_is_searched(tmp_path):
    on = np.repeat([0, 1200, 0], 20)
    path = write(tmp_path / "t.csv", np.arange(60) * 60, Aggregate=on, Washer=on, Idle=on * 0)
    assert read_cycles(path).table.to_numpy().tolist() == [
        ["Washer", MIDNIGHT + 20 * MINUTE, MIDNIGHT + 40 * MINUTE, 0.4, 1.2]
    ]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.sampled_from([0, 0, 0.01, 2, np.nan]), max_size=40), st.integers(0, 3))
def test_cycles_agree_with_a_walk_through_the_minutes(power_kw, pause):
    runs = []
    for minute, power in enumerate(power_kw):
        if power > 0.02 and runs and minute - runs[-1][1] <= pause:
            runs[-1][1] = minute + 1
        elif power > 0.02:
            runs.append([minute, minute + 1])
    runs = [(first, end) for first, end in runs if end - first >= 3]

    start = pd.date_range(MIDNIGHT, periods=len(power_kw), freq="min")
    trace = pd.DataFrame({"start": start, "end": start + MINUTE, "power_kw": np.array(power_kw)})
    cycles = find_cycles(trace, TraceOptions(min_cycle_minutes=3, max_pause_minutes=pause))
    assert list(zip(cycles.start, cycles.end, strict=True)) == [
        (MIDNIGHT + first * MINUTE, MIDNIGHT + end * MINUTE) for first, end in runs
    ]
    energy_kwh = [np.nansum(power_kw[first:end]) / 60 for first, end in runs]
    assert cycles.energy_kwh.tolist() == pytest.approx(energy_kwh, abs=1e-6)
