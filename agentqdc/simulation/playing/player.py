"""A protocol that a person types as it runs."""

from __future__ import annotations

import ast
import builtins
import contextlib
import functools
import inspect
import linecache
import sys
import traceback
from collections.abc import Collection, Coroutine, Iterator, Mapping, Sequence
from typing import Any

import agentqdc.protocols as library
from agentqdc.errors import DeadlockError, InputError, ProtocolError, suggest
from agentqdc.hardware.network import Network
from agentqdc.nodes.node import Node, parts_of
from agentqdc.nodes.qubit import Qubit, fate_of
from agentqdc.printing import show
from agentqdc.runtime import diagnosis
from agentqdc.runtime.membership import Membership
from agentqdc.runtime.tasks import Cancelled, Task
from agentqdc.simulation.host import Host
from agentqdc.simulation.playing.saving import Transcript
from agentqdc.simulation.playing.typing_in import Keyboard

_OFFERED = (
    *((library.__name__, name) for name in library.__all__),
    *(("agentqdc", name) for name in ("Bit", "Qubit", "ReceiveTimeout")),
    ("", "agentqdc"),
)
_FINISH = "__finish__"
_HELP = """\
qubit = await qpu.prepare("+")       a new qubit
half = await entangle(qpu, PEER)     half of a pair, if PEER makes the same call
await qpu.h(qubit)                   a gate; also x, z, cx(control, target), ...
bit = await qpu.measure(qubit)       0 or 1
qpu.send(PEER, bit)                  a message, which PEER gets by await qpu.receive(qpu.name)
qpu.qubits                           what you hold
return qubit                         the end of your part
PEER is a name in quotes: {peers}. help(qpu) and help(entangle) say more."""


class _Returned(BaseException):
    """What ``return`` becomes at the prompt."""


class _Returns(ast.NodeTransformer):
    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            return node
        if not isinstance(node, ast.Return):
            return self.generic_visit(node)
        call = ast.Call(ast.Name(_FINISH, ast.Load()), [node.value or ast.Constant(None)], [])
        return ast.copy_location(ast.Raise(call, None), node)


