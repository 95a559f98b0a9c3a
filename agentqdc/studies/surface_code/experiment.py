"""One surface code on one set of hardware: from the agents' GHZ runs to the rate of logical failures."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from agentqdc import limits
from agentqdc.codes.threshold import binomial_error
from agentqdc.errors import InputError, choose
from agentqdc.simulation.model import chosen_seed
from agentqdc.studies.surface_code import ghz
from agentqdc.studies.surface_code.architectures import ARCHITECTURES, build_schedule
from agentqdc.studies.surface_code.decoders import DECODERS
from agentqdc.studies.surface_code.ghz import GhzProtocol, GhzStatistics, ghz_statistics
from agentqdc.studies.surface_code.memory import count_failures
from agentqdc.studies.surface_code.parameters import Parameters, number
from agentqdc.studies.surface_code.schedule import Schedule
from agentqdc.studies.surface_code.table import ErrorTable
from agentqdc.studies.surface_code.tomography import error_table
from agentqdc.units import count, format_time

SHOTS = 10_000
Protocols = str | GhzProtocol | Sequence[str | GhzProtocol] | None


@dataclass(frozen=True, repr=False)
class SurfaceCodeResult:
    """The attributes are the keys of the command's JSON. What an architecture does not have is None."""

    failure_rate: float
    """The share of shots in which a logical operator is flipped after ``distance`` rounds."""
    stderr: float
    failures: int
    shots: int
    architecture: str
    profile: str
    distance: int
    decoder: str
    p: float
    a0: float | None
    a1: float | None
    eta: float | None
    erasure: float
    pairs: str | None
    runs: int | None
    ghz_fidelity: float | None
    cutoff: float | None
    """Seconds that a sub-round lasts."""
    cutoff_stderr: float | None
    seed: int
    version: int = 1
    """That of this format."""

    def as_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    def __repr__(self) -> str:
        given = {"p": self.p, "a0": self.a0, "a1": self.a1, "eta": self.eta, "erasure": self.erasure}
        lines = {
            "Failure rate": f"{self.failure_rate:.4f} ± {self.stderr:.4f} ({self.failures:,} of {self.shots:,} shots)",
            "Code": f"{self.architecture}, distance {self.distance}, {self.decoder} decoder",
            "Profile": self.profile,
            "Hardware": ", ".join(f"{name} = {value:.4g}" for name, value in given.items() if value is not None),
        }
        if self.cutoff is not None:
            cutoff = format_time(self.cutoff)
            lines["GHZ states"] = f"fidelity {self.ghz_fidelity:.4f}, cut off at {cutoff} ({self.runs:,} runs)"
        return "\n".join(f"{name:<14}{text}" for name, text in (lines | {"Seed": self.seed}).items())


