"""The Prefect side of `serve`: a server that is kept running, its deployments, and their runs.

`serve` keeps the timetable itself, so all of this may fail without costing a step.
"""

import re
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from uuid import UUID

from prefect import State
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.schedules import Cron
from prefect.settings import get_current_settings
from prefect.states import Crashed, Scheduled
from prefect.types.entrypoint import EntrypointType

from cohem.errors import in_words
from cohem.flows.daily import FLOWS
from cohem.flows.health import answers, impatient_client, is_lost
from cohem.flows.server import local_server
from cohem.operation.records import Stage
from cohem.operation.timetable import due_at
from cohem.portfolio.schema import Portfolio

STOP_SECONDS, LONGEST_PAUSE_SECONDS = 30, 60
_UNDER_WAY = ["PENDING", "RUNNING", "CANCELLING"]


class Deployments:
    """A thread starts or finds the server, and registers the flows whenever it comes back.

    `api_url` is None while no server answers. `lost` is then told why, once for each outage.
    """

    def __init__(
        self,
        portfolio: Path,
        rules: Portfolio,
        parameters: dict[Stage, dict[str, Any]],
        port: int,
        say: Callable[[str], None],
        lost: Callable[[str], None],
    ) -> None:
        # Many a file is called portfolio.toml, and Prefect bars some signs from a name.
        self.name = re.sub(
            r"[^\w .-]", "-", rules.name or f"{portfolio.parent.name}-{portfolio.stem}"
        )
        self.rules = rules
        self.api_url: str | None = None
        self.has_tried = threading.Event()
        self._parameters, self._port, self._say, self._lost = parameters, port, say, lost
        self._ids: dict[Stage, UUID] = {}
        self._stopping = threading.Event()

    @contextmanager
    def kept_up(self) -> Iterator[None]:
        thread = threading.Thread(target=self._keep_up, daemon=True)
        thread.start()
        try:
            yield
        finally:
            # The schedules are not paused: that would delete the runs that fall due meanwhile.
            self._stopping.set()
            thread.join(STOP_SECONDS)

    def due_runs(self, now: float) -> list[tuple[Stage, FlowRun]]:
        """The runs that the schedules or people have asked for. None are known in an outage."""
        stage_of = {id: stage for stage, id in self._ids.items()}
        with suppress(Exception), self._client() as client:
            before = datetime.fromtimestamp(now, UTC)
            runs: Any = client.get_scheduled_flow_runs_for_deployments(list(stage_of), before)
            return [(stage_of[run.deployment_id], run) for run in runs]
        return []

    def new_run(self, stage: Stage, due: float, **parameters: Any) -> UUID | None:
        with suppress(Exception), self._client() as client:
            state: State[Any] = Scheduled(scheduled_time=datetime.fromtimestamp(due, UTC))
            return client.create_flow_run_from_deployment(
                self._ids[stage], parameters=parameters, state=state
            ).id
        return None

    def state(self, run_id: UUID) -> State[Any] | None:
        with suppress(Exception), self._client() as client:
            return client.read_flow_run(run_id).state
        return None

    def set_state(self, run_id: UUID, state: State[Any], force: bool = True) -> bool:
        """Says whether the server took it."""
        with suppress(Exception), self._client() as client:
            return client.set_flow_run_state(run_id, state, force).status.value == "ACCEPT"
        return False

    def free_stuck_runs(self) -> bool:
        """Call it when no run of ours is at work. Says whether the server could be asked."""
        ours = DeploymentFilter.model_validate({"id": {"any_": list(self._ids.values())}})
        stuck = FlowRunFilter.model_validate({"state": {"type": {"any_": _UNDER_WAY}}})
        with suppress(Exception), self._client() as client:
            for run in client.read_flow_runs(deployment_filter=ours, flow_run_filter=stuck):
                state: State[Any] = Crashed(message="Its process has gone; serve takes the step.")
                client.set_flow_run_state(run.id, state, force=True)
            return True
        return False

    @contextmanager
    def _client(self, api_url: str | None = None) -> Iterator[SyncPrefectClient]:
        if not (api_url := api_url or self.api_url):
            raise ConnectionError("no Prefect server answers")
        with impatient_client(api_url, retries=1) as client:
            yield client

    def _keep_up(self) -> None:
        settings, failures = get_current_settings(), 0
        while not self._stopping.is_set():
            with ExitStack() as stack:
                try:
                    api_url = settings.api.url
                    if not api_url:
                        api_url = stack.enter_context(local_server(settings.home, self._port))
                        self._port = urlsplit(api_url).port or 0
                    if not answers(api_url):
                        raise ConnectionError(f"no answer at {api_url}")
                    self._register(api_url)
                    failures = 0
                    self._watch(api_url)
                except Exception as error:
                    self.api_url, failures = None, failures + 1
                    if failures == 1:
                        self._lost(in_words(error).removeprefix("ConnectionError: "))
                    self.has_tried.set()
            self._stopping.wait(min(failures**2, LONGEST_PAUSE_SECONDS))

    def _watch(self, api_url: str) -> None:
        """Until `serve` stops. A change of the timetable is registered on the way."""
        registered = self._timetable()
        while not self._stopping.is_set():
            if is_lost(api_url, self._stopping):
                raise ConnectionError(f"it stopped answering at {api_url}")
            if registered != self._timetable():
                registered = self._timetable()
                self._register(api_url)

    def _timetable(self) -> dict[Stage, tuple[str, str]]:
        times = {stage: due_at(self.rules, stage) for stage in Stage}
        return {s: (f"{t.minute} {t.hour} * * *", self.rules.timezone) for s, t in times.items()}

    def _register(self, api_url: str) -> None:
        with self._client(api_url):
            for stage, (cron, zone) in self._timetable().items():
                flow = FLOWS[stage]
                self._ids[stage] = flow.to_deployment(
                    self.name,
                    schedule=Cron(cron, timezone=zone),
                    parameters=self._parameters[stage],
                    description=flow.description.partition("\n")[0],
                    entrypoint_type=EntrypointType.MODULE_PATH,
                ).apply()
                due = due_at(self.rules, stage)
                self._say(f"{flow.name}/{self.name} runs daily at {due:%H:%M} {zone}")
            ui_url = get_current_settings().ui_url
        self.api_url = api_url
        self.has_tried.set()
        self._say(f"The Prefect UI is at {ui_url or api_url.removesuffix('/api')}")
