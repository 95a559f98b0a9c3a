"""One matrix-product state, changed and read from Python."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from agentqdc import limits
from agentqdc.engines.mps import layout, readings, steps
from agentqdc.engines.mps.layout import NOBODY, ONE, Chains, Indices, PoolFull, Records, kernel
from agentqdc.engines.mps.routing import gather, scatter
from agentqdc.engines.mps.sites import accept, dissolve, place_alone, transform, trim
from agentqdc.quantum.graph import Wire, Wires
from agentqdc.quantum.pauli import Complex

_T = TypeVar("_T")


class Bra(NamedTuple):
    """A state in the form in which others are compared with it."""

    wires: Wires
    matrices: list[Complex]
    """For each of these qubits in turn: from the bond before it and its value, to the bond after it."""

    def packed(self, site_of: Mapping[Wire, int]) -> tuple[Records, Complex]:
        """For a kernel, which works on a state with the qubits in these sites."""
        bras = np.zeros(len(self.wires), readings.BRA)
        bras["site"], bras["columns"] = [site_of[wire] for wire in self.wires], list(map(len, self.matrices))
        bras["at"][1:] = np.cumsum([matrix.size for matrix in self.matrices[:-1]])
        return bras, np.concatenate([np.zeros(0, complex), *[matrix.ravel() for matrix in self.matrices]])

    @classmethod
    def of_ket(cls, wires: Wires, ket: Complex) -> Bra:
        """From a state vector, with the first of ``wires`` leftmost. It keeps the vector's norm."""
        matrices, rest = [], ket.reshape(1, -1)
        for _ in wires[1:]:
            vectors, values, rest = np.linalg.svd(rest.reshape(2 * len(rest), -1), full_matrices=False)
            kept = values > 1e-9 * values[0]
            matrices.append(vectors[:, kept].conj().T)
            rest = values[kept, None] * rest[kept]
        return cls(wires, [*matrices, rest.conj().reshape(1, -1)])


class MatrixProductState:
    """A normalised pure state of qubits, which are named by wires. In a matrix, the first of its wires is leftmost."""

    def __init__(self, max_bond: int = limits.BOND) -> None:
        self.chains = layout.empty(1, layout.Bounds(max_bond))
        self.site_of: dict[Wire, int] = {}

    @classmethod
    def of(cls, chains: Chains, site_of: Mapping[Wire, int]) -> MatrixProductState:
        """The state that a program has left."""
        state = cls.__new__(cls)
        state.chains, state.site_of = chains, {wire: site for wire, site in site_of.items() if not wire & 1}
        return state

    @property
    def truncation(self) -> float:
        """The weight that has been discarded."""
        return float(-np.expm1(-self.chains.tally["discarded"][0]))

    @property
    def bond(self) -> int:
        """The largest bond so far."""
        return int(self.chains.tally["bond"][0])

    def copy(self) -> MatrixProductState:
        return self.of(layout.duplicate(self.chains), self.site_of)

    def add(self, wires: Wires, ket: Complex) -> None:
        """Add qubits in a state of their own."""
        self.apply(np.reshape(ket, (-1, 1)), (), wires)

    def remove(self, wire: Wire, ket: Complex) -> float:
        """Project a qubit on a state and drop it. Return the chance of finding it so."""
        return self.apply(np.conj(ket).reshape(1, 2), (wire,), ())

    def apply(self, matrix: Complex, ins: Wires, outs: Wires | None = None) -> float:
        """Apply any operator, and return the squared norm that it leaves. If that is 0, the state stays as it was."""
        outs = ins if outs is None else outs
        matrix = np.ascontiguousarray(matrix, dtype=complex).reshape(2 ** len(outs), 2 ** len(ins)).ravel()
        old = [self.site_of[wire] for wire in ins]
        if (lacking := max(len(outs), 1) - len(ins)) > 0:
            if len(self.site_of) + lacking > len(sites := self.chains.sites):
                self.chains = self.chains._replace(sites=np.append(sites, np.zeros(len(sites) + lacking, sites.dtype)))
            old += np.flatnonzero(self.chains.sites["width"] == 0)[:lacking].tolist()
        numbers, nobody = np.array(old, np.intp), np.full(len(old), NOBODY)
        chains, weight = attempt(self.chains, lambda it: _apply(it, matrix, numbers, nobody, len(ins), len(outs)))
        if weight < steps.IMPOSSIBLE:
            return 0.0
        self.chains = chains
        for wire in ins:
            del self.site_of[wire]
        self.site_of.update(zip(outs, old, strict=False))
        return weight

    def reduced(self, wires: Wires) -> Complex:
        """The density matrix of a few qubits."""
        numbers = np.array([self.site_of[wire] for wire in wires], np.intp)
        chains, _ = attempt(self.chains, lambda it: _gather(it, numbers, np.full(len(wires), NOBODY)))
        tensor = layout.tensor_of(chains, numbers[0])
        return np.asarray(np.tensordot(tensor, tensor.conj(), ((0, 2), (0, 2))))

    def bra(self) -> Bra:
        """This state, to compare others with."""
        order = np.empty(len(self.chains.sites), np.intp)
        self.chains, count = attempt(self.chains, lambda chains: readings.line_up(chains, order))
        wire_at = {site: wire for wire, site in self.site_of.items()}
        tensors = {int(site): layout.tensor_of(self.chains, site) for site in order[:count]}
        # Lone qubits come first: projecting on them can only simplify the other state.
        sites = sorted(tensors, key=lambda site: tensors[site].size > 2)
        matrices = [tensors[site].reshape(-1, tensors[site].shape[2]).T.conj() for site in sites]
        if matrices:
            matrices[0] *= self.chains.tally["phase"][0].conjugate()
        return Bra(tuple([wire_at[site] for site in sites]), matrices)

    def overlap(self, bra: Bra) -> complex:
        """The inner product with a state of the same qubits."""
        return overlaps(bra, [self])[0]


def overlaps(bra: Bra, states: Sequence[MatrixProductState]) -> list[complex]:
    """The inner products with states that have their qubits in the same sites."""
    bras, matrices = bra.packed(states[0].site_of)
    return [attempt(state.chains, lambda chains: readings.overlap(chains, bras, matrices))[1] for state in states]


def attempt(chains: Chains, work: Callable[[Chains], _T]) -> tuple[Chains, _T]:
    """Do work on a copy of a state, with as much room as it turns out to need."""
    trial = layout.duplicate(chains)
    while True:
        try:
            return trial, work(trial)
        except PoolFull as lack:
            trial = layout.duplicate(chains, lack, trial)


@kernel
def _gather(chains: Chains, numbers: Indices, partners: Indices) -> None:
    gather(chains, numbers, partners)


@kernel
def _apply(chains: Chains, matrix: Complex, numbers: Indices, partners: Indices, ins: int, outs: int) -> float:
    site = chains.sites[numbers[0]]
    if ins:
        gather(chains, numbers[:ins], partners)
    else:
        place_alone(chains, site, ONE)
        chains.pool[site.at] = 1
    weight = transform(chains, site, matrix, 1 << outs)
    if weight >= steps.IMPOSSIBLE:
        accept(chains, site, 1 << outs, weight)
        trim(chains, numbers[0])
        if outs:
            scatter(chains, numbers[:outs])
        else:
            dissolve(chains, numbers[0])
    return weight
