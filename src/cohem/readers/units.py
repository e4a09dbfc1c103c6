"""Units of price, power and energy, as headers and options spell them."""

import re
from dataclasses import dataclass

_CODES = "EUR USD GBP DKK NOK SEK CHF PLN CZK HUF RON BGN AUD NZD CAD JPY INR BRL SGD ZAR UAH"
CURRENCY_WORDS = {"€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "zł": "PLN"}
CURRENCY_WORDS |= {"kč": "CZK", "lei": "RON", "лв": "BGN"}
CURRENCY_WORDS |= {code.lower(): code for code in _CODES.split()}
_HUNDREDTHS = (
    r"¢|\b(?:(?:euro?|usd?)?(?:cts?|cents?)|c[eé]ntimos|centimes|snt|pence|[øö]re|oere|rappen"
    r"|hal[eé]ř\w*|fillér|groszy|bani|paise)\b"
    # These could be names elsewhere.
    r"|\b(?:(?:eur|usd?|aud?)?c|p|ore|rp|gr)(?= (?:(?:[€$]|eur|usd) )?(?:/ |per |pro )?kwh)"
)
_SPELLED_OUT = r"\b(?:(k)(?:ilo)? ?|(m)ega ?)?watts?( ?(?:hours?|hrs?|stunden?))?\b"
# A column of units is known by its name, or by its cells.
METER_UNITS = (
    r"^((energy )?units?( of measure)?|uom|einheit|enhe[dt]|eenheid|unit[éeà]|unidad)$",
    r"[kKM]W[hH]?|Wh",
)
PRICE_UNITS = (
    r"^(price )?units?$|currency|^(einheit|währung|valuta)$",
    rf".{{1,8}}(/| per )[kKM][wW][hH]|€|£|{_CODES.replace(' ', '|')}",
)
_DOLLARS = {"USD", "AUD", "NZD", "CAD", "SGD"}
_COINS = {
    r"\b([øö]re|oere|kr)\b": {"DKK", "NOK", "SEK"},
    r"\b(rappen|rp)\b": {"CHF"},
    r"\bgr(?= /)": {"PLN"},
    r"\bpence\b|\bp(?= /)": {"GBP"},
    r"\$": _DOLLARS,
    _HUNDREDTHS: {"EUR", "ZAR", "CHF", *_DOLLARS},
}
_KILO = {"": 0.001, "k": 1.0, "m": 1000.0}


@dataclass(frozen=True)
class PriceUnit:
    """A price in this unit, times `to_per_mwh`, is in whole currency per MWh."""

    to_per_mwh: float
    currency: str | None


@dataclass(frozen=True)
class MeterUnit:
    """A value in this unit, times `to_kilo`, is in kWh if `is_energy` and else in kW."""

    to_kilo: float
    is_energy: bool


def words_of(name: str) -> str:
    """Split a header such as `SpotPriceEUR` or `energy_kWh` into lower-case words."""
    name = re.sub(r"[kKM]W(?:[hH][rR]?)?(?![a-z])", lambda unit: f" {unit[0].lower()} ", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", name)
    words = " ".join(re.findall(r"[^\W\d_]+|\d+|[€£$¢/]", name.lower()))
    words = re.sub(_SPELLED_OUT, _as_symbol, words)
    return re.sub(r"\b([km]) ?w(?: ?(h))?\b", r"\1w\2", words)


def currency_in(text: str) -> str | None:
    """The ISO code of the one currency that `text` names. A bare `$` names none."""
    words = words_of(text).split()
    named = {CURRENCY_WORDS[word] for word in words if word in CURRENCY_WORDS}
    if run_on := re.search(r"(?:price|up|down)(eur|dkk|nok|sek|gbp|usd)$", text.lower()):
        named.add(run_on[1].upper())
    named = named or set(re.findall(r"\b(?!GBX|ORE|CTS|SNT)([A-Z]{3})/[kM]Wh", text))
    return named.pop() if len(named) == 1 else None


def possible_currencies(text: str) -> set[str]:
    """The currencies that `text` leaves open, such as the crowns for `øre`. Empty if all are."""
    if code := currency_in(text):
        return {code}
    return next((codes for coin, codes in _COINS.items() if re.search(coin, words_of(text))), set())


def price_unit(text: str) -> PriceUnit | None:
    """Read a unit such as `EUR/MWh`, `p/kWh` or `price_per_kwh`."""
    # Letter case alone makes these hundredths.
    text = re.sub(r"(?<=EUR|USD)c(ts?|ents?)?\b", " ct", re.sub(r"GBp|GBX", " pence ", text))
    words = words_of(text)
    per = set(re.findall(r"([km])wh[re]?\b", words))
    if len(per) != 1:
        return None
    factor = 1000.0 if per == {"k"} else 1.0
    currency = currency_in(text)
    if small := re.search(_HUNDREDTHS, words):
        factor /= 100
        currency = "GBP" if small[0] in ("p", "pence") else currency
    return PriceUnit(factor, currency)


def meter_unit(text: str) -> MeterUnit | None:
    """Read a unit such as `kW`, `Watts` or `KWH/hh`."""
    words = words_of(text)
    found = set(re.findall(r"(?:\b|(?=[km]w))([km]?)w(h?)\b", words))
    if len(found) != 1:
        return None
    prefix, hours = found.pop()
    return MeterUnit(_KILO[prefix], bool(hours) and not re.search(r"wh / h\b", words))


def _as_symbol(spelled: re.Match[str]) -> str:
    return f"{spelled[1] or spelled[2] or ''}w{'h' if spelled[3] else ''}"
