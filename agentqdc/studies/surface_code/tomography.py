"""The error table of a stabilizer measurement, read from the state in which the agents leave their data qubits."""

import dataclasses
import functools

import numpy as np
import qutip

from agentqdc.errors import InputError
from agentqdc.nodes import Controller, Qubit
from agentqdc.nodes.qubit import Half
from agentqdc.protocols.teleportation import measure_x
from agentqdc.quantum import channels, pauli
from agentqdc.quantum.bits import Bit
from agentqdc.simulation.model import Simulation
from agentqdc.studies.surface_code.ghz import MEMBERS
from agentqdc.studies.surface_code.nv_ghz import measure_stabilizer
from agentqdc.studies.surface_code.parameters import Parameters
from agentqdc.studies.surface_code.table import STRINGS, ErrorTable
from agentqdc.studies.surface_code.thesis_nv import ThesisNV

_BY_BITS = pauli.PAULIS[[0, 1, 3, 2]]


def error_table(state: qutip.Qobj | None, *, profile: str = "published", p: float | None = None) -> ErrorTable:
    """The table of a plaquette that is measured through this GHZ state, or with None through one local ancilla.

    Each node holds one of the four data qubits, and the last node the rest. Like the thesis, this averages over the
    orders of the data qubits.
    """
    # The data's own decay belongs to the lattice.
    parameters = Parameters.read(profile, p, a0=0, a1=0)
    ghz = None if state is None else channels.preparation(state)
    if ghz is not None and not 2 <= ghz.tensor.ndim <= len(MEMBERS):
        raise InputError(f"A stabilizer is measured through a state of 2 to 4 qubits, not of {ghz.tensor.ndim}.")
    members = MEMBERS[: 1 if ghz is None else ghz.tensor.ndim]

    class Dealer(Controller):
        async def run(self) -> None:
            if ghz is not None:
                wires = tuple(self._outcomes.recorder.new_qubit() for _ in members)
                self._outcomes.recorder.record(ghz, (), wires)
                for member, wire in zip(members, wires, strict=True):
                    self.send(member, Half(0, wire, 0))

    class Member(ThesisNV):
        habits = parameters.habits

        async def run(self) -> tuple[list[tuple[Qubit, ...]], Bit]:
            # Each data qubit starts maximally entangled with a reference, so one run shows the effect on any input.
            held = 5 - len(members) if self.name == members[-1] else 1
            twins = [await self.prepare_joint(qutip.bell_state("00")) for _ in range(held)]
            data = [qubit for qubit, _ in twins]
            if ghz is None:
                return twins, await _measure_locally(self, data)
            share = self._register.place((await self.receive("dealer")).wire, self._tasks.time, None, False)
            return twins, await measure_stabilizer(self, members, share, data)

    network = dataclasses.replace(parameters.network(members, []), controllers=("dealer",))
    result = Simulation(network, {**dict.fromkeys(members, Member), "dealer": Dealer}, seed=0, trace=False).run()
    data, references = zip(*(twin for member in members for twin in result.returns[member][0]), strict=True)
    odd = result.returns[members[0]][1]
    chances = np.zeros((len(STRINGS), 2))
    for report, given in enumerate((~odd, odd)):
        weighted = result.probability(given) * result.state(data, references, given=given).full()
        for wrong in (0, 1):
            kets = _struck_projections(report ^ wrong)
            # An error and its product with the stabilizer give one ket, and share its weight.
            chances[:, wrong] += ((kets.conj() @ weighted) * kets).sum(axis=1).real / 2
    return ErrorTable(np.where(chances > 1e-14, chances, 0).reshape(4, 4, 4, 4, 2)).twirled()


async def _measure_locally(node: ThesisNV, data: list[Qubit]) -> Bit:
    ancilla = await node.prepare("0")
    await node.h(ancilla)
    for qubit in data:
        await node.cz(ancilla, qubit)
    return await measure_x(node, ancilla)


@functools.cache
def _struck_projections(parity: int) -> pauli.Complex:
    """For each error, the ket of data and references after an ideal measurement of this parity and then that error."""
    projector = np.diag(np.bitwise_count(np.arange(16)) % 2 == parity)
    errors = [functools.reduce(np.kron, _BY_BITS[string]) for string in STRINGS]
    return np.array([(error @ projector).ravel() / np.sqrt(8) for error in errors])
