"""The web application: the API, the chargers' WebSocket, the pages and the metrics."""

import asyncio
import base64
import math
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from importlib.metadata import version
from pathlib import Path

from fastapi import APIRouter, FastAPI, Request, Response, WebSocket
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import ValidationError

from cohem.control import devices
from cohem.control.access import charger_of
from cohem.control.bodies import Health
from cohem.control.demands import ConflictError
from cohem.control.guard import Guard
from cohem.control.overview import FleetState, fleet_figures, fleet_state
from cohem.control.routes import BEARER, OPERATOR, REFUSALS, TheService, router
from cohem.control.rows import Charger
from cohem.control.service import Service
from cohem.errors import InputError, validation_faults

PAGES = Path(__file__).with_name("pages")
SUBPROTOCOL = "ocpp1.6"
others = APIRouter()
fleet = APIRouter(dependencies=[BEARER, OPERATOR], responses=REFUSALS, tags=["fleet"])


@others.get("/health", tags=["service"])
async def health(service: TheService) -> Health:
    return Health(status="ok", time=service.reached, busy=service.is_busy)


@others.get("/", include_in_schema=False)
async def operator_page() -> FileResponse:
    return FileResponse(PAGES / "fleet.html")


@others.get("/home", include_in_schema=False)
async def household_page() -> FileResponse:
    return FileResponse(PAGES / "home.html")


@fleet.get("/v1/fleet")
async def read_fleet(service: TheService) -> FleetState:
    """Load against the purchase, the cars, and the chargers that need a look."""
    return await asyncio.to_thread(fleet_state, service)


@fleet.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(service: TheService) -> Response:
    """For Prometheus."""
    for name, value in (await asyncio.to_thread(fleet_figures, service)).items():
        service.metrics.gauges[name].set(math.nan if value is None else value)
    return Response(generate_latest(service.metrics.registry), media_type=CONTENT_TYPE_LATEST)


@others.websocket("/ocpp/{charger_id:path}")
async def charger_socket(socket: WebSocket, charger_id: str) -> None:
    service: Service = socket.app.state.service
    charger = _authenticated(
        service, charger_id.rstrip("/"), socket.headers.get("authorization", "")
    )
    if not charger:
        service.metrics.refusals.inc()
        # Some chargers send their password only when they are asked for it.
        challenge = {"WWW-Authenticate": 'Basic realm="cohem"'}
        await socket.send_denial_response(Response(status_code=401, headers=challenge))
    elif (offered := socket.scope.get("subprotocols")) and SUBPROTOCOL not in offered:
        await socket.send_denial_response(Response(f"Offer {SUBPROTOCOL}.", status_code=400))
    else:
        await socket.accept(SUBPROTOCOL if offered else None)
        await service.connect(charger, socket)


def _authenticated(service: Service, charger_id: str, header: str) -> Charger | None:
    scheme, _, encoded = header.partition(" ")
    try:
        name, _, password = base64.b64decode(encoded.strip()).decode().partition(":")
    except ValueError:
        return None
    if scheme.lower() != "basic" or name != charger_id:
        return None
    return charger_of(service.record, charger_id, password)


async def _refuse(request: Request, error: Exception) -> JSONResponse:
    """Every refusal is one sentence."""
    if isinstance(error, OSError):
        return JSONResponse({"detail": "Nothing was stored; send it again later."}, 503)
    if isinstance(error, InputError):
        status, detail = 409 if isinstance(error, ConflictError) else 422, "; ".join(error.faults)
    else:
        status, detail = 422, "; ".join(validation_faults(error))  # type: ignore[arg-type]
    # A key that was sent may hold half a character.
    return JSONResponse({"detail": detail.encode("utf-8", "replace").decode()}, status)


def make_app(service: Service, on_ready: Callable[[], None] = lambda: None) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        await service.start()
        running = asyncio.create_task(service.run())
        on_ready()
        yield
        running.cancel()
        with suppress(asyncio.CancelledError):
            await running

    app: FastAPI = FastAPIOffline(
        title="cohem control",
        version=version("cohem"),
        description="Chargers connect to `/ocpp/CHARGER_ID`, with OCPP 1.6J.",
        lifespan=lifespan,
        redoc_url=None,
        static_url="/docs-assets",
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    for routes in (others, fleet, devices.router, router):
        app.include_router(routes)
    app.mount("/assets", StaticFiles(directory=PAGES))
    for kind in (InputError, ValidationError, RequestValidationError, OSError):
        app.add_exception_handler(kind, _refuse)
    app.add_middleware(Guard, service=service)
    return app
