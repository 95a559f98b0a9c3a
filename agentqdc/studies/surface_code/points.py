"""The two kinds of point that scans and studies store: the runs of a GHZ protocol, and a batch of shots."""

from typing import Any

from agentqdc.studies.surface_code.architectures import ARCHITECTURES, build_schedule
from agentqdc.studies.surface_code.ghz import ghz_statistics
from agentqdc.studies.surface_code.memory import count_failures
from agentqdc.studies.surface_code.parameters import Parameters
from agentqdc.studies.surface_code.table import ErrorTable
from agentqdc.studies.surface_code.tomography import error_table

_STATISTICS = ("fidelity", "fidelity_stderr", "mean_time", "mean_time_stderr", "cutoff", "cutoff_stderr")


def ghz_point(protocol: str, profile: str, p: float, seed: int, **settings: Any) -> dict[str, Any]:
    made = ghz_statistics(protocol, profile=profile, p=p, seed=seed, **settings)
    table = error_table(made.state, profile=profile, p=p)
    return {name: getattr(made, name) for name in _STATISTICS} | {"table": table.packed()}


def code_point(
    architecture: str,
    profile: str,
    p: float,
    a0: float | None,
    a1: float | None,
    eta: float | None,
    erasure: float,
    distance: int,
    decoder: str,
    shots: int,
    batch: int,
    cutoff: float,
    tables: list[list[float]],
    seed: int,
) -> dict[str, int]:
    """``batch`` tells apart points that are otherwise alike, so that each gets a seed of its own."""
    known = [ErrorTable.unpacked(table) for table in tables]
    if architecture == "monolithic":
        known = [error_table(None, profile=profile, p=p)]
    parameters = Parameters.read(profile, p, a0, a1, eta)
    schedule = build_schedule(ARCHITECTURES[architecture], distance, parameters, known, cutoff, erasure)
    return {"failures": count_failures(schedule, decoder, shots, seed)}
