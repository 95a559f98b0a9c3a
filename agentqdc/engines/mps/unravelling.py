"""Channels as Kraus operators that entangle little.

A channel has many sets of Kraus operators, and the set decides how large a trajectory's bonds grow. The eigenvectors
of the Choi matrix mix equally likely errors, and turn a basis state into a superposition. Here each error is, where
the channel allows, a Pauli operator after the error-free one. And two errors that differ by a Z are, as far as their
weights match, the same as a measurement, which a trajectory can make to undo entanglement.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agentqdc.engines.mps.layout import Indices, Records
from agentqdc.errors import LimitError
from agentqdc.quantum import pauli
from agentqdc.quantum.pauli import Complex, Real

_CASE = np.dtype([("first", np.intp), ("stop", np.intp), ("scale", float)])
_OPTION = np.dtype([("at", np.intp), ("written", np.intp), ("last", float), ("first", float), ("both", float)])
"""With the shares of its draws in which the last qubit, the first, or their parity may be measured."""
_MOST_QUBITS = 10
_WIDEST_PAULIS = 3
_ENTRIES_AT_ONCE = 2**16
_DUST = 1e-14
_EQUAL = 1e-12
_TAKEN = 0.9
"""The share of a Z error that is taken out. All of it would leave no room for the error-free operator."""


class Shape(NamedTuple):
    """The numbers of a channel's wires, in the order of its axes."""

    writes: int
    outs: int
    reads: int
    ins: int


class Unravelled(NamedTuple):
    first_cases: Indices
    """By channel."""
    selects: Indices
    """By channel."""
    is_unitary: Indices
    """By channel: whether each operator is a multiple of a one-qubit unitary, with nothing selected."""
    cases: Records
    """By channel and value of the bits read: its options, likeliest first, and the factor taken out of them."""
    options: Records
    matrices: Complex


