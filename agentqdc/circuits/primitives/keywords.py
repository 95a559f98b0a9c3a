"""The keywords of ``run``, held for the circuits that will come later."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from agentqdc.circuits.centre import Centre
from agentqdc.circuits.options import CentreOptions
from agentqdc.circuits.run import run
from agentqdc.engines.choice import Choice
from agentqdc.errors import InputError, suggest
from agentqdc.simulation.model import seed_from
from agentqdc.units import counted

BINDING = "Bind the circuit with assign_parameters, or use Sampler().run([(circuit, values)])."
_ELSEWHERE = {
    "observable": "Give observables to an Estimator's run, as in run([(circuit, observable)]).",
    "parameters": "Give the values with the circuit, as in Sampler().run([(circuit, values)]).",
    "parameter_binds": BINDING,
    "options": "Give each as a keyword, as in Sampler(default_shots=100) or Estimator(default_precision=0.01).",
    "budget": "For an error budget, call agentqdc.run(circuit, budget=True).",
}


class Keywords:
    """Checked at once, so that a slip shows on the line that made it. ``qubits`` is a backend's width."""

    def __init__(self, owner: str, given: Mapping[str, Any], qubits: int | None = None) -> None:
        known = [name for name in inspect.signature(run).parameters if name != "circuit" and name not in _ELSEWHERE]
        for name in given:
            if name in _ELSEWHERE:
                raise InputError(f"{owner} takes no {name}. {_ELSEWHERE[name]}")
            if name not in known:
                raise TypeError(f"{owner} got an unexpected keyword argument {name!r}. {suggest(name, known)}")
        self.given = {name: value for name, value in given.items() if value is not None}
        self.qubits = qubits
        self.centre = Centre.described_by(centre_options(self.given))
        engine = Choice(self.given.get("engine", "auto")).engine
        if not engine.holds_state:
            raise InputError(f"The {engine.name} engine holds no state, which {owner} needs. Leave out the engine.")

    def for_circuit(self, circuit: QuantumCircuit) -> dict[str, Any]:
        """A circuit that is narrower than its backend takes the first places of the backend's placement."""
        if not isinstance(circuit, QuantumCircuit):
            raise InputError(f"Expected a QuantumCircuit, not {type(circuit).__name__}.")
        width, keywords = circuit.num_qubits, dict(self.given)
        if self.qubits is None:
            return keywords
        if width > self.qubits:
            raise InputError(
                f"The circuit has {counted(width, 'qubit')}, and the backend {self.qubits}. Make a Backend({width})."
            )
        placement = keywords.get("placement")
        if isinstance(placement, Mapping):
            keywords["placement"] = {k: qpu for k, qpu in placement.items() if k not in range(width, self.qubits)}
        elif isinstance(placement, Sequence) and not isinstance(placement, str) and len(placement) == self.qubits:
            keywords["placement"] = placement[:width]
        return keywords

    def seeds(self) -> Iterator[int]:
        """The user's own, and then as many independent ones as are needed."""
        yield (seed := seed_from(self.given.get("seed")))
        others = np.random.default_rng([seed, 0x5EED])
        while True:
            yield int(others.integers(2**31))


def centre_options(keywords: Mapping[str, Any]) -> CentreOptions:
    return CentreOptions(**{name: value for name, value in keywords.items() if name in CentreOptions.__annotations__})
