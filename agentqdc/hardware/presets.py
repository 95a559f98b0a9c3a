"""Named hardware. The ion traps are those of K. Campbell, Quantum Data Centres in the Presence of Noise (2025)."""

from collections.abc import Callable
from typing import NamedTuple

from agentqdc.hardware.link_spec import LinkSpec
from agentqdc.hardware.qpu_spec import QPUSpec
from agentqdc.hardware.spec import Hardware


class Preset(NamedTuple):
    summary: str
    build: Callable[[], Hardware]


PRESETS = {
    "ion-trap": Preset(
        "Trapped ions with today's best figures (Campbell, chapter 6)",
        lambda: Hardware(
            QPUSpec(error_1q=1.8e-5, error_2q=9.7e-4, error_measure=2.33e-3, memory_rate=0.055), LinkSpec(fidelity=0.94)
        ),
    ),
    "ion-trap-aria": Preset(
        "Trapped ions after IonQ's Aria (Campbell, chapters 4 and 5)",
        lambda: Hardware(QPUSpec(error_2q=4e-3, memory_rate=0.055), LinkSpec(fidelity=0.94)),
    ),
    "ideal": Preset("The timing of the ion traps, with no noise", Hardware),
}
