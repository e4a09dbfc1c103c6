"""Which of a file's tables to read: its sheets, packed files, JSON lists or blocks of rows."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from cohem.errors import InputError
from cohem.readers.options import listed, option
from cohem.readers.stamps import DATE_IN_TEXT
from cohem.readers.text_table import squeezed
from cohem.readers.units import words_of

_PERIODS = """
january february march april may june july august september october november december sept
januar februar märz mrz mai juni juli oktober dezember januari februari maart mrt mei augustus
marts mars maj augusti desember janvier février avril juin juillet août septembre octobre
novembre décembre enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre
diciembre monday tuesday wednesday thursday friday saturday sunday yesterday today tomorrow
gennaio febbraio aprile maggio giugno luglio settembre ottobre dicembre
"""
_PERIOD_WORDS = {form for word in _PERIODS.split() for form in (word, word[:3])}
_COVER_SHARE = 1 / 8  # a table this much smaller than the largest is a cover sheet or a summary


def timeless(name: str) -> str:
    """A name less the period that it covers. Tables that then share a name are parts of one."""
    words = words_of(DATE_IN_TEXT.sub(" 2000 ", re.sub(r"\[\d+\]", "", name)))
    words = re.sub(r"\b(q|h|m|week|month|day|page) \d+\b|^(0\d|1[012])$", "", words)
    kept = [word for word in words.split() if word not in _PERIOD_WORDS]
    if len(kept) < len(words.split()) or re.search(r"(?<!\d)(19|20)\d\d", words):
        kept = [word for word in kept if not re.fullmatch(r"\d\d|00\d|(19|20)\d\d+", word)]
    return " ".join(kept)


def topic(heading: str) -> set[str]:
    """The words and codes in a heading that say what it is about, but not when or in what unit."""
    plain = re.sub(r"\S*/ ?[km]wh|\b[km]?wh?\b|\bces?t\b|\w{20,}", " ", heading.casefold())
    return set(re.findall(r"\b[^\W\d_]{2,}\d?\b", plain)) - _PERIOD_WORDS


@dataclass
class TableChoice:
    """The tables that the user asks for. They may lie at several depths, as a sheet in a ZIP."""

    source: object
    wanted: Iterable[str]
    _offered: list[str] = field(default_factory=list)
    _found: set[str] = field(default_factory=set)

    def among(self, sizes: Mapping[str, int]) -> list[str]:
        """The tables asked for, or else the parts of the only one that is more than a cover."""
        self._offered += sizes
        chosen: set[str] = set()
        for wanted in self.wanted:
            text = wanted.strip().casefold()
            fits = [name for name in sizes if squeezed(name) == squeezed(text)]
            if fits := fits or [name for name in sizes if fnmatchcase(name.casefold(), text)]:
                self._found.add(wanted)
                chosen.update(fits)
        if chosen:
            return [name for name in sizes if name in chosen]
        wholes = {name: timeless(name) for name, size in sizes.items() if size}
        totals: Counter[str] = Counter()
        for name, whole in wholes.items():
            totals[whole] += sizes[name]
        least = max(totals.values()) * _COVER_SHARE
        large = [name for name, whole in wholes.items() if totals[whole] > least]
        if len({wholes[name] for name in large}) == 1:
            return large
        self.check_all_found()
        raise InputError(
            self.source,
            f"holds several tables; choose one of {listed(large)} with {option('sheet')}, or give "
            "it for each table to join",
        )

    def check_all_found(self) -> None:
        for wanted in self.wanted:
            if self._offered and wanted not in self._found:
                remedy = f"choose one of {listed(self._offered)} with {option('sheet')}"
                raise InputError(self.source, f"has no table {wanted!r}; {remedy}")
