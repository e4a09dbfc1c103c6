"""Columns that tell series apart, such as an area, an auction or a meter."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from cohem.errors import InputError
from cohem.readers.options import listed, where_option
from cohem.readers.table_choice import topic
from cohem.readers.text_table import TextTable
from cohem.readers.units import words_of

_SERIES_WORDS = (
    r"\b(area|region|country|(?<!time )zone|bzn|map|node|pnode|hub|location|settlement point"
    r"|sequence|seq|auction|session|market|exchange|product|contract|series|category|direction"
    r"|meter|mpan|ean|nmi|register|channel|customer|entity|sensor|device|appliance|provider"
    r"|gebiet|gebotszone|auktion|markt|område|richtung|zähler)"
    r"( (id|no|nr|number|name|code|type))?$|^(name|type|price type)$"
)
_NO_SERIES_WORDS = (
    r"flag|dst|zone|\btz\b|offset|season|summer|status|quality|valid|day|week|month|year|quarter"
    r"|resolution|unit|hour|period|interval|version|note|comment"
)
_MANY = 23  # so many values that never meet name the hours of a day, not series
_OVERLAP_SHARE = 0.1


def check_one_series(parts: Sequence[tuple[TextTable, list[str], pd.DataFrame]]) -> None:
    """Refuse rows of several series, even if they never meet or only one has values.

    A part is a table, its columns of neither times nor values, and its rows' `start` and `value`.
    """
    first = parts[0][0]
    for name in dict.fromkeys(name for _, labels, _ in parts for name in labels):
        having = [(table, rows) for table, labels, rows in parts if name in labels]
        if name in having[0][0].asked:
            continue
        cells = pd.concat([table.cells[name].iloc[rows.row] for table, rows in having])
        codes, values = pd.factorize(cells)
        if not 1 < len({value.casefold() for value in values}) <= max(2, len(cells) / 2):
            continue
        rows = pd.concat(
            [
                rows[["start", "value"]].assign(start=rows.get("stamp", rows.start))
                for _, rows in having
            ]
        ).assign(label=codes)
        rows = rows.drop_duplicates()
        if (rows.groupby(["start", "value"], dropna=False).size() == len(values)).all():
            continue  # all the same, as the two imbalance prices are under single pricing
        meeting = rows.drop_duplicates(["start", "label"]).duplicated("start").mean()
        if "" in values and meeting <= _OVERLAP_SHARE:  # a label that is not always written
            rows, values = rows[rows.label != values.get_loc("")], values.drop("")
        if len(values) < 2:
            continue
        changes = np.count_nonzero(np.diff(rows.sort_values("start").label))
        in_turn = changes == len(values) - 1 and not re.search(_NO_SERIES_WORDS, words_of(name))
        numbered = len({re.sub(r"\d", "", value) for value in values}) == 1
        named = bool(re.search(_SERIES_WORDS, words_of(name)))
        named = named or (in_turn and numbered and all(re.search(r"[A-Z]{2}", v) for v in values))
        if meeting > _OVERLAP_SHARE or (named and (meeting or len(values) < _MANY)):
            example = where_option(name, values[0])
            remedy = f"keep one, as in {example}" if len(having) == 1 else "read them apart"
            fault = f"column {name!r} tells several series apart: {listed(values)}; {remedy}"
            joining = ". If they are one, give --where for each" * (
                not meeting and len(having) == 1
            )
            raise InputError(having[-1][0].source, fault + joining)
        if in_turn and len(values) < 4 and not all(map(str.isdigit, values)):
            first.warnings.append(
                f"Column {name!r} holds {listed(values)} in turn: read as one series. If they are "
                f"not, keep one, as in {where_option(name, values[0])}."
            )


def warn_of_unlike_headings(files: Sequence[tuple[TextTable, str]]) -> None:
    """Tables that are joined, though their titles or their columns of values name other things."""
    headings = [
        (part.name or Path(table.source).name, topic(" ".join([column, *part.titles])))
        for table, column in files
        for part in table.parts
    ]
    for name, words in headings[1:]:
        first, first_words = headings[0]
        if words - first_words and first_words - words:
            files[0][0].warnings.append(
                f"The headings of {first!r} and {name!r} differ in "
                f"{listed(sorted(words ^ first_words), 8)}: read as one series. If they are not, "
                "read them apart."
            )
            return
