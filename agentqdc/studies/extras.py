"""The libraries that a plain installation leaves out."""

import importlib.util

from agentqdc.errors import InputError

_MODULES = {"sweep": "distributed", "excel": "openpyxl", "mqt": "mqt.bench"}


def installed(extra: str) -> bool:
    try:
        return importlib.util.find_spec(_MODULES[extra]) is not None
    except ModuleNotFoundError:
        return False


def how_to_install(extra: str) -> str:
    return f"pip install 'agentqdc[{extra}]'"


def require(extra: str, purpose: str) -> None:
    if not installed(extra):
        raise InputError(f"{purpose} needs {_MODULES[extra]}, from the extra {extra!r}: {how_to_install(extra)}")
