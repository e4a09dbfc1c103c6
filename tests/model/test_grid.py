from datetime import date

import numpy as np
import pytest

from cohem.model.grid import TimeGrid, day_bounds, resample


@pytest.mark.parametrize(
    ("day", "zone", "slots"),
    [
        (date(2024, 3, 31), "Europe/Oslo", 92),
        (date(2024, 10, 27), "Europe/Oslo", 100),
        (date(2024, 10, 27), "America/New_York", 96),
        (date(2024, 9, 8), "America/Santiago", 92),  # midnight itself is skipped
    ],
)
def test_a_day_has_as_many_slots_as_its_clock_gives(day, zone, slots):
    assert TimeGrid.between(*day_bounds(day, zone), 15, zone).slots == slots


def test_a_profile_keeps_its_energy_in_other_slots():
    np.testing.assert_allclose(resample(np.array([3.0, 6.0]), step=10, slot=15), [4, 2])
    np.testing.assert_allclose(resample(np.array([3.0]), step=15, slot=15, offset=5), [2, 1])
