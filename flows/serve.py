"""Take a portfolio's daily steps as they come due, one at a time, whatever else fails.

The folder of the days says what has been done, and the timetable what should have been. Prefect
runs and shows each step when it can, but no step depends on it.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any, NamedTuple
from uuid import UUID

from filelock import FileLock, Timeout
from prefect import State
from prefect.client.schemas.objects import FlowRun
from prefect.states import Cancelled, Crashed, Failed, Pending, Scheduled

from cohem import wall_clock
from cohem.coordination.settings import Settings
from cohem.errors import InputError, in_words
from cohem.flows.attempts import Attempts, ServedRun
from cohem.flows.deployments import Deployments
from cohem.model.dates import parse_date
from cohem.model.grid import utc_text
from cohem.operation.alerts import URLS_VARIABLE, Alert, Notifier
from cohem.operation.driver import DailyRun
from cohem.operation.records import Records, Stage, default_folder
from cohem.operation.timetable import (
    ALARM,
    GOES_FIRST,
    before_gate,
    delivery_day,
    due_second,
    overdue_steps,
    served_days,
)
from cohem.planning.runner import StepRunner
from cohem.portfolio.clock import ONE_DAY, MarketClock
from cohem.portfolio.schema import read_portfolio
from cohem.portfolio.series import HOUR
from cohem.report.wording import listed

POLL_SECONDS, RESEND_SECONDS, FIRST_SERVER_SECONDS = 2, 60, 120
LONGEST_PAUSE_SECONDS, CLAIM_TRIES = 6 * HOUR, 8


class QueuedStep(NamedTuple):
    """`flow_run` is the run that Prefect has scheduled for it, if it has."""

    run: DailyRun
    flow_run: UUID | None = None


class RunCancelled(Exception):
    """Somebody cancelled the run in the Prefect UI."""


class BidGoesFirst(Exception):
    """Another step is at work, and tomorrow's bid can wait no longer."""


