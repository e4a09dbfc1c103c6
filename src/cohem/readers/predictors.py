"""A series in whatever unit, such as a forecast of wind: only its ups and downs are used."""

import pandas as pd

from cohem.readers.options import SeriesOptions
from cohem.readers.result import ReadResult
from cohem.readers.series import Paths, SeriesFile, each_file, interval_result, open_series
from cohem.readers.text import Source

_NO_WORD = "(?!)"


def read_predictor(
    paths: Paths, options: SeriesOptions, *, default_timezone: str | None = None
) -> ReadResult:
    """Read one series from one file or several, as `start,end,value`."""

    def read(path: Source) -> tuple[SeriesFile, pd.DataFrame]:
        file = open_series(path, options, default_timezone)
        return file, file.intervals(file.choose_column(_NO_WORD), strict_clock=False)

    return interval_result(each_file(paths, read), "value")
