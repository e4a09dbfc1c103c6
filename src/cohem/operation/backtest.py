"""Bid, schedule, dispatch and settle, day after day, on a portfolio's own history."""

import json
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from filelock import FileLock, Timeout

from cohem.coordination.executor import DirectExecutor, Each, Executor
from cohem.coordination.settings import Settings
from cohem.errors import InputError
from cohem.operation import RECORD_FILE
from cohem.operation.ahead import forecasting_ahead
from cohem.operation.auction import cleared_kw
from cohem.operation.car_history import last_end, power_table, with_sessions
from cohem.operation.car_scores import drivers_table, promise_curve
from cohem.operation.daily import DailySteps
from cohem.operation.power import power_rows, write_power
from cohem.operation.readiness import check_backtest, planning_faults
from cohem.operation.records import SETTLED_FILE, STARTS_FILE, Stage, read_record, write_record
from cohem.operation.scores import backtest_dataset
from cohem.operation.selfish import add_selfish, has_selfish_baseline
from cohem.operation.simulation import store_keys
from cohem.operation.tables import by_slot, starts_table
from cohem.planning.runner import StepRunner
from cohem.portfolio.clock import ONE_DAY, check_date
from cohem.portfolio.inputs import Inputs
from cohem.portfolio.requests import between
from cohem.portfolio.series import HOUR
from cohem.portfolio.store_inputs import no_charges
from cohem.report import try_report
from cohem.store.csv_output import write_csv
from cohem.store.datasets import stamp, write_dataset
from cohem.store.folders import check_free, move_into, new_folder, unfinished_folder
from cohem.store.plans import PLAN_STORE
from cohem.store.whole_file import unflushed

DAYS_FOLDER = "days"
# These only describe a plan, and change neither its bid nor its policy.
BRIEF_EVALUATION = {"bound_steps": 0, "max_rollouts": 100}
# Energy moved across the ends of the period is worth a warning above this share of all.
CARRIED_SHARE = 0.02


class BacktestStep(NamedTuple):
    """A step still to take, and how many of all the steps come before it."""

    day: date
    stage: Stage
    done: int
    of: int

    def __str__(self) -> str:
        return f"{self.day} {self.stage}, step {self.done + 1} of {self.of}"


