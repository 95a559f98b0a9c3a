"""Running the circuits of virtual distillation, exactly where that fits and by sampling where it does not."""

from dataclasses import dataclass, field

import numpy as np

from agentqdc import limits
from agentqdc.circuits.run import DEFAULT_REPEATS
from agentqdc.engines.choice import AUTO, Choice
from agentqdc.engines.estimate import UNSEEN
from agentqdc.errors import LimitError
from agentqdc.hardware.network import Network
from agentqdc.mitigation.ratio import ShotMean
from agentqdc.protocols.jobs import CONTROLLER
from agentqdc.protocols.virtual_distillation import VirtualDistillation
from agentqdc.quantum.pauli import Real
from agentqdc.simulation.model import Processes, Simulation
from agentqdc.simulation.rare_events import Unseen, alike
from agentqdc.simulation.repeats import Mean
from agentqdc.simulation.result import Result
from agentqdc.units import format_bytes

EXACT, SAMPLING = "density", "trajectory"
"""Controlled swaps are not Clifford, so these are the engines that can serve."""
ENGINES = (AUTO, EXACT, SAMPLING)
DEFAULT_SAMPLES = 1000


@dataclass
class Runs:
    """Measures one circuit after another, each with its own random numbers, and notes how it did so."""

    seed: int
    engine: str = "auto"
    samples: int | None = None
    shots: int | None = None
    repeats: int | None = None
    processes: Processes = False
    trajectories: int = field(default=0, init=False)
    """For each circuit that needed them."""
    repeated: int = field(default=0, init=False)
    """Runs of each circuit in which chance played a part."""
    unseen: Unseen = field(default=Unseen(), init=False)
    """The longest wait that the repeated runs of some circuit may have missed."""
    duration: float = field(default=0.0, init=False)
    """Of the longest circuit."""
    duration_stderr: float = field(default=0.0, init=False)

    def __post_init__(self) -> None:
        self._rng = np.random.default_rng(self.seed)

    @property
    def is_exact_if_possible(self) -> bool:
        return Choice(self.engine).engine.is_exact

    @property
    def may_sample(self) -> bool:
        return self.engine == AUTO or not self.is_exact_if_possible

    def mean(self, distillation: VirtualDistillation, network: Network, paulis: str) -> ShotMean:
        """The mean of the circuit's shots."""
        values, duration, sampled = self._once(distillation, network, paulis)
        if not sampled:
            self._note_duration(Mean(duration, 0.0))
            if self.shots:
                return ShotMean.of_shots(values, self.shots, self._rng)
            return ShotMean.of_samples(values) if len(values) > 1 else ShotMean(float(values[0]))
        # Heralding or lost messages make the waits random, and all trajectories of a run share its waits.
        self.repeated = self.repeats or DEFAULT_REPEATS
        more = [self._once(distillation, network, paulis) for _ in range(self.repeated - 1)]
        durations = [duration, *(run[1] for run in more)]
        unseen = Unseen.among(network, durations, distillation.copies * (distillation.qubits + 1))
        self.unseen = max(self.unseen, unseen)
        self._note_duration(Mean.of(durations, unseen=unseen.wait))
        means = [float(each.mean()) for each in (values, *(run[0] for run in more))]
        change = 2 * unseen.decay
        runs = Mean(means[0], 0.0) if alike(means) and not change else Mean.of(means, unseen=change)
        if len(values) > 1:
            within = ShotMean.of_samples(np.concatenate([values, *(run[0] for run in more)]))
            runs = Mean(runs.value, max(runs.stderr, within.stderr))
        allowance = UNSEEN * change / self.repeated
        if not self.shots:
            return ShotMean(runs.value, runs.stderr, None, allowance)
        drawn = ShotMean.of_shots(np.array([runs.value]), self.shots, self._rng)
        return ShotMean(drawn.value, float(np.hypot(drawn.stderr, runs.stderr)), None, allowance)

    def _note_duration(self, duration: Mean) -> None:
        self.duration, self.duration_stderr = max(
            (self.duration, self.duration_stderr), (duration.value, duration.stderr)
        )

    def _once(self, distillation: VirtualDistillation, network: Network, paulis: str) -> tuple[Real, float, bool]:
        """The expectation of a shot (one for each trajectory), the duration, and whether chance played a part."""
        seed = int(self._rng.integers(2**63))
        simulation = Simulation(network, distillation.protocols(paulis), seed=seed, engine=self.engine, trace=False)
        result = simulation.run(processes=self.processes)
        return 1 - 2 * self._chances(result), result.duration, result.sampled

    def _chances(self, result: Result) -> Real:
        """The probability that the controller's bit is 1."""
        bit, why = result.returns[CONTROLLER], ""
        if self.is_exact_if_possible:
            try:
                return np.array([result.estimate_probability(bit, engine=EXACT).value])
            except LimitError:
                why = f" The exact state would need {format_bytes(result.memory_needed(bit))}."
        if not result.fits(bit, engine=SAMPLING):
            raise LimitError(f"The copies are too large for memory, even as trajectories.{why} Use fewer qubits.")
        if not self.may_sample:
            raise LimitError(f"The copies are too large for memory.{why} The engine {SAMPLING} fits.")
        # Shots that shared a trajectory would not be independent.
        self.trajectories = self.shots if self.shots and not result.sampled else self.samples or DEFAULT_SAMPLES
        if self.trajectories > limits.SAMPLES:
            raise LimitError(f"Each shot needs a trajectory here, and the limit is {limits.SAMPLES:,}.")
        estimate = result.estimate_probability(bit, samples=self.trajectories, engine=SAMPLING)
        return np.resize(estimate.values, self.trajectories)
