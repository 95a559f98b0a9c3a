"""The experiment: a CNOT on a product state, with one kind of noise at a time."""

import math
from typing import Any, NamedTuple

import pandas as pd
from qiskit import QuantumCircuit

from agentqdc.circuits.run import run

LOCAL = "local"
BELL_STATES = ("Phi+", "Phi-", "Psi+", "Psi-")


class Scheme(NamedTuple):
    label: str
    cnots: int
    ebits: int


SCHEMES = {
    LOCAL: Scheme("One QPU", 1, 0),
    "1tp": Scheme("1TP", 2, 1),
    "cat": Scheme("Cat", 2, 1),
    "2tp": Scheme("2TP", 3, 2),
    "tp-safe": Scheme("TP-safe", 6, 2),
}
"""From least to most harmful, as the thesis finds them."""
REMOTE = [name for name in SCHEMES if name != LOCAL]


class Noise(NamedTuple):
    label: str
    axis: str
    step: float
    """The thesis varies it from one such step to ten."""
    shown_times: float


NOISES = {
    "pairs": Noise("Pairs, today's range", "Pair error $1-F_w$ (%)", 0.01, 100),
    "distilled": Noise("Pairs, distilled range", "Pair error $1-F_w$ (%)", 0.001, 100),
    "gates": Noise("Two-qubit gates", "CNOT error (%)", 0.001, 100),
    "memory": Noise("Memory", "Depolarizing rate (Hz)", 0.01, 1),
}
ERROR_AXIS = "Output error $1-F$ (%)"


def noisy_cnot(scheme: str, noise: str, level: float, **state: float) -> dict[str, float]:
    """``level`` counts steps of that noise, and ``state`` has the keywords of the input."""
    strength = round(level * NOISES[noise].step, 12)
    setting = {"gates": {"qpu.error_2q": strength}, "memory": {"qpu.memory_rate": strength}}
    overrides = setting.get(noise, {"link.fidelity": 1 - strength})
    return {"strength": strength, "output_error": _output_error(scheme, overrides, **state)}


def cnot_over_wrong_pair(scheme: str, pair: str, **state: float) -> dict[str, float]:
    weights = [float(name == pair) for name in BELL_STATES]
    return {"output_error": _output_error(scheme, {"link.state": weights}, **state)}


def _output_error(
    scheme: str, overrides: dict[str, Any], alpha: float = 0.5**0.5, phi: float = 0, gamma: float = 1, theta: float = 0
) -> float:
    """The control has the amplitude ``alpha`` of 0 and the phase ``phi``; the target, ``gamma`` and ``theta``."""
    circuit = QuantumCircuit(2)
    circuit.u(2 * math.acos(alpha), phi, 0, 0)
    circuit.u(2 * math.acos(gamma), theta, 0, 1)
    circuit.cx(0, 1)
    where: dict[str, Any] = {"qpus": 1} if scheme == LOCAL else {"qpus": 2, "scheme": scheme}
    return 1 - run(circuit, hardware="ideal", overrides=overrides, seed=0, **where).fidelity


def with_estimates(table: pd.DataFrame) -> pd.DataFrame:
    """Add by how many percent the first-order estimates (eqs. 4.8 and 4.9) exceed the simulated error."""
    table = table[(table.noise == "gates") | ((table.noise != "memory") & (table.scheme != LOCAL))]
    uses = pd.Series(
        [
            SCHEMES[row.scheme].cnots if row.noise == "gates" else SCHEMES[row.scheme].ebits
            for row in table.itertuples()
        ],
        index=table.index,
    )
    estimates = {"linear": uses * table.strength, "exponential": 1 - (1 - table.strength) ** uses}
    return table.assign(
        **{name: (100 * (estimate / table.output_error - 1)).round(6) + 0.0 for name, estimate in estimates.items()}
    )


def noise_order_holds(table: pd.DataFrame, order: tuple[str, ...], *, by: list[str]) -> pd.Series:
    """For each case of ``by``, whether the output error grows along ``order``."""
    errors = table[table.scheme != LOCAL].pivot_table("output_error", by, "noise")
    return errors[list(order)].diff(axis=1).iloc[:, 1:].gt(0).all(axis=1)


NOISE_ORDERS = {"today's": ("memory", "gates", "pairs"), "the distilled": ("memory", "distilled", "gates")}


def spell_order(order: tuple[str, ...]) -> str:
    return " < ".join(order).replace("distilled", "pairs")
