"""A Python file that describes a simulation: the demos, and users' own protocol files."""

from __future__ import annotations

import ast
import importlib.resources
import inspect
import os
import sys
import traceback
import types
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from agentqdc.errors import AgentQDCError, InputError, suggest
from agentqdc.files import FilePath, read_text
from agentqdc.hardware.network import Network
from agentqdc.simulation.host import Protocol
from agentqdc.simulation.result import Result
from agentqdc.units import format_time


@dataclass(frozen=True)
class Script:
    """A file's ``network``, its ``protocols`` by agent, and its ``summarize(result)``, which returns text."""

    path: Path
    title: str
    network: Network
    protocols: Mapping[str, Protocol]
    summarize: Callable[[Result], str]


def demo_files() -> dict[str, Path]:
    """The demos that ship with the package, by name."""
    folder = Path(str(importlib.resources.files("agentqdc.demos")))
    return {path.stem.replace("_", "-"): path for path in sorted(folder.glob("[a-z]*.py"))}


def title_of(path: Path) -> str:
    """The first line of a file's docstring."""
    return (ast.get_docstring(ast.parse(read_text(path))) or path.stem).splitlines()[0]


def load_script(target: FilePath, network: Network | None = None) -> Script:
    """Load a demo by name, or a Python file. ``network`` takes the place of the file's own."""
    demos = demo_files()
    path = demos.get(os.fspath(target).lower().replace("_", "-"), Path(target))
    if not os.path.isfile(path):
        raise InputError(f"{os.fspath(target)!r} is neither a demo nor a file. {suggest(target, demos)}")
    names = vars(_execute(path))
    network = network or names.get("network")
    if not isinstance(network, Network):
        raise InputError(f'{path} must define `network`, as in network = Network.line(["alice", "bob"]).')
    protocols = names.get("protocols")
    if not isinstance(protocols, Mapping):
        protocols = {name: names[name] for name in network.agents if inspect.iscoroutinefunction(names.get(name))}
    if not protocols:
        raise InputError(f'{path} must define `protocols`, as in protocols = {{"alice": alice, "bob": bob}}.')
    return Script(path, title_of(path), network, protocols, names.get("summarize", _summarize))


def _execute(path: Path) -> types.ModuleType:
    # The name is the same on every host, because messages name their classes by it.
    module = types.ModuleType(f"agentqdc_script_{path.stem}")
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__] = module
    folder = str(path.resolve().parent)
    if folder not in sys.path and path not in demo_files().values():
        sys.path.append(folder)  # so that it can import the files beside it
    try:
        exec(compile(read_text(path), module.__file__, "exec", dont_inherit=True), vars(module))
    except Exception as error:
        lines = [line for frame, line in traceback.walk_tb(error.__traceback__) if frame.f_globals is vars(module)]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        cause = str(error) if isinstance(error, AgentQDCError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{path}{f':{line}' if line else ''}: {cause}") from error
    return module


def _summarize(result: Result) -> str:
    returned = [f"{name} returned {value!r}" for name, value in result.returns.items() if value is not None]
    return "\n".join([f"Finished after {format_time(result.duration)} and {result.ebits} ebits.", *returned])
