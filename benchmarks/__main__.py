"""`python -m benchmarks [PART]...` prints a Markdown table. Run it on an idle machine."""

import sys

from benchmarks import kernel, logs, scale, startup

PARTS = {
    "kernel": kernel.kernel,
    "emhass": kernel.emhass,
    "highs": kernel.highs,
    "command": scale.command,
    "startup": startup.measure,
    "workers": scale.workers,
    "live": scale.live,
    "logs": logs.measure,
}


def main(names: list[str]) -> None:
    if not set(names) <= set(PARTS):
        sys.exit(f"usage: python -m benchmarks [{' | '.join(PARTS)}]...")
    print("| Measure | Target | Measured |\n| --- | --- | --- |")
    for name in names or PARTS:
        for row in PARTS[name]():
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
