"""Saying where a protocol is, and what went wrong in it."""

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

from agentqdc.errors import AgentQDCError, DeadlockError, ProtocolError, suggest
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


def suspended_place(coroutine: Any) -> str:
    """The line at which a coroutine waits: the user's innermost, or else the library's."""
    frames = []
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


def failure(agent: str, seconds: float, error: BaseException) -> AgentQDCError:
    """Name the agent, and keep the user's part of the traceback in the message, which can cross processes."""
    frames = list(traceback.walk_tb(error.__traceback__))
    ours = isinstance(error, AgentQDCError) and type(error).__module__ == AgentQDCError.__module__
    cause = str(error) if ours else f"{type(error).__name__}: {error}"
    if isinstance(error, RuntimeError) and any(_module(frame).startswith("asyncio") for frame, _ in frames):
        cause = ASYNCIO_HINT
    elif isinstance(error, TypeError) and "NoneType" in str(error) and "await" in str(error):
        cause = "This call takes no time and returns nothing (as send, discard and log do). Drop the `await`."
    elif isinstance(error, TypeError) and re.search(r"\bmeasure\(\) got an unexpected .* 'basis'", str(error)):
        cause = "Measurements are in Z. For X, use `await qpu.h(qubit)` first; for Y, `qpu.sdg` and then `qpu.h`."
    elif isinstance(error, TypeError | AttributeError) and "coroutine" in str(error):
        cause += ". Is an `await` missing?"
    elif isinstance(error, AttributeError) and hasattr(error.obj, "spawn"):
        known = [name for name in dir(error.obj) if not name.startswith("_")]
        cause += ". " + suggest("cx" if error.name == "cnot" else error.name, known)
    lines = [f"{agent} failed at {format_time(seconds)}: {cause}"]
    shown = [(frame, line) for frame, line in frames if not _module(frame).startswith((*_LIBRARY, "asyncio"))]
    for frame, line in shown[-20:]:
        path = frame.f_code.co_filename
        where = f"Cell {cell}" if (cell := cell_name(path)) else f'File "{path}"'
        lines.append(f"  {where}, line {line}, in {frame.f_code.co_name}")
        if code := linecache.getline(path, line).strip():
            lines.append(f"    {code}")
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
                fix = (
                    f"Write `await {code}`." if code and "=" not in code.partition("(")[0] else "Put `await` before it."
                )
                name = str(message).split("'")[1].rpartition(".")[2]
                call = f"{name}()" if f"{name}(" in code else "A call"  # qpu.h() hands back a call to gate()
                if report(f"{call} was not awaited, so it never ran ({_place(filename, lineno)}). {fix}"):
                    return
            show(message, category, filename, lineno, *rest)

        warnings.showwarning = intercept  # type: ignore[assignment]
        yield
