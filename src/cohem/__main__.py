"""`python -m cohem` is the `cohem` command."""

from cohem.cli import main

if __name__ == "__main__":
    main()
