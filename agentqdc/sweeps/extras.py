"""The libraries that a plain installation leaves out."""

import importlib.util

from agentqdc.errors import InputError

_MODULES = {"excel": "openpyxl", "mqt": "mqt.bench"}


def require(extra: str, purpose: str) -> None:
    try:
        found = importlib.util.find_spec(_MODULES[extra])
    except ModuleNotFoundError:  # even the package that would hold it is missing
        found = None
    if found is None:
        raise InputError(f"{purpose} needs the extra {extra!r}. Add it with: pip install {_MODULES[extra]}")
