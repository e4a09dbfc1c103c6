"""OCPP-J's calls and answers over one WebSocket: lenient in what it takes.

`ocpp.ChargePoint` drops an answer that has a key too many, and logs whole frames.
"""

import asyncio
import json
import logging
import uuid
from collections.abc import Awaitable, Callable
from typing import Any

from ocpp import exceptions
from ocpp.messages import Call, CallError, CallResult, MessageType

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
        """`ocpp.messages.unpack` would refuse a frame with a part too few or too many."""
        try:
            parts = json.loads(frame, strict=False)
        except (RecursionError, ValueError):
            return  # it has no id to answer to
        if not isinstance(parts, list) or len(parts) < 2 or isinstance(parts[1], list | dict):
            return
        kind, unique_id, third, fourth = [*parts, None, None][:4]
        if kind == MessageType.Call:
            await self._send(self._reply(Call(unique_id, third, fourth)).to_json())
        elif (waiting := self._awaited.get(str(unique_id))) and not waiting.done():
            is_result = kind == MessageType.CallResult
            waiting.set_result(third if is_result and isinstance(third, dict) else {})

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
