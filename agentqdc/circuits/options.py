"""The keywords that describe a data centre, gathered into one value."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypedDict, TypeVar

from agentqdc.compiler.default import Compiler, Placement, Scheme
from agentqdc.errors import suggest
from agentqdc.files import FilePath
from agentqdc.hardware.loading import HardwareSource
from agentqdc.hardware.network import Network
from agentqdc.hardware.topology import Topology

_Function = TypeVar("_Function", bound=Callable[..., Any])


@dataclasses.dataclass(frozen=True, kw_only=True)
class CentreOptions:
    """A data centre, and how circuits are to be spread over it, as the user gave them. ``compile`` explains each."""

    qpus: int | None = None
    scheme: Scheme = "cat"
    hardware: HardwareSource | None = None
    overrides: Mapping[str, Any] | None = None
    network: Network | FilePath | None = None
    placement: Placement | None = None
    compiler: Compiler | None = None
    topology: Topology | None = None
    optimize: bool = False
    protect: str | None = None
    third_check: bool = False
    solver: str | None = None

    @classmethod
    def given_to(cls, function: Callable[..., Any], keywords: CentreKeywords) -> CentreOptions:
        """The options among the keywords of a call. A misspelt one is refused as Python would, with a hint."""
        for name in keywords:
            if name not in cls.__annotations__:
                hint = suggest(name, inspect.signature(function).parameters)
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}. {hint}")
        return cls(**keywords)


class CentreKeywords(TypedDict, total=False):
    """The same for type checkers, which cannot derive ``**keywords`` from a dataclass."""

    qpus: int | None
    scheme: Scheme
    hardware: HardwareSource | None
    overrides: Mapping[str, Any] | None
    network: Network | FilePath | None
    placement: Placement | None
    compiler: Compiler | None
    topology: Topology | None
    optimize: bool
    protect: str | None
    third_check: bool
    solver: str | None


def showing_centre_keywords(function: _Function) -> _Function:
    """Spell out a function's ``**centre`` in its signature, for ``help``, notebooks and sweeps."""
    signature = inspect.signature(function)
    own = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
    spelled = sorted([*inspect.signature(CentreOptions).parameters.values(), *own], key=lambda each: each.kind)
    vars(function)["__signature__"] = signature.replace(parameters=spelled)
    return function