class Supervisor:
    def __init__(
        self,
        portfolio: Path,
        out: Path,
        settings: Settings,
        workers: int | None,
        scheduler: str | None,
        port: int,
        say: Callable[[str], None],
    ) -> None:
        self._portfolio, self._rules = portfolio.resolve(), read_portfolio(portfolio)
        self._records, self._settings = Records(out.resolve()), settings
        self._say = lambda line: say(f"{utc_text(wall_clock.now())} {line}")
        self._runner = StepRunner(warn=self._say)
        where = {"portfolio": str(self._portfolio), "out": str(self._records.root)}
        chosen = settings.model_dump(mode="json", exclude_defaults=True) or None
        how = {"settings": chosen, "workers": workers, "scheduler": scheduler, "fallback": True}
        parameters = {s: where if s is Stage.SETTLEMENT else where | how for s in Stage}
        self._prefect = Deployments(
            self._portfolio, self._rules, parameters, port, self._say, self._prefect_lost
        )
        # For each step that has failed: how often, and when it is tried next.
        self._failed: dict[tuple[date, Stage], tuple[int, float]] = {}
        self._unshown: list[DailyRun] = []
        self._may_be_stuck, self._resent_at = True, -float("inf")
        self._told: set[tuple[Alert, date, str]] = set()

    def serve(self) -> None:
        """Until interrupted."""
        self._notifier.check()
        with self._alone(), suppress(KeyboardInterrupt), self._prefect.kept_up():
            self._say(f"Results go to {self._records.root}; stop with Ctrl-C")
            if not self._notifier.urls:
                self._say(f"Nobody is told of faults: add [alerts] or set {URLS_VARIABLE}")
            self._await_prefect()
            if missed := overdue_steps(self._rules, self._records, wall_clock.now()):
                names = listed([f"the {stage} for {day}" for day, stage in missed], 6)
                self._alert(Alert.MISSED, f"serve has started, and catches up on {names}.")
            while True:
                try:
                    if step := self._next_step():
                        self._take(step)
                        continue
                except Exception as error:  # such as a full disk, which may yet be mended
                    self._alert(Alert.FAILED, f"serve cannot work: {in_words(error)}", once=True)
                time.sleep(POLL_SECONDS)

    @property
    def _notifier(self) -> Notifier:
        name = self._rules.name or self._portfolio.stem
        return Notifier(name, self._rules.alerts.urls, self._records.root, self._say)

    @property
    def _today(self) -> date:
        return MarketClock(self._rules).day_of(wall_clock.now())

    def _alert(
        self,
        alert: Alert,
        text: str,
        day: date | None = None,
        step: str = "serve",
        once: bool = False,
    ) -> None:
        day = day or self._today
        if not once or (alert, day, step) not in self._told:
            self._told.add((alert, day, step))
            self._say(text)
            self._notifier.send(alert, day, step, text, once)

    def _prefect_lost(self, why: str) -> None:
        self._may_be_stuck = True
        text = f"The Prefect server is down ({why}). Steps go on without it until it is back."
        self._alert(Alert.PREFECT, text, once=True)

    def _await_prefect(self) -> None:
        """Give a server the time to start, unless a bid needs that time."""
        now, tomorrow = wall_clock.now(), self._today + ONE_DAY
        left = before_gate(self._rules, tomorrow, 0) - now
        hurried = left > 0 and not self._records.has(tomorrow, Stage.BID)
        self._prefect.has_tried.wait(min(FIRST_SERVER_SECONDS, left / 3 if hurried else HOUR))

    @contextmanager
    def _alone(self) -> Iterator[None]:
        self._records.root.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(self._records.root / ".serve.lock").acquire(timeout=0)
        except Timeout:
            fault = "another `cohem serve` works in this folder; stop it, or choose another --out"
            raise InputError(self._records.root, fault) from None
        with lock:
            yield

    def _next_step(self) -> QueuedStep | None:
        self._read_rules()
        self._raise_alarm()
        now = wall_clock.now()
        if self._may_be_stuck:
            self._may_be_stuck = not self._prefect.free_stuck_runs()
        if time.monotonic() - self._resent_at > RESEND_SECONDS:
            self._resent_at = time.monotonic()
            self._notifier.send_again()
        asked = [self._asked(stage, run) for stage, run in self._prefect.due_runs(now)]
        queue = list(filter(None, asked))
        known = {(step.run.records, step.run.day, step.run.stage) for step in queue}
        missing = [
            self._timetabled(*step)
            for step in overdue_steps(self._rules, self._records, now)
            if self._failed.get(step, (0, now))[1] <= now
        ]
        for run in missing + (self._unshown if self._prefect.api_url else []):
            if (run.records, run.day, run.stage) not in known:
                queue.append(QueuedStep(run))
        return min(queue, key=self._place, default=None)

    def _place(self, step: QueuedStep) -> tuple[bool, float]:
        run = step.run
        return self._gives_way(run), due_second(self._rules, run.stage, run.day)

    def _gives_way(self, run: DailyRun) -> bool:
        """Whether this step stands in the way of a bid whose gate draws near."""
        now, bid = wall_clock.now(), (self._today + ONE_DAY, Stage.BID)
        pressing, gate = (before_gate(self._rules, bid[0], share) for share in (GOES_FIRST, 0))
        is_due = not self._records.has(*bid) and self._failed.get(bid, (0, now))[1] <= now
        is_that_bid = (run.records, run.day, run.stage) == (self._records, *bid)
        return is_due and pressing <= now < gate and not is_that_bid

    def _watch(self, run: DailyRun) -> None:
        self._raise_alarm()
        if self._gives_way(run):
            raise BidGoesFirst

    def _read_rules(self) -> None:
        try:
            self._rules = self._prefect.rules = read_portfolio(self._portfolio)
        except InputError as error:
            text = f"The portfolio cannot be read, so its last timetable holds: {error}"
            self._alert(Alert.FAILED, text, step="portfolio", once=True)

    def _raise_alarm(self) -> None:
        day = self._today + ONE_DAY
        alarm, gate = (before_gate(self._rules, day, share) for share in (ALARM, 0))
        if alarm <= wall_clock.now() < gate and not self._records.has(day, Stage.BID):
            text = f"There is no bid for {day} yet, and its gate closes at {utc_text(gate)}."
            self._alert(Alert.NO_BID, text, day, Stage.BID, once=True)

    def _timetabled(self, day: date, stage: Stage) -> DailyRun:
        return DailyRun(
            self._portfolio,
            self._rules,
            self._records,
            day,
            stage,
            self._settings,
            fallback=True,
            due=due_second(self._rules, stage, day),
            fetch=True,
        )

    def _asked(self, stage: Stage, flow_run: FlowRun) -> QueuedStep | None:
        """The step of a scheduled run, whose parameters people may have changed in the UI."""
        given: dict[str, Any] = flow_run.parameters
        try:
            due = flow_run.state.state_details.scheduled_time  # type: ignore[union-attr]
            assert due
            portfolio = Path(given["portfolio"])
            rules = self._rules if portfolio == self._portfolio else read_portfolio(portfolio)
            named = given.get("day") and parse_date(given["day"], "day")
            run = replace(
                self._timetabled(named or delivery_day(rules, stage, due), stage),
                portfolio=portfolio,
                rules=rules,
                records=Records(Path(given.get("out") or default_folder(portfolio))),
                settings=Settings.checked(given.get("settings") or {}),
                overwrite=bool(given.get("overwrite")),
                fallback=bool(given.get("fallback", stage is Stage.SETTLEMENT)),
                due=due.timestamp(),
            )
        except Exception as error:
            self._prefect.set_state(flow_run.id, Failed(message=in_words(error)))
            return None
        first = served_days(self._rules, self._records, wall_clock.now())[0]
        if flow_run.auto_scheduled and run.day < first:
            # Such as the settlements of the first two days, for which nothing was bid.
            skipped: State[Any] = Cancelled(name="Skipped", message=f"The days begin on {first}.")
            self._prefect.set_state(flow_run.id, skipped)
            return None
        return QueuedStep(run, flow_run.id)

    def _take(self, step: QueuedStep) -> None:
        run, key = step.run, (step.run.day, step.run.stage)
        self._unshown = [one for one in self._unshown if (one.day, one.stage) != key]
        attempts = Attempts(run, self._runner, watch=lambda: self._watch(run))
        self._say(f"The {run} begins")
        try:
            if why := self._as_flow(attempts, step.flow_run):
                if not run.fallback:
                    raise InputError(f"the {run}", why)
                if run.overwrite or not run.version():
                    self._say(f"The {run} goes on without Prefect: {why}")
                    attempts.without_prefect(why)
                    self._unshown.append(replace(run, overwrite=False))
        except BidGoesFirst:
            self._say(f"The {run} gives way to tomorrow's bid, and is taken after it")
        except Exception as error:
            count = self._failed.get(key, (0, 0.0))[0]
            pause = min(60 * run.rules.serve.retry_minutes * 4**count, LONGEST_PAUSE_SECONDS)
            self._failed[key] = min(count + 1, 20), wall_clock.now() + pause
            self._say(text := f"The {run} failed: {in_words(error).removeprefix(f'the {run}: ')}")
            run.alert(Alert.FAILED, text, self._runner, once=True)
        else:
            self._say(f"The {run} is in {run.folder}")

    def _pending(self, run: DailyRun, run_id: UUID | None) -> UUID | None:
        """Claim the step's flow run, or a new one. A busy database may refuse that a few times."""
        for _ in range(CLAIM_TRIES):
            if not self._prefect.api_url:
                break
            run_id = run_id or self._prefect.new_run(run.stage, run.due or 0, day=str(run.day))
            if run_id and self._prefect.set_state(run_id, Pending()):
                return run_id
            time.sleep(POLL_SECONDS)
        return None

    def _as_flow(self, attempts: Attempts, run_id: UUID | None) -> str | None:
        """Returns why it gave no result, if it did not."""
        run, prefect = attempts.run, self._prefect
        run_id, api_url = self._pending(run, run_id), prefect.api_url
        if not (api_url and run_id):
            time.sleep(POLL_SECONDS if run.version() else 0)
            return "the Prefect server does not answer"
        asked_at = time.monotonic()

        def watch() -> None:
            nonlocal asked_at
            attempts.watch()
            if time.monotonic() - asked_at > POLL_SECONDS:
                state, asked_at = prefect.state(run_id), time.monotonic()
                if state and (state.is_cancelling() or state.is_cancelled()):
                    raise RunCancelled("it was cancelled in the Prefect UI")

        try:
            why = replace(attempts, watch=watch).as_flow(ServedRun(api_url, str(run_id)))
        except RunCancelled:
            prefect.set_state(run_id, Cancelled())
            raise
        except BidGoesFirst:
            due = datetime.fromtimestamp(run.due or 0, UTC)
            prefect.set_state(run_id, Scheduled(scheduled_time=due))
            raise
        state = prefect.state(run_id)
        if not (state and state.is_final()):
            crashed: State[Any] = Crashed(message=why or "the run's end was not recorded")
            self._may_be_stuck = not (state and prefect.set_state(run_id, crashed))
        elif why and state.is_failed():
            return state.message or why
        return why
