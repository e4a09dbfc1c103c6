"""What every HTTP call passes first: its token, its rate and its size.

All paths need a token but those listed, so a new route is closed until it is opened here.
"""

import math

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from cohem.control.access import caller_of
from cohem.control.limits import MAX_BODY_BYTES, REFUSAL_RATE, TOKEN_RATE, RateLimit
from cohem.control.service import Service

# None of these tells anything about a house.
OPEN_PATHS = ("/", "/home", "/health", "/openapi.json", "/docs", "/favicon.ico")
OPEN_FOLDERS = ("/assets/", "/docs-assets/")
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}
_POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'"
# The page of the API starts itself from an inline script.
_DOCS_POLICY = _POLICY.replace("'self';", "'self' 'unsafe-inline';", 1)


class Guard:
    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app, self._service = app, service
        self._token_rate, self._refusal_rate = RateLimit(TOKEN_RATE), RateLimit(REFUSAL_RATE)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                policy = _DOCS_POLICY if scope["path"] == "/docs" else _POLICY
                MutableHeaders(scope=message).update(_HEADERS | {"Content-Security-Policy": policy})
            await send(message)

        is_open = scope["path"] in OPEN_PATHS or scope["path"].startswith(OPEN_FOLDERS)
        if not is_open and (refusal := self._refusal(scope)):
            return await refusal(scope, receive, send_with_headers)
        body = bytearray()
        while True:
            if (message := await receive())["type"] != "http.request":
                return None
            body += message.get("body", b"")
            if len(body) > MAX_BODY_BYTES:
                fault = f"The body is over {MAX_BODY_BYTES:,} bytes; send less."
                return await _answer(413, fault)(scope, receive, send_with_headers)
            if not message.get("more_body"):
                break
        whole: list[Message] = [{"type": "http.request", "body": bytes(body)}]

        async def receive_whole() -> Message:
            return whole.pop() if whole else await receive()

        return await self._app(scope, receive_whole, send_with_headers)

    def _refusal(self, scope: Scope) -> JSONResponse | None:
        scheme, _, token = Headers(scope=scope).get("authorization", "").partition(" ")
        caller = (
            caller_of(self._service.record, token.strip()) if scheme.lower() == "bearer" else None
        )
        if caller:
            seconds = self._token_rate.wait_seconds(caller.token_hash)
        else:
            # Only refusals count here, so nobody can lock out a neighbour behind the same address.
            self._service.metrics.refusals.inc()
            seconds = self._refusal_rate.wait_seconds((scope.get("client") or [""])[0])
        if seconds:
            wait = {"Retry-After": str(math.ceil(seconds))}
            return _answer(429, "Too many calls; wait, and send it again.", wait)
        if not caller:
            fault = "Send a valid token as `Authorization: Bearer TOKEN`."
            return _answer(401, fault, {"WWW-Authenticate": "Bearer"})
        scope.setdefault("state", {})["caller"] = caller
        return None


def _answer(status: int, detail: str, headers: dict[str, str] | None = None) -> JSONResponse:
    return JSONResponse({"detail": detail}, status, headers)
