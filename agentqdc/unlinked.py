"""Finding the top-level folders in a clone without symlinks, which is Git's default on Windows."""

import importlib.abc
import importlib.machinery
import importlib.util
import os
import sys

_PACKAGE = os.path.dirname(os.path.abspath(__file__))
_LINKED = ("agentqdc.demos", "agentqdc.nodes", "agentqdc.protocols")


class _Folders(importlib.abc.MetaPathFinder):
    def find_spec(self, fullname: str, *details: object, **more: object) -> importlib.machinery.ModuleSpec | None:
        if fullname not in _LINKED:
            return None
        folder = os.path.join(os.path.dirname(_PACKAGE), fullname.partition(".")[2])
        return importlib.util.spec_from_file_location(fullname, os.path.join(folder, "__init__.py"))


def find_folders_if_unlinked() -> None:
    """In the place of each link, Git has then left a small text file."""
    if os.path.isfile(os.path.join(_PACKAGE, "nodes")):
        sys.meta_path.insert(0, _Folders())
