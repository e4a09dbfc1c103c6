"""Fill the manual's generated tables from the code: `make reference`.

A page asks for one with `<!-- generated: KIND ARGUMENT -->`, followed by `<!-- end -->`.
"""

import inspect
import json
import re
from pathlib import Path
from pkgutil import resolve_name
from typing import Literal, get_args, get_origin

from typer.main import get_command

import cohem
from cohem.cli import app
from cohem.planning.variables import VARIABLES

PAGES = sorted(Path(__file__).parent.glob("*.md"))
METHODS = {
    "Dispatcher": (
        "submit",
        "cancel",
        "measure",
        "revise",
        "open",
        "advance",
        "confirm",
        "unconfirmed",
        "close",
    )
}
_BLOCK = re.compile(r"(<!-- generated: (.+?) -->\n).*?(<!-- end -->)", re.DOTALL)


def table(titles, rows):
    lines = [titles, ["---"] * len(titles), *rows]
    return "".join(
        f"| {' | '.join(cell.replace('|', '&#124;') for cell in line)} |\n" for line in lines
    )


def keys(name, *only):
    """The fields of a pydantic model."""

    def row(key, field):
        default = field.get_default(call_default_factory=True)
        if field.is_required():
            default = "required"
        elif isinstance(default, str | int | float):
            default = f"`{json.dumps(default)}`"
        else:
            default = f"`{default:%H:%M}`" if hasattr(default, "hour") else ""
        meaning = field.description or ""
        if get_origin(field.annotation) is Literal:
            meaning += f" One of {', '.join(f'`{v}`' for v in get_args(field.annotation))}."
        return f"`{key}`", default, meaning.strip()

    fields = resolve_name(name).model_fields
    return table(("Key", "Default", "Meaning"), [row(key, fields[key]) for key in only or fields])


def variables():
    rows = [(f"`{n}`", ", ".join(v.dims), v.units, v.meaning) for n, v in VARIABLES.items()]
    return table(("Variable", "Dimensions", "Units", "Meaning"), rows)


def commands(command=None, name="cohem", parent=None):
    command = command or get_command(app)
    context = command.context_class(command, parent, name.split()[-1], terminal_width=96)
    if children := getattr(command, "commands", None):
        return "".join(
            commands(child, f"{name} {part}", context) for part, child in children.items()
        )
    return f"## {name}\n\n```text\n{command.get_help(context)}\n```\n\n"


def python():
    def entry(name, member, level):
        signature = inspect.signature(member)
        bare = [
            p.replace(annotation=p.empty)
            for n, p in signature.parameters.items()
            if n != "self" and not p.name.startswith("_")
        ]
        call = signature.replace(parameters=bare, return_annotation=signature.empty)
        shown = "" if hasattr(member, "model_fields") else f"`{name}{call}`\n\n"
        return f"{level} {name}\n\n{shown}{inspect.cleandoc(member.__doc__)}\n\n"

    text = ""
    for name in (name for names in cohem._MODULES.values() for name in names):
        member = getattr(cohem, name)
        text += entry(name, member, "##")
        text += "".join(entry(part, getattr(member, part), "###") for part in METHODS.get(name, ()))
    return text


KINDS = {kind.__name__: kind for kind in (keys, variables, commands, python)}


def filled(text):
    def fill(block):
        kind, *arguments = block[2].split()
        return f"{block[1]}\n{KINDS[kind](*arguments).strip()}\n\n{block[3]}"

    return _BLOCK.sub(fill, text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(filled(page.read_text("utf-8")), "utf-8")
