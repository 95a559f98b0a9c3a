"""The state that a noiseless run leaves, as a mixture of matrix-product states with one for each way it can go."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from agentqdc.engines.mixture import MOST_BRANCHES
from agentqdc.engines.mps.ensemble import follow
from agentqdc.engines.mps.layout import Bounds, Chains, GaveUp
from agentqdc.engines.mps.program import Program
from agentqdc.engines.mps.state import Bra, MatrixProductState, overlaps
from agentqdc.engines.mps.steps import LIKELIEST
from agentqdc.engines.targets import Target
from agentqdc.errors import LimitError
from agentqdc.quantum.graph import Wire, Wires
from agentqdc.quantum.pauli import Complex, Real

_SAME = 1e-11
_WIDEST_KET = 20


class TooManyBranches(LimitError):
    def __init__(self, most: int) -> None:
        super().__init__(f"The state to compare with is a mixture of more than {most} states.")


class Mixture(NamedTuple):
    """A state to compare with."""

    bras: list[Bra]
    """One for each branch."""
    mixing: Complex
    """Its columns combine those into orthogonal states, whose projectors sum to the mixture."""
    spectrum: Real
    """The squared norms of these."""
    truncation: float = 0.0
    work: float = 0.0

    def renamed(self, names: Mapping[Wire, Wire]) -> Mixture:
        return self._replace(bras=[Bra(tuple([names[wire] for wire in wires]), rest) for wires, rest in self.bras])

    @classmethod
    def of_target(cls, wires: Wires, target: Target, bounds: Bounds) -> Mixture:
        if len(wires) > _WIDEST_KET and target.is_given_by_stabilizers:
            state = _stabilized(wires, target, bounds)
            return cls([state.bra()], np.ones((1, 1), complex), np.ones(1), state.truncation)
        kets = target.kets()
        if len(kets) > MOST_BRANCHES:
            raise TooManyBranches(MOST_BRANCHES)
        return cls([Bra.of_ket(wires, ket) for ket in kets], np.eye(len(kets), dtype=complex), (abs(kets) ** 2).sum(1))


class _Branch(NamedTuple):
    chance: float
    chains: Chains


def mixture_of(program: Program, bounds: Bounds) -> Mixture:
    """The state that a program leaves, which must not be collapsing."""
    tables, ranges = program.tables, np.empty((len(program), 2))
    branches, distinct = [_Branch(1.0, program.start(bounds))], 1
    for fork in program.forks:
        branches = [_Branch(chance, follow(chains, tables, fork, LIKELIEST, ranges)) for chance, chains in branches]
        if len(branches) > min(2 * distinct, MOST_BRANCHES):
            branches = _distinct(branches)
            distinct = len(branches)
        children = []
        for chance, chains in branches:
            drawn = 0.0
            while drawn < 1 - _SAME:
                child = follow(chains, tables, fork + 1, drawn, ranges)
                low, high = ranges[fork]
                if high <= drawn:
                    break
                children.append(_Branch(chance * (high - low), child))
                drawn = high
        branches = children
    branches = [_Branch(chance, follow(chains, tables, len(program), LIKELIEST, ranges)) for chance, chains in branches]
    branches = _distinct(branches)
    chances = np.array([branch.chance for branch in branches])
    states = [MatrixProductState.of(branch.chains, program.site_of) for branch in branches]
    bras, gram = [state.bra() for state in states], np.eye(len(states), dtype=complex)
    for place, bra in enumerate(bras[:-1]):
        gram[place, place + 1 :] = overlaps(bra, states[place + 1 :])
    spectrum, vectors = np.linalg.eigh(gram * np.sqrt(np.outer(chances, chances)), UPLO="U")
    mixing = np.sqrt(chances)[:, None] * vectors[:, spectrum > _SAME].conj()
    truncation = float(chances @ [state.truncation for state in states])
    return Mixture(bras, mixing, spectrum[spectrum > _SAME], truncation, float(states[0].chains.tally["work"][0]))


def _stabilized(wires: Wires, target: Target, bounds: Bounds) -> MatrixProductState:
    """A stabilizer state, made as a graph state with one-qubit gates after it."""
    import stim

    state = MatrixProductState(bounds.max_bond)
    for wire in wires:
        state.add((wire,), np.ones(2, complex))
    for gate in stim.Tableau.from_stabilizers(target.stabilizers()).to_circuit("graph_state"):
        if stim.gate_data(gate.name).is_unitary:
            rough = stim.gate_data(gate.name).unitary_matrix.astype(complex)
            # Stim gives single precision, but each entry's parts are 0 or one number with a sign.
            matrix = np.sign(rough.real.round(3)) + 1j * np.sign(rough.imag.round(3))
            for group in gate.target_groups():
                state.apply(matrix, tuple([wires[each.value] for each in group]))
                if state.truncation > bounds.tolerated:
                    raise GaveUp
    return state


def _distinct(branches: list[_Branch]) -> list[_Branch]:
    """Branches often end alike, as after a teleportation. Those that have the same bits and state become one."""
    widths = branches[0].chains.sites["width"]
    if len(branches) == 1 or (widths > 2).any():
        return branches
    site_of = {2 * site: site for site in np.flatnonzero(widths).tolist()}
    # Equal states have overlaps of equal size with any other, which spares comparing every pair.
    kets = np.random.default_rng(0).normal(size=(len(site_of), 1, 4)).view(complex)
    probe = Bra(tuple(site_of), list(kets / np.linalg.norm(kets, axis=2, keepdims=True) * math.sqrt(2)))
    kept: list[_Branch] = []
    marks: dict[bytes, list[tuple[float, int]]] = {}
    for chance, chains in branches:
        state = MatrixProductState.of(chains, site_of)
        mark, candidates = abs(state.overlap(probe)), marks.setdefault(chains.sites["bit"].tobytes(), [])
        for other, place in candidates:
            if math.isclose(mark, other, rel_tol=1e-3):
                bra = MatrixProductState.of(kept[place].chains, site_of).bra()
                if abs(state.overlap(bra)) > 1 - _SAME:
                    kept[place] = kept[place]._replace(chance=kept[place].chance + chance)
                    break
        else:
            candidates.append((mark, len(kept)))
            kept.append(_Branch(chance, chains))
            if len(kept) > MOST_BRANCHES:
                raise TooManyBranches(MOST_BRANCHES)
    return kept
