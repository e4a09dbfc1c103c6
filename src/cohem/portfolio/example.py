"""A commented portfolio to start from, and made-up files that go with it."""

from importlib.resources import files
from pathlib import Path

from cohem.errors import InputError
from cohem.portfolio.example_homes import example_tables
from cohem.store.folders import write_file

PORTFOLIO_FILE = "portfolio.toml"
EVERY_KIND_FILE = "homes.toml"
EXAMPLE_FILES = ("sessions.csv", "prices.csv", EVERY_KIND_FILE)


def write_portfolio(target: Path, example: bool = False, overwrite: bool = False) -> list[Path]:
    """Write the portfolio as `target`, or into it if that is no `.toml`. Returns the files."""
    portfolio = target if target.suffix.lower() == ".toml" else target / PORTFOLIO_FILE
    paths, made = {PORTFOLIO_FILE: portfolio}, example_tables() if example else {}
    if example:
        paths |= {name: portfolio.parent / name for name in (*EXAMPLE_FILES, *made)}
    if paths.get(EVERY_KIND_FILE) == portfolio:
        paths[EVERY_KIND_FILE] = portfolio.with_stem("more-homes")
    # A user's own data is never replaced by the example's, whatever is asked.
    taken = [p for p in paths.values() if p.exists() and not (overwrite and p == portfolio)]
    if taken:
        remedy = "name another folder" + ", or add --overwrite" * (taken == [portfolio])
        raise InputError(portfolio.parent, [f"{path.name} exists; {remedy}" for path in taken])
    for name, path in paths.items():
        if name in made:
            write_file(path, made[name].to_csv(index=False, lineterminator="\n"))
        else:
            write_file(path, (files("cohem.data") / "portfolio" / name).read_text("utf-8"))
    return list(paths.values())
