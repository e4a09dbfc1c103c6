import numpy as np
import pandas as pd
import pytest

from cohem.portfolio.requests import load_kw, session_requests
from cohem.portfolio.tables import Usage


def requests_of(*rows, **keys):
    """Rows of (plug-in hour, plug-out hour, kWh), all of one house."""
    plug_in, plug_out, energy_kwh = np.array(rows, float).T
    times = {"plug_in": plug_in, "plug_out": plug_out}
    sessions = pd.DataFrame({k: pd.to_datetime(v, unit="h", utc=True) for k, v in times.items()})
    usage = Usage(file="log.csv", power_kw=4, **keys)
    return session_requests(sessions.assign(house="a", energy_kwh=energy_kwh), usage, 24)


@pytest.mark.parametrize(
    ("session", "run", "latest_start", "deadline"),
    [
        ((18, 31, 8), 2, 29, 31),
        ((18, 90, 8), 2, 42, 44),  # the longest delay comes before the plug-out
        ((18, 19, 11), 1, 18, 19),  # a faster charger
        ((18, 38, 800), 20, 18, 38),  # a lorry: over a week at the usual power
        ((18, np.nan, 8), 2, 18, 20),  # no plug-out
        ((18, 20, 0), 0, 20, 20),
    ],
)
def test_a_session_becomes_a_run_and_a_window(session, run, latest_start, deadline):
    requests, warnings = requests_of(session, (100, 110, 4))
    hours = requests.loc[0, ["run_seconds", "latest_start", "deadline"]] / 3600
    assert (list(hours), warnings) == ([run, latest_start, deadline], [])


def test_a_log_of_bare_requests_takes_its_figures_from_the_portfolio():
    requests, _ = requests_of((18, np.nan, np.nan), energy_kwh=2, max_delay_hours=6)
    assert list(requests.loc[0, ["energy_kwh", "deadline"]]) == [2, 24.5 * 3600]


def test_figures_that_cannot_be_true_are_reported():
    _, warnings = requests_of((0, 0.1, 30), (5, 9, 50_000), (10, 12, np.nan))
    assert [warning.endswith(": 1.") for warning in warnings] == [True] * 3


def test_sessions_that_overlap_use_another_machine():
    requests, _ = requests_of((0, 10, 4), (1, 3, 4), (2, 3, 4), (4, 5, 4), (10, 12, 4))
    assert list(requests.machine) == ["ev", "ev #2", "ev #3", "ev #2", "ev"]


def test_the_load_is_that_of_a_sum_over_seconds():
    random, by_second = np.random.default_rng(1), np.zeros(30_000)
    start, steps = random.integers(0, 12_000, 40), random.integers(1, 2000, 40)
    profiles = [random.random(3) if n % 2 else None for n in range(40)]
    energy_kwh = []
    for first, step, profile in zip(start, steps, profiles, strict=True):
        power_kw = np.repeat(np.full(3, 2.0) if profile is None else profile, step)
        by_second[first : first + 3 * step] += power_kw
        energy_kwh.append(power_kw.sum() / 3600)
    jobs = {"start": 1.0 * start, "run_seconds": 3.0 * steps, "energy_kwh": energy_kwh}
    found = load_kw(pd.DataFrame(jobs | {"profile_kw": profiles}), np.arange(1800, 10_801, 900))
    assert found == pytest.approx(by_second[1800:10_800].reshape(-1, 900).mean(axis=1))