class Player:
    """The protocol of the agent ``name``. The prompt knows the library and ``names``, those of the protocol file.

    Statements run in the agent's first task, just as the lines of a function would. Thinking takes no simulated time.
    """

    def __init__(self, name: str, network: Network, names: Mapping[str, Any], transcript: Transcript | None) -> None:
        playable = [*network.qpus, *network.controllers]
        if name not in playable:
            raise InputError(
                f"A person plays a QPU or a controller, and {name!r} is neither. {suggest(name, playable)}"
            )
        self.name = name
        self.has_finished = False
        self._peers = ", ".join([f'"{each}"' for each in playable if each != name][:8]) or "there is none"
        self._given = [(module, each) for module, each in _OFFERED if each not in names]
        self._names = {
            name: getattr(sys.modules[home], name) if home else sys.modules[name] for home, name in self._given
        }
        self._names |= {**names, _FINISH: _Returned}
        self._has_protocols = isinstance(names.get("protocols"), Mapping)
        self._others = [each for each in network.agents if inspect.iscoroutinefunction(names.get(each))]
        self._transcript = transcript
        self._keyboard = Keyboard(name)
        self._file = f"{name}'s prompt"
        self._typed: list[str] = []
        self._group: Membership | None = None
        self._agent: Node | None = None
        self._task: Task[Any] | None = None
        self._deadlock: DeadlockError | None = None
        self._forgotten: list[str] = []
        self._told: set[str] = set()
        self._save()

    async def __call__(self, agent: Node) -> Any:
        parts = parts_of(agent)
        self._agent, self._task, self._names["qpu"] = agent, parts.tasks.running(), agent
        agent.__dict__["spawn"] = functools.partial(self._spawn, agent)
        show(f"You are {self.name}. Type Python, with `qpu`, the library and `await`. End with `return` or Ctrl-D.")
        try:
            while (text := self._keyboard.statement()) is not None:
                self._told.discard("waiting")
                sent, time = parts.mail.sent, parts.tasks.time
                await self._enter(text)
                if parts.mail.sent > sent and parts.tasks.time == time:
                    self._tell_once("sent", "(Time stands still at the prompt: mail travels once you await or end.)")
            held = {id(value): name for name, value in self._names.items() if self._holds(value)}
            if len(held) == 1:
                show(f"(You hold one qubit, so your part ends with `return {(name := held.popitem()[1])}`.)")
                await self._enter(f"return {name}")
        except _Returned as returned:
            return returned.args[0]
        finally:
            self.has_finished = True
        return None

    @staticmethod
    def _holds(value: object) -> bool:
        return isinstance(value, Qubit) and fate_of(value) is None

    async def _enter(self, text: str) -> None:
        source = "\n" * len(self._typed) + text
        self._typed += [f"{line}\n" for line in text.split("\n")]
        linecache.cache[self._file] = 0, None, list(self._typed), self._file
        try:
            statements = ast.parse(source, self._file).body
            # A second tree, as compiling rewrites it.
            codes = [self._compile(statement) for statement in ast.parse(source, self._file).body]
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            show("".join(traceback.format_exception_only(error)).rstrip())
            return
        for statement, code in zip(statements, codes, strict=True):
            whole = text if len(statements) == 1 else ast.unparse(statement)
            if not await self._run(statement, whole, code):
                break

    def _compile(self, statement: ast.stmt) -> Any:
        tree: Any = ast.Module([statement], [])
        if isinstance(statement, ast.Expr):
            tree = ast.Expression(statement.value)
        tree, mode = (
            ast.fix_missing_locations(_Returns().visit(tree)),
            "eval" if isinstance(statement, ast.Expr) else "exec",
        )
        return compile(tree, self._file, mode, ast.PyCF_ALLOW_TOP_LEVEL_AWAIT, dont_inherit=True)

    async def _run(self, statement: ast.stmt, text: str, code: Any) -> bool:
        """Run one statement, and say whether all went well."""
        before, deeds = dict(self._names), self._deeds()
        try:
            value = eval(code, self._names)
            if code.co_flags & inspect.CO_COROUTINE:
                value = await value
            self._check_awaited(value, before)
            if value is getattr(builtins, "help", _HELP):
                show(_HELP.format(peers=self._peers))
            elif value is not None:
                show(repr(value))
        except _Returned:
            self._keep(statement, text)
            raise
        except SystemExit:
            raise _Returned(None) from None
        except Cancelled:
            if self._deadlock is None:
                raise
            show(f"{self._deadlock}\nThat wait can never end, so it is given up.")
            self._deadlock = None
            self._leave_out(text, "its wait could never end")
            return False
        except (Exception, KeyboardInterrupt) as error:
            self._show_slip(error)
            if self._forgot_await(text):
                return False
            rebound = any(before.get(name) is not value for name, value in self._names.items() if name[:2] != "__")
            if isinstance(error, Exception) and (rebound or deeds != self._deeds()):
                self._keep(statement, text, failed=True)
            return False
        if self._forgot_await(text):
            return False
        self._keep(statement, text)
        return True

    def _forgot_await(self, text: str) -> bool:
        forgotten, self._forgotten = self._forgotten, []
        if forgotten:
            show(forgotten[0])
            self._leave_out(text, "an `await` was missing")
        return bool(forgotten)

    def _deeds(self) -> tuple[int, ...]:
        assert self._agent is not None
        parts = parts_of(self._agent)
        return parts.tasks.time, parts.mail.sent, parts.outcomes.recorder.count, len(list(parts.mail.mailbox))

    def _check_awaited(self, value: object, before: dict[str, Any]) -> None:
        fresh = {name: each for name, each in self._names.items() if before.get(name) is not each}
        calls = [each for each in (value, *fresh.values()) if inspect.iscoroutine(each)]
        if unstarted := [call for call in calls if inspect.getcoroutinestate(call) == inspect.CORO_CREATED]:
            for call in unstarted:
                call.close()
            self._names.clear()
            self._names |= before
            raise ProtocolError("That call was not awaited, so it never ran. Put `await` before it.")

    def _show_slip(self, error: BaseException) -> None:
        """Print a mistake of the person's own. Anything else ends the run."""
        assert self._agent is not None
        innermost = [frame for frame, _ in traceback.walk_tb(error.__traceback__)][-1]
        if (self._group and error is self._group.failure) or isinstance(error, BrokenPipeError):
            raise error
        if isinstance(error, KeyboardInterrupt) and innermost.f_globals is not self._names:
            raise error  # the library was cut off midway, and cannot go on
        show(diagnosis.failure(self.name, self._agent.now, error))

    def _spawn(self, agent: Node, coroutine: Coroutine[Any, Any, Any], *, daemon: bool = False) -> Task[Any]:
        """``qpu.spawn``. A slip in a task that nobody awaits would end the run, so those of the prompt are guarded."""
        caller = inspect.currentframe()
        is_typed = caller is not None and caller.f_back is not None and caller.f_back.f_globals is self._names

        async def guarded() -> Any:
            try:
                return await coroutine
            except Exception as error:
                if parts_of(agent).tasks.running().joiners:
                    raise
                self._show_slip(error)
                if self._transcript:
                    self._transcript.has_failed_task = True
                    self._save()

        guards = is_typed and inspect.iscoroutine(coroutine)
        return type(agent).spawn(agent, guarded() if guards else coroutine, daemon=daemon)

    def _keep(self, statement: ast.stmt, text: str, *, failed: bool = False) -> None:
        if self._transcript:
            self._transcript.add(statement, text, failed=failed)
            self._save()

    def _leave_out(self, text: str, reason: str) -> None:
        if self._transcript:
            self._transcript.leave_out(text, reason)
            self._save()

    def _save(self) -> None:
        if self._transcript:
            self._transcript.write(self._given, self._has_protocols, self._others)

    def _tell_once(self, topic: str, text: str) -> None:
        if topic not in self._told and self._keyboard.is_terminal and not self.has_finished:
            self._told.add(topic)
            show(text)

    # For whoever drives the kernel

    def join(self, group: Membership) -> None:
        """Play in a run of several processes."""
        self._group = group
        group.on_long_wait = lambda peer: self._tell_once("waiting", f"(Waiting for {peer} to act or to end.)")

    def note_forgotten_await(self, message: str) -> bool:
        mine = self._agent is not None and not self.has_finished and parts_of(self._agent).tasks.current is not None
        if mine:
            self._forgotten.append(message)
        return mine

    @property
    def is_waiting(self) -> bool:
        """Between steps: whether a statement has yet to end."""
        return self._task is not None and not self.has_finished

    def give_up_waiting(self, time: int, deadlock: DeadlockError) -> None:
        """Nothing has a step left after ``time``. Return to the prompt."""
        assert self._agent is not None and self._task is not None
        self._deadlock = deadlock
        parts_of(self._agent).tasks.time = time + 1
        self._task.cancel()


def players_in(protocols: Mapping[str, object], among: Collection[str] | None = None) -> list[Player]:
    return [each for name, each in protocols.items() if isinstance(each, Player) and (among is None or name in among)]


@contextlib.contextmanager
def noticing_slips(players: Sequence[Player]) -> Iterator[None]:
    """Within a host's ``running()``: a person's forgotten ``await`` does not end the run."""
    with contextlib.ExitStack() as stack:
        for player in players:
            stack.enter_context(diagnosis.catching_forgotten_awaits(player.note_forgotten_await))
        yield


def play_out(host: Host, until: float) -> None:
    """In one process: take every step up to ``until``, and end each wait of a person's that nothing else would."""
    kernel, players = host.kernel, players_in(host.setup.protocols)
    with noticing_slips(players):
        while players:
            while (entry := kernel.next_entry()) and entry[0] <= until:
                kernel.step()
            players = [player for player in players if player.is_waiting and not entry]
            time = host.last_step()
            for player in players:
                player.give_up_waiting(time, host.deadlock(time, kernel.stuck()))
