"""Sampling a circuit with Stim, and counting the failures of one of sinter's decoders.

``sinter.collect`` takes no seed, and its workers import the user's script again. So its decoders are driven from here:
each batch has a seed of its own, and the count is the same with any number of workers.
"""

from __future__ import annotations

import contextlib
import importlib.util
import os
import signal
import struct
import tempfile
import time
from collections.abc import Callable, Generator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import sinter
import stim

from agentqdc.errors import InputError, choose
from agentqdc.runtime import forking

DECODERS = (*sinter.BUILT_IN_DECODERS, "bposd")
_MATCHING = ("pymatching", "pymatching-correlated", "fusion_blossom")
_PACKAGES = {"fusion_blossom": "fusion_blossom", "hypergraph_union_find": "mwpf", "mw_parity_factor": "mwpf"}
_MATCHING_BATCH, _OTHER_BATCH = 4096, 256
_WORTH_WORKERS = 1.0
"""Seconds of work."""
_MESSAGE = struct.Struct("<qq")


class Tally(NamedTuple):
    shots: int = 0
    failures: int = 0
    discards: int = 0

    def plus(self, other: Tally) -> Tally:
        return Tally(self.shots + other.shots, self.failures + other.failures, self.discards + other.discards)


class Decoding:
    """A decoder by its name, or any ``sinter.Decoder``."""

    def __init__(self, decoder: str | sinter.Decoder) -> None:
        self._is_custom = isinstance(decoder, sinter.Decoder)
        if isinstance(decoder, sinter.Decoder):
            self.name, self._decoder = type(decoder).__name__, decoder
        else:
            self.name = choose("decoder", decoder, DECODERS)
            self._decoder = _named(self.name)
        self.matches = self.name in _MATCHING

    def tally(
        self, circuit: stim.Circuit, checks: int, shots: int, seed: int, workers: int, progress: Callable[[int], None]
    ) -> Tally:
        """A shot is discarded if one of the last ``checks`` detectors fires."""
        decode = self._compiled(self._model(circuit, checks))
        size = _MATCHING_BATCH if self.matches else _OTHER_BATCH
        mask = np.packbits(np.arange(circuit.num_detectors) >= circuit.num_detectors - checks, bitorder="little")

        def batch(start: int) -> tuple[int, int]:
            own_seed = int(np.random.SeedSequence([seed, start]).generate_state(1, np.uint64)[0])
            wanted = min(size, shots - start)
            sampler = circuit.compile_detector_sampler(seed=own_seed)
            events, flips = sampler.sample(wanted, separate_observables=True, bit_packed=True)
            if checks:
                passed = ~(events & mask).any(axis=1)
                events, flips = events[passed], flips[passed]
            return int((decode(events) != flips).any(axis=1).sum()) if len(flips) else 0, wanted - len(flips)

        total = Tally()
        with contextlib.closing(_results(batch, range(0, shots, size), workers)) as results:
            for failures, discards in results:
                total = total.plus(Tally(min(size, shots - total.shots), failures, discards))
                progress(total.shots)
        return total

    def _model(self, circuit: stim.Circuit, checks: int) -> stim.DetectorErrorModel:
        if self.matches or self._is_custom:
            with contextlib.suppress(ValueError):
                return circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
        try:
            model = circuit.detector_error_model(approximate_disjoint_errors=True)
        except ValueError as error:
            raise InputError(f"Stim cannot make a model of the errors: {str(error).splitlines()[0]}") from None
        if not self.matches:
            return model
        if checks:  # what the checks catch never reaches the decoder, so it need not suit matching
            with contextlib.suppress(ValueError):
                unchecked = circuit[:-checks] + stim.Circuit("DETECTOR") * checks
                return unchecked.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
        raise InputError(
            f"The errors of this circuit do not suit matching: some flip more than two detectors, and cannot be split "
            f"into ones that do not. Use the decoder bposd in place of {self.name} (it needs: pip install ldpc)."
        )

    def _compiled(self, model: stim.DetectorErrorModel) -> Callable[[Any], Any]:
        if not model.num_errors or not model.num_detectors:
            return lambda events: np.zeros((len(events), (model.num_observables + 7) // 8), np.uint8)
        try:
            compiled = self._decoder.compile_decoder_for_dem(dem=model)
        except NotImplementedError:
            return lambda events: self._through_files(model, events)
        except ValueError as error:
            raise InputError(f"The decoder {self.name} cannot take this circuit's errors: {error}") from None

        def decode(events: Any) -> Any:
            try:
                return compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events)
            except ValueError as error:
                raise InputError(f"The decoder {self.name} failed: {str(error).splitlines()[0]}") from None

        return decode

    def _through_files(self, model: stim.DetectorErrorModel, events: Any) -> Any:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            model.to_file(folder / "model.dem")
            events.tofile(folder / "events.b8")
            self._decoder.decode_via_files(
                num_shots=len(events),
                num_dets=model.num_detectors,
                num_obs=model.num_observables,
                dem_path=folder / "model.dem",
                dets_b8_in_path=folder / "events.b8",
                obs_predictions_b8_out_path=folder / "flips.b8",
                tmp_dir=folder,
            )
            return np.fromfile(folder / "flips.b8", np.uint8).reshape(len(events), -1)


def _named(name: str) -> sinter.Decoder:
    package = "ldpc" if name == "bposd" else _PACKAGES.get(name)
    if package and importlib.util.find_spec(package) is None:
        extra = " (the extra 'ldpc')" * (package == "ldpc")
        raise InputError(f"The decoder {name} needs a package{extra}. Add it with: pip install {package}")
    if name != "bposd":
        return sinter.BUILT_IN_DECODERS[name]
    from ldpc.sinter_decoders import SinterBpOsdDecoder

    return SinterBpOsdDecoder(max_iter=30, osd_method="osd_cs", osd_order=4)


def _results(
    batch: Callable[[int], tuple[int, int]], starts: Sequence[int], workers: int
) -> Generator[tuple[int, int], None, None]:
    """Each batch's result, in order. What a lost worker leaves undone is done here."""
    began = time.perf_counter()
    yield batch(starts[0])
    starts = starts[1:]
    workers = min(workers, len(starts))
    if workers < 2 or (time.perf_counter() - began) * len(starts) < _WORTH_WORKERS or not forking.can_fork():
        yield from map(batch, starts)
        return
    pipes: dict[int, BinaryIO] = {}
    try:
        for worker in range(workers):
            reading, writing = os.pipe()
            if not (pid := forking.fork()):
                _work(batch, starts[worker::workers], writing, [reading, *(pipe.fileno() for pipe in pipes.values())])
            os.close(writing)
            pipes[pid] = os.fdopen(reading, "rb")
        readers = list(pipes.values())
        for number, start in enumerate(starts):
            message = readers[number % workers].read(_MESSAGE.size)
            yield _MESSAGE.unpack(message) if len(message) == _MESSAGE.size else batch(start)
    finally:
        for pid, pipe in pipes.items():
            pipe.close()
            with contextlib.suppress(ProcessLookupError, ChildProcessError):
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)


def _work(batch: Callable[[int], tuple[int, int]], starts: Sequence[int], pipe: int, others: list[int]) -> None:
    """Only the parent reads the pipe, so a worker whose parent is gone ends at its next write."""
    try:
        for descriptor in others:
            os.close(descriptor)
        for start in starts:
            os.write(pipe, _MESSAGE.pack(*batch(start)))
    finally:
        os._exit(0)
