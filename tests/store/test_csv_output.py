import csv
import io

import numpy as np
import pandas as pd
import pytest

from cohem.errors import InputError
from cohem.store.csv_output import write_csv

IDS = ["007", "NA", "=1+1", "@x", " =x", "-5", 'a "b", c', "x;=y", "two\r\nlines"]


def written(frame, **options):
    stream = io.StringIO(newline="")
    write_csv(frame, stream, **options)
    return stream.getvalue()


def test_times_are_utc_and_missing_is_empty():
    times = pd.to_datetime(["2024-10-27T02:00+02:00", None])
    frame = pd.DataFrame({"at": times, "kw": [-1.5, np.nan], "n": pd.array([None, 3], "Int64")})
    assert written(frame) == "at,kw,n\n2024-10-27T00:00:00Z,-1.5,\n,,3\n"


@pytest.mark.parametrize("exact", [False, True])
def test_formulas_are_guarded_unless_exact(exact):
    text = written(pd.DataFrame({"house": IDS, "n": 1}), exact=exact)
    houses = [row["house"] for row in csv.DictReader(io.StringIO(text, newline=""))]
    guarded = () if exact else ("=1+1", "@x", " =x")
    assert houses == ["'" * (house in guarded) + house for house in IDS]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    class Unprintable:
        def __str__(self):
            raise OSError(28, "No space left on device")

    path = tmp_path / "out.csv"
    write_csv(pd.DataFrame({"a": [1]}), path)
    with pytest.raises(InputError, match="No space left"):
        write_csv(pd.DataFrame({"a": [Unprintable()]}), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["a\n1\n"]
