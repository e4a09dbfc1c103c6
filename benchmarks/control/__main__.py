"""`python -m benchmarks.control CHECK` prints its figures, and fails if it misses its target."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from benchmarks.control import load as load_check
from benchmarks.control.replay import Mishaps, Replay

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, no_args_is_help=True)
First = Annotated[datetime, typer.Option("--from", formats=["%Y-%m-%d"])]
Work = Annotated[Path | None, typer.Option(help="Keeps the backtest for the next check.")]


@contextmanager
def _replayed(
    portfolio: Path, first: datetime, days: int, work: Path | None, mishaps: Mishaps
) -> Iterator[Replay]:
    with TemporaryDirectory() as scratch:
        dates = [first.date() + timedelta(days=n) for n in range(days)]
        replay = Replay(
            portfolio, dates, (work or Path(scratch)) / "backtest", Path(scratch, "days")
        )
        asyncio.run(replay.run(mishaps))
        faults = replay.record_faults()
        print(
            *faults, f"{len(replay.visits):,} sessions; lost or miscounted: {len(faults)}", sep="\n"
        )
        print(f"{replay.profiles_a_session():.1f} profiles a session")
        short = replay.short()
        for visit in (one for one in short if one.is_known):
            print(f"{visit.charger.id}: {visit.car}")
        print(f"cars short: {len(short)} ({len(short) / len(replay.visits):.1%})")
        yield replay
        _expect(not faults)


def _expect(met: bool) -> None:
    if not met:
        print("The target is missed.")
        raise typer.Exit(1)


@app.command()
def week(portfolio: Path, first: First, days: int = 7, work: Work = None) -> None:
    """Settle the days from the chargers' meter values, to within 2% of their backtest."""
    with _replayed(portfolio, first, days, work, Mishaps()) as replay:
        settled, backtest, unscheduled = replay.costs()
        off = settled / backtest - 1
        print(f"settled {settled:,.2f}; backtest {backtest:,.2f}; unscheduled {unscheduled:,.2f}")
        print(f"{off:+.2%} from the backtest")
        _expect(abs(off) <= 0.02)


@app.command()
def kills(
    portfolio: Path, first: First, days: int = 7, times: int = 100, work: Work = None
) -> None:
    """Kill the service at random, and drop chargers: nothing is lost or counted twice."""
    with _replayed(portfolio, first, days, work, Mishaps(kills=times, drop_chance=0.01)) as replay:
        print(f"killed {replay.killed} times; {replay.drops:,} chargers dropped off")
        _expect(replay.killed == times)


@app.command()
def nights(portfolio: Path, first: First, days: int = 7, work: Work = None) -> None:
    """Stop the service from 21:00 to 08:00 of every night: no car is behind its plan."""
    with _replayed(portfolio, first, days, work, Mishaps(nights=True)) as replay:
        print(f"cars that were waiting when it stopped: {replay.left_waiting}")
        behind = replay.behind_plan() + [one for one in replay.short() if one.is_known]
        print(f"cars that got less than their plan would have given: {len(behind)}")
        _expect(not behind)


@app.command()
def load(chargers: int = 5000, seconds: int = 180) -> None:
    """All plug in within so many seconds, and report each minute, to a service on one core."""
    with TemporaryDirectory() as scratch:
        _expect(load_check.measure(Path(scratch), chargers, seconds))


if __name__ == "__main__":
    app()
