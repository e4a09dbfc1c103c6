import pytest
import remedies

from cohem.errors import InputError
from cohem.readers.options import PriceOptions, option


def test_the_readers_are_watched_in_this_suite(read, monkeypatch):
    followed = []
    monkeypatch.setattr(remedies, "follow", lambda refusal, *_: followed.append(refusal))
    with pytest.raises(InputError) as refusal:
        read("time,price\n2025-01-15 00:00,50")
    assert followed == [refusal.value]


@pytest.mark.parametrize("fault", [f"is odd; give {option('timezone', 'UTC')}", "is odd"])
def test_advice_that_does_not_work_fails_its_test(fault):
    refusal = InputError("file", fault)

    def read(source, options):
        raise refusal

    with pytest.raises(pytest.fail.Exception, match="led nowhere"):
        remedies.follow(refusal, "file", PriceOptions(), read)