class Backtest:
    """The work is kept in `OUT.unfinished`, which becomes `OUT` once it is complete.

    Without `plans`, each day's `plan.zarr` is removed once it is no longer needed.
    """

    def __init__(
        self,
        inputs: Inputs,
        first: date,
        last: date,
        out: Path,
        settings: Settings | None = None,
        overwrite: bool = False,
        plans: bool = True,
    ) -> None:
        check_date(first)
        check_date(last)
        if last < first:
            raise InputError("--to", f"{last} is before {first}; give the last day there")
        check_free(out, overwrite)
        # Real volumes and meter readings belong to the bids and starts that were really made.
        inputs = replace(inputs, accepted_kw=None, metered_kw=None, charge_readings=no_charges())
        self.days = [first + n * ONE_DAY for n in range((last - first).days + 1)]
        check_backtest(inputs, self.days)
        self.out, self._overwrite, self._plans = out, overwrite, plans
        self.work = unfinished_folder(out)
        settings = (settings or Settings()).model_copy(update=BRIEF_EVALUATION)
        self._daily = DailySteps(inputs, self.work / DAYS_FOLDER, settings)
        self._terms = {
            "from": first.isoformat(),
            "to": last.isoformat(),
            "input_sha256": inputs.hashes,
            "settings": settings.model_dump(mode="json"),
            "package_version": version("cohem"),
            "plans": plans,
        }
        if not overwrite and (changed := self._changed_terms()):
            raise InputError(
                self.work,
                f"an unfinished backtest is here, with another {' and '.join(changed)}; choose "
                "another --out, or add --overwrite to start afresh",
            )

    def complete(self, show: Callable[[object], None] | None = None) -> xr.Dataset:
        """Take every step that is due, in this process."""
        with self.claimed():
            for due in self.due():
                if show:
                    show(due)
                self.take(due, DirectExecutor())
            return self.finish()

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the work's folder, so that a second run cannot write into it too."""
        lock = FileLock(self.work.with_name(f".{self.work.name}.lock"), blocking=False)
        try:
            self.work.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            fault = "another backtest is running into this folder; choose another --out"
            raise InputError(self.out, fault) from None
        except OSError as error:
            fault = f"cannot write here ({error.strerror}); choose another --out"
            raise InputError(self.out, fault) from None
        try:
            if self._changed_terms():
                shutil.rmtree(self.work)
                self.work.mkdir()
            if not (self.work / RECORD_FILE).exists():
                write_record(self.work, "backtest", self._terms)
            yield
        finally:
            lock.release()
            Path(lock.lock_file).unlink(missing_ok=True)

    def due(self) -> list[BacktestStep]:
        """The steps not yet taken, in the order in which the clock would bring them."""
        steps = []
        for day in [*self.days, self.days[-1] + ONE_DAY]:
            # The last evening runs under the next day's schedule, where the files allow one.
            if day in self.days or not planning_faults(self._daily.inputs, day, cleared=True):
                steps += [(day, Stage.BID), (day, Stage.SCHEDULE)]
            if day != self.days[0]:
                steps.append((day - ONE_DAY, Stage.SETTLEMENT))
        has = self._daily.records.has
        return [
            BacktestStep(*step, n, len(steps)) for n, step in enumerate(steps) if not has(*step)
        ]

    @contextmanager
    def sharing_out(self, cluster: Executor, each: Each) -> Iterator[Executor]:
        """Yields the executor with which to `take` every step that is due, given a cluster.

        A fleet of several shards is spread over it. One shard would only wait for its messages, so
        it is planned here, and the cluster fits and forecasts the days ahead.
        """
        daily = self._daily
        houses = pd.concat([daily.inputs.requests.house, store_keys(daily.inputs).house])
        if houses.nunique() > daily.settings.shard_houses:
            yield cluster
            return
        steps = [(due.day, due.stage) for due in self.due() if due.stage is not Stage.SETTLEMENT]
        with forecasting_ahead(daily, steps, each):
            yield DirectExecutor()

    def take(self, due: BacktestStep, executor: Executor) -> None:
        daily, day, stage = self._daily, due.day, due.stage

        def finish(folder: Path) -> None:
            if has_selfish_baseline(daily.inputs):
                add_selfish(folder, daily.inputs, daily.records, day, stage)
            if stage is Stage.BID:
                self._drop_plan(folder)

        # The result is flushed once, as a whole.
        with unflushed():
            if stage is Stage.SETTLEMENT:
                daily.settle(day, finish)
                self._drop_plan(daily.records.folder(day - ONE_DAY, Stage.SCHEDULE))
            else:
                daily.plan(day, stage, executor, StepRunner(), finish=finish)

    def _drop_plan(self, step: Path) -> None:
        if not self._plans:
            shutil.rmtree(step / PLAN_STORE, ignore_errors=True)

    def finish(self) -> xr.Dataset:
        """Let the last jobs start, sum up, and put the result in its place."""
        daily, days = self._daily, self.days
        inputs, records, clock = daily.inputs, daily.records, daily.inputs.clock
        begins, ends = clock.midnight(days[0]), clock.midnight(days[-1] + ONE_DAY)
        stores = daily.history.stores(begins, ends) if inputs.has_stores else None
        all_started = (
            between(inputs.requests, begins, ends).latest_start.to_numpy().max(initial=ends)
        )
        until = int(max(all_started, last_end(inputs, begins, ends))) + clock.slot_seconds
        jobs, rows = between(daily.history.jobs(begins, until), begins, ends), None
        power = [power_rows(store_keys(inputs), stores.edges, stores.power_kw)] if stores else []
        if inputs.sessions is not None:
            sessions = between(daily.history.sessions(begins, until), begins, ends)
            rows = daily.history.charged(begins, until)
            jobs, rows = with_sessions(jobs, sessions), rows[rows.session.isin(sessions.index)]
            power.append(power_table(rows))
        settled = [records.slots(day, Stage.SETTLEMENT, SETTLED_FILE) for day in days]
        dataset = backtest_dataset(inputs, settled, jobs, stores, rows)
        midnights = np.array([*map(clock.midnight, days), ends])
        dataset.update(promise_curve(inputs, daily.trials, midnights) or {})
        warnings = [w for day in days for s in Stage for w in records.record(day, s)["warnings"]]
        dataset.attrs = stamp("backtest") | {
            "name": inputs.name,
            "timezone": inputs.portfolio.timezone,
            "currency": inputs.currency,
            "slot_minutes": inputs.portfolio.slot_minutes,
            "seed": daily.settings.seed,
            "settings": json.dumps(self._terms["settings"]),
            "warnings": _carried_energy(dataset, clock.slot_seconds / HOUR)
            + list(dict.fromkeys(warnings)),
        }
        by_day = dataset[[name for name, v in dataset.data_vars.items() if v.dims == ("date",)]]
        with new_folder(self.out, self._overwrite) as folder:
            bought = (cleared_kw(records, day, inputs.day_ahead) for day in days)
            bids = [by_slot(np.append(b.start, b.end[-1]), bid_kw=b.value) for b in bought]
            write_csv(pd.concat(bids), folder / "bids.csv")
            write_csv(starts_table(jobs), folder / STARTS_FILE)
            if power:
                write_power(power, folder)
            if "short_share" in dataset:
                write_csv(drivers_table(sessions), folder / "drivers.csv")
            table = by_day.to_dataframe().round(6).reset_index().assign(date=list(map(str, days)))
            write_csv(table, folder / "days.csv")
            write_dataset(dataset, folder / "backtest.zarr")
            try_report(folder)
            for schedule in records.root.glob(f"*/{Stage.SCHEDULE}"):
                self._drop_plan(schedule)
            for name in (RECORD_FILE, DAYS_FOLDER):
                move_into(folder, self.work / name)
        shutil.rmtree(self.work)
        return dataset

    def _changed_terms(self) -> list[str]:
        if not (self.work / RECORD_FILE).exists():
            if self.work.is_dir() and any(self.work.iterdir()):
                raise InputError(self.work, "this folder holds other files; choose another --out")
            return []
        record = read_record(self.work)
        return [key for key, value in self._terms.items() if record.get(key) != value]


def _carried_energy(dataset: xr.Dataset, hours: float) -> list[str]:
    drawn, asked = (float(dataset[name].sum()) for name in ("energy_kwh", "unscheduled_energy_kwh"))
    # Stores draw more or less in all by their losses, so only the rest can have been carried.
    for name, sign in (("batteries", 1), ("heaters", 1), ("unscheduled_heaters", -1)):
        drawn -= sign * hours * float(np.sum(dataset.get(f"{name}_load_kw", 0)))
    asked -= float(np.sum(dataset.get("undelivered_kwh", 0)))
    if not dataset.requests or abs(drawn - asked) <= CARRIED_SHARE * abs(asked):
        return []
    return [
        f"Jobs moved across the ends of the period, so it drew {drawn:,.0f} kWh against "
        f"{asked:,.0f} otherwise. That tilts the settled saving, but not the one at day-ahead "
        "prices; a longer period tilts it less."
    ]
