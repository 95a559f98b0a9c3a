"""A Python file that describes a simulation: the demos, and users' own protocol files."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import math
import os
import sys
import traceback
import types
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agentqdc.errors import AgentQDCError, InputError, suggest
from agentqdc.files import FilePath, demo_advice, demo_material, read_text
from agentqdc.hardware.network import Network
from agentqdc.printing import plain_numbers
from agentqdc.runtime.faults import Fault
from agentqdc.simulation.host import Protocol
from agentqdc.simulation.parameters import NO_DEFAULT, bound, declared, typed
from agentqdc.simulation.repeats import Measure, figures_of
from agentqdc.simulation.result import Result, record_of
from agentqdc.simulation.streams import by_stream, means_of
from agentqdc.units import counted, format_time

_OTHER_FILES = {
    ".toml": "Start a network's agents with `agentqdc node {0} NAME`. Other TOML is for sweep, schedule or --hardware.",
    ".stim": "Run it with: agentqdc qec {0}",
    ".jsonl": "Open a trace with: agentqdc view {0}",
    ".ipynb": "Put the network and the protocols in a .py file.",
}


@dataclass(frozen=True)
class Script:
    """A file's ``network`` and ``protocols``, its ``summarize(result)`` (text) and ``measure(result)`` (numbers)."""

    path: Path
    title: str
    network: Network
    protocols: Mapping[str, Protocol]
    own_summary: Callable[..., str] | None = None
    measure: Callable[..., Mapping[str, Any]] | None = None
    faults: Sequence[Fault] = ()
    job: object = None
    """The file's ``job``, which may be the compiled circuit that its protocols run."""

    def summarize(self, result: Result) -> str:
        return self.own_summary(result) if self.own_summary else plain_summary(result, self.measure)

    @property
    def parameters(self) -> dict[str, Any]:
        """Each parameter's present value: its default, or None if it has none, until it is given another."""
        return {name: None if value is NO_DEFAULT else value for name, value in self._declared().items()}

    def _declared(self) -> dict[str, Any]:
        return declared([*self.protocols.values(), *filter(None, [self.measure, self.own_summary])])

    def with_parameters(self, values: Mapping[str, Any] | None, *, reads_text: bool = True) -> Script:
        """Give values to every function and class that declares them. Text is read as the default's kind of value."""
        if values is None:
            return self
        if not isinstance(values, Mapping):
            raise InputError(f'Give the parameters by name, as in {{"rounds": 3}}, not {values!r}.')
        known = self._declared()
        for name in values:
            if name not in known:
                advice = suggest(name, known) if known else f"Add it, as in `async def alice(qpu, {name}=1)`."
                raise InputError(f"No function of {self.path.name} has the parameter {name!r}. {advice}")
        if reads_text:
            values = {name: typed(name, value, known[name]) for name, value in values.items()}
        return dataclasses.replace(
            self,
            protocols={agent: bound(protocol, values) for agent, protocol in self.protocols.items()},
            own_summary=self.own_summary and bound(self.own_summary, values),
            measure=self.measure and bound(self.measure, values),
        )


def demo_files() -> dict[str, Path]:
    """The demos that ship with the package, by name."""
    return {path.stem.replace("_", "-"): path for path in demo_material().values() if path.suffix == ".py"}


def neither_demo_nor_file(name: str) -> InputError:
    near = next((name + suffix for suffix in (".py", ".qasm") if os.path.isfile(name + suffix)), None)
    advice = f" Did you mean {near!r}?" if near else demo_advice(name) or f" {suggest(name, demo_files())}"
    return InputError(f"{name!r} is neither a demo nor a file.{advice}")


def title_of(path: Path) -> str:
    """The first line of a file's docstring."""
    # Not ast.parse, which fails in Python 3.11 if two threads are in it at once.
    code = compile(read_text(path), path, "exec", dont_inherit=True, optimize=0)
    docstring = code.co_consts[0] if code.co_names[:1] == ("__doc__",) else None
    return ((docstring.strip() if isinstance(docstring, str) else "") or path.stem).splitlines()[0]


