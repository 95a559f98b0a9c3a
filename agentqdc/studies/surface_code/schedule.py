"""A memory experiment: which stabilizers are read when, and with what noise."""

from dataclasses import dataclass

from agentqdc.studies.surface_code.lattice import Indices, Lattice, Sector
from agentqdc.studies.surface_code.table import ErrorTable


@dataclass(frozen=True)
class Idle:
    """Every data qubit suffers X, Y or Z with these chances."""

    x: float
    y: float
    z: float


@dataclass(frozen=True, eq=False)
class Checks:
    """Stabilizers that are measured together. All their errors act at once, before or after all are read."""

    sector: Sector
    stabilizers: Indices
    table: ErrorTable
    errors_first: bool = False


@dataclass(frozen=True, eq=False)
class Schedule:
    """``steps`` make one round. There are as many rounds as the distance, and then a perfect one."""

    lattice: Lattice
    steps: tuple[Idle | Checks, ...]
    erasure: float = 0.0
    """The chance that a measurement does not take place. It then causes no error and repeats its last report."""
    space_weight: int = 1
    """What the thesis's decoder charges for a data error, where a wrong report costs 1."""

    @property
    def rounds(self) -> int:
        return self.lattice.distance

    @property
    def sectors(self) -> list[Sector]:
        return list(dict.fromkeys(step.sector for step in self.steps if isinstance(step, Checks)))
