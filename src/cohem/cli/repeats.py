"""An option that takes one value is refused when it is given twice."""

from typing import Any

from typer.core import TyperGroup

from cohem.errors import InputError


class OptionsOnce(TyperGroup):
    """Left to the parser, the last value would win without a word."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, command, rest = super().resolve_command(ctx, args)
        if command and not isinstance(command, TyperGroup):
            lenient = command.context_class(command, parent=ctx, resilient_parsing=True)
            given = command.make_parser(lenient).parse_args(list(rest))[2]
            for option in dict.fromkeys(given):
                harmless = getattr(option, "is_flag", False) and not option.secondary_opts
                if given.count(option) > 1 and not (option.multiple or harmless):
                    raise InputError(
                        option.opts[0], "is given twice, but takes one value; keep one"
                    )
        return name, command, rest
