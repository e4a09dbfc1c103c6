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
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import psutil
from portfolios import moment
from prefect_homes import with_empty_database

PATIENCE_SECONDS = 400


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

    def start(self, *arguments, module="cohem", **environment):
        with self.log.open("a") as log:
            command = [sys.executable, "-m", module, *map(str, arguments)]
            options = {"stdout": log, "stderr": log, "start_new_session": True}
            self.processes.append(
                subprocess.Popen(command, env=self.environment | environment, **options)
            )
        return self.processes[-1]

    def until(self, find):
        return eventually(find, lambda: self.log.read_text()[-6000:])

    def set_clock(self, local):
        (self.folder / "next").write_text(str(moment(local).timestamp() - time.time()))
        (self.folder / "next").replace(self.folder / "offset")

    @contextmanager
    def holding(self):
        """Yields a call that waits for a plan to stop in mid-run, and gives its process."""
        held = self.folder / "held"
        held.unlink(missing_ok=True)
        (self.folder / "hold").touch()
        try:
            yield lambda: self.until(held.exists) and psutil.Process(int(held.read_text()))
        finally:
            (self.folder / "hold").unlink()

    def start_dask(self, port):
        """A scheduler and one worker. Returns the scheduler's process."""
        quiet = ["--no-dashboard", "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        scheduler = self.start("scheduler", "--port", port, *quiet, module="dask")
        worker = [f"tcp://127.0.0.1:{port}", "--nthreads", 1, "--no-nanny", *quiet]
        self.start("worker", *worker, module="dask")
        return scheduler

    def serve(self, *arguments):
        before = self.log.read_text().count("Prefect UI is at") if self.log.exists() else 0
        self.serving = self.start("serve", self.portfolio, "--port", 0, *arguments)
        self.until(lambda: self.log.read_text().count("Prefect UI is at") > before)

    def interrupt(self):
        """Ctrl-C. Returns the exit status, once no process of `serve` is left."""
        family = self.family(self.serving)
        os.killpg(self.serving.pid, signal.SIGINT)
        status = self.serving.wait(PATIENCE_SECONDS)
        _, alive = psutil.wait_procs(family[1:], timeout=30)
        assert [one for one in alive if one.status() != psutil.STATUS_ZOMBIE] == []
        return status

    def prefect_server(self):
        family = self.family(self.serving)
        return next(one for one in family if any("flows.server" in a for a in one.cmdline()))

    def ask(self, route, **query):
        """Ask the Prefect server that `serve` has started. None while it does not answer."""
        url = re.findall(r"Prefect UI is at (\S+)", self.log.read_text())[-1]
        with suppress(httpx.HTTPError):
            reply = httpx.post(f"{url}/api/{route}", json=query, trust_env=False, timeout=30)
            return reply.raise_for_status().json()
        return None

    def runs(self, name):
        """The flow runs of this name that have ended, oldest first."""
        found = self.ask("flow_runs/filter", flow_runs={"name": {"any_": [name]}}) or []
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
