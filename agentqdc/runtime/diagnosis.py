"""Saying where a protocol is, and what went wrong in it."""

import importlib
import inspect
import linecache
import os
import re
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import FrameType
from typing import Any, NamedTuple

from agentqdc.errors import AgentQDCError, DeadlockError, LinkError, ProtocolError, ReceiveTimeout, suggest
from agentqdc.units import format_time

_MACHINERY = (
    "agentqdc.runtime.",
    "agentqdc.nodes.",
    "agentqdc.quantum.",
    "agentqdc.engines.",
    "agentqdc.hardware.",
    "agentqdc.studies.surface_code.thesis_nv",
    "agentqdc.simulation.mishaps",
    "agentqdc.simulation.playing.",
    "agentqdc.units",
    "contextlib",
    "functools",
)
_LIBRARY = (
    *_MACHINERY,
    "agentqdc.protocols.",
    "agentqdc.simulation.",
    "agentqdc.circuits.",
    "agentqdc.mitigation.",
    "agentqdc.studies.surface_code.nv_ghz",
    "agentqdc.errors",
)

ASYNCIO_HINT = (
    "asyncio cannot be used in a protocol, which runs in simulated time. "
    "Use `await qpu.sleep(seconds)`, `qpu.spawn(...)` and `await qpu.gather(...)`."
)


class Stuck(NamedTuple):
    """A task that waits."""

    agent: str
    waits_for: str
    place: str
    hint: str = ""


