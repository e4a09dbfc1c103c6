import io
import json
import random
import subprocess
import sys
import time

import oracles

from cohem import Dispatcher
from cohem.live.events import MAX_LINE_BYTES, serve_events


def answers(run, lines):
    sink = io.StringIO()
    with Dispatcher(run) as dispatcher:
        serve_events(dispatcher, io.BytesIO(b"\n".join(lines)), sink)
    return [json.loads(line) for line in sink.getvalue().splitlines()]


def test_a_bad_line_gets_an_error_and_the_rest_goes_on(days):
    good = {"type": "request", "id": 7, "house": "a", "appliance": "car", "mode": "short"}
    good["time"] = "2025-03-01T01:00:00+01:00"
    bad = [
        b"{",
        b"[]",
        b"\xff\xfe",
        b"[" * 100_000,
        b" " * MAX_LINE_BYTES + b"1",
        b'{"type": "advance", "time": 3}',
        b'{"type": "advance", "time": "2025-03-01 03:00"}',
        b'{"type": "open", "run": "nowhere"}',
        b'{"type": "open", "run": "no\\u0000where"}',
        b'{"type": "cancel", "id": "\\ud800"}',
        b'{"type": "revise", "time": "2025-03-01T03:00Z", "supply_kw": [NaN]}',
        *(
            json.dumps(good | fault).encode()
            for fault in ({"mode": "x"}, {"power_kw": 1}, {"y": 1})
        ),
    ]
    rest = [
        b"",
        json.dumps(good).encode("utf-8-sig") + b"\r",
        b'{"type": "advance", "time": "2025-03-01T03:00Z"}',
    ]
    *errors, accepted, start, advanced = answers(days[0], bad + rest)
    assert [(e["type"], e["line"]) for e in errors] == [("error", n + 1) for n in range(len(bad))]
    assert accepted == {"type": "accepted", "id": "7", "status": "waiting"}
    assert (start["id"], start["start"], start["end"]) == (
        "7",
        "2025-03-01T03:00:00Z",
        "2025-03-01T05:00:00Z",
    )
    assert (advanced["planned"], advanced["fallback"]) == ({}, None)


def test_killed_at_random_moments_it_issues_the_starts_of_an_unbroken_run(planned, tmp_path):
    scenario, run = planned["queue"]
    requests, events = oracles.sample_requests(scenario, 1, seed=4), []
    for slot in range(30):
        for number, (_, house, appliance, mode, asked) in enumerate(requests):
            request = {"id": str(number), "house": house, "appliance": appliance, "mode": mode}
            events += [{"type": "request", "time": slot, **request}] * (asked == slot)
        events.append({"type": "advance", "time": slot})
    lines = [json.dumps(event).encode() for event in events]

    def commands(answered):
        return {(a["id"], a["start"], a["profile"]) for a in answered if a["type"] == "start"}

    # Like a message bus: whatever has had no answer is sent again.
    rng, heard, done = random.Random(0), [], 0
    for fatal in [*sorted(rng.sample(range(len(lines)), 5)), len(lines)]:
        command = [sys.executable, "-m", "cohem", "dispatch", run, "--state", tmp_path / "state"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            process.stdin.write(b"\n".join(lines[done : fatal + 4]) + b"\n")
            process.stdin.close()
            for line in filter(lambda line: line.endswith(b"\n"), process.stdout):
                heard.append(json.loads(line))
                done += heard[-1]["type"] != "start"
                if fatal <= done < len(lines):
                    time.sleep(rng.uniform(0, 0.004))
                    process.kill()
    assert done == len(lines)
    assert commands(heard) == commands(answers(run, lines))
    assert len(commands(heard)) == len(requests)
