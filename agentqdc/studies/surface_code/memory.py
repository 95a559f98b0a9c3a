"""Counting the shots in which a code loses what it stores."""

import numpy as np

from agentqdc.simulation.progress import ProgressBar
from agentqdc.studies.surface_code.decoders import Decoder
from agentqdc.studies.surface_code.sampler import Sampler
from agentqdc.studies.surface_code.schedule import Schedule

_BATCH_DETECTORS = 2**20
"""Shots are taken in batches of about so many detectors, which fit the processor's cache and bound the memory."""


def count_failures(schedule: Schedule, decoder: str, shots: int, seed: int, *, progress: bool = False) -> int:
    """A shot fails if any logical operator is flipped. Every decoder sees the same shots for the same seed."""
    sampler, rng = Sampler(schedule), np.random.default_rng([seed, schedule.rounds])
    decoders = {sector: Decoder(schedule, sector, decoder) for sector in schedule.sectors}
    batch = max(_BATCH_DETECTORS // schedule.rounds**3, 64)
    failures = 0
    with ProgressBar(progress) as bar:
        for done in range(0, shots, batch):
            size = min(batch, shots - done)
            intact = np.arange(size)
            for sector, syndromes in sampler.sample(size, rng).items():
                intact = decoders[sector].survivors(syndromes, intact)
            failures += size - len(intact)
            bar("Shots", done + size, shots)
    return failures
