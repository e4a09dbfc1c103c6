"""Follow the advice of every refusal that a reader gives in any test, and check that it helps.

An option is given as the message spells it, or with the names that the message lists. A line that
is to be corrected is blanked. The refusal must then be gone, though another may follow.
"""

import re
import shlex
import sys
from functools import wraps
from importlib import import_module
from inspect import signature
from itertools import chain

import pytest
from pydantic import ValidationError

from cohem.errors import InputError
from cohem.readers.text import NamedBytes, read_bytes

READERS = {
    "prices.read_prices": "PriceOptions",
    "sessions.read_sessions": "SessionOptions",
    "meters.read_load": "LoadOptions",
    "traces.read_trace": "TraceOptions",
    "traces.read_cycles": "TraceOptions",
    "table.read_table": "TableOptions",
    "predictors.read_predictor": "SeriesOptions",
    "heat_pumps.read_temperatures": "TemperatureOptions",
    "heat_pumps.read_heat_pumps": "HeatPumpOptions",
    "batteries.read_batteries": "TableOptions",
}
OPTION = re.compile(r"--([a-z-]+)(?: ((?:(?!--(?!no-|where)).)*?))? \(`\w+` in a portfolio\)")
KEY = re.compile(r"\bset (\w+) = (.*)")
# What a user would know of the file, where the message cannot.
KNOWN = {
    "timezone": ["UTC", "+01:00", "-07:00"],
    "interval_minutes": [60],
    "day": ["2025-03-15"],
    "cumulative": [True],
    "decimal": [",", "."],
}
# Remedies that need another file than the one at hand.
BY_HAND = re.compile(
    r"download|split (it|the file)|unpack it|save (it|the)|export it|check the path|name a file"
    r"|expected|one currency|read them apart|add more rows|sort them|leave only the JSON"
    r"|correct the request|remove the stray rows|the header needs|twice; keep one|give whole days"
    r"|not valid JSON|flatten it|add a row|as a positive number"
)
NO_HELP = re.compile(r"has no (column|table) |no row has '|fits the columns|holds the times")


def pytest_collection_finish():
    """Wrap each reader, under every name that it has been imported by so far."""
    for path, options in READERS.items():
        module, name = path.split(".")
        names = vars(import_module(f"cohem.readers.{module}"))
        read = names[name]
        checked = _following(read, names[options])
        for user in list(sys.modules.values()):
            within = name == "read_table" and getattr(user, "__package__", "") == "cohem.readers"
            if getattr(user, "__dict__", {}).get(name) is read and not within:
                setattr(user, name, checked)


def _following(read, model):
    @wraps(read)
    def checked(*arguments, **keywords):
        try:
            return read(*arguments, **keywords)
        except InputError as refusal:
            call = signature(read).bind(*arguments, **keywords).arguments
            source, options = call.pop(next(iter(call))), call.pop("options", None) or model()
            follow(refusal, source, options, lambda *given: read(*given, **call))
            raise

    return checked


def follow(refusal, source, options, read):
    fault = refusal.faults[0]
    by_option = ((source, each) for each in _with_options(fault, options))
    by_edit = ((each, options) for each in _without_line(fault, source))
    for attempt in chain(by_option, by_edit):
        try:
            read(*attempt)
            return
        except InputError as following:
            if fault not in following.faults and not NO_HELP.search(following.faults[0]):
                return
    if not BY_HAND.search(fault):
        pytest.fail(f"Following this advice led nowhere: {refusal}")


def _with_options(fault, options):
    listed = [name[1:-1] for name in re.findall(r"'[^']*'|\"[^\"]*\"", fault)]
    for flag, example in OPTION.findall(fault) + KEY.findall(fault.replace('"', "")):
        key = flag.replace("-", "_")
        if key == "where":
            column, _, value = shlex.split(example or "=")[0].partition("=")
            values = [{column: each} for each in ([value] if value != "VALUE" else listed)]
        elif key == "columns":
            roles = [example.partition("=")[0]] if example else options.columns
            names = [*listed, *map(str, range(1, 7)), ""]
            values = [{role: name} for role in roles for name in names]
            values += [{"plug_in": "2", "plug_out": "3"}]
        else:
            values = KNOWN.get(key) or re.split(r",? or |, | for .*?, ", example) + listed
        for value in filter(None, values):
            if isinstance(value, dict):
                value = getattr(options, key) | value
            try:
                yield type(options).model_validate(
                    options.model_dump(exclude_unset=True) | {key: value}
                )
            except ValidationError:
                continue


def _without_line(fault, source):
    sources = source if isinstance(source, list) else [source]
    for number in map(int, re.findall(r"\bline (\d+)", fault)):
        for index, one in enumerate(sources):
            lines = read_bytes(one).splitlines()
            lines[number - 1 : number] = [b""]
            mended = NamedBytes(str(one), b"\n".join(lines))
            yield [*sources[:index], mended, *sources[index + 1 :]] if sources is source else mended
