"""One charger's connection."""

import asyncio
import logging
from contextlib import suppress
from typing import TYPE_CHECKING

from ocpp import exceptions
from starlette.websockets import WebSocket, WebSocketDisconnect

from cohem.control.inbound import Inbound
from cohem.control.outbound import Outbound
from cohem.control.rows import Charger
from cohem.control.rpc import OcppPeer, Payload

if TYPE_CHECKING:
    from cohem.control.service import Service

log = logging.getLogger(__name__)
# Some chargers start over if they are commanded before their boot message, and some send none.
BOOT_WAIT_SECONDS = 10
RETRY_SECONDS = 30
POLICY_VIOLATION = 1008
_BEFORE_BOOT = ("StatusNotification", "SecurityEventNotification", "DataTransfer")


class ChargerLink:
    """Answers never wait for a command: commands go out from a task of their own."""

    def __init__(self, service: "Service", charger: Charger, socket: WebSocket) -> None:
        self.id, self._password_hash = charger.id, charger.password_hash
        self._service, self._socket = service, socket
        self._peer = OcppPeer(self._send, self._answer)
        self.inbound = Inbound(service.demands)
        self._outbound = Outbound(service.demands, charger.id, self._peer)
        self._may_command = self._is_wanted = self._is_closed = False
        self._task: asyncio.Task[None] | None = None
        self._timer: asyncio.TimerHandle | None = None

    @property
    def is_busy(self) -> bool:
        return self._task is not None

    def charger(self) -> Charger | None:
        """Its row, unless its password has been replaced or revoked since it connected."""
        charger = self._service.record.chargers.get(self.id)
        return charger if charger and charger.password_hash == self._password_hash else None

    async def serve(self) -> None:
        """Until either side closes."""
        self._later(BOOT_WAIT_SECONDS)
        try:
            while not self._is_closed:
                message = await self._socket.receive()
                if message["type"] != "websocket.receive":
                    break
                while seconds := self._service.charger_rate.wait_seconds(self.id):
                    await asyncio.sleep(seconds)
                await self._peer.receive(message.get("text") or message.get("bytes") or "")
                if self.inbound.news:
                    self.inbound.news = False
                    self.wake()
        except ConnectionError:
            pass
        finally:
            self._stop()

    def wake(self) -> None:
        """Look at this charger's profiles again."""
        self._is_wanted = True
        if self._may_command and not self._task and not self._is_closed:
            self._task = asyncio.create_task(self._command())

    async def close(self, reason: str) -> None:
        self._stop()
        with suppress(RuntimeError, WebSocketDisconnect, OSError):
            await self._socket.close(POLICY_VIOLATION, reason)

    def _stop(self) -> None:
        self._is_closed = True
        for pending in (self._task, self._timer):
            if pending:
                pending.cancel()

    def _later(self, seconds: float) -> None:
        def go() -> None:
            self._may_command = True
            self.wake()

        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(seconds, go)

    async def _send(self, text: str) -> None:
        try:
            await self._socket.send_text(text)
        except (RuntimeError, WebSocketDisconnect, OSError) as error:
            raise ConnectionError from error

    def _answer(self, action: str, payload: Payload) -> Payload:
        if not (charger := self.charger()):
            raise exceptions.SecurityError(description="This charger's password has ended.")
        answer = self.inbound.answer(charger, action, payload)
        self._service.metrics.messages.inc()
        if not self._may_command and action not in _BEFORE_BOOT:
            self._may_command = self.inbound.news = True
        return answer

    async def _command(self) -> None:
        try:
            while self._is_wanted or self._outbound.settings:
                if self._is_wanted:
                    self._is_wanted = False
                    await self._steer()
                else:
                    await self._outbound.send_setting()
        except ConnectionError:
            pass
        except TimeoutError:
            log.warning("charger %r did not answer; it keeps the profile that it has", self.id)
            self._later(RETRY_SECONDS)
        except Exception:
            log.exception("charger %r could not be steered", self.id)
            self._later(RETRY_SECONDS)
        finally:
            self._task = None

    async def _steer(self) -> None:
        service, outbound, record = self._service, self._outbound, self._service.record
        if not (charger := self.charger()):
            return
        if self.inbound.booted or charger.unit is None:
            self.inbound.booted = False
            await outbound.ask_limits()
        if charger.form:
            await outbound.clear_leftovers()
        for session in record.open_sessions(self.id):
            demand = record.requests.get(session.number)
            if demand and not demand.decided:
                await service.first_decision()
            if await outbound.steer(session.number, self.inbound.clock):
                service.metrics.profiles.inc()
