"""Named hardware. The ion traps are those of K. Campbell, Quantum Data Centres in the Presence of Noise (2025)."""

import math
from collections.abc import Callable
from typing import NamedTuple

from agentqdc.hardware.calibration.loading import MELBOURNE, load_calibration
from agentqdc.hardware.calibration.model import Calibration
from agentqdc.hardware.link_spec import LinkSpec
from agentqdc.hardware.qpu_spec import QPUSpec
from agentqdc.hardware.spec import Hardware, read_setting


class Preset(NamedTuple):
    summary: str
    build: Callable[[], Hardware]


def calibrated(calibration: Calibration) -> Hardware:
    """QPUs that follow a calibration. That says nothing of links, so these are an assumption: fast, and fairly good."""
    return Hardware(QPUSpec("calibrated", calibration, parallel=True), LinkSpec(fidelity=0.95, rate=1e6))


def nv_hardware(*, p: float = 0.006, a0: float = 83.3, a1: float = 1 / 3, eta: float = 1 / 500) -> Hardware:
    """NV centres with a single-click link, in the symbols of Villaseñor's thesis. The defaults are its reference set.

    ``p`` is the probability of a Pauli error after a gate and of a wrong readout, ``a1`` the depolarizing rate of
    every spin, ``a0`` the extra rate during attempts to link, and ``eta`` the chance that a photon is detected.
    """
    p = read_setting("qpu.error_measure", p)
    base = QPUSpec("nv", time_1q=0.1e-6, time_2q=200e-6, time_measure=200e-6, comm_qubits=1)
    errors = {"error_1q": 4 * p / 3, "error_2q": 16 * p / 15, "error_measure": p}
    return Hardware(base, LinkSpec(kind="single-click", rate=1 / 6e-6, theta=0.63)).with_overrides(
        {"qpu": errors | {"memory_rate": a1, "attempt_memory_rate": a0}, "link.efficiency": eta}
    )


def _ion_trap_native() -> Hardware:
    """The kinds of noise of Araki, Goodwin and Koczor, with values that we chose: their own were not available.

    A one-qubit gate has some Pauli error with probability 1e-4, an rzz with 1e-3 and a pair with 1e-2.
    """
    qpu = QPUSpec(
        model="ion-native",
        error_1q=1e-4 * 4 / 3,
        error_2q=1e-3 * 16 / 15,
        error_measure=1e-3,
        error_reset=1e-3,
        t2=1.0,
        time_1q=10e-6,
        time_2q=100e-6,
        time_measure=100e-6,
        time_reset=100e-6,
        parallel=True,
    )
    return Hardware(qpu, LinkSpec(fidelity=0.99, rate=1000.0, length=0.0))


def _oxford() -> Hardware:
    """Main et al., Nature 638, 383 (2025), as others quote it. Each figure is the mean of the two modules'.

    We have no durations, so operations are instant, and a pair takes its mean time: the memory's figure is for that.
    The error bars of the gate and the memory are those of a mean of two, from the modules' own, which are unconfirmed.
    """
    rate, memory, memory_error = 9.7, 0.0185, math.hypot(0.004, 0.005) / 2
    t2 = dephasing_time(memory, 1 / rate)
    qpu = {
        "comm_qubits": 1,
        "infidelity_1q": 0.000155,
        "infidelity_2q": "0.0220(14)",
        "transfer_infidelity": 0.0064,
        "t2": f"{t2} ± {3 * rate * t2**2 / (1 - 3 * memory) * memory_error:.2g}",
        "comm_t2": "inf",
        "comm_infidelity_1q": 0,
        "comm_error_measure": 0.001065,
        **dict.fromkeys(("time_1q", "time_2q", "time_measure"), 0),
    }
    return Hardware().with_overrides({"qpu": qpu, "link": {"fidelity": "0.9689(8)", "rate": rate}})


def dephasing_time(infidelity: float, wait: float) -> float:
    """The T2 at which a wait has this average gate infidelity, which is 2/3 of its chance of a phase flip."""
    return -wait / math.log1p(-3 * infidelity)


def _delft() -> Hardware:
    """Humphreys et al., Nature 558, 268 (2018), as others quote it, at a bright population of 0.05.

    It has figures for the link and the electrons' T2 alone. The other operations are perfect, with the times of ``nv``.
    """
    times = {name: getattr(nv_hardware().qpu, name) for name in ("time_1q", "time_2q", "time_measure")}
    link = {
        "kind": "single-click",
        "theta": math.asin(math.sqrt(0.05)),
        "rate": 1 / 5.5e-6,
        "efficiency": (2.8e-4 + 4.2e-4) / 2,
        "visibility": 0.9,
        "detectors": "threshold",
        "dark_count": -math.expm1(-20 * 25e-9),
        "phase_noise": "15 deg",
        "double_excitation": 0.04,
    }
    # A pair dephases at the sum of its two electrons' rates, which this T2 keeps.
    t2 = 2 / (1 / 0.29 + 1 / 0.68)
    t2_error = t2**2 / 2 * math.hypot(0.02 / 0.29**2, 0.07 / 0.68**2)
    qpu = {"model": "nv", "comm_qubits": 1, "comm_t2": f"{t2} ± {t2_error:.2g}", **times}
    return Hardware().with_overrides({"qpu": qpu, "link": link})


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
    "ion-trap-native": Preset(
        "Trapped ions with native rx, ry, rz and rzz gates (after Araki et al.; values chosen)", _ion_trap_native
    ),
    MELBOURNE: Preset(
        "IBM's 15-qubit ibmq_16_melbourne, as calibrated in 2020 (Chaudhary)",
        lambda: calibrated(load_calibration(MELBOURNE)),
    ),
    "nv": Preset("NV centres with the figures of 2018 (Villaseñor, reference set)", nv_hardware),
    "nv-improved": Preset(
        "NV centres with the figures hoped for (Villaseñor, improved set)",
        lambda: nv_hardware(p=0.003, a0=8.0, a1=1 / 30, eta=1 / 100),
    ),
    "oxford-2025": Preset("Oxford's two ion modules of 2025 (Main et al.; figures second-hand)", _oxford),
    "delft-2018": Preset("Delft's single-click link of 2018 (Humphreys et al.; second-hand; perfect gates)", _delft),
    "ideal": Preset("The timing of the ion traps, with no noise", Hardware),
}
