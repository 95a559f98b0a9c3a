"""Waiting for the first of several tasks."""

from collections.abc import Coroutine, Sequence
from typing import Any

from agentqdc.errors import ProtocolError, ReceiveTimeout
from agentqdc.runtime.diagnosis import suspended_place
from agentqdc.runtime.task_runner import TaskRunner
from agentqdc.runtime.tasks import Cancelled, Task, join
from agentqdc.units import PICOSECONDS, format_time


async def race(runner: TaskRunner, calls: Sequence[Coroutine[Any, Any, Any]], timeout: int | None) -> tuple[int, Any]:
    """The place and result of the call that ends first.

    The rest are stopped, and the caller goes on, within the very step in which it ends. So no other message of that
    instant can reach a loser, and no race around this one can be decided in between.
    """
    waiter = runner.running()
    tasks = [Task(runner, call, waiter, False) for call in calls]
    if timeout is not None:
        tasks.append(Task(runner, runner.pause_until(runner.time + timeout), waiter, True))
    ended: list[Task[Any]] = []

    def decide(task: Task[Any]) -> None:
        if ended or not waiter.rivals:
            return
        ended.append(task)
        place = suspended_place(waiter.coroutine)
        for other in tasks:
            if other is not task:
                other.cancel(place)
        for each in tasks:
            each.unwind()
        if not waiter.cancelling and all(each.done for each in tasks):
            runner.disarm(waiter)
            waiter.resume()

    for task in tasks:
        task.on_return = decide
    waiter.rivals = tasks
    try:
        await join(runner, tasks, until_failure=False)
    except Cancelled:
        runner.give_up(tasks)
        raise
    finally:
        waiter.rivals = ()
        for task in tasks:
            task.on_return = None
    (winner,) = ended
    runner.give_up([task for task in tasks if task is not winner])
    for task in (winner, *tasks):
        if isinstance(task.error, Exception):
            raise task.error
    if winner.error:
        raise ProtocolError("One of the calls was cancelled, so it has no result.")
    if (index := tasks.index(winner)) < len(calls):
        return index, winner.value
    assert timeout is not None
    if runner.journal.on:
        runner.journal.record("timeout", "times out waiting for the first of its calls")
    raise ReceiveTimeout(f"None of the calls ended within {format_time(timeout / PICOSECONDS)}.")
