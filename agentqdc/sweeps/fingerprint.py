"""Which files a point reads, and what they hold, so that a changed file never meets an old result."""

import hashlib
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from agentqdc.errors import InputError
from agentqdc.files import read_text

_NAMED_FILE = re.compile(r"""["']([^"'\n]{1,250}\.[A-Za-z]\w{0,7})["']""")
_IMPORT = re.compile(r"^[ \t]*(?:from[ \t]+([\w.]+)[ \t]+)?import[ \t]+\(?([\w., \t]+)", re.MULTILINE)
_MAY_NAME_OTHERS = (".py", ".toml", ".qasm", ".inc", ".txt")


def fingerprints(paths: Iterable[Path]) -> dict[str, str]:
    """A digest of each file, and of the files near it that it names in quotes or imports."""
    found: dict[str, str] = {}
    waiting = [(path, path.parent) for path in paths]
    for path, root in waiting:
        if os.path.abspath(path) not in found:
            found[os.path.abspath(path)] = _digest(path)
            waiting += [(other, root) for other in _named_by(path, root) if os.path.isfile(other)]
    return found


def check_unchanged(files: Mapping[str, str]) -> None:
    for path, digest in files.items():
        if not os.path.isfile(path):
            raise InputError(f"{path} is not there. Every worker must see the sweep's files under the same paths.")
        if _digest(Path(path)) != digest:
            raise InputError(f"{path} has changed since the sweep began. Run the sweep again.")


def _digest(path: Path) -> str:
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _named_by(path: Path, root: Path) -> list[Path]:
    if path.suffix.lower() not in _MAY_NAME_OTHERS:
        return []
    try:
        text = read_text(path)
    except InputError:  # whatever reads it in earnest will say what is wrong
        return []
    named = [path.parent / name for name in _NAMED_FILE.findall(text)]
    for package, names in _IMPORT.findall(text) if path.suffix == ".py" else ():
        start = path.parent if package.startswith(".") else root
        for name in re.findall(r"[\w.]+", names):
            parts = f"{package}.{name}".strip(".").split(".")
            for depth in range(1, len(parts) + 1):
                module = start.joinpath(*parts[:depth])
                named += [Path(f"{module}.py"), module / "__init__.py"]
    return named
