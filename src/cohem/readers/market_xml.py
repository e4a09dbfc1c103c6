"""Prices in the XML of European system operators (IEC 62325), as ENTSO-E serves it."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from cohem.errors import InputError
from cohem.readers.raw_rows import RawRows, check_size
from cohem.readers.text import MEGABYTE, NoDataError

MAX_XML_BYTES = 100 * MEGABYTE

# Each column that describes a price, and the tags that it may have in a point, series or document.
_LABELS = {
    "currency": ("currency_unit.name",),
    "unit": ("price_measure_unit.name", "price_measurement_unit.name"),
    "area": ("in_domain.mrid", "area_domain.mrid", "controlarea_domain.mrid"),
    "contract": ("contract_marketagreement.type",),
    "sequence": ("classificationsequence_attributeinstancecomponent.position",),
    "category": ("imbalance_price.category",),
    "direction": ("flowdirection.direction",),
    "resolution": ("resolution",),
}
_NAMES = ["start", "end", "price", *_LABELS]
_MAX_INTERVALS = 2_000_000  # one point can stand for any number of them


def xml_rows(text: str, source: object) -> RawRows:
    """A row for each interval of each series: its times, its price and what tells series apart."""
    root = _parse(text, source)
    if root.tag.startswith("acknowledgement"):
        reason = " ".join((root.findtext("reason/text") or "no reason is given").split())
        if "no matching data" in reason.lower():  # its code, 999, is that of most other faults too
            raise NoDataError(source, f"holds no data ({reason:.200}); download it again later")
        raise InputError(source, f"is the service's refusal ({reason:.300}); correct the request")
    rows = [_NAMES]
    for number, series in enumerate(root.iterfind("timeseries"), 1):
        facts = _facts(root) | _facts(series)
        for period in series.iterfind("period") if facts.get("cancelledts") != "A01" else ():
            try:
                rows += _intervals(period, facts, _MAX_INTERVALS - len(rows))
            except (ValueError, OverflowError) as error:
                raise InputError(source, f"series {number}: {error}; download it again") from None
    if len(rows) == 1:
        raise NoDataError(source, "holds no prices; download it again later")
    check_size(len(rows), len(_NAMES), source)
    raw = RawRows.of_rows(enumerate(rows), source)
    raw.form, raw.place = f"XML of type {_facts(root).get('type', 'unknown'):.10}", "interval"
    raw.decimal_point = raw.has_header = True
    return raw


def _parse(text: str, source: object) -> Element:
    # Entities, which can swell without bound or name other files, need a document type.
    if "_MarketDocument" not in text[:2000] or "<!DOCTYPE" in text:
        fault = "is a web page, or XML that is no plain market document"
        raise InputError(source, f"{fault}; download it as CSV or Excel")
    if len(text) > MAX_XML_BYTES:
        limit = f"{MAX_XML_BYTES / MEGABYTE:g} MB"
        raise InputError(source, f"XML larger than the limit of {limit}; download shorter periods")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(source, f"not valid XML ({error}); download it again") from None
    for element in root.iter():  # each version of the standard has a namespace of its own
        element.tag = element.tag.rpartition("}")[2].lower()
    return root


def _facts(element: Element) -> dict[str, str]:
    return {child.tag: (child.text or "").strip() for child in element if not len(child)}


def _intervals(period: Element, facts: dict[str, str], room: int) -> Iterator[list[str]]:
    facts = facts | _facts(period)
    start, end = (_time(period.findtext(f"timeinterval/{side}", "")) for side in ("start", "end"))
    found = re.fullmatch(r"PT([1-9]\d{0,3})([MH])", facts.get("resolution", ""))
    curve = facts.get("curvetype", "A01")
    if not found or curve not in ("A01", "A03"):
        raise ValueError("only curve types A01 and A03, in steps of minutes or hours, are read")
    step = timedelta(minutes=int(found[1]) * (60 if found[2] == "H" else 1))
    count = (end - start) // step
    if count > room:
        raise ValueError(f"its periods pass the limit of {_MAX_INTERVALS:,} intervals")
    points = [facts | _facts(point) for point in period.iterfind("point")]
    positions = [int(p["position"]) if p.get("position", "").isdecimal() else 0 for p in points]
    if not all(1 <= position <= count for position in positions):
        raise ValueError(f"a point's position is not among its period's 1 to {count}")
    changes = [*sorted(positions), count + 1]
    for point, position in zip(points, positions, strict=True):
        price = point.get("price.amount", point.get("imbalance_price.amount"))
        if price is None:
            raise ValueError("a point has no price, as day-ahead (A44) and imbalance (A85) have")
        point.setdefault(_LABELS["sequence"][0], "1")  # a lone auction is not numbered
        labels = [next(filter(None, map(point.get, tags)), "") for tags in _LABELS.values()]
        # Under A03 a price holds until the next point. Under A01 a missing point is a gap.
        until = changes[bisect_right(changes, position)] if curve == "A03" else position + 1
        if (room := room - (until - position)) < 0:
            raise ValueError(f"its points pass the limit of {_MAX_INTERVALS:,} intervals")
        for index in range(position, until):
            edges = ((start + k * step).isoformat() for k in (index - 1, index))
            yield [*edges, price, *labels]


def _time(text: str) -> datetime:
    time = datetime.fromisoformat(text.strip())
    return time if time.tzinfo else time.replace(tzinfo=UTC)
