"""Keeping a protocol that ended halfway from being mistaken for its next try."""

import functools
from collections.abc import Callable, Coroutine
from typing import Any, ParamSpec, TypeVar

from agentqdc.errors import LinkError
from agentqdc.nodes.node import Node, parts_of
from agentqdc.nodes.port import PORTS_USED, PairPort
from agentqdc.runtime.diagnosis import at
from agentqdc.runtime.tasks import Cancelled

P = ParamSpec("P")
T = TypeVar("T")


def all_or_nothing(
    protocol: Callable[P, Coroutine[Any, Any, T]], *, failures: tuple[type[BaseException], ...] = (Cancelled,)
) -> Callable[P, Coroutine[Any, Any, T]]:
    """For a protocol that spends pairs: if it ends by one of ``failures`` after taking a half, its tag is spent.

    The peer cannot know, and would take the pairs and messages of a second try for those of the first.
    """

    @functools.wraps(protocol)
    async def guarded(*arguments: P.args, **options: P.kwargs) -> T:
        for agent in arguments or options.values():
            if isinstance(agent, Node):
                break
        else:
            return await protocol(*arguments, **options)
        task, ports = parts_of(agent).tasks.running(), set[PairPort]()
        outer = task.context
        task.context = {**outer, PORTS_USED: (*outer.get(PORTS_USED, ()), ports)}
        try:
            return await protocol(*arguments, **options)
        except failures as failure:
            ended = "was cancelled" if isinstance(failure, Cancelled) else "failed"
            for port in ports:
                port.lose_step(f"{protocol.__name__} {ended}{at(task.cancelled_where())} after it had taken a half")
            raise
        finally:
            task.context = outer

    return guarded


def all_or_nothing_among_many(protocol: Callable[P, Coroutine[Any, Any, T]]) -> Callable[P, Coroutine[Any, Any, T]]:
    """The same for more than two QPUs, of which only two learn that a link has given up."""
    return all_or_nothing(protocol, failures=(Cancelled, LinkError))
