"""Running a circuit on a noisy data centre."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from agentqdc import limits
from agentqdc.circuits.inquiry import Inquiry
from agentqdc.circuits.job import compile_for
from agentqdc.circuits.observing import Observation
from agentqdc.circuits.options import CentreKeywords, CentreOptions, showing_centre_keywords
from agentqdc.circuits.reading import Outcome
from agentqdc.circuits.repetition import Repetition
from agentqdc.circuits.result import Interrupted, RunResult
from agentqdc.compiler.openqasm import CircuitSource
from agentqdc.engines.choice import Choice
from agentqdc.engines.interface import Effort
from agentqdc.errors import InputError
from agentqdc.hardware.budget import NOISE_KINDS
from agentqdc.hardware.loading import DEFAULT
from agentqdc.hardware.spec import flatten
from agentqdc.simulation.garbage import seldom_collecting
from agentqdc.simulation.model import Processes, chosen_seed
from agentqdc.simulation.progress import ProgressBar
from agentqdc.units import count

DEFAULT_REPEATS = 20
_FEW_SAMPLES = 100


@seldom_collecting()
@showing_centre_keywords
def run(
    circuit: CircuitSource,
    *,
    engine: str = "auto",
    seed: int | None = None,
    shots: int | None = None,
    samples: int | None = None,
    repeats: int | None = None,
    observable: Any = None,
    precision: float | None = None,
    max_bond: int | None = None,
    budget: bool = False,
    gate_fidelity: bool = False,
    sensitivity: bool | str | Sequence[str] = False,
    uncertainty: bool = False,
    processes: Processes = False,
    progress: bool = False,
    parameters: Mapping[str, Any] | None = None,
    **centre: Unpack[CentreKeywords],
) -> RunResult:
    """Run an OpenQASM file or a ``QuantumCircuit`` on a data centre of agents.

    One run is exact. If chance plays a part in it, the figures are means over ``repeats`` runs (by default 20).
    Where the exact engine does not fit, a sampling engine takes ``samples`` samples: by default ``shots``, or
    1,000 trajectories, or 10,000 stabilizer samples. ``budget`` runs it again with each kind of noise alone.
    ``observable``, as in ``"0.5*ZZI + IXX"`` (qubit 0 last) or ``"Z49 Z50"``, adds its expectation. ``precision`` is
    the standard error to sample for: the expectation's if there is one. After Ctrl-C, the ``KeyboardInterrupt`` has
    the estimate so far, if any, as its ``result``.
    ``max_bond`` caps the bonds of matrix-product states.
    ``gate_fidelity`` adds the average gate fidelity and the process fidelity of a unitary circuit. ``sensitivity``
    ranks the settings, or those that it names, by what improving each gains. ``uncertainty`` carries their error bars
    through to the figures.
    The other keywords are those of :func:`compile`.
    """
    options, seed, choice = CentreOptions.given_to(run, centre), chosen_seed(seed), Choice(engine)
    shots = None if shots is None else count("shots", shots, most=limits.SHOTS)
    samples = None if samples is None else count("samples", samples, most=limits.SAMPLES)
    if not choice.engine.holds_state:
        for name, value in (("shots", shots), ("samples", samples), ("observable", observable)):
            if value is not None:
                raise InputError(f"The {choice.engine.name} engine holds no state. Leave out {name}, or the engine.")
    if precision is not None:
        _check_precision(precision, samples, repeats)
    if samples is not None and not choice.is_automatic and choice.engine.is_exact:
        raise InputError(f"The {choice.engine.name} engine is exact and takes no samples. For counts, give shots.")
    repeats = None if repeats is None else count("repeats", repeats)
    max_bond = None if max_bond is None else count("max_bond", max_bond)
    if max_bond is not None and not choice.is_automatic and not choice.engine.has_bonds:
        raise InputError(f"The {choice.engine.name} engine has no bonds. Leave out max_bond, or use the mps engine.")
    job = compile_for(circuit, options, parameters)
    settings, protection = job.network.hardware.settings(), (options.protect or "none").strip().lower()
    observation = None if observable is None else Observation(observable, job.circuit.qubits, engine)
    inquiry = Inquiry(job, engine, gate_fidelity=gate_fidelity, sensitivity=sensitivity, uncertainty=uncertainty)
    drawing = min(shots or 0, limits.SAMPLES)
    with ProgressBar(progress) as bar:
        effort = Effort(samples or drawing or None, seed, repeats or DEFAULT_REPEATS, max_bond=max_bond)
        repetition = Repetition(job, choice, effort, drawing, processes, bar, observation)
        pool = repetition.pool(job) if precision is None else repetition.pool_to(float(precision), job)
        losses: dict[str, tuple[float, float]] = {}
        try:
            for kind in NOISE_KINDS:
                if budget and not repetition.interrupted:
                    losses[kind] = repetition.loss_to(kind, job)
            if not repetition.interrupted:
                inquiry.answer(repetition, pool, bar)
        except KeyboardInterrupt:
            repetition.interrupted = True
    outcomes, sampled, choice = pool.outcomes, pool.sampled, repetition.choice
    used = [choice.engine, *([observation.choice.engine] if observation else [])]
    probabilities = mean_distribution(outcomes)
    notes = [*job.circuit.notes, *choice.reasons, *repetition.notes, *pool.notes, *inquiry.notes]
    if repetition.interrupted:
        notes.append("Interrupted: these are the figures so far.")
    if samples is not None and all(each.is_exact for each in used):
        notes.append("The exact engine fits, so no samples were taken.")
    if max_bond is not None and not any(each.has_bonds for each in used):
        notes.append(f"The {choice.engine.name} engine has no bonds, so max_bond played no part.")
    if (repeats or 1) > 1 and not sampled:
        notes.append("Chance plays no part in the run, so it was made once.")
    if samples is None and not choice.engine.is_exact and (shots or _FEW_SAMPLES) < _FEW_SAMPLES:
        notes.append("So few shots give a rough fidelity. Ask for more samples to sharpen it.")
    drawn = sum(outcome.drawn for outcome in outcomes)
    result = RunResult(
        fidelity=pool.fidelity.value,
        fidelity_stderr=pool.fidelity.stderr,
        duration=pool.duration.value,
        duration_stderr=pool.duration.stderr,
        ebits=outcomes[0].ebits if pool.ebits.value == outcomes[0].ebits else pool.ebits.value,
        ebits_stderr=pool.ebits.stderr,
        ebits_alike=pool.ebits_alike or None,
        remote_gates=job.remote_gates,
        probabilities=probabilities,
        counts=None if shots is None else _draw(probabilities, shots, drawn, seed),
        success_probability=pool.success.value,
        success_probability_stderr=pool.success.stderr,
        budget={kind: loss for kind, (loss, _) in losses.items()} or None,
        budget_stderr={kind: stderr for kind, (_, stderr) in losses.items()} or None,
        sampled=sampled,
        repeats=len(outcomes) if sampled else 1,
        engine=choice.engine.name,
        seed=seed,
        qubits=job.circuit.qubits,
        qpus=len(job.network.qpus),
        scheme=_scheme_label(options),
        hardware=_label(options.network or options.hardware or DEFAULT),
        placement=list(job.placement),
        settings=settings,
        samples=pool.samples or None,
        notes=notes,
        shots=shots,
        overrides={key: settings.get(key, _plain(value)) for key, value in flatten(options.overrides or {})},
        topology=None if options.topology is None else _label(options.topology),
        optimize=bool(options.optimize),
        protect=None if protection == "none" else protection,
        third_check=bool(options.third_check),
        solver=job.network.hardware.qpu.solver,
        truncation=pool.truncation,
        expectation=pool.expectation.value if pool.expectation else None,
        expectation_stderr=pool.expectation.stderr if pool.expectation else None,
        expectation_engine=observation.choice.engine.name if observation else None,
        error_free_probability=pool.error_free.value if pool.error_free else None,
        error_free_probability_stderr=pool.error_free.stderr if pool.error_free else None,
        **inquiry.found,
    )
    if repetition.interrupted:
        raise Interrupted(result)
    return result


def _check_precision(precision: object, samples: int | None, repeats: int | None) -> None:
    if isinstance(precision, bool) or not isinstance(precision, numbers.Real) or not 0 < float(precision) < math.inf:
        raise InputError(f"precision is a standard error above 0, such as 0.01, not {precision!r}.")
    if samples is not None or repeats is not None:
        raise InputError("Give a precision, or samples and repeats, not both: the precision chooses those.")


def mean_distribution(outcomes: Sequence[Outcome]) -> dict[str, float]:
    total = math.fsum(outcome.acceptance for outcome in outcomes)
    mean: dict[str, float] = {}
    for outcome in outcomes:
        for bits, probability in outcome.probabilities.items():
            mean[bits] = mean.get(bits, 0.0) + probability * (outcome.acceptance / total)
    return dict(sorted(mean.items()))


def _draw(probabilities: dict[str, float], shots: int, drawn: int, seed: int) -> dict[str, int]:
    """Counts: from exact probabilities, or out of the ``drawn`` bit strings whose frequencies these are."""
    weights, rng = np.array(list(probabilities.values())), np.random.default_rng(seed)
    if drawn:
        # Evenly spaced picks give back the very strings that were drawn, if their weights were equal.
        pool, edges = max(drawn, shots), weights.cumsum()
        counts = np.diff(np.floor(edges / edges[-1] * pool + rng.uniform(0.001, 0.999)).astype(int), prepend=0)
        counts = rng.multivariate_hypergeometric(counts, shots) if pool > shots else counts
    else:
        counts = rng.multinomial(shots, weights / weights.sum())
    return {bits: times for bits, times in zip(probabilities, counts.tolist(), strict=True) if times}


def _plain(value: Any) -> Any:
    """A setting as JSON can hold it."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value if value is None or isinstance(value, int | float | str) else _label(value)


def _scheme_label(options: CentreOptions) -> str:
    if options.compiler:
        return "custom"
    return options.scheme.strip().lower() if isinstance(options.scheme, str) else "per gate"


def _label(source: object) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else "custom"
