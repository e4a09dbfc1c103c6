import numpy as np
import pytest

from cohem.errors import InputError
from cohem.studies.grids import load_grid


@pytest.fixture
def grid(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "sizes.toml").write_bytes(text.encode(encoding))
        return load_grid(tmp_path / "sizes.toml")

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_each_list_is_a_dimension(grid, encoding):
    found = grid('houses = [10, 20]\r\nseed = 3\r\nmethod = ["steer", "paper"]\r\n', encoding)
    assert (found.name, found.shape, found.fixed) == ("sizes", (2, 2), {"seed": 3})
    label, point = list(found.points())[2]
    assert label == "houses=20, method=steer"
    assert (point.source.houses, point.settings.seed, point.settings.method) == (20, 3, "steer")


def test_series_are_nested_or_named(grid):
    found = grid(
        "shortfall_price_per_kwh = [[1, 2]]\nselfish_houses = ['h1', 'h2']\n"
        "[tariff_per_kwh]\nas_given = 'default'\nflat = 0.2\nnight = [0.1, 0.3]"
    )
    assert list(found.dimensions) == ["tariff_per_kwh"]
    points = [point for _, point in found.points()]
    assert [point.changes.tariff_per_kwh for point in points] == [None, (0.2,), (0.1, 0.3)]
    assert points[0].changes.shortfall_price_per_kwh == (1, 2)
    assert points[0].settings.selfish_houses == ("h1", "h2")


def test_python_may_give_ranges_and_arrays():
    found = load_grid({"seed": range(3), "houses": np.arange(1, 3), "delay_factor": np.float64(2)})
    assert (found.shape, found.fixed) == ((3, 2), {"delay_factor": 2})


def test_paths_start_at_the_file(grid, tmp_path):
    (tmp_path / "street.json").touch()
    ((_, point),) = grid("input = 'street.json'").points()
    assert point.source.input == tmp_path / "street.json"


def test_every_fault_is_listed(grid):
    with pytest.raises(InputError) as raised:
        grid("house = [1]\nseed = [1, 1]\nmethod = ['best']\nhouses = []\ndelay_factor = [nan]")
    places = [fault.split(":")[0] for fault in raised.value.faults]
    assert places == ["house", "seed", "method", "houses", "delay_factor"]
    assert "did you mean houses?" in raised.value.faults[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "nothing to sweep"),
        ("format_version = 2\nseed = 1", "this release reads 1"),
        ("[grid]\nhouses = [1, 2]", "no sections"),
        ("houses = [1e9]", "houses: "),
        ("houses = [2000000000]", "houses: .*less than"),
        ("houses = [1]\ninput = 'sizes.toml'", "remove it, or remove input"),
        ("input = 'sizes.toml'", "add date"),
        ("input = 'sizes.toml'\ndate = 20241027", "not a date"),
        ("date = 2024-10-27", "needs a portfolio"),
        ("input = 'gone.json'", "there is no"),
        ("tariff_per_kwh = [1, 1, 2]", r"write one series as \[\["),
        (f"seed = {list(range(200))}\nhouses = {list(range(1, 201))}", "40,000 points"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_grid_is_refused_with_its_remedy(grid, text, message):
    with pytest.raises(InputError, match=message):
        grid(text)
