"""A data centre as Qiskit's sampler."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from agentqdc import limits
from agentqdc.circuits.primitives.backend import Backend, keywords_of
from agentqdc.circuits.primitives.jobs import PrimitiveJob
from agentqdc.circuits.primitives.shots import DEFAULT_SHOTS, SHOT_FIGURES, take_shots
from agentqdc.errors import warn
from agentqdc.units import count


@dataclass(slots=True)
class SamplerOptions:
    default_shots: int


class Sampler(BaseSamplerV2):  # type: ignore[misc]
    """Qiskit's ``SamplerV2`` on a data centre: that of a :class:`Backend`, or that of the keywords of :func:`run`.

    ``mode`` is another name for the backend, as in IBM's primitives.
    """

    def __init__(
        self,
        backend: Backend | None = None,
        *,
        default_shots: int | None = None,
        mode: Backend | None = None,
        **keywords: Any,
    ) -> None:
        self._keywords = keywords_of("Sampler", mode if backend is None else backend, keywords)
        shots = self._keywords.given.get("shots", DEFAULT_SHOTS) if default_shots is None else default_shots
        self.options = SamplerOptions(count("shots", shots, most=limits.SHOTS))

    @property
    def default_shots(self) -> int:
        return self.options.default_shots

    def run(self, pubs: Iterable[Any], *, shots: int | None = None) -> PrimitiveJob:
        """Sample each ``(circuit, parameter values, shots)``. The last two may be left out."""
        coerced = [SamplerPub.coerce(pub, self.default_shots if shots is None else shots) for pub in pubs]
        seeds = self._keywords.seeds()
        return PrimitiveJob(PrimitiveResult([self._sample(pub, seeds) for pub in coerced], metadata={"version": 2}))

    def _sample(self, pub: Any, seeds: Iterator[int]) -> Any:
        circuit, keywords = pub.circuit, self._keywords.for_circuit(pub.circuit)
        if not circuit.cregs:
            warn("The circuit has no classical register, so its result is empty. Add one with measure_all().")
        # Bit 0 is last, both in a bit string and in a BitArray.
        columns = {each.name: [~circuit.find_bit(bit).index for bit in each][::-1] for each in circuit.cregs}
        packed = {name: np.zeros((*pub.shape, pub.shots, -(-len(at) // 8)), np.uint8) for name, at in columns.items()}
        figures = {name: np.zeros(pub.shape) for name in SHOT_FIGURES}
        notes: dict[str, None] = {}
        for point in np.ndindex(*pub.shape):
            bound = pub.parameter_values.bind(circuit, point)
            result, strings, order = take_shots(bound, keywords, pub.shots, next(seeds))
            table = np.frombuffer("".join(strings).encode(), np.uint8).reshape(len(strings), circuit.num_clbits) & 1
            for name, places in columns.items():
                padded = np.pad(table[:, places], ((0, 0), (-len(places) % 8, 0)))
                packed[name][point] = np.packbits(padded, axis=1)[order]
            for name, values in figures.items():
                values[point] = getattr(result, name) or 0.0
            notes |= dict.fromkeys(result.notes)
        data = DataBin(**{name: BitArray(packed[name], len(at)) for name, at in columns.items()}, shape=pub.shape)
        metadata = {name: values if pub.shape else values.item() for name, values in figures.items()}
        about = {"shots": pub.shots, "circuit_metadata": circuit.metadata, "notes": list(notes)}
        return SamplerPubResult(data, metadata=about | metadata)
