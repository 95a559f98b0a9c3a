"""The table of engines, and the choice among them."""

from __future__ import annotations

import pkgutil
from collections.abc import Callable
from typing import TypeVar

from agentqdc.engines.estimate import NoSamplePassed
from agentqdc.engines.interface import Engine
from agentqdc.errors import LimitError, choose

AUTO = "auto"
STATELESS = "timing"
"""The engine that no run is too large for."""
_WITHOUT_STATE = f"For the duration, the ebits and the chance of no error at any size, use --engine {STATELESS}."

ENGINES: dict[str, type[Engine] | str] = {
    "density": "agentqdc.engines.density.engine:DensityEngine",
    "trajectory": "agentqdc.engines.trajectory.engine:TrajectoryEngine",
    "mps": "agentqdc.engines.mps.engine:MpsEngine",
    "stabilizer": "agentqdc.engines.stabilizer.engine:StabilizerEngine",
    "timing": "agentqdc.engines.timing:TimingEngine",
    "qutip": "agentqdc.engines.reference:QutipEngine",
}
"""Each engine's class, or where to import it from when it is first needed."""

PREFERRED = ("density", "stabilizer", "mps", "trajectory")
"""The order in which ``auto`` tries them."""

RIVALS = {"mps": "trajectory"}
"""With ``auto``, each of these gives way to a later one where that is cheaper. Their own cost shows only in a trial."""

_T = TypeVar("_T")


def engine_named(name: str) -> type[Engine]:
    entry = ENGINES[choose("engine", name, ENGINES)]
    engine: type[Engine] = pkgutil.resolve_name(entry) if isinstance(entry, str) else entry
    return engine


def engine_or_auto(word: object) -> str:
    """What the user asks for, in the table's spelling."""
    return choose("engine", word, (AUTO, *ENGINES))


class Choice:
    """The engine that the user named, or with ``auto`` the first that can do the work."""

    def __init__(self, asked: str) -> None:
        self._asked = engine_or_auto(asked)
        self._refusals: dict[str, str] = {}
        self.is_automatic = self._asked == AUTO
        self.engine = engine_named(self._candidates[0])
        """The one that gave the latest answer, or that will be tried first."""

    @property
    def _candidates(self) -> tuple[str, ...]:
        return PREFERRED if self._asked == AUTO else (self._asked,)

    @property
    def reasons(self) -> list[str]:
        """Why engines were passed over."""
        return [f"Not {name}: {reason}" for name, reason in self._refusals.items()]

    def settle(self) -> None:
        """Keep to the present engine from now on."""
        self._asked = self.engine.name

    def answer(self, work: Callable[[type[Engine]], _T], check: Callable[[type[Engine]], None]) -> _T:
        """``work`` raises ``LimitError`` for an engine that cannot do it, and ``check`` does the same with no work."""
        for name in self._candidates:
            if name not in self._refusals:
                engine = engine_named(name)
                try:
                    answer = work(self._with_rival(engine) if self._asked == AUTO else engine)
                except NoSamplePassed as error:
                    raise LimitError(str(error)) from None
                except LimitError as error:
                    self._refusals[name] = str(error)
                else:
                    self.engine = engine
                    return answer
        raise self._refusal(check)

    def _with_rival(self, engine: type[Engine]) -> type[Engine]:
        rival = RIVALS.get(engine.name)
        if rival is None or rival in self._refusals:
            return engine
        return type(engine.__name__, (engine,), {"rival": engine_named(rival)})

    def _refusal(self, check: Callable[[type[Engine]], None]) -> LimitError:
        # A trial can take minutes, so an engine that needs one is named last, and untried.
        for name in sorted(PREFERRED, key=RIVALS.__contains__):
            if name not in self._refusals:
                try:
                    if name not in RIVALS:
                        check(engine_named(name))
                except LimitError as error:
                    self._refusals[name] = str(error)
                else:
                    verdict = "may fit" if name in RIVALS else "fits"
                    return LimitError(
                        f"The {self._asked} engine cannot evaluate this run. {self._refusals[self._asked]} "
                        f'The {name} engine {verdict}: use --engine {name}, or engine="{name}" in Python.'
                        + (f" {_WITHOUT_STATE}" if self._asked != STATELESS else "")
                    )
        return LimitError("\n  ".join(["No engine can evaluate this run.", *self.reasons, _WITHOUT_STATE]))
