"""Errors name the flags of a command. Raised to Python, they name the function's arguments."""

import inspect
import re
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from cohem.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Only at the start of a word, so that a file called `a--out` keeps its name.
_FLAG = re.compile(r"(?<![^\s(])--([a-z][a-z-]*)( YYYY-MM-DD)?(?![\w/-]|\.\w)")
_READER_OPTION = re.compile(r"--[a-z-]+( (?:(?!--).)*?)? \((`\w+`) in a portfolio\)")
_ARGUMENT_OF = {"from": "first", "to": "last"}


def naming_arguments(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Reword an `InputError` from a public function for those who called it from Python."""
    parameters = inspect.signature(function).parameters

    def argument(flag: re.Match[str]) -> str:
        name = _ARGUMENT_OF.get(flag[1], flag[1].replace("-", "_"))
        if name.startswith("no_") and name[3:] in parameters:
            return f"`{name[3:]}=False`"
        if name not in parameters:
            return f"`{name}`"
        if parameters[name].default is False:
            return f"`{name}=True`"
        return f'`{name}="YYYY-MM-DD"`' if flag[2] else f"`{name}`"

    def reworded(text: str) -> str:
        return _FLAG.sub(argument, _READER_OPTION.sub(_portfolio_key, text))

    @wraps(function)
    def public(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        try:
            return function(*args, **keywords)
        except InputError as error:
            if _FLAG.fullmatch(error.source):
                error.source = reworded(error.source).strip("`")
            error.faults, error.hint = list(map(reworded, error.faults)), reworded(error.hint)
            error.args = (error.source, error.faults, error.hint)
            raise

    return public


def _portfolio_key(option: re.Match[str]) -> str:
    example = f" ({option[1].strip()})" if option[1] else ""
    return f"{option[2]}{example} in the portfolio"
