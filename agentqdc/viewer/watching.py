"""Noticing that a user's file, or one beside it, has been saved."""

from __future__ import annotations

import contextlib
import hashlib
import importlib
import linecache
import os
import sys
from collections.abc import Iterator
from pathlib import Path


class Watched:
    """A protocol file with the modules beside it, or a circuit with the files that it may include."""

    def __init__(self, file: str) -> None:
        self._file = Path(file)
        self._imported: set[Path] = set()
        self._loaded = self.stamp()

    def stamp(self) -> str:
        """Changes whenever one of the files does."""
        beside = self._file.parent.glob("*.py" if self._file.suffix.lower() == ".py" else "*.inc")
        facts = []
        for path in sorted({self._file, *beside, *self._imported}):
            with contextlib.suppress(OSError):  # an editor may remove a file for a moment as it saves
                status = path.stat()
                facts.append((path, status.st_mtime_ns, status.st_size))
        return hashlib.sha256(ascii(facts).encode()).hexdigest()[:16]

    @contextlib.contextmanager
    def loading(self) -> Iterator[None]:
        """Within the block, imports and source lines are those of the files as they are now."""
        if self.stamp() != self._loaded:
            for name in self._modules():
                del sys.modules[name]
            importlib.invalidate_caches()
        linecache.checkcache()
        # Python takes a cached module for current if its size and its second of saving are.
        before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        try:
            yield
        finally:
            sys.dont_write_bytecode = before
            for name, path in self._modules().items():
                if "." in name or path.name == "__init__.py":
                    self._imported = self._imported | set(path.parent.glob("*.py"))
            self._loaded = self.stamp()

    def _modules(self) -> dict[str, Path]:
        """Those that were found in the file's folder. An environment inside that folder is not among them."""
        if self._file.suffix.lower() != ".py":
            return {}
        found = {}
        for name, module in list(sys.modules.items()):
            path, top = getattr(module, "__dict__", {}).get("__file__"), name.partition(".")[0]
            own = os.path.join(self._file.parent, top)
            if (
                top not in ("agentqdc", "__main__")
                and isinstance(path, str)
                and path.startswith((f"{own}.py", own + os.sep))
            ):
                found[name] = Path(path)
        return found
