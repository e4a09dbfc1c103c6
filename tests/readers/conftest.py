import pytest

from cohem.readers.options import PriceOptions
from cohem.readers.prices import read_prices


@pytest.fixture
def read(tmp_path):
    """Read a text as prices. The tests of other readers have a `read` of their own."""

    def read(text, default_timezone=None, name="prices.csv", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_prices(
            tmp_path / name, PriceOptions(**options), default_timezone=default_timezone
        )

    return read
