"""`cohem replay`, `cohem dispatch` and `cohem export`: act on a stored plan."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from cohem.cli.options import without_dask
from cohem.cli.terminal import progress, warn
from cohem.errors import InputError
from cohem.locations import is_address

RunFolder = Annotated[Path, typer.Argument(metavar="RUN_DIR", help="The folder of a plan.")]


def replay(
    run: RunFolder,
    requests: Annotated[
        Path, typer.Option(metavar="FILE", help="A table of day,house,appliance,mode,request_slot.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The same, with start_slot,profile.")],
    power: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Also write day,house,device,slot,power_kw for devices with no fixed profile.",
        ),
    ] = None,
    live: Annotated[
        bool, typer.Option("--live", help="Steer again in every slot, as `dispatch` does.")
    ] = False,
) -> None:
    """Find when a plan starts each of some requests.

    Example: cohem replay runs/first --requests requests.csv --out starts.csv
    """
    with without_dask(), progress() as show:
        from cohem.live.replay import read_requests, replay_requests
        from cohem.store.csv_output import write_csv

        starts, drawn = replay_requests(run, read_requests(requests), live, requests, show)
        write_csv(starts, out, exact=True)
        if power:
            write_csv(drawn, power, exact=True)
    dropped = int(starts["start_slot"].isna().sum())
    print(
        f"Wrote {len(starts) - dropped:,} starts and {dropped:,} dropped requests to {out}",
        file=sys.stderr,
    )


def dispatch(
    run: RunFolder,
    state: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where jobs are kept [RUN_DIR.dispatch.sqlite]."),
    ] = None,
    time_limit_seconds: Annotated[
        float,
        typer.Option(min=0, help="The stored policy decides a slot whose steering takes longer."),
    ] = 120,
) -> None:
    """Read events as JSON lines on standard input, and write start commands as JSON lines.

    Example: cohem dispatch runs/first --state jobs.sqlite < events.jsonl
    """
    with without_dask():
        from cohem.live.dispatcher import Dispatcher
        from cohem.live.events import serve_events

        if not state and is_address(run):
            raise InputError(run, "jobs are kept on this machine; name a file with --state")
        state = state or run.resolve().with_name(f"{run.resolve().name}.dispatch.sqlite")
        with Dispatcher(run, state, time_limit_seconds=time_limit_seconds) as dispatcher:
            print(f"Dispatching {run}; the state is in {state}", file=sys.stderr)
            serve_events(dispatcher, sys.stdin.buffer, sys.stdout)


def export(
    run: RunFolder,
    house: Annotated[str, typer.Option(metavar="ID", help="The house's id.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default, standard output.")
    ] = None,
) -> None:
    """Write one house's policy as JSON, for a home controller.

    Example: cohem export runs/first --house h0 --out h0.json
    """
    with without_dask():
        from cohem.live.export import export_policy
        from cohem.store.folders import write_file

        policy = export_policy(run, house)
    if not any(isinstance(devices, list) and devices for devices in policy.values()):
        warn(f"{house!r} has no policy. A portfolio's pausable cars need `cohem dispatch`.")
    text = json.dumps(policy, separators=(",", ":")) + "\n"
    if out:
        write_file(out, text)
    else:
        sys.stdout.write(text)
