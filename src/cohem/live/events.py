"""The dispatcher behind a stream of JSON lines."""

import json
from collections.abc import Callable, Iterator
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO, TextIO

from pydantic import Field, ValidationError

from cohem.errors import InputError, validation_faults
from cohem.live.dispatcher import Dispatcher
from cohem.live.messages import (
    Decision,
    GivenTime,
    Measurement,
    Message,
    Name,
    Observation,
    Request,
    Revision,
    Start,
)
from cohem.model.grid import utc_text

MAX_LINE_BYTES = 4_000_000
Line = dict[str, Any]


class Cancel(Message):
    """Withdraw a job that has not started."""

    id: Name = Field(description="The request's id.")


class Advance(Message):
    """Time has passed: decide, and give the starts that are due."""

    time: GivenTime = Field(description="The present time.")
    planned: bool = Field(
        True, description="Whether to list the planned start of each waiting job."
    )


class Open(Message):
    """Go on under the next plan, keeping the jobs that run and wait."""

    run: Path = Field(description="Its run folder.")
    time: GivenTime | None = Field(None, description="For a scenario: the slot in which it begins.")


def _request(dispatcher: Dispatcher, event: Request) -> list[Line]:
    return [{"type": "accepted", "id": event.id, "status": dispatcher.submit(event)}]


def _cancel(dispatcher: Dispatcher, event: Cancel) -> list[Line]:
    if (status := dispatcher.cancel(event.id)) == "started":
        raise InputError(
            f"request {event.id!r}", "it has started, and a started job runs to its end"
        )
    return [{"type": "cancelled", "id": event.id, "status": status}]


def _advance(dispatcher: Dispatcher, event: Advance) -> list[Line]:
    return _decision_lines(dispatcher.advance(event.time), event.planned)


def _revise(dispatcher: Dispatcher, event: Revision) -> list[Line]:
    dispatcher.revise(event)
    return [{"type": "revised", "time": event.time}]


def _measure(dispatcher: Dispatcher, event: Measurement) -> list[Line]:
    dispatcher.measure(event)
    return [{"type": "measured", "house": event.house, "device": event.device}]


def _observe(dispatcher: Dispatcher, event: Observation) -> list[Line]:
    dispatcher.observe(event)
    return [{"type": "observed", "id": event.id, "event": event.event}]


def _open(dispatcher: Dispatcher, event: Open) -> list[Line]:
    dispatcher.open(event.run, event.time)
    return [{"type": "opened", "run": str(event.run)}]


EVENTS: dict[str, tuple[type[Message], Callable[[Dispatcher, Any], list[Line]]]] = {
    "request": (Request, _request),
    "cancel": (Cancel, _cancel),
    "advance": (Advance, _advance),
    "revise": (Revision, _revise),
    "measure": (Measurement, _measure),
    "observe": (Observation, _observe),
    "open": (Open, _open),
}


def serve_events(dispatcher: Dispatcher, source: BinaryIO, sink: TextIO) -> None:
    """Answer every line of `source`. A bad line gets an error, and the rest goes on."""

    def send(lines: list[Line]) -> None:
        sink.writelines(json.dumps(line, default=_spell) + "\n" for line in lines)
        sink.flush()
        dispatcher.confirm()

    send(_start_lines(dispatcher.unconfirmed()))
    for number, text in enumerate(_lines(source), 1):
        try:
            answers = _answer(dispatcher, text) if text is None or text.strip() else []
        except InputError as error:
            answers = [{"type": "error", "line": number, "message": str(error)}]
        send(answers)


def _lines(source: BinaryIO) -> Iterator[bytes | None]:
    """Each line, or None for one that is too long to hold."""
    while line := source.readline(MAX_LINE_BYTES):
        whole = line.endswith(b"\n") or len(line) < MAX_LINE_BYTES
        yield line if whole else None
        while not (whole or line.endswith(b"\n")) and (line := source.readline(MAX_LINE_BYTES)):
            pass


def _answer(dispatcher: Dispatcher, text: bytes | None) -> list[Line]:
    if text is None:
        raise InputError("event", f"longer than {MAX_LINE_BYTES:,} bytes; send one event a line")
    try:
        event = json.loads(text.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise InputError("event", f"not JSON in UTF-8 ({error}); send one object a line") from None
    kind = event.pop("type", None) if isinstance(event, dict) else None
    if not isinstance(kind, str) or kind not in EVENTS:
        raise InputError("event", f"give an object whose `type` is one of {', '.join(EVENTS)}")
    model, handle = EVENTS[kind]
    try:
        message = model.model_validate(event)
    except ValidationError as error:
        raise InputError(kind, validation_faults(error)) from None
    return handle(dispatcher, message)


def _start_lines(starts: list[Start]) -> list[Line]:
    return [{"type": "start", **vars(start)} for start in starts]


def _decision_lines(decision: Decision, planned: bool) -> list[Line]:
    lines = _start_lines(decision.starts)
    lines += [{"type": "dropped", "id": job_id} for job_id in decision.dropped]
    lines += [{"type": "setpoint", **asdict(setpoint)} for setpoint in decision.setpoints]
    closing = {"type": "advanced", "time": decision.time, "fallback": decision.fallback}
    return [*lines, closing | ({"planned": decision.planned} if planned else {})]


def _spell(time: datetime) -> str:
    return utc_text(time.timestamp())