def load_script(target: FilePath, network: Network | None = None) -> Script:
    """Load a demo by name, or a Python file. ``network`` takes the place of the file's own."""
    path = demo_files().get(os.fspath(target).lower().replace("_", "-"), Path(target))
    if not os.path.isfile(path):
        raise neither_demo_nor_file(os.fspath(target))
    if path.suffix.lower() == ".qasm" or read_text(path).lstrip().startswith("OPENQASM"):
        raise InputError(f"{path} is a circuit, not a protocol file. Run it with: agentqdc run {path}")
    if use := _OTHER_FILES.get(path.suffix.lower()):
        raise InputError(f"{path} is not a protocol file, which is Python. {use.format(path)}")
    names = vars(_execute(path))
    network = network or names.get("network")
    if not isinstance(network, Network):
        raise InputError(f'{path} must define `network`, as in network = Network.line(["alice", "bob"]).')
    protocols = names.get("protocols")
    if not isinstance(protocols, Mapping):
        protocols = {name: names[name] for name in network.agents if inspect.iscoroutinefunction(names.get(name))}
    if not protocols:
        raise InputError(f'{path} must define `protocols`, as in protocols = {{"alice": alice, "bob": bob}}.')
    measure = _reporting(path, names, "measure")
    summarize = _reporting(path, names, "summarize")
    faults = names.get("faults")
    # A file may use this name for something of its own.
    if not isinstance(faults, list | tuple) or not any(isinstance(fault, Fault) for fault in faults):
        faults = ()
    return Script(path, title_of(path), network, protocols, summarize, measure, faults, names.get("job"))


def _reporting(path: Path, names: Mapping[str, Any], name: str) -> Callable[..., Any] | None:
    """The file's function of that name, with its mistakes reported by line."""
    function = names.get(name)
    if function is None:
        return None
    if not callable(function) or inspect.iscoroutinefunction(function):
        raise InputError(f"In {path}, `{name}` must be a plain function of the result: def {name}(result).")

    @functools.wraps(function)
    def reporting(*arguments: Any, **keywords: Any) -> Any:
        with _errors_by_line(path, names), plain_numbers():
            return function(*arguments, **keywords)

    return reporting


@contextmanager
def _errors_by_line(path: Path, names: Mapping[str, Any]) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        lines = [line for frame, line in traceback.walk_tb(error.__traceback__) if frame.f_globals is names]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        cause = str(error) if isinstance(error, AgentQDCError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{path}{f':{line}' if line else ''}: {cause}") from error


def _execute(path: Path) -> types.ModuleType:
    # The name is the same on every host, because messages name their classes by it.
    module = types.ModuleType(f"agentqdc_script_{path.stem}")
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__] = module
    folder = str(path.resolve().parent)
    if folder not in sys.path and path not in demo_files().values():
        sys.path.append(folder)  # so that it can import the files beside it
    text = read_text(path)
    with _errors_by_line(path, vars(module)):
        exec(compile(text, module.__file__, "exec", dont_inherit=True), vars(module))
    return module


def plain_summary(result: Result, measure: Measure | None = None) -> str:
    """The summary of a simulation that has none of its own."""
    returned = [f"{name} returned {value!r}" for name, value in result.returns.items() if value is not None]
    lines = [f"Finished after {format_time(result.duration)} and {counted(result.ebits, 'ebit')}.", *returned]
    means = means_of(record_of(result).notes)
    for name, values in by_stream(record_of(result).notes).items():
        lines.append(
            f"{name}: {counted(len(values), 'record')}" + (f", mean {means[name]:.6g}" if name in means else "")
        )
    if not result.acceptance:
        lines.append("A check rejected this run.")
    elif measure:
        for name, value in figures_of(measure, result).items():
            lines.append(f"{name}: no value in this run" if math.isnan(value) else f"{name}: {value:.6g}")
    return "\n".join(lines)