def unravel(channels: Sequence[tuple[Shape, Real]], collapsing: bool) -> Unravelled:
    """The operators of these channels. Those of one shape are found together."""
    alike: dict[Shape, list[int]] = {}
    for place, (shape, _) in enumerate(channels):
        alike.setdefault(shape, []).append(place)
    first_cases, selects, is_unitary = np.zeros((3, len(channels)), np.intp)
    cases, options, matrices = [np.zeros(0, _CASE)], [np.zeros(0, _OPTION)], [np.zeros(0, complex)]
    for shape, places in alike.items():
        if shape.ins + shape.outs > _MOST_QUBITS:
            raise LimitError(f"It takes operations of at most {_MOST_QUBITS} qubits, inputs and outputs together.")
        at_once = max(_ENTRIES_AT_ONCE // channels[places[0]][1].size, 1)
        for start in range(0, len(places), at_once):
            part = places[start : start + at_once]
            found = _unravel_alike(shape, np.array([channels[place][1] for place in part]), collapsing)
            first_cases[part], selects[part] = found.first_cases + sum(map(len, cases)), found.selects
            is_unitary[part] = found.is_unitary
            found.cases["first"] += (known := sum(map(len, options)))
            found.cases["stop"] += known
            found.options["at"] += sum(map(len, matrices))
            cases.append(found.cases)
            options.append(found.options)
            matrices.append(found.matrices)
    tables = np.concatenate(cases), np.concatenate(options), np.concatenate(matrices)
    return Unravelled(first_cases, selects, is_unitary, *tables)


def _unravel_alike(shape: Shape, tensors: Real, collapsing: bool) -> Unravelled:
    values, results = 2**shape.reads, 2**shape.writes
    parts = tensors.reshape(len(tensors), results, 4**shape.outs, values, 4**shape.ins).transpose(0, 3, 1, 2, 4)
    parts = parts.reshape(-1, *parts.shape[2:])
    effects = parts[:, :, 0].sum(1)
    scales = effects[:, 0]
    selects = np.abs(effects - np.eye(1, effects.shape[1])).reshape(len(tensors), -1).max(1) > 1e-10
    shares = parts[:, :, 0, 0] / np.where(scales > 0, scales, np.inf)[:, None]
    occurs = shares > _DUST
    collapsing = collapsing and shape.ins > 0 and 0 < shape.outs <= 2
    found = _kraus(_choi(parts[occurs] / parts[occurs][:, :1, :1], shape), shape.outs, collapsing)
    kraus: Complex = np.zeros(shares.shape + found.shape[1:], dtype=complex)
    kraus[occurs] = found * np.sqrt(shares[occurs] * 2**shape.ins)[:, None, None]
    table: Records = np.zeros(kraus.shape[:3], _OPTION)
    table["written"] = np.arange(results)[:, None]
    if collapsing:
        for field, column in zip(("last", "first", "both"), _measured_shares(found, shape.outs), strict=False):
            table[field][occurs] = column
    kraus, table = kraus.reshape(len(parts), -1, kraus.shape[-1]), table.reshape(len(parts), -1)
    weights = _weights(kraus)
    order = np.arange(len(parts))[:, None], np.argsort(-weights.round(12), axis=1, kind="stable")
    kept = weights[order] > 0
    # The likeliest operators of all cases lie together, as they are the ones that samples keep reading.
    table = table[order]
    table["at"].T[kept.T] = np.arange(kept.sum()) * kraus.shape[-1]
    cases = np.zeros(len(parts), _CASE)
    cases["stop"], cases["scale"] = kept.sum(1).cumsum(), scales
    cases["first"][1:] = cases["stop"][:-1]
    matrices = kraus[order].swapaxes(0, 1)[kept.T].ravel()
    is_unitary = np.zeros(len(tensors), np.intp)
    if shape.ins == shape.outs == 1:
        # A matrix is a multiple of a unitary if its rows are orthogonal and equally long.
        upper, lower = kraus[..., :2], kraus[..., 2:]
        slant = np.abs((upper * lower.conj()).sum(-1)) + np.abs((np.abs(upper) ** 2 - np.abs(lower) ** 2).sum(-1))
        is_unitary[:] = (slant <= 1e-9 * weights).reshape(len(tensors), -1).all(1) & ~selects
    return Unravelled(
        np.arange(len(tensors)) * values, selects.astype(np.intp), is_unitary, cases, table[kept], matrices
    )


def _weights(vectors: Complex) -> Real:
    parts = vectors.view(float)
    weights: Real = np.einsum("...i,...i->...", parts, parts)
    return weights


@functools.cache
def _paulis(qubits: int) -> Complex:
    strings = np.ones((1, 1, 1), dtype=complex)
    for _ in range(qubits):
        strings = np.einsum("aij,bkl->abikjl", strings, pauli.PAULIS).reshape(4 * len(strings), 2 * len(strings[0]), -1)
    return strings


def _choi(tensors: Real, shape: Shape) -> Complex:
    """Choi matrices of trace 1, from Pauli transfer matrices whose first entry is 1."""
    wires = shape.outs + shape.ins
    result: Complex = tensors.reshape(len(tensors), 4**wires).T.astype(complex)
    for wire in range(wires):
        basis = pauli.PAULIS if wire < shape.outs else pauli.PAULIS.transpose(0, 2, 1)
        result = result.reshape(4, -1).T @ (basis.reshape(4, 4) / 2)
    rows_first = 0, *range(1, 2 * wires, 2), *range(2, 2 * wires + 1, 2)
    return result.reshape(len(tensors), *[2] * 2 * wires).transpose(rows_first).reshape(-1, 2**wires, 2**wires)


def _leading(choi: Complex) -> Complex:
    """The likeliest operator of each channel. Powers, unlike ``eigh``, do not mix operators of equal weight."""
    power, unsettled = choi.copy(), np.arange(len(choi))
    for _ in range(12):
        square = power[unsettled] @ power[unsettled]
        purity = np.einsum("bii->b", square).real
        power[unsettled] = square * (1 / purity)[:, None, None]
        unsettled = unsettled[purity < 1 - 1e-8]
    leading = power[np.arange(len(power)), :, np.einsum("bii->bi", power).real.round(12).argmax(1)]
    return np.asarray(leading / np.sqrt(_weights(leading))[:, None])


def _signs(outs: int, size: int) -> Real:
    """By product of Zs on the outputs: what it does to each entry of an operator."""
    values = np.arange(size) // (size >> outs)
    return np.where(np.bitwise_count(values & np.arange(1, 2**outs)[:, None]) & 1, -1.0, 1.0)


def _kraus(choi: Complex, outs: int, collapsing: bool) -> Complex:
    """By channel, rows whose outer products sum to its Choi matrix, which is lost."""
    leading = _leading(choi)
    if not collapsing:
        return _cholesky(choi, leading, outs)
    # With relaxation, errors are only nearly Pauli operators. Exact Z errors are then taken out first, as far as
    # the channel holds them, so that they can still be measurements.
    flipped = leading[:, None] * _signs(outs, choi.shape[1])
    images = flipped @ choi.swapaxes(1, 2)
    aside = images - flipped * (flipped.conj() * images).sum(2, keepdims=True)
    impure = np.flatnonzero(_weights(aside).max(1) > _DUST**2)
    if not len(impure):
        return _cholesky(choi, leading, outs)
    taken, rest = np.zeros((len(choi), 2**outs, choi.shape[1]), dtype=complex), choi[impure]
    for place, operator in enumerate([*flipped[impure].swapaxes(0, 1), leading[impure]]):
        solved = np.linalg.solve(rest + _DUST * np.eye(choi.shape[1]), operator[:, :, None])[:, :, 0]
        weight = (1 if place == 2**outs - 1 else _TAKEN) / np.abs((operator.conj() * solved).sum(1))
        taken[impure, place] = row = operator * np.sqrt(weight * (weight > _EQUAL))[:, None]
        rest -= row[:, :, None] * row[:, None].conj()
    choi[impure] = rest
    return np.concatenate([taken, _cholesky(choi, leading, outs)], axis=1)


def _cholesky(choi: Complex, leading: Complex, outs: int) -> Complex:
    """Its pivots are Pauli operators times the leading one, and single entries for whatever those do not reach."""
    count, size = choi.shape[:2]
    every = np.arange(count)
    if outs > _WIDEST_PAULIS:
        pivots = leading[:, None]
    else:
        strings = _paulis(outs).reshape(-1, 2**outs)
        pivots = (strings @ leading.reshape(count, 2**outs, size >> outs)).reshape(count, 4**outs, size)
    duals = pivots.conj()
    images = pivots @ choi.swapaxes(1, 2)
    scores, diagonal = np.einsum("bpi,bpi->bp", duals, images).real, np.einsum("bii->bi", choi).real.copy()
    found = np.zeros((count, size, size), dtype=complex)
    for rank in range(size):
        best, entry = scores.argmax(1), diagonal.argmax(1)
        if not (largest := diagonal[every, entry]).max(initial=0) > _DUST:
            return found[:, : max(rank, 1)].copy()
        dual, image = duals[every, best], images[every, best]
        plain = np.flatnonzero(scores[every, best] < 0.01 * largest)
        dual[plain], image[plain] = np.arange(size) == entry[plain, None], choi[plain, :, entry[plain]]
        earlier = found[:, :rank]
        image -= ((earlier @ dual[:, :, None]).conj().swapaxes(1, 2) @ earlier)[:, 0]
        score = np.einsum("bi,bi->b", dual, image).real
        found[:, rank] = image = image / np.sqrt(np.where((largest > _DUST) & (score > 0), score, np.inf))[:, None]
        scores = scores - np.abs((duals @ image[:, :, None])[:, :, 0]) ** 2
        diagonal -= image.real**2 + image.imag**2
    return found


def _measured_shares(kraus: Complex, outs: int) -> list[Real]:
    """For each product of Zs: the share of each operator's weight that matches another's, which is it times those Zs.

    An even mixture of the two is that operator followed by a measurement, so making one changes no average.
    """
    weights, every = _weights(kraus), np.arange(len(kraus))[:, None]
    inverse = 1 / np.where(weights > 0, weights, np.inf)
    units, unmatched, shares = kraus * np.sqrt(inverse)[:, :, None], weights, []
    duals = units.conj().swapaxes(1, 2)
    for signs in _signs(outs, kraus.shape[2]):
        products = (units * signs) @ duals
        alike = products.real**2 + products.imag**2
        partner = (alike > 1 - _EQUAL).argmax(2)
        phases = np.take_along_axis(products, partner[:, :, None], 2)
        misfit = np.sqrt(_weights(units * signs - phases * units[every, partner]))
        is_close = (misfit < 1e-6) & (misfit * np.minimum(weights, weights[every, partner]) < _EQUAL)
        is_pair = is_close & (partner != np.arange(kraus.shape[1]))
        is_mutual = is_pair[every, partner] & (partner[every, partner] == np.arange(kraus.shape[1]))
        matched = np.where(is_pair & is_mutual, np.minimum(unmatched, unmatched[every, partner]), 0)
        unmatched = unmatched - matched
        shares.append(matched * inverse)
    return shares
