"""A data centre as Qiskit's estimator."""

from __future__ import annotations

import collections
import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, DataBin, PrimitiveResult, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from agentqdc.circuits.job import compile_for
from agentqdc.circuits.observing import Observation
from agentqdc.circuits.options import CentreOptions
from agentqdc.circuits.primitives.backend import Backend, keywords_of
from agentqdc.circuits.primitives.expectations import Expectations
from agentqdc.circuits.primitives.jobs import PrimitiveJob
from agentqdc.circuits.primitives.keywords import centre_options
from agentqdc.circuits.primitives.shots import FIGURES
from agentqdc.circuits.primitives.template import Template, flat_at, probe
from agentqdc.errors import InputError
from agentqdc.simulation.garbage import seldom_collecting
from agentqdc.simulation.progress import ProgressBar

_TEMPLATES_KEPT = 4


@dataclass(slots=True)
class EstimatorOptions:
    default_precision: float


class Estimator(BaseEstimatorV2):  # type: ignore[misc]
    """Qiskit's ``EstimatorV2`` on a data centre: that of a :class:`Backend`, or that of the keywords of :func:`run`.

    Values are exact, with ``stds`` of 0, unless the engine samples or chance plays a part in the run. A precision
    is then the standard error to sample for. ``mode`` is another name for the backend, as in IBM's primitives.
    """

    def __init__(
        self,
        backend: Backend | None = None,
        *,
        default_precision: float | None = None,
        mode: Backend | None = None,
        **keywords: Any,
    ) -> None:
        if keywords.get("shots") is not None:
            raise InputError("An Estimator takes no shots: it reads the state. Give a precision, or samples.")
        self._keywords = keywords_of("Estimator", mode if backend is None else backend, keywords)
        precision = self._keywords.given.get("precision", 0.0) if default_precision is None else default_precision
        self.options = EstimatorOptions(_checked(precision))
        self._templates: collections.deque[Template] = collections.deque(maxlen=_TEMPLATES_KEPT)
        """An optimiser comes back with the same circuit, one point at a time."""

    @property
    def default_precision(self) -> float:
        return self.options.default_precision

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_templates": collections.deque(maxlen=_TEMPLATES_KEPT)}

    @seldom_collecting()
    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> PrimitiveJob:
        """Estimate each ``(circuit, observables, parameter values, precision)``. The last two may be left out."""
        precision = _checked(self.default_precision if precision is None else precision)
        coerced, seeds = [EstimatorPub.coerce(pub, precision) for pub in pubs], self._keywords.seeds()
        results = [self._estimate(pub, next(seeds)) for pub in coerced]
        return PrimitiveJob(PrimitiveResult(results, metadata={"version": 2}))

    def _estimate(self, pub: Any, seed: int) -> Any:
        circuit, keywords, values = pub.circuit, self._keywords.for_circuit(pub.circuit), pub.parameter_values
        options, expectations = centre_options(keywords), Expectations(keywords, seed, pub.precision)
        template = self._template(circuit, options, expectations)
        observables = [pub.observables[place] for place in np.ndindex(*pub.observables.shape)]
        observations = [Observation(each, circuit.num_qubits, expectations.engine) for each in observables]
        which_point = np.broadcast_to(np.arange(values.size).reshape(values.shape), pub.shape)
        which_observable = np.broadcast_to(np.arange(len(observables)).reshape(pub.observables.shape), pub.shape)
        cells: dict[int, list[tuple[int, ...]]] = {}
        for cell in np.ndindex(*pub.shape):
            cells.setdefault(int(which_point[cell]), []).append(cell)
        evs, stds = np.zeros(pub.shape), np.zeros(pub.shape)
        figures = np.zeros((len(FIGURES), *pub.shape))
        notes: dict[str, None] = {}
        with ProgressBar(keywords.get("progress", False)) as bar:
            for done, (number, own) in enumerate(cells.items(), start=1):
                bound = values.bind(circuit, tuple(map(int, np.unravel_index(number, values.shape))))
                flat = flat_at(bound, options, self._keywords.centre)
                if template is None:
                    job, known = compile_for(flat, options), None
                else:
                    job, known = template.replay(flat) or (template.job_at(flat), None)
                pools = expectations.of(job, [observations[which_observable[cell]] for cell in own], known)
                for cell, pool in zip(own, pools, strict=True):
                    evs[cell], stds[cell] = pool.headline.value, pool.headline.stderr
                    ebits, duration = pool.ebits, pool.duration
                    np.moveaxis(figures, 0, -1)[cell] = (
                        ebits.value,
                        ebits.stderr,
                        duration.value,
                        duration.stderr,
                        pool.success.value,
                    )
                    notes |= dict.fromkeys(pool.notes)
                bar("Points", done, len(cells))
        metadata = {
            "target_precision": pub.precision,
            "circuit_metadata": circuit.metadata,
            **{name: each if pub.shape else float(each) for name, each in zip(FIGURES, figures, strict=True)},
            "engine": ", ".join(sorted({each.choice.engine.name for each in observations})),
            "seed": seed,
            "notes": list(notes),
        }
        return PubResult(DataBin(evs=evs, stds=stds, shape=pub.shape), metadata=metadata)

    def _template(self, circuit: QuantumCircuit, options: CentreOptions, by: Expectations) -> Template | None:
        centre = self._keywords.centre
        if not circuit.num_parameters or not Template.suits(options, centre):
            return None
        first = probe(circuit, options, centre, 1)
        if known := next((each for each in self._templates if each.circuit == first), None):
            return known
        if first is None or (second := probe(circuit, options, centre, 2)) is None:
            return None
        self._templates.append(Template(first, second, options, by.engine, by.processes))
        return self._templates[-1]


def _checked(precision: object) -> float:
    if isinstance(precision, bool) or not isinstance(precision, numbers.Real) or not 0 <= float(precision) < math.inf:
        raise InputError(f"precision is a standard error, such as 0.01, or 0 for the usual effort, not {precision!r}.")
    return float(precision)
