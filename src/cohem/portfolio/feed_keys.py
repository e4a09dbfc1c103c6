"""The keys with which a price table names the service that `cohem fetch` asks."""

import glob
import re
from collections.abc import Iterator, Mapping
from typing import Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import BaseModel, Field, field_validator, model_validator

from cohem.readers.options import PriceOptions

# The Energy Identification Codes of bidding zones.
EIC_CODES = {
    "AT": "10YAT-APG------L",
    "BE": "10YBE----------2",
    "BG": "10YCA-BULGARIA-R",
    "CH": "10YCH-SWISSGRIDZ",
    "CZ": "10YCZ-CEPS-----N",
    "DE-LU": "10Y1001A1001A82H",
    "DK1": "10YDK-1--------W",
    "DK2": "10YDK-2--------M",
    "EE": "10Y1001A1001A39I",
    "ES": "10YES-REE------0",
    "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C",
    "GR": "10YGR-HTSO-----Y",
    "HR": "10YHR-HEP------M",
    "HU": "10YHU-MAVIR----U",
    "IE-SEM": "10Y1001A1001A59C",
    "IT-CNOR": "10Y1001A1001A70O",
    "IT-CSUD": "10Y1001A1001A71M",
    "IT-NORD": "10Y1001A1001A73I",
    "IT-SARD": "10Y1001A1001A74G",
    "IT-SICI": "10Y1001A1001A75E",
    "IT-SUD": "10Y1001A1001A788",
    "LT": "10YLT-1001A0008Q",
    "LV": "10YLV-1001A00074",
    "NL": "10YNL----------L",
    "NO1": "10YNO-1--------2",
    "NO2": "10YNO-2--------T",
    "NO3": "10YNO-3--------J",
    "NO4": "10YNO-4--------9",
    "NO5": "10Y1001A1001A48H",
    "PL": "10YPL-AREA-----S",
    "PT": "10YPT-REN------W",
    "RO": "10YRO-TEL------P",
    "RS": "10YCS-SERBIATSOV",
    "SE1": "10Y1001A1001A44P",
    "SE2": "10Y1001A1001A45N",
    "SE3": "10Y1001A1001A46L",
    "SE4": "10Y1001A1001A47J",
    "SI": "10YSI-ELES-----O",
    "SK": "10YSK-SEPS-----K",
}
_BY_LETTERS = {name.replace("-", ""): code for name, code in EIC_CODES.items()}
_BY_LETTERS |= dict.fromkeys(("DE", "LU"), EIC_CODES["DE-LU"])


def eic_code(area: str) -> str:
    if re.fullmatch(r"\d\dY[A-Z0-9-]{13}", area):
        return area
    if code := _BY_LETTERS.get(re.sub(r"[-_/ ]", "", area.upper())):
        return code
    raise ValueError(
        f"unknown area {area!r:.40}; give an EIC code, or one of {', '.join(EIC_CODES)}"
    )


class Feed(BaseModel):
    """Where a table's prices come from."""

    source: Literal["entsoe", "energinet"] | None = Field(
        default=None, description="The service from which `cohem fetch` keeps `file` up to date."
    )
    area: str | None = Field(
        default=None, description="The bidding zone, such as `DK1` or `DE-LU`, or its EIC code."
    )
    url: str | None = Field(default=None, description="Another address for the service.")

    @field_validator("url")
    @classmethod
    def _web_address(cls, url: str) -> str:
        parts = urlsplit(url)
        is_plain = url.isascii() and url.isprintable() and " " not in url
        if not (
            is_plain and parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        ):
            raise ValueError("this is no web address; give one that starts with https://")
        return url

    @model_validator(mode="after")
    def _names_a_zone(self) -> Self:
        if not self.source:
            if self.area or self.url:
                raise ValueError("area and url need a source; to choose rows of a file, use where")
        elif not self.area:
            raise ValueError('source needs an area; add one, such as area = "DK1"')
        elif self.source == "entsoe":
            eic_code(self.area)
        elif self.area.upper() not in ("DK1", "DK2"):
            raise ValueError(
                'energinet has the areas DK1 and DK2; use source = "entsoe" for others'
            )
        return self


def feed_conflicts(tables: Mapping[str, Any]) -> Iterator[str]:
    """Faults of the price tables, by key, whose files `cohem fetch` is to write."""
    for key, table in tables.items():
        if not table.source:
            continue
        if key == "forecast":
            yield "prices.forecast: no service has your own forecast; remove source"
        if len(table.file) > 1 or glob.has_magic(table.file[0]):
            yield f"prices.{key}.file: with a source, name the one file to keep up to date"
        options = table.model_fields_set & set(PriceOptions.model_fields) - {"timezone"}
        if (table.unit or "").lower().endswith("/mwh"):
            options -= {"unit"}
        if options:
            names = ", ".join(sorted(options))
            yield f"prices.{key}: a fetched file needs no options; remove {names}"
        for other_key, other in tables.items():
            # Denmark has one imbalance price, so both directions can share its file.
            is_shared = other.source == table.source == "energinet" and other.area == table.area
            is_shared &= "day_ahead" not in (key, other_key)
            if other_key != key and table.file[0] in other.file and not is_shared:
                yield f"prices.{key}.file: prices.{other_key} names it too; give each its own"
