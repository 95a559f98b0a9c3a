"""Sampling a memory experiment with Pauli frames, many shots at once."""

import math
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from agentqdc.studies.surface_code.lattice import Indices, Sector, X, Z
from agentqdc.studies.surface_code.schedule import Checks, Idle, Schedule

Bytes = npt.NDArray[np.uint8]
_WRONG, _ERASED = 1, 2
_IDLE_PAULIS = np.array([X, X | Z, Z], np.uint8)


class Syndromes(NamedTuple):
    """One sector's record. Shots run along the last axis."""

    detectors: Bytes
    """By round and stabilizer: whether the report has changed. The last round is the perfect one."""
    erased: Bytes
    """By noisy round and stabilizer."""
    logicals: Bytes
    """Whether the errors have flipped each logical operator."""


class _Faults:
    """The exclusive outcomes of a group of checks, apart from the one in which all goes well."""

    def __init__(self, checks: Checks, erasure: float) -> None:
        faults = [fault for fault in checks.table.faults(checks.sector.sees) if any(fault[0]) or fault[1]]
        faults.sort(key=lambda fault: -fault[2])
        self._bounds = np.cumsum([erasure, *((1 - erasure) * chance for _, _, chance in faults)])
        packed = [sum(pauli << 2 * place for place, pauli in enumerate(error)) for error, _, _ in faults]
        self._errors = np.array([0, *packed], np.uint8)
        self._flags = np.array([_ERASED, *(_WRONG * wrong for _, wrong, _ in faults)], np.uint8)

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> tuple[Bytes, Bytes]:
        """Four Paulis packed into a byte, and the flags, for each stabilizer and shot."""
        size, total = shape[0] * shape[1], self._bounds[-1]
        struck = _struck(size, total, rng)
        outcomes = np.searchsorted(self._bounds[:-1], total * rng.random(len(struck)), side="right")
        errors, flags = np.zeros((2, size), np.uint8)
        errors[struck], flags[struck] = self._errors[outcomes], self._flags[outcomes]
        return errors.reshape(shape), flags.reshape(shape)


class Sampler:
    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._faults = {step: _Faults(step, schedule.erasure) for step in schedule.steps if isinstance(step, Checks)}

    def sample(self, shots: int, rng: np.random.Generator) -> dict[Sector, Syndromes]:
        schedule, rounds = self._schedule, self._schedule.rounds
        # The extra row is the neighbour that a planar code's edge lacks.
        frame = np.zeros((len(schedule.lattice.data) + 1, shots), np.uint8)
        reports = {sector: np.zeros((rounds + 2, len(sector.sites), shots), np.uint8) for sector in schedule.sectors}
        erased = {sector: np.zeros((rounds, len(sector.sites), shots), np.uint8) for sector in schedule.sectors}
        for past in range(rounds):
            for step in schedule.steps:
                if isinstance(step, Idle):
                    _idle(frame[:-1].reshape(-1), step, rng)
                    continue
                sector, chosen = step.sector, step.stabilizers
                read, lost = self._measure(frame, step, rng)
                reports[sector][past + 1, chosen] = read ^ (lost & (read ^ reports[sector][past, chosen]))
                erased[sector][past, chosen] = lost
        for sector, record in reports.items():
            record[-1] = _parities(frame, sector.support, sector)
        return {
            sector: Syndromes(record[1:] ^ record[:-1], erased[sector], _parities(frame, sector.logicals, sector))
            for sector, record in reports.items()
        }

    def _measure(self, frame: Bytes, checks: Checks, rng: np.random.Generator) -> tuple[Bytes, Bytes]:
        support = checks.sector.support[checks.stabilizers]
        errors, flags = self._faults[checks].draw((len(support), frame.shape[1]), rng)
        if checks.errors_first:
            _apply(frame, support, errors)
        read = _parities(frame, support, checks.sector)
        read ^= flags & _WRONG
        if not checks.errors_first:
            _apply(frame, support, errors)
        return read, flags // _ERASED


def _idle(frame: Bytes, idle: Idle, rng: np.random.Generator) -> None:
    total = idle.x + idle.y + idle.z
    struck = _struck(frame.size, total, rng)
    frame[struck] ^= _IDLE_PAULIS[np.searchsorted([idle.x, idle.x + idle.y], total * rng.random(len(struck)), "right")]


def _struck(size: int, chance: float, rng: np.random.Generator) -> Indices:
    """The places that an event of this chance hits. Drawing the gaps between them spares a draw for each place."""
    if not 0 < chance < 1:
        return np.arange(size if chance else 0)
    scale, places = -1 / math.log1p(-chance), np.array([-1])
    while places[-1] < size:
        gaps = scale * rng.standard_exponential(int(size * chance + 4 * math.sqrt(size * chance)) + 1)
        places = np.concatenate([places, places[-1] + np.cumsum(np.minimum(gaps, size).astype(np.intp) + 1)])
    return places[1 : np.searchsorted(places, size)]


def _apply(frame: Bytes, support: Indices, errors: Bytes) -> None:
    for place in range(4):  # no two stabilizers have the same qubit in the same place
        frame[support[:, place]] ^= (errors >> 2 * place) & 3
    frame[-1] = 0


def _parities(frame: Bytes, support: Indices, sector: Sector) -> Bytes:
    total: Bytes = np.bitwise_xor.reduce(frame[support], axis=1)
    return (total & sector.sees) // sector.sees
