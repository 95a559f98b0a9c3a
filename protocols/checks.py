"""Checks that several QPUs share, and trying again until they pass."""

from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

from agentqdc import limits
from agentqdc.errors import LinkError
from agentqdc.nodes import QPU
from agentqdc.quantum.bits import Bit

T = TypeVar("T")


@dataclass(frozen=True)
class Verdict:
    passed: bool

    def __str__(self) -> str:
        return "KEEP" if self.passed else "TRY AGAIN"


async def judge(qpu: QPU, passes: Bit, others: Iterable[str], *, retry: bool, channel: str) -> bool:
    """Decide a check and tell the others. Without ``retry`` only the runs that pass are kept, so all go on."""
    if retry:
        passed = await qpu.check(passes, channel)
    else:
        qpu.postselect(passes)
        passed = True
    for other in others:
        qpu.send(other, Verdict(passed), tag=channel, reliable=True)
    return passed


async def hear_verdict(qpu: QPU, judged_by: str, channel: str) -> bool:
    verdict: Verdict = await qpu.receive(judged_by, tag=channel, what=f"the verdict of {judged_by}")
    return verdict.passed


async def until_passed(qpu: QPU, attempt: Callable[[], Awaitable[T | None]], what: str) -> T:
    """Repeat an attempt, which gives None or False when its check fails."""
    with qpu.retrying():
        for _ in range(limits.RETRIES):
            if made := await attempt():
                return made
    raise LinkError(f"{what} failed {limits.RETRIES:,} times in a row. The link's pairs are too poor for it.")
