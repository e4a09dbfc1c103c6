"""Real processes on a clock that can be moved, with a webhook on loopback for their alerts."""

import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import psutil
from portfolios import moment
from prefect_homes import with_empty_database

PATIENCE_SECONDS = 600
HOURS_20 = timedelta(hours=20)


def eventually(find, explain=lambda: ""):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := find()):
        assert time.monotonic() < deadline, f"it did not happen in time\n{explain()}"
        time.sleep(0.2)
    return found


class Webhook(ThreadingHTTPServer):
    """`messages` are what was posted while `status` was 200."""

    def __init__(self):
        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                if self.server.status == 200:
                    self.server.messages.append(body)
                self.send_response(self.server.status)
                self.end_headers()

            def log_message(self, *_):
                pass

        super().__init__(("127.0.0.1", 0), Handler)
        self.messages, self.status = [], 200
        self.url = f"http://127.0.0.1:{self.server_port}/hook"

    def alerts(self):
        """Each message's text, by its (alert, step, day)."""
        found = ((re.search(r": (\S+) \((\w+) (\S+)\)$", m["title"]), m) for m in self.messages)
        return {title.groups(): message["message"] for title, message in found}


@contextmanager
def webhook():
    with Webhook() as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


class Drill:
    """Starts processes that see `drill/sitecustomize.py`, and ends them all when it is closed."""

    def __init__(self, portfolio, hook):
        self.portfolio, self.hook, self.folder = portfolio, hook, portfolio.parent
        self.days, self.log = self.folder / "runs/portfolio", self.folder / "log"
        self.processes, self.serving = [], None
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_API")}
        self.environment |= {
            "COHEM_DRILL": str(self.folder),
            "COHEM_ALERT_URLS": hook.url,
            "PREFECT_HOME": str(with_empty_database(self.folder / "prefect")),
            "PYTHONPATH": str(Path(__file__).with_name("drill")),
        }

    def close(self):
        for process in self.processes:
            with suppress(psutil.NoSuchProcess):
                family = [] if process.poll() is not None else self.family(process)
                for member in family:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()
            process.wait()

    @staticmethod
    def family(process):
        return [(parent := psutil.Process(process.pid)), *parent.children(recursive=True)]

    @staticmethod
    def has_ended(process):
        with suppress(psutil.NoSuchProcess):
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        return True

    def start(self, *arguments, module="cohem", **environment):
        return self.run([sys.executable, "-m", module, *map(str, arguments)], **environment)

    def run(self, command, cwd=None, **environment):
        with self.log.open("a") as log:
            options = {"stdout": log, "stderr": log, "start_new_session": True, "cwd": cwd}
            self.processes.append(
                subprocess.Popen(command, env=self.environment | environment, **options)
            )
        return self.processes[-1]

    def said(self, since=0):
        """All that the processes have printed."""
        return self.log.read_text(errors="replace")[since:] if self.log.exists() else ""

    def until(self, find):
        return eventually(find, lambda: self.said()[-6000:])

    def set_clock(self, local):
        (self.folder / "next").write_text(str(moment(local).timestamp() - time.time()))
        (self.folder / "next").replace(self.folder / "offset")

    def now(self):
        return datetime.fromtimestamp(
            time.time() + float((self.folder / "offset").read_text()), UTC
        )

    @contextmanager
    def holding(self):
        """Yields a call that waits for a plan to stop in mid-run, and gives its process."""
        held = self.folder / "held"
        held.unlink(missing_ok=True)
        (self.folder / "hold").touch()
        try:
            yield lambda: self.until(held.exists) and psutil.Process(int(held.read_text()))
        finally:
            (self.folder / "hold").unlink(missing_ok=True)

    def start_dask(self, port):
        """A scheduler and one worker. Returns their processes."""
        self.environment["DASK_TEMPORARY_DIRECTORY"] = str(self.folder)
        quiet = ["--no-dashboard", "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        scheduler = self.start("scheduler", "--port", port, *quiet, module="dask")
        worker = [f"tcp://127.0.0.1:{port}", "--nthreads", 1, "--no-nanny", *quiet]
        return scheduler, self.start("worker", *worker, module="dask")

    def serve(self, *arguments):
        before = len(self.said())
        self.serving = self.start("serve", self.portfolio, "--port", 0, *arguments)
        self.until(lambda: "Prefect UI is at" in self.said(before))

    def interrupt(self):
        """Ctrl-C. Returns the exit status, once no process of `serve` is left."""
        family = self.family(self.serving)
        os.killpg(self.serving.pid, signal.SIGINT)
        status = self.serving.wait(PATIENCE_SECONDS)
        self.until(lambda: all(map(self.has_ended, family)))
        return status

    def prefect_server(self):
        family = self.family(self.serving)
        return next(one for one in family if any("flows.server" in a for a in one.cmdline()))

    @property
    def api_url(self):
        return re.findall(r"Prefect UI is at (\S+)", self.said())[-1] + "/api"

    def ask(self, route, **query):
        """Ask the Prefect server that `serve` has started, again while its database is busy."""

        def answer():
            with suppress(httpx.TransportError):
                url = f"{self.api_url}/{route}"
                reply = httpx.post(url, json=query, trust_env=False, timeout=120)
                return not reply.is_server_error and [reply.raise_for_status().json()]
            return None

        return self.until(answer)[0]

    def tick(self, day, steps=("bid", "schedule", "settle")):
        """Have Prefect's schedules make this day's runs, as its own clock would."""
        begins = moment(str(day))
        span = {"start_time": begins.isoformat(), "end_time": (begins + HOURS_20).isoformat()}
        for step in steps:
            flows = {"name": {"any_": [f"cohem-{step}"]}}
            (found,) = self.ask("deployments/filter", flows=flows)
            self.ask(f"deployments/{found['id']}/schedule", **span)

    def runs(self, name=None, state=None):
        """The flow runs of this name, or in this state, that have ended, oldest first."""
        wanted = {"name": {"any_": [name]}} if name else {"state": {"name": {"any_": [state]}}}
        found = self.ask("flow_runs/filter", flow_runs=wanted)
        ended = [r for r in found if r["state_type"] not in ("SCHEDULED", "PENDING", "RUNNING")]
        return sorted(ended, key=lambda run: run["created"])

    def record(self, day, stage):
        """Waits for it."""
        path = self.days / f"{day}/{stage}/record.json"
        self.until(path.exists)
        return json.loads(path.read_text())

    def alert(self, alert, step, day):
        """Waits for it, and gives its text."""
        return self.until(lambda: self.hook.alerts().get((alert, step, str(day))))
