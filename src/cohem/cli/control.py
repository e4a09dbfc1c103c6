"""`cohem control`, and the commands that look after its record."""

import json
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from cohem.cli.operation import Days, PortfolioFile
from cohem.cli.options import without_dask
from cohem.cli.terminal import warn
from cohem.errors import InputError

if TYPE_CHECKING:
    from cohem.control.record import ControlRecord
    from cohem.portfolio.schema import Portfolio

record_app = typer.Typer(
    help="Back up the control service's record, or export or erase a house.\n\n"
    "Example: cohem record backup portfolio.toml --to record.sqlite",
    no_args_is_help=True,
)
House = Annotated[str, typer.Option(metavar="ID", help="The house's id.")]
AnyHouse = Annotated[str | None, typer.Option(metavar="ID", help="A house's id, as in the logs.")]
ChargerId = Annotated[str | None, typer.Option(metavar="ID", help="A charger's OCPP identity.")]
OperatorName = Annotated[str | None, typer.Option(metavar="NAME", help="An operator of the fleet.")]
Port = Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="0 takes any free port.")]


def control(
    portfolio: PortfolioFile,
    out: Days = None,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen.")] = "127.0.0.1",
    port: Port = 8180,
    tls_cert: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Speak TLS, with this certificate (PEM).")
    ] = None,
    tls_key: Annotated[Path | None, typer.Option(metavar="FILE", help="Its private key.")] = None,
) -> None:
    """Steer chargers over OCPP 1.6J, and serve households over HTTP, until stopped.

    Example: cohem control portfolio.toml --port 8180
    """
    with without_dask(), suppress(KeyboardInterrupt):
        import asyncio

        from cohem.control.server import Address, serve_control, show_log

        show_log()
        asyncio.run(serve_control(*_read(portfolio, out), Address(host, port, tls_cert, tls_key)))


def demo(
    port: Port = 8180,
    speed: Annotated[
        float, typer.Option(min=1, max=600, metavar="N", help="How many times faster than life.")
    ] = 120,
) -> None:
    """Run the control service on an example, with simulated chargers and a fast clock.

    Example: cohem demo --speed 300
    """
    with without_dask(), suppress(KeyboardInterrupt), TemporaryDirectory("-cohem-demo") as folder:
        print("Planning the first night ...", file=sys.stderr)
        import asyncio

        from cohem.control.demo import Demo

        example = Demo(Path(folder), speed)
        print(f"An hour takes {3600 / speed:.0f} seconds. Ctrl-C stops it.", file=sys.stderr)
        asyncio.run(example.run(port, lambda line: print(line, flush=True)))
        print("The example's week is over.", file=sys.stderr)


def enrol(
    portfolio: PortfolioFile,
    house: AnyHouse = None,
    charger: ChargerId = None,
    file: Annotated[
        Path | None,
        typer.Option("--file", metavar="FILE", help="Many at once: a table of house,charger."),
    ] = None,
    operator: OperatorName = None,
    appliance: Annotated[
        str | None, typer.Option(metavar="NAME", help="The [[usage]] that the sessions join [ev].")
    ] = None,
    out: Days = None,
) -> None:
    """Print a new token, and a charger's password, as JSON. They replace any earlier ones.

    Example: cohem enrol portfolio.toml --house house-14 --charger CP-0014
    """
    _exactly_one(house=house, file=file, operator=operator)
    if charger is not None and house is None:
        raise InputError("--charger", "a charger belongs to a house; add --house")
    with _opened(portfolio, out, create=True) as (record, terms):
        from cohem.control.access import enrol_houses, enrol_operator, read_enrolments

        if operator is not None:
            answers = [enrol_operator(record, operator)]
        else:
            rows = read_enrolments(file) if file else {"--house": (house or "", charger)}
            before = {one.id for one in record.houses.where("token_hash NOTNULL")}
            answers = enrol_houses(record, terms, rows, file or "enrol", appliance)
            if again := len(before & {answer["house"] for answer in answers}):
                warn(
                    f"houses that were enrolled before, whose earlier tokens have ended: {again:,}"
                )
    sys.stdout.writelines(json.dumps(answer) + "\n" for answer in answers)


def revoke(
    portfolio: PortfolioFile,
    house: AnyHouse = None,
    charger: ChargerId = None,
    operator: OperatorName = None,
    out: Days = None,
) -> None:
    """End a house's token, a charger's password or an operator's token, at once.

    Example: cohem revoke portfolio.toml --charger CP-0014
    """
    kind, name = _exactly_one(house=house, charger=charger, operator=operator)
    with _opened(portfolio, out) as (record, _):
        from cohem.control.access import revoke_secret

        revoke_secret(record, kind, name)
    print(f"Revoked the secret of {kind} {name!r}", file=sys.stderr)


@record_app.command()
def backup(
    portfolio: PortfolioFile,
    to: Annotated[Path, typer.Option(metavar="FILE", help="A new file.")],
    out: Days = None,
) -> None:
    """Copy the record, also while the service runs.

    Example: cohem record backup portfolio.toml --to backups/2025-03-20.sqlite
    """
    with _opened(portfolio, out) as (record, _):
        from cohem.store.control_record import back_up

        back_up(record.path, to)
    print(f"Wrote {to}", file=sys.stderr)


@record_app.command()
def export(portfolio: PortfolioFile, house: House, out: Days = None) -> None:
    """Print all that the record holds about a house, as JSON.

    Example: cohem record export portfolio.toml --house house-14
    """
    with _opened(portfolio, out) as (record, _):
        from cohem.control.houses import export_house

        print(json.dumps(export_house(record, house), indent=2))


@record_app.command()
def erase(portfolio: PortfolioFile, house: House, out: Days = None) -> None:
    """Erase a house from the record, with its chargers, requests and readings, for good.

    Example: cohem record erase portfolio.toml --house house-14
    """
    with _opened(portfolio, out) as (record, _):
        from cohem.control.houses import erase_house

        erase_house(record, house)
    print(f"Erased {house!r}. Logs, backups and stored plans may still name it.", file=sys.stderr)


def _exactly_one(**given: object) -> tuple[str, str]:
    chosen = [(name, str(value)) for name, value in given.items() if value is not None]
    if len(chosen) != 1:
        raise InputError(", ".join(f"--{name}" for name in given), "give exactly one of them")
    return chosen[0]


def _read(portfolio: Path, out: Path | None) -> tuple["Portfolio", Path]:
    from cohem.operation.records import default_folder
    from cohem.portfolio.schema import read_portfolio

    return read_portfolio(portfolio), out or default_folder(portfolio)


@contextmanager
def _opened(
    portfolio: Path, out: Path | None, create: bool = False
) -> Iterator[tuple["ControlRecord", "Portfolio"]]:
    with without_dask():
        from cohem.control.record import ControlRecord
        from cohem.store.control_record import record_path, worded_failures

        terms, days = _read(portfolio, out)
        with (
            closing(ControlRecord(record_path(days), create)) as record,
            worded_failures(record.path),
        ):
            yield record, terms
