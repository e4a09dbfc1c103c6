"""A hash of a module's source and of all the source that it imports, wherever it is installed."""

import hashlib
import re
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

# Parsing would cost a tenth of a second at every start. A false match only adds a file to the hash.
_IMPORT = re.compile(
    r"^[ \t]*(?:from[ \t]+([\w.]+)[ \t]+)?import[ \t]+(\([^)]*\)|(?:.*\\\n)*.*)", re.MULTILINE
)
_COMMENT = re.compile(r"#.*")
_hashed_packages = {"cohem"}


def source_hash(module: str, file: Path) -> str:
    """Follows imports into cohem, packages with kernels, and code that is not installed."""
    _hashed_packages.add(module.partition(".")[0])
    digests: dict[str, str] = {}
    waiting = [(module, file)]
    while waiting:
        name, path = waiting.pop()
        if name in digests:
            continue
        status = path.stat()
        digests[name], imports = _scan(name, path, (status.st_mtime_ns, status.st_size))
        for imported in imports:
            # The decorator's file holds no compiled code, and its options are keyed by themselves.
            if imported not in digests and imported != "cohem.jit" and (found := _file(imported)):
                waiting.append((imported, found))
    return hashlib.sha256(repr(sorted(digests.items())).encode()).hexdigest()


@cache
def _scan(module: str, file: Path, stamp: tuple[int, int]) -> tuple[str, set[str]]:
    """A file's hash, and the dotted names that it imports. `stamp` lets a reload see an edit."""
    content = file.read_bytes()
    package = module if file.stem == "__init__" else module.rpartition(".")[0]
    text = _COMMENT.sub("", content.decode(errors="replace").replace("\r\n", "\n"))
    return hashlib.sha256(content).hexdigest(), set(_imports(text, package))


def _imports(text: str, package: str) -> Iterator[str]:
    for origin, listed in _IMPORT.findall(text):
        names = re.findall(r"(?:^|,)[\s(\\]*([\w.]+)", listed)
        if not origin:
            yield from names
            continue
        if dots := len(origin) - len(origin.lstrip(".")):
            origin = f"{package.rsplit('.', dots - 1)[0]}.{origin[dots:]}".rstrip(".")
        yield origin
        yield from (f"{origin}.{name}" for name in names)


def _file(module: str) -> Path | None:
    """The source of a module that is to be followed, found without importing it."""
    top, *inner = module.split(".")
    if top in sys.stdlib_module_names or top not in sys.modules:
        return None
    loaded = vars(sys.modules[top]) if sys.modules[top] else {}
    roots = loaded.get("__path__") or [(loaded.get("__file__") or "").removesuffix(".py")]
    for root in filter(None, roots):
        if top in _hashed_packages or not ("site-packages" in root or "dist-packages" in root):
            stem = Path(root, *inner)
            for file in (stem / "__init__.py", stem.with_name(f"{stem.name}.py")):
                if file.is_file():
                    return file
    return None