class Experiment:
    """Checks its settings at once, and runs the agents when the first code is asked for."""

    def __init__(
        self,
        architecture: str = "initial",
        *,
        profile: str = "published",
        p: float | None = None,
        a0: float | None = None,
        a1: float | None = None,
        eta: float | None = None,
        erasure: float | None = None,
        protocol: Protocols = None,
        pairs: str | None = None,
        runs: int | None = None,
        seed: int | None = None,
        progress: bool = False,
    ) -> None:
        self._progress = progress
        self.architecture = ARCHITECTURES[choose("architecture", architecture, ARCHITECTURES)]
        self._distributed = bool(self.architecture.protocols)
        given = {"a0": a0, "a1": a1, "eta": eta, "protocol": protocol, "pairs": pairs, "runs": runs}
        if not self._distributed and (useless := [name for name, value in given.items() if value is not None]):
            raise InputError(
                f"The {self.architecture.name} code makes no GHZ states, so it has no use for {', '.join(useless)}."
            )
        self.parameters, self.seed = Parameters.read(profile, p, a0, a1, eta), chosen_seed(seed)
        erasure = ghz.ERASURE * self._distributed if erasure is None else erasure
        self.erasure = number("erasure", erasure, "probability", most=0.5)
        self.protocols = self._fitting(protocol)
        self._pairs = choose("pairs", "epl" if pairs is None else pairs, ghz.PAIRS)
        self._runs = count("runs", ghz.RUNS if runs is None else runs, least=4, most=ghz.MOST_RUNS)
        self._made: list[GhzStatistics] = []
        self._tables: list[ErrorTable] = []

    def _fitting(self, given: Protocols) -> Sequence[str | GhzProtocol]:
        usual = self.architecture.protocols
        if given is None:
            return usual
        protocols = given if isinstance(given, list | tuple) else [given]
        sizes = [
            (each if isinstance(each, GhzProtocol) else ghz.PROTOCOLS[choose("protocol", each, ghz.PROTOCOLS)]).size
            for each in protocols
        ]
        if sizes != (needed := [ghz.PROTOCOLS[name].size for name in usual]):
            raise InputError(
                f"The {self.architecture.name} architecture needs GHZ states of {' and '.join(map(str, needed))} "
                f"nodes, one protocol for each, as in {' and '.join(usual)}; not of {' and '.join(map(str, sizes))}."
            )
        return protocols  # type: ignore[return-value]

    def schedule(self, distance: int) -> Schedule:
        architecture, parameters = self.architecture, self.parameters
        distance = architecture.checked(distance)
        if not self._tables and not architecture.phenomenological:
            common: dict[str, Any] = {"profile": parameters.profile.name, "p": parameters.p}
            own: dict[str, Any] = common | self.nv_settings() | {"erasure": self.erasure, "seed": self.seed}
            self._made = [ghz_statistics(protocol, **own, progress=self._progress) for protocol in self.protocols]
            self._tables = [error_table(state, **common) for state in [each.state for each in self._made] or [None]]
        cutoff = self._made[0].cutoff if self._made else 0.0
        return build_schedule(architecture, distance, parameters, self._tables, cutoff, self.erasure)

    def nv_settings(self) -> dict[str, Any]:
        hardware = self.parameters
        settings = {"a0": hardware.a0, "a1": hardware.a1, "eta": hardware.eta, "pairs": self._pairs, "runs": self._runs}
        return settings if self._distributed else dict.fromkeys(settings)

    def run(self, distance: int, shots: int = SHOTS, decoder: str = "thesis") -> SurfaceCodeResult:
        shots, decoder = count("shots", shots, most=limits.SHOTS), choose("decoder", decoder, DECODERS)
        schedule = self.schedule(distance)
        failures = count_failures(schedule, decoder, shots, self.seed, progress=self._progress)
        made = self._made[0] if self._made else None
        return SurfaceCodeResult(
            failure_rate=failures / shots,
            stderr=float(binomial_error(failures, shots)),
            failures=failures,
            shots=shots,
            architecture=self.architecture.name,
            profile=self.parameters.profile.name,
            distance=schedule.rounds,
            decoder=decoder,
            p=self.parameters.p,
            erasure=self.erasure,
            ghz_fidelity=made.fidelity if made else None,
            cutoff=made.cutoff if made else None,
            cutoff_stderr=made.cutoff_stderr if made else None,
            seed=self.seed,
            **self.nv_settings(),
        )


def surface_code(
    architecture: str = "initial",
    *,
    profile: str = "published",
    distance: int | None = None,
    p: float | None = None,
    a0: float | None = None,
    a1: float | None = None,
    eta: float | None = None,
    erasure: float | None = None,
    shots: int = SHOTS,
    decoder: str = "thesis",
    protocol: Protocols = None,
    pairs: str | None = None,
    runs: int | None = None,
    seed: int | None = None,
    progress: bool = False,
) -> SurfaceCodeResult:
    """How often a surface code fails. What is not given is as in the thesis: its improved set and smallest distance.

    ``protocol`` replaces the architecture's GHZ protocol by another or by your own; a hybrid takes a list of two.
    ``runs`` of it give the error table and the cut-off.
    """
    experiment = Experiment(
        architecture, profile=profile, p=p, a0=a0, a1=a1, eta=eta, erasure=erasure,
        protocol=protocol, pairs=pairs, runs=runs, seed=seed, progress=progress,
    )  # fmt: skip
    return experiment.run(experiment.architecture.distances[0] if distance is None else distance, shots, decoder)