def _module(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def cell_name(path: str) -> str | None:
    """``In[3]``, if the path is one that IPython has made up for a cell."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    describe = getattr(getattr(shell, "compile", None), "format_code_name", None)
    label = describe(path) if describe else None
    return str(label[1]) if label else None


def _place(path: str, line: int) -> str:
    return f"{cell_name(path) or os.path.basename(path)}:{line}"


def running_lines() -> tuple[tuple[str, int], ...]:
    """The protocol lines now on the stack, outermost first."""
    lines = []
    frame: FrameType | None = inspect.currentframe()
    while frame is not None and (module := _module(frame)) != "agentqdc.runtime.kernel":
        if not module.startswith(_MACHINERY):
            lines.append((frame.f_code.co_filename, frame.f_lineno))
        frame = frame.f_back
    return tuple(reversed(lines))


def is_users(frame: FrameType) -> bool:
    return not _module(frame).startswith(_LIBRARY)


def users_line() -> str:
    """The user's innermost line that is now on the stack of a task, if there is one."""
    frame: FrameType | None = inspect.currentframe()
    while frame is not None and (module := _module(frame)) != "agentqdc.runtime.kernel":
        if not module.startswith(_LIBRARY):
            return _place(frame.f_code.co_filename, frame.f_lineno)
        frame = frame.f_back
    return ""


def at(place: str) -> str:
    return f" at {place}" if place else ""


def suspended_place(*coroutines: Any) -> str:
    """Where the last coroutine waits, each awaiting the next: the user's innermost line, or else the library's."""
    frames = []
    for outermost in coroutines:
        coroutine = outermost
        while (frame := getattr(coroutine, "cr_frame", None)) is not None:
            frames.append(frame)
            coroutine = coroutine.cr_await
    for hidden in (_LIBRARY, _MACHINERY):
        if shown := [frame for frame in frames if not _module(frame).startswith(hidden)]:
            return _place(shown[-1].f_code.co_filename, shown[-1].f_lineno)
    return ""


def deadlock(seconds: float, stuck: Sequence[Stuck]) -> DeadlockError:
    sentences = [f"{task.agent} waits for {task.waits_for}" for task in stuck]
    width = max(map(len, sentences))
    lines = [
        f"  {sentence:<{width}}   ({task.place})" if task.place else f"  {sentence}"
        for sentence, task in zip(sentences, stuck, strict=True)
    ]
    lines += dict.fromkeys(task.hint for task in stuck if task.hint)
    return DeadlockError("\n".join([f"Deadlock at {format_time(seconds)}: no agent can continue.", *lines]))


def _misused_syntax(text: str) -> str:
    """The fix for a TypeError about ``await``, ``with`` or ``async with``, if it is one."""
    if "'Semaphore'" in text or "object Semaphore" in text:
        return "A lock is held for a block: write `async with qpu.lock(name):`."
    if "_AsyncGeneratorContextManager" in text:
        return "This call opens a block that waits: write `async with`."
    if "_GeneratorContextManager" in text:
        return "This call opens a block that takes no time: write `with`, and no `async` or `await`."
    if "NoneType" in text and "await" in text:
        return "This call takes no time and returns nothing (as send, discard and log do). Drop the `await`."
    if found := re.match(r"object (\S+) can't be used in 'await'", text):
        return f"This {found[1]} is there at once, with nothing to wait for. Drop the `await`."
    return ""


def _instead_of(method: str, agent: object) -> str:
    # By name, since the library stands above the runtime, and only this sentence needs it.
    library = importlib.import_module("agentqdc.protocols")
    if method in library.__all__ and callable(function := getattr(library, method)):
        arguments = "qpu, ..." if "qpu" in inspect.signature(function).parameters else "..."
        return f"It is a function: `from agentqdc.protocols import {method}`, and call {method}({arguments})."
    return suggest("cx" if method == "cnot" else method, [name for name in dir(agent) if not name.startswith("_")])


def failure(agent: str, seconds: float, error: BaseException, faults: Sequence[object] = ()) -> AgentQDCError:
    """Name the agent, and keep the user's part of the traceback in the message, which can cross processes.

    ``faults`` are those that have begun, which may be why a wait was in vain.
    """
    frames = list(traceback.walk_tb(error.__traceback__))
    ours = isinstance(error, AgentQDCError) and type(error).__module__ == AgentQDCError.__module__
    cause = str(error) if ours else f"{type(error).__name__}: {error}"
    if isinstance(error, RuntimeError) and any(_module(frame).startswith("asyncio") for frame, _ in frames):
        cause = ASYNCIO_HINT
    elif isinstance(error, TypeError) and (fix := _misused_syntax(str(error))):
        cause = fix
    elif isinstance(error, TypeError) and re.search(r"\bmeasure\(\) got an unexpected .* 'basis'", str(error)):
        cause = "Measurements are in Z. For X, use `await qpu.h(qubit)` first; for Y, `qpu.sdg` and then `qpu.h`."
    elif isinstance(error, TypeError | AttributeError) and "coroutine" in str(error):
        cause += ". Is an `await` missing?"
    elif isinstance(error, AttributeError) and hasattr(error.obj, "spawn"):
        cause += ". " + _instead_of(error.name or "", error.obj)
    lines = [f"{agent} failed at {format_time(seconds)}: {cause}"]
    shown = [(frame, line) for frame, line in frames if not _module(frame).startswith((*_LIBRARY, "asyncio"))]
    for frame, line in shown[-20:]:
        path = frame.f_code.co_filename
        where = f"Cell {cell}" if (cell := cell_name(path)) else f'File "{path}"'
        lines.append(f"  {where}, line {line}, in {frame.f_code.co_name}")
        if code := linecache.getline(path, line).strip():
            lines.append(f"    {code}")
    if faults and isinstance(error, LinkError | ReceiveTimeout):
        lines += [f"{fault}." for fault in faults]
        lines.append(f"Nobody is told of a fault: to survive one, catch {type(error).__name__}.")
    kind = type(error) if ours and isinstance(error, AgentQDCError) else ProtocolError
    return kind("\n".join(lines))


@contextmanager
def catching_forgotten_awaits(report: Callable[[str], bool]) -> Iterator[None]:
    """Pass Python's "never awaited" warnings to ``report``, which says whether it took them."""
    with warnings.catch_warnings():
        warnings.filterwarnings("always", "coroutine .* was never awaited", RuntimeWarning)
        show = warnings.showwarning

        def intercept(message: Warning | str, category: type[Warning], filename: str, lineno: int, *rest: Any) -> None:
            if "was never awaited" in str(message):
                code = linecache.getline(filename, lineno).strip()
                fix = f"Write `await {code}`." if re.match(r"[\w.]+\(", code) else "Put `await` before it."
                name = str(message).split("'")[1].rpartition(".")[2]
                call = f"{name}()" if f"{name}(" in code else "A call"  # qpu.h() hands back a call to gate()
                if report(f"{call} was not awaited, so it never ran ({_place(filename, lineno)}). {fix}"):
                    return
            show(message, category, filename, lineno, *rest)

        warnings.showwarning = intercept  # type: ignore[assignment]
        yield
