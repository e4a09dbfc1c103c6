"""Market prices, from the file that an exchange or a system operator publishes."""

import re
from dataclasses import replace
from itertools import combinations

import pandas as pd

from cohem.errors import InputError
from cohem.readers.numbers import currency_signs
from cohem.readers.options import PriceOptions, option
from cohem.readers.result import ReadResult
from cohem.readers.series import (
    Paths,
    SeriesFile,
    each_file,
    interval_result,
    open_series,
    rescaled,
)
from cohem.readers.stamps import DAY
from cohem.readers.text import Source
from cohem.readers.units import (
    CURRENCY_WORDS,
    PRICE_UNITS,
    PriceUnit,
    currency_in,
    possible_currencies,
    price_unit,
    words_of,
)

_MONEY = (
    r"price|preis|pri[sx]|prijs|precio|prezzo|cena|hinta|[/€£$]"
    rf"|\b(per|{'|'.join(CURRENCY_WORDS)})\b"
)
_NOT_PRICES = (
    rf"volume|quantity|losses|congestion|^(?!.*({_MONEY})).*(demand|saldo|\bload\b|\bmwh?$)"
)
_RETAIL = r"\b(vat|tax|taxes|tariff?|rate|mva|moms|btw|mwst|brutto)\b"
_DEAR_CURRENCIES = ("EUR", "GBP", "USD")
_HIGH_PER_MWH = 3000
_RATE = re.compile(r"(/|per|pro|je|^unit:) ?[km]wh", re.I)
_WHOLESALE = r"spot|\b(rrp|lb?mp|spp|mcp|smp)\b|day ahead|imbalance|balancing|settlement|system"


def read_prices(
    paths: Paths,
    options: PriceOptions | None = None,
    *,
    default_timezone: str | None = None,
    is_market: bool = False,
) -> ReadResult:
    """Read one series of prices from one file or several, as `start,end,price_per_mwh`.

    The price is NaN where a row has none, and an interval that no row covers is absent.
    `default_timezone` serves where neither the file nor the options give a zone. With
    `is_market`, the caller knows that these are no tariff, so low prices may well be per MWh.
    """
    given = options or PriceOptions()
    currencies: dict[str, set[str]] = {}
    named: set[str] = set()

    def read(path: Source) -> tuple[SeriesFile, pd.DataFrame]:
        file = open_series(path, given, default_timezone)
        name = file.choose_column(_NOT_PRICES)
        rows = file.intervals(name, strict_clock=True)
        statements = file.statements(name, PRICE_UNITS, _meaning)
        statements += [(sign, "as the cells say") for sign in currency_signs(file.table, name)]
        unit = _unit(file, name, statements, given.unit, rows, is_market)
        named.update(filter(None, [unit.currency]))
        stated = [possible_currencies(text) for text, _ in statements]
        currencies[str(path)] = next(filter(None, stated), set(filter(None, [unit.currency])))
        rows = rows.assign(value=rescaled(rows.value, unit.to_per_mwh))
        usual = rows.value.abs().median()
        if unit.currency in _DEAR_CURRENCIES and usual > _HIGH_PER_MWH:
            doubt = f"Most prices are near {usual:,.0f} {unit.currency} per MWh, which is very high"
            file.table.warnings.append(f"{doubt}; check {option('unit')}.")
        return file, rows

    parts = each_file(paths, read)
    for (path, one), (other_path, other) in combinations(currencies.items(), 2):
        if one and other and not one & other:
            these, those = (" or ".join(sorted(codes)) for codes in (one, other))
            raise InputError(
                path, f"is in {these} but {other_path} is in {those}; use one currency"
            )
    return replace(interval_result(parts, "price_per_mwh"), currency=min(named, default=None))


def _meaning(text: str) -> object:
    return price_unit(text), price_unit(f"{text}/kWh"), currency_in(text)


def _unit(
    file: SeriesFile,
    name: str,
    statements: list[tuple[str, str]],
    given: str | None,
    rows: pd.DataFrame,
    is_market: bool,
) -> PriceUnit:
    table = file.table
    # A title may speak of volumes too, so its unit counts only as a rate.
    rates = [pair for pair in statements if "title" not in pair[1] or _RATE.search(pair[0])]
    units = [(unit, origin) for text, origin in rates if (unit := price_unit(text))]
    stated, origin = units[0] if units else (None, "")
    # The coin and the amount of energy may be stated apart, as in `øre` and `kWh`.
    own = " ".join(f"{text} /" for text, origin in statements if "title" not in origin)
    if stated and (whole := price_unit(own + "kWh" * (stated.to_per_mwh > 1))):
        stated = replace(stated, to_per_mwh=min(stated.to_per_mwh, whole.to_per_mwh))
    unit = price_unit(given or "") or stated
    if given:
        coins = next(filter(None, (possible_currencies(text) for text, _ in statements)), None)
        other_coin = unit and unit.currency and coins and unit.currency not in coins
        if other_coin or (unit and stated and unit.to_per_mwh != stated.to_per_mwh):
            table.warnings.append(f"The file states another unit; {given} was used, as given.")
        origin = "as given"
    currencies = (currency_in(text) for text, _ in statements)
    currency = (unit and unit.currency) or next(filter(None, currencies), None)
    if unit is None:
        _check_per_mwh(file, name, rows, is_market)
        unit, origin = PriceUnit(1, None), "as is usual where no unit is stated"
    per = {1: "per MWh", 1000: "per kWh", 10: "in hundredths per kWh"}.get(
        int(unit.to_per_mwh), "in hundredths per MWh"
    )
    table.notes.append(f"Prices are {per}, {origin}" + (f"; in {currency}." if currency else "."))
    return PriceUnit(unit.to_per_mwh, currency)


def _check_per_mwh(file: SeriesFile, name: str, rows: pd.DataFrame, is_market: bool) -> None:
    """Markets quote per MWh, but tariffs per kWh, and neither always says so."""
    high = rows.value.abs().quantile(0.95)
    wholesale = re.search(_WHOLESALE, words_of(name))
    # A market can be cheap for a day, but hardly for a week on end.
    days = rows.length[rows.value.notna()].sum() / DAY
    # Only in hundredths could a tariff be as high as a cheap market.
    low = 5 if wholesale or is_market or currency_in(name) in _DEAR_CURRENCIES else 50
    remedy = f"give {option('unit', 'EUR/MWh, EUR/kWh, p/kWh or the like')}"
    least = 1 if currency_in(name) in (None, *_DEAR_CURRENCIES) else 5  # a few crowns buy a kWh
    if 0 < high < least or (days >= 7 and high < low):
        fault = f"column {name!r} states no unit, and prices up to {high:.3g} are low for a MWh"
        raise InputError(file.table.source, f"{fault}; {remedy}")
    if (per_kwh := price_unit(f"{name}/kWh")) and per_kwh.to_per_mwh < 1000:
        fault = f"column {name!r} is in hundredths, but does not say per what"
        raise InputError(file.table.source, f"{fault}; {remedy}")
    if re.search(_RETAIL, words_of(name)):
        fault = f"column {name!r} is named like a tariff, and states no unit"
        raise InputError(file.table.source, f"{fault}; {remedy}")
    if not wholesale or high < 5:
        file.table.warnings.append(f"No unit is stated: read as per MWh. If it is not, {remedy}.")
