"""OCPP-J's calls and answers over one WebSocket: lenient in what it takes.

`ocpp.ChargePoint` drops an answer that has a key too many, and logs whole frames.
"""

import asyncio
import logging
import uuid
from collections.abc import Awaitable, Callable
from typing import Any

from ocpp import exceptions
from ocpp.messages import Call, CallError, CallResult, unpack

log = logging.getLogger(__name__)
Payload = dict[str, Any]


class OcppPeer:
    """`answer` gives the result of a call, or raises one of `ocpp.exceptions`."""

    def __init__(
        self, send: Callable[[str], Awaitable[None]], answer: Callable[[str, Payload], Payload]
    ) -> None:
        self._send, self._answer = send, answer
        self._awaited: dict[str, asyncio.Future[Payload]] = {}

    async def receive(self, frame: str | bytes) -> None:
        try:
            message = unpack(frame)
        except (exceptions.OCPPError, RecursionError, ValueError):
            return  # it has no id to answer to
        if isinstance(message, Call):
            await self._send(self._reply(message).to_json())
        elif (waiting := self._awaited.get(str(message.unique_id))) and not waiting.done():
            failed = isinstance(message, CallError) or not isinstance(message.payload, dict)
            waiting.set_result({} if failed else message.payload)

    async def call(self, action: str, payload: Payload, timeout_seconds: float) -> Payload:
        """The answer, which is empty for an error. Callers make one call at a time."""
        call = Call(uuid.uuid4().hex, action, payload)
        answer = self._awaited[call.unique_id] = asyncio.get_running_loop().create_future()
        try:
            async with asyncio.timeout(timeout_seconds):
                await self._send(call.to_json())
                return await answer
        finally:
            del self._awaited[call.unique_id]

    def _reply(self, call: Call) -> CallResult | CallError:
        payload = call.payload if isinstance(call.payload, dict) else {}
        try:
            return CallResult(call.unique_id, self._answer(str(call.action), payload))
        except exceptions.OCPPError as error:
            return CallError(call.unique_id, error.code, error.description, {})
        except OSError as error:
            log.error("%s: %s", error.filename, error.strerror)
        except Exception:
            log.exception("%.40s could not be handled", call.action)
        # The charger keeps a transaction's message that fails, and sends it again.
        return CallError(call.unique_id, "InternalError", "It was not recorded; send it again.", {})
