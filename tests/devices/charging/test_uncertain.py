"""The recursion for uncertain sessions, against every sequence of on and off."""

from itertools import product

import numpy as np
import pytest

from cohem.devices.charging.outcomes import Care, Outcomes, Prospect, visits_of
from cohem.devices.charging.uncertain import SHORT_AGAIN_KWH, answer_visits, switched

SLOTS, KW, REFILL = 8, 3.0, 0.2


def lived(prospect, on):
    """By outcome: the power in each slot of an hour, and the energy that is missing at the end."""
    power, missing = [], []
    for stay, energy_kwh, _ in zip(*prospect.outcomes, strict=True):
        there = np.arange(SLOTS) < round(stay / 3600)
        charged = np.minimum(np.cumsum(KW * np.array(on) * there), energy_kwh)
        power.append(np.diff(charged, prepend=0))
        missing.append(min(energy_kwh, KW * there.sum()) - charged[-1])
    return np.array(power), np.array(missing)


def cost(prospect, on, price):
    power, missing = lived(prospect, on)
    short = (missing > 1) + missing / SHORT_AGAIN_KWH
    each = power @ price + REFILL * missing + prospect.care.short_price * short
    return each @ prospect.outcomes.chance


def is_allowed(care, on):
    text = "".join(map(str, on))
    first = text.startswith("1" * int(np.ceil(care.first_kwh / KW)))
    return (
        first
        and text.count("0") <= care.max_delay_seconds / 3600
        and not (care.whole and "10" in text)
    )


@pytest.mark.parametrize("seed", range(12))
def test_it_finds_the_cheapest_sequence_and_its_moments(seed):
    rng = np.random.default_rng(seed)
    stay = 3600.0 * rng.integers(1, SLOTS + 3, 6)
    outcomes = Outcomes(stay, rng.uniform(0.5, 14, 6), rng.dirichlet(np.ones(6)))
    care = Care(rng.uniform(0, 2), 4.0 * (seed % 4 == 1), 3600 * rng.integers(1, 9), seed % 3 == 2)
    prospect, price = Prospect(0, KW, 0.0, outcomes, care), rng.uniform(-0.05, 0.4, SLOTS)
    visits = visits_of([prospect], 0, 0, 3600, np.full(SLOTS, REFILL))
    state = switched(visits, answer_visits(visits, price))
    allowed = [on for on in product((0, 1), repeat=SLOTS) if is_allowed(care, on)]
    assert tuple(state.on[0].astype(int)) in allowed
    least = min(cost(prospect, on, price) for on in allowed)
    assert cost(prospect, state.on[0], price) == pytest.approx(least)
    mean, variance = state.moments[0]
    assert mean @ price + state.totals[0, 0] == pytest.approx(least)
    power, _ = lived(prospect, state.on[0])
    assert variance == pytest.approx(outcomes.chance @ power**2 - mean**2, abs=1e-9)


def test_a_car_that_has_outstayed_the_early_departures_waits():
    outcomes = Outcomes(3600.0 * np.array([2, 8]), np.array([6.0, 6.0]), np.array([0.5, 0.5]))
    price, care = np.array([3, 3, 3, 3, 3, 1, 1, 3]) / 10, Care(5.0, 0.0, 1e6, False)

    def plan(slot):
        prospect = Prospect(0, KW, 0.0, outcomes, care)
        visits = visits_of([prospect], 3600 * slot, slot, 3600, np.full(SLOTS, REFILL))
        return np.flatnonzero(answer_visits(visits, price)[0])[:2].tolist()

    assert (plan(0), plan(2)) == ([0, 1], [5, 6])


def test_deciding_again_remembers_what_earlier_pauses_have_cost():
    """One pause costs 0.9 kWh, which is not short. A second one is."""
    outcomes = Outcomes(np.array([4 * 3600.0]), np.array([20.0]), np.ones(1))
    prospect, price = Prospect(0, 3.6, 0.0, outcomes, Care(2.0, 0.0, 1e5, False)), np.full(16, 0.01)
    price[:2] = 0.3, 0.29
    for slot, is_on in enumerate([False, True]):
        visits = visits_of([prospect], 900 * slot, slot, 900, np.zeros(16))
        on = answer_visits(visits, price)
        assert on[0, slot] == is_on
        assert switched(visits, on).totals[0, 1:] == pytest.approx([0, 0.9])
