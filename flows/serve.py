"""Serve a portfolio's daily flows as deployments, on schedules in its time zone."""

import asyncio
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from cohem.coordination.settings import Settings
from cohem.flows.daily import FLOWS
from cohem.operation.records import Stage
from cohem.operation.timetable import due_at
from cohem.portfolio.schema import read_portfolio

POLL_SECONDS = 3


def serve(
    portfolio: Path,
    out: Path,
    settings: Settings,
    workers: int | None,
    scheduler: str | None,
    say: Callable[[str], None],
) -> None:
    """Run the flows as they come due, until interrupted. Call it within `orchestrated`."""
    portfolio, rules = portfolio.resolve(), read_portfolio(portfolio)
    # Many a file is called portfolio.toml, and Prefect bars some signs from a name.
    name = re.sub(r"[^\w .-]", "-", rules.name or f"{portfolio.parent.name}-{portfolio.stem}")
    where = {"portfolio": str(portfolio), "out": str(out.resolve())}
    chosen = settings.model_dump(mode="json", exclude_defaults=True) or None
    how = {"settings": chosen, "workers": workers, "scheduler": scheduler}
    # With nothing fetched ahead of its time, a run never starts before its files are due.
    runner = Runner(name=name, query_seconds=POLL_SECONDS, prefetch_seconds=0)
    for stage, flow in FLOWS.items():
        due = due_at(rules, stage)
        deployment = flow.to_deployment(
            name,
            schedule=Cron(f"{due.minute} {due.hour} * * *", timezone=rules.timezone),
            parameters=where if stage is Stage.SETTLEMENT else where | how,
            description=flow.description.partition("\n")[0],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        runner.add_deployment(deployment)
        say(f"{flow.name}/{name} runs daily at {due:%H:%M} {rules.timezone}")
    say(f"Results go to {out}")
    say(f"The Prefect UI is at {get_current_settings().ui_url}; stop with Ctrl-C")
    with suppress(KeyboardInterrupt):
        asyncio.run(runner.start())
