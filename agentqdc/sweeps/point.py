"""One unit of work, and what is kept of it."""

from __future__ import annotations

import functools
import hashlib
import importlib.metadata
import itertools
import json
import os
import platform
import re
import traceback
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from agentqdc.errors import AgentQDCError, InputError
from agentqdc.version import __version__

Row = dict[str, Any]
Evaluator = Callable[..., Mapping[str, Any] | Iterable[Mapping[str, Any]]]
_FRAME = re.compile(r'\n  File "(.*)", line (\d+).*(?:\n    .*)*')
_LIBRARIES = ("numpy", "qiskit", "qutip", "stim")


class Point(NamedTuple):
    """A call of an importable function, which returns one row of plain data or several."""

    function: Evaluator
    arguments: Mapping[str, Any]
    identity: Any = None
    """Plain data that decides the result, if the arguments are not that themselves."""

    @property
    def key(self) -> str:
        name = f"{self.function.__module__}.{self.function.__qualname__}"
        return digest([__version__, name, self.arguments if self.identity is None else self.identity])


class Record(NamedTuple):
    """A point's rows or its error, and the versions of what computed it."""

    rows: list[Row]
    error: str
    warning: str
    versions: dict[str, str]

    @property
    def provenance(self) -> Row:
        """The columns that end every row of results."""
        used = {f"{name}_version": version for name, version in self.versions.items()}
        return {"error": self.error, "warning": self.warning, **used}


def grid(**axes: Iterable[Any]) -> list[Row]:
    """Every combination of the values, the last axis varying fastest."""
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def plain(value: Any) -> Any:
    """The value as it comes back from storage, so that a resumed run sees what the first one saw."""
    return json.loads(json.dumps(value, default=_from_numpy))


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=_from_numpy).encode()).hexdigest()


def _from_numpy(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise InputError(f"A table holds numbers, text and lists of them, not a {type(value).__name__}.")
    return value.tolist()


@functools.cache
def versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return {"agentqdc": __version__, "python": platform.python_version(), **libraries}


def evaluate(function: Evaluator, arguments: Mapping[str, Any]) -> Record:
    """Call the function, here or on a worker. Whatever goes wrong becomes part of the record."""
    rows, problem = [], ""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            found = function(**arguments)
            rows = plain([dict(row) for row in ([found] if isinstance(found, Mapping) else found)])
        except AgentQDCError as error:
            problem = _without_traceback(str(error)) or type(error).__name__
        except (Exception, SystemExit) as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            problem = f"{type(error).__name__}: {error} ({os.path.basename(place.filename)}:{place.lineno})"
    warned = dict.fromkeys(str(each.message) for each in caught if each.category is UserWarning)
    return Record(rows, problem, " ".join(warned), versions())


def _without_traceback(message: str) -> str:
    """A table is made to be handed on, so it names the lines but no folder of this machine."""
    places = ", ".join(f"{os.path.basename(path)}:{line}" for path, line in _FRAME.findall(message))
    return f"{_FRAME.sub('', message).rstrip()} ({places})" if places else message
