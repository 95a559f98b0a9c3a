"""The engines that evaluate a run's operation graph, and choosing among them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar

from agentqdc.errors import LimitError
from agentqdc.quantum.engines import density, reference
from agentqdc.quantum.engines.blocks import Block, Progress
from agentqdc.quantum.graph import Op, Wires, size
from agentqdc.simulation.estimate import NoSamplePassed

if TYPE_CHECKING:
    from agentqdc.simulation.sampler import Sampler

ENGINES = ("auto", "density", "trajectory", "stabilizer", "qutip")
PREFERRED = ("density", "stabilizer", "trajectory")
"""The order in which ``auto`` tries them."""
DEFAULT_SAMPLES = {"trajectory": 1_000, "stabilizer": 10_000}

EXACT: dict[str, Callable[[Sequence[Op], Wires, Progress | None], list[Block]]] = {
    "density": density.evaluate,
    "qutip": reference.evaluate,
}

_T = TypeVar("_T")


def sampler(
    engine: str, ops: Sequence[Op], samples: int | None, seed: int, progress: Progress | None = None
) -> Sampler:
    """A sampling engine, which is imported only now."""
    kind: type[Sampler]
    if engine == "trajectory":
        from agentqdc.simulation.by_trajectory import TrajectorySampler as kind
    else:
        from agentqdc.simulation.by_stabilizer import StabilizerSampler as kind
    return kind(ops, samples or DEFAULT_SAMPLES[engine], seed, progress)


def memory_needed(engine: str, ops: Sequence[Op], wires: Wires) -> int:
    """The bytes that an engine would take for the state of ``wires``. Raises if it does not apply to the run."""
    if engine == "density":
        return density.memory_needed(max(density.plan(ops, wires).peak, size(wires)))
    return sampler(engine, ops, None, 0).memory_needed(wires)


def answer(
    engine: str, work: Callable[[str], _T], check: Callable[[str], None], refusals: dict[str, str] | None = None
) -> tuple[str, _T]:
    """The engine that did ``work``, and its answer. ``auto`` takes the first that can.

    An engine that cannot raises ``LimitError``, and ``check`` does the same without doing the work.
    ``refusals`` has the reason of each engine that is known not to fit, and gains those found here.
    """
    refusals = {} if refusals is None else refusals
    for name in PREFERRED if engine == "auto" else (engine,):
        if name not in refusals:
            try:
                return name, work(name)
            except NoSamplePassed as error:
                raise LimitError(str(error)) from None
            except LimitError as error:
                refusals[name] = str(error)
    raise _refusal(engine, check, refusals)


def _refusal(engine: str, check: Callable[[str], None], refusals: dict[str, str]) -> LimitError:
    for name in PREFERRED:
        if name not in refusals:
            try:
                check(name)
            except LimitError as error:
                refusals[name] = str(error)
            else:
                return LimitError(
                    f"The {engine} engine cannot evaluate this run. {refusals[engine]} "
                    f'The {name} engine fits: use --engine {name}, or engine="{name}" in Python.'
                )
    return LimitError("\n  ".join(["No engine can evaluate this run.", *reasons(refusals)]))


def reasons(refusals: Mapping[str, str]) -> list[str]:
    return [f"Not {name}: {reason}" for name, reason in refusals.items()]
