"""Running an error-correcting code on a data centre."""

from __future__ import annotations

import math
import os
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

import numpy as np
import sinter

from agentqdc import limits
from agentqdc.circuits.options import CentreKeywords, CentreOptions, showing_centre_keywords
from agentqdc.circuits.run import DEFAULT_REPEATS
from agentqdc.codes.decoding import Decoding, Tally
from agentqdc.codes.distance import check_deterministic, graphlike_distance
from agentqdc.codes.distributing import Distributed, Run
from agentqdc.codes.generating import CODES, generated
from agentqdc.codes.lowering import Lowered
from agentqdc.codes.reading import Source, StimSource, read_stim
from agentqdc.codes.result import QecResult
from agentqdc.codes.threshold import binomial_error
from agentqdc.errors import InputError, warn
from agentqdc.files import FilePath, write_whole
from agentqdc.hardware.loading import DEFAULT
from agentqdc.simulation.garbage import seldom_collecting
from agentqdc.simulation.model import Processes, chosen_seed
from agentqdc.simulation.progress import ProgressBar
from agentqdc.units import count

DEFAULT_SHOTS = 10_000


@seldom_collecting()
@showing_centre_keywords
def qec(
    circuit: StimSource | None = None,
    *,
    code: str | None = None,
    distance: int | None = None,
    rounds: int | None = None,
    basis: str | None = None,
    noise: float | None = None,
    shots: int = DEFAULT_SHOTS,
    decoder: str | sinter.Decoder = "pymatching",
    repeats: int | None = None,
    export: FilePath | None = None,
    seed: int | None = None,
    workers: int | None = None,
    processes: Processes = False,
    progress: bool = False,
    **centre: Unpack[CentreKeywords],
) -> QecResult:
    """Spread a ``stim.Circuit`` or a ``.stim`` file over QPUs, add the hardware's noise, and count the failures.

    In place of a circuit, ``code`` is surface, unrotated, repetition, color or bicycle: a memory in ``basis`` of this
    ``distance`` and so many ``rounds``, with ``noise`` for all four of Stim's noise settings.
    ``placement`` is coordinates, x, y, partition, or each qubit's QPU; ``optimize`` means partition.
    If timing is random, the shots are shared among ``repeats`` runs (by default 20). ``export`` is a file for the
    distributed circuit; with ``shots=0`` nothing is decoded. ``workers`` processes decode, by default one a core.
    The other keywords are those of :func:`compile`.
    """
    options, seed = CentreOptions.given_to(qec, centre), chosen_seed(seed)
    shots, decoding = count("shots", shots, least=0, most=limits.SHOTS), Decoding(decoder)
    repeats = None if repeats is None else count("repeats", repeats, most=limits.REPEATS)
    workers = limits.cores() if workers is None else count("workers", workers, most=limits.WORKERS)
    source = _source(circuit, code, distance, rounds, basis, noise)
    _check_export(export, circuit)
    lowered, given = Lowered(source), source.circuit
    check_deterministic(source)
    if shots and not given.num_observables:
        raise InputError(f"{source.name} has no OBSERVABLE_INCLUDE, so no shot can fail. Add one, or ask for 0 shots.")
    distributed = Distributed(lowered, options)
    with ProgressBar(progress) as bar:
        runs = [distributed.run(seed, processes)]
        wanted = min(repeats or DEFAULT_REPEATS, shots or limits.REPEATS) if runs[0].sampled else 1
        for number in range(1, wanted):
            bar("Running the agents", number, wanted)
            run = distributed.run(_seed(seed, number), processes)
            runs.append(run._replace(circuit=runs[0].circuit) if run.circuit == runs[0].circuit else run)
        typical = sorted(runs, key=lambda run: run.duration)[(len(runs) - 1) // 2]
        if export is not None:  # before decoding, so that a circuit which needs another decoder is still written
            write_whole(export, f"{typical.circuit}\n")
        # Runs whose waits did no harm are one circuit.
        decoded = [typical] if all(run.circuit is typical.circuit for run in runs) else runs
        tallies: list[Tally] = []
        for number, run in enumerate(decoded if shots else ()):
            share = shots // len(decoded) + (number < shots % len(decoded))

            def show(done: int) -> None:
                bar("Decoding", done + sum(each.shots for each in tallies), shots)

            tallies.append(decoding.tally(run.circuit, run.checks, share, _seed(seed, number), workers, show))
    rate, stderr = _rate(tallies)
    own_rate, own_stderr = _rate([tally for run, tally in zip(decoded, tallies, strict=False) if run is typical])
    before, after = graphlike_distance(given), graphlike_distance(typical.circuit)
    notes = [*distributed.notes, *dict.fromkeys(note for run in runs for note in run.notes)]
    if before is not None and after is not None and after < before:
        notes.append(f"The graphlike distance fell from {before} to {after}: one fault now spreads to several qubits.")
        warn(notes[-1])
    notes += _remarks(distributed, runs, len(decoded), tallies, repeats)
    if shots and decoding.matches and source.name.startswith("color code"):
        notes.append("Matching suits the color code poorly. The decoder bposd does better.")
    job, ebits = distributed.job, statistics.mean(run.ebits for run in runs)
    durations = [run.duration for run in runs]
    protection, hardware = (options.protect or "none").strip().lower(), options.network or options.hardware or DEFAULT
    return QecResult(
        failure_rate=rate,
        stderr=stderr,
        failures=sum(each.failures for each in tallies),
        shots=shots,
        discards=sum(each.discards for each in tallies),
        ebits=ebits,
        ebits_per_round=ebits / typical.rounds,
        remote_gates=job.remote_gates,
        duration=statistics.mean(durations),
        duration_stderr=_spread(durations),
        round_time=statistics.mean(run.round_time for run in runs),
        rounds=typical.rounds,
        distance_before=before,
        distance_after=after,
        repeats=len(runs),
        exported_failure_rate=own_rate,
        exported_stderr=own_stderr,
        notes=notes,
        name=source.name,
        decoder=decoding.name,
        qubits=len(lowered.numbers),
        qpus=len(job.network.qpus),
        scheme="custom" if options.compiler or not isinstance(options.scheme, str) else options.scheme.strip().lower(),
        protect=None if protection == "none" else protection,
        hardware=os.fspath(hardware) if isinstance(hardware, str | os.PathLike) else "custom",
        placement={
            qpu: [number for number, place in zip(lowered.numbers, job.placement, strict=False) if place == qpu]
            for qpu in job.network.qpus
        },
        seed=seed,
        settings=job.network.hardware.settings(),
        circuit=typical.circuit,
    )


def _source(
    circuit: StimSource | None,
    code: str | None,
    distance: int | None,
    rounds: int | None,
    basis: str | None,
    noise: float | None,
) -> Source:
    if code is not None and circuit is None:
        name, made = generated(code, distance, rounds, basis, noise)
        return read_stim(made, name)
    if circuit is None or code is not None:
        raise InputError("Give either a Stim circuit, or a code such as surface: --code surface, or `code=`.")
    if isinstance(circuit, str) and circuit.lower() in CODES and not os.path.isfile(circuit):
        raise InputError(f"There is no file {circuit}. For the code of that name, give --code {circuit}, or `code=`.")
    for name, value in {"distance": distance, "rounds": rounds, "basis": basis, "noise": noise}.items():
        if value is not None:
            raise InputError(f"{name} describes a generated code. A circuit has its own, so leave it out.")
    return read_stim(circuit)


def _check_export(export: FilePath | None, circuit: StimSource | None) -> None:
    if export is None:
        return
    if not isinstance(export, str | os.PathLike):
        raise InputError(f"export is the name of a file, not {export!r}.")
    is_file = isinstance(circuit, str | os.PathLike) and os.path.isfile(circuit)
    if is_file and os.path.isfile(export) and Path(export).samefile(str(circuit)):
        raise InputError(f"Exporting to {export} would overwrite the circuit. Choose another name.")


def _seed(seed: int, number: int) -> int:
    return int(np.random.SeedSequence([seed, number]).generate_state(1)[0])


def _spread(values: Sequence[float]) -> float:
    return statistics.stdev(values) / math.sqrt(len(values)) if len(values) > 1 else 0.0


def _rate(tallies: Sequence[Tally]) -> tuple[float | None, float | None]:
    """The error is that of counting, or that of the runs' scatter if this is larger."""
    kept, failures = sum(each.shots - each.discards for each in tallies), sum(each.failures for each in tallies)
    if not kept:
        return None, None
    rate = failures / kept
    scatter = _spread([each.failures - rate * (each.shots - each.discards) for each in tallies]) * len(tallies) / kept
    return rate, max(float(binomial_error(failures, kept)), scatter)


def _remarks(
    distributed: Distributed, runs: Sequence[Run], circuits: int, tallies: Sequence[Tally], repeats: int | None
) -> list[str]:
    specs = distributed.job.network.qpus.values()
    kept = sum(each.shots - each.discards for each in tallies)
    remarks = {
        f"Timing is random, so the figures are means over {len(runs)} runs, each decoded with its own waits known. "
        "The exported circuit is that of the run of median duration.": circuits > 1,
        "Timing is random, and these figures are those of one run.": runs[0].sampled and len(runs) == 1,
        "Chance plays no part in the run, so it was made once.": (repeats or 1) > 1 and not runs[0].sampled,
        "The protection discards a shot when it detects an error. The detectors tagged postselect say when.": (
            runs[0].checks > 0
        ),
        "Every shot was discarded, so there is no failure rate.": bool(tallies) and not kept,
        f"No shot failed: with 95% confidence, the rate is below {1 - 0.05 ** (1 / max(kept, 1)):.2g}.": (
            kept > 0 and not any(each.failures for each in tallies)
        ),
        "A gate that depends on a measurement has half its noise, as if it were applied in half of the shots.": (
            distributed.lowered.has_feedback and any(spec.effective().error_1q or spec.calibration for spec in specs)
        ),
        "A QPU does one operation at a time here. Set qpu.parallel=true to do a layer's gates at once.": (
            not all(spec.parallel for spec in specs)
        ),
    }
    return [remark for remark, applies in remarks.items() if applies]
