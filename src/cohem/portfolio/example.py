"""A commented portfolio to start from, and made-up files that go with it."""

from importlib.resources import files
from pathlib import Path

from cohem.errors import InputError
from cohem.store.folders import write_file

PORTFOLIO_FILE = "portfolio.toml"
EXAMPLE_FILES = ("sessions.csv", "prices.csv")


def write_portfolio(target: Path, example: bool = False, overwrite: bool = False) -> list[Path]:
    """Write the portfolio as `target`, or into it if that is no `.toml`. Returns the files."""
    portfolio = target if target.suffix.lower() == ".toml" else target / PORTFOLIO_FILE
    paths = {PORTFOLIO_FILE: portfolio}
    if example:
        paths |= {name: portfolio.with_name(name) for name in EXAMPLE_FILES}
    # A user's own data is never replaced by the example's, whatever is asked.
    taken = [p for p in paths.values() if p.exists() and not (overwrite and p == portfolio)]
    if taken:
        remedy = "name another folder" + ", or add --overwrite" * (taken == [portfolio])
        raise InputError(portfolio.parent, [f"{path.name} exists; {remedy}" for path in taken])
    for name, path in paths.items():
        write_file(path, (files("cohem.data") / "portfolio" / name).read_text("utf-8"))
    return list(paths.values())
