"""Stand-ins for ENTSO-E and Energinet on loopback, which answer from a table of prices."""

import io
import json
import threading
import zipfile
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pandas as pd

TOKEN = "a-token-of-the-stand-in"
QUARTER = pd.Timedelta(minutes=15)
_REFUSAL = (
    "<Acknowledgement_MarketDocument><Reason><code>999</code><text>{}</text></Reason>"
    "</Acknowledgement_MarketDocument>"
)


class Service(BaseHTTPRequestHandler):
    """The server has `prices` by UTC start, `replies` to give first, and the `asked` periods."""

    def do_GET(self):
        server, address = self.server, urlsplit(self.path)
        query = dict(parse_qsl(address.query))
        keys = ("start", "end") if "start" in query else ("periodStart", "periodEnd")
        begins, ends = (pd.Timestamp(query[key], tz="UTC") for key in keys)
        server.asked.append((begins, ends))
        server.paths.append(self.path)
        prices = server.prices[(server.prices.index >= begins) & (server.prices.index < ends)]
        if server.replies and (reply := server.replies.pop(0)):
            status, headers, body = reply
        elif "start" in query:
            status, headers, body = 200, {}, _records(address.path, query, prices)
        elif (token := self.headers["SECURITY_TOKEN"]) != TOKEN:
            status, headers, body = 401, {}, _REFUSAL.format(f"Unknown token {token}").encode()
        else:
            status, headers, body = 200, {}, _document(query, prices.dropna())
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def price_service(prices):
    with ThreadingHTTPServer(("127.0.0.1", 0), Service) as server:
        server.prices, server.replies, server.asked, server.paths = prices, [], [], []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def refusal(text):
    return _REFUSAL.format(text).encode()


def _records(path, query, prices):
    assert (query["timezone"], query["limit"]) == ("UTC", "0")
    time, price = {
        "/dataset/DayAheadPrices": ("TimeUTC", "DayAheadPrice"),
        "/dataset/Elspotprices": ("HourUTC", "SpotPrice"),
        "/dataset/ImbalancePrice": ("TimeUTC", "ImbalancePrice"),
    }[path]
    records = [
        {time: f"{start:%Y-%m-%dT%H:%M:%S}", "PriceArea": area}
        | {
            price + currency: None if pd.isna(value) else rate * value + extra
            for currency, rate in (("EUR", 1), ("DKK", 7.5))
        }
        for start, value in prices[::-1].items()
        for area, extra in (("DK1", 0), ("DK2", 1000))
        if time == "TimeUTC" or start.minute == 0
    ]
    return json.dumps({"total": len(records), "records": records}).encode()


def _document(query, prices):
    if prices.empty:
        return refusal("No matching data found")

    def series(facts, point):
        points = "".join(
            f"<Point><position>{(start - prices.index[0]) // QUARTER + 1}</position>"
            f"{point(value)}</Point>"
            for start, value in prices.items()
        )
        span = (
            f"<start>{prices.index[0]:%Y-%m-%dT%H:%MZ}</start>"
            f"<end>{prices.index[-1] + QUARTER:%Y-%m-%dT%H:%MZ}</end>"
        )
        return (
            f"<TimeSeries>{facts}<currency_Unit.name>EUR</currency_Unit.name>"
            "<price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>A01</curveType>"
            f"<Period><timeInterval>{span}</timeInterval><resolution>PT15M</resolution>{points}"
            "</Period></TimeSeries>"
        )

    if query["documentType"] == "A44":
        tag = "classificationSequence_AttributeInstanceComponent.position"
        coupled = series(f"<{tag}>1</{tag}>", lambda v: f"<price.amount>{v}</price.amount>")
        local = series(f"<{tag}>2</{tag}>", lambda v: "<price.amount>-1</price.amount>")
        return f"<Publication_MarketDocument>{local}{coupled}</Publication_MarketDocument>".encode()
    sides = "".join(
        series(
            "",
            lambda v, category=category, extra=extra: (
                f"<imbalance_Price.amount>{v + extra}</imbalance_Price.amount>"
                f"<imbalance_Price.category>{category}</imbalance_Price.category>"
            ),
        )
        for category, extra in (("A04", -10), ("A05", 20))
    )
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        document = f"<Balancing_MarketDocument>{sides}</Balancing_MarketDocument>"
        archive.writestr("001-IMBALANCE_PRICES.xml", document)
    return packed.getvalue()
