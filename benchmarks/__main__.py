"""Print a Markdown table of speeds. Run it on an idle machine."""

import argparse
import sys
from datetime import date
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import homes, kernel, portfolio, profiles, scale, startup
from benchmarks.made_up import Period, made_up_period
from benchmarks.timing import seconds

ON_A_PORTFOLIO = {"bid": portfolio.bid, "backtest": portfolio.backtest, "profiles": profiles.bid}
PARTS = {
    "kernel": kernel.kernel,
    "emhass": kernel.emhass,
    "highs": kernel.highs,
    **ON_A_PORTFOLIO,
    "command": scale.command,
    "workers": scale.workers,
    "live": scale.live,
    "homes": homes.command,
    "homes-highs": homes.highs,
    "startup": startup.measure,
}


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--portfolio", type=Path, help="of cars, in place of the made-up one")
    day = {"type": date.fromisoformat, "metavar": "DAY"}
    parser.add_argument("--from", dest="first", help="the first day of its backtest", **day)
    parser.add_argument("--to", dest="last", help="the last, which is also bid for", **day)
    given = parser.parse_args()
    if unknown := [name for name in given.parts if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    if len({value is None for value in (given.portfolio, given.first, given.last)}) > 1:
        parser.error("give --portfolio, --from and --to together")
    if given.portfolio and not given.portfolio.is_file():
        parser.error(f"{given.portfolio} is no file")
    return given


def _show(name: str, period: Period) -> None:
    for row in PARTS[name](period) if name in ON_A_PORTFOLIO else PARTS[name]():
        print(f"| {' | '.join(row)} |", flush=True)


def main() -> None:
    given = _arguments()
    with TemporaryDirectory() as folder:
        period = Period(given.portfolio, given.first, given.last)
        period = period if given.portfolio else made_up_period(Path(folder))
        print("| Measure | Measured |\n| --- | --- |", flush=True)
        taken = {name: seconds(partial(_show, name, period)) for name in given.parts or PARTS}
    print("Seconds:", ", ".join(f"{name} {s:.0f}" for name, s in taken.items()), file=sys.stderr)


if __name__ == "__main__":
    main()
