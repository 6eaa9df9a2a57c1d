"""A digest of the source that can reach a kernel: numba compiles in the constants and helpers of other files."""

import functools
import hashlib
import importlib.util
import os
import re
import sys

# A tenth of the time of parsing. It may also match inside a string, which only adds a file.
_IMPORT = re.compile(r"^[ \t]*(?:from +([\w.]+) +)?import +(\([^)]*\)|(?:.*\\\n)*.*)", re.MULTILINE)
# Nearly every file imports these, and no kernel can use anything of theirs.
_OUT_OF_REACH = frozenset(
    f"reductions.runtime.{name}"
    for name in ("atomic", "first_calls", "interpreter", "memory", "options", "run", "threads", "uncompiled")
)


def source_digest(module: str) -> bytes:
    """Of a loaded module and all that it imports, at any depth, from its own top-level package or from ours."""
    packages = frozenset(name.partition(".")[0] for name in (module, __name__))
    digests: dict[str, bytes] = {}
    waiting = [(module, str(sys.modules[module].__file__))]
    while waiting:
        name, path = waiting.pop()
        if name not in digests and name not in _OUT_OF_REACH:
            status = os.stat(path)
            digests[name], imported = _read(name, path, packages, (status.st_mtime_ns, status.st_size))
            waiting += imported
    return hashlib.sha256(b"".join(digests.values())).digest()


@functools.cache
def _read(module: str, path: str, packages: frozenset[str], version: object) -> tuple[bytes, list[tuple[str, str]]]:
    """A file's digest, and the names and files of its imports. With `version`, a file that is edited is read again."""
    with open(path, encoding="latin-1") as file:
        text = file.read()
    package = module if path.endswith("__init__.py") else module.rpartition(".")[0]
    names: list[str] = []
    for origin, listed in _IMPORT.findall(re.sub("#.*", "", text)):
        words = re.findall(r"[\w.]+", listed)
        base = importlib.util.resolve_name(origin, package)
        names += [base, *(f"{base}.{word}" for word in words)] if base else words
    ours = [name for name in names if name.partition(".")[0] in packages]
    return hashlib.sha256(text.encode()).digest(), [(name, found) for name in ours for found in _files(name)]


def _files(name: str) -> list[str]:
    """The source of a module, found without importing it. Empty if the name is no module's."""
    top, *rest = name.split(".")
    stems = [os.path.join(folder, *rest) for folder in getattr(sys.modules.get(top), "__path__", ())]
    paths = (path for stem in stems for path in (os.path.join(stem, "__init__.py"), f"{stem}.py"))
    return [path for path in paths if os.path.isfile(path)][:1]
