"""The messages that have reached an agent, and the tasks that wait for one."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import msgspec

from agentqdc.runtime.tasks import Task


class Letter(msgspec.Struct, gc=False):
    """A message that has arrived."""

    sender: str
    body: Any
    tag: str | None
    number: int
    """The sender's sequence number."""


class Mailbox:
    """Letters and waiters are matched by tag and sender, each in order of arrival."""

    def __init__(self) -> None:
        self.waiters: dict[Task[Any], tuple[str | None, str | None]] = {}
        self.letters: dict[str | None, dict[str, deque[tuple[int, Letter]]]] = {}
        self.watchers: dict[type, Callable[[Letter], None]] = {}
        """By the type of a message: what to call when one arrives that no task waits for."""
        self.hints: dict[type, Callable[[Letter], str]] = {}
        """By the type of a message: what a deadlock's report says of one that is unread."""
        self._arrivals = 0

    def put(self, letter: Letter) -> None:
        self._arrivals += 1
        self.letters.setdefault(letter.tag, {}).setdefault(letter.sender, deque()).append((self._arrivals, letter))
        if watcher := self.watchers.get(type(letter.body)):
            watcher(letter)

    def put_back(self, letter: Letter) -> None:
        """Return a letter that was taken in vain. It is the next to be read."""
        for task, (sender, tag) in self.waiters.items():
            if tag == letter.tag and sender in (letter.sender, None) and not task.cancelling:
                task.hand(letter)
                return
        self._arrivals += 1
        queue = self.letters.setdefault(letter.tag, {}).setdefault(letter.sender, deque())
        queue.appendleft((-self._arrivals, letter))

    def has(self, sender: str, tag: str) -> bool:
        return sender in self.letters.get(tag, ())

    def take(self, sender: str | None, tag: str | None) -> Letter | None:
        queues = self.letters.get(tag)
        if not queues:
            return None
        if sender is None:
            sender = min(queues, key=lambda name: queues[name][0][0])
        elif sender not in queues:
            return None
        _, letter = queues[sender].popleft()
        if not queues[sender]:
            del queues[sender]
            if not queues:
                del self.letters[tag]
        return letter

    def __iter__(self) -> Iterator[Letter]:
        waiting = (entry for queues in self.letters.values() for queue in queues.values() for entry in queue)
        return (letter for _, letter in sorted(waiting, key=lambda entry: entry[0]))
