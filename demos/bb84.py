"""BB84 key distribution over a lossy fibre. With --param eve=1, Eve measures every photon on its way."""

from typing import Any

from agentqdc import QPU, Network, ReceiveTimeout, Result, Simulation, Source
from agentqdc.nodes import FlyingQubit
from agentqdc.protocols import receive_qubit, send_qubit

STATES = {"Z": ("0", "1"), "X": ("+", "-")}


def period(network: Network) -> float:
    """A photon every microsecond, or as fast as Bob can measure."""
    return 1e-6 + network.qpus["bob"].time_1q + network.qpus["bob"].time_measure


async def alice(qpu: QPU, photons: int = 24) -> list[int]:
    bits, bases = qpu.random.choices((0, 1), k=photons), qpu.random.choices("ZX", k=photons)
    pause = period(qpu.network)
    for bit, basis in zip(bits, bases, strict=True):
        await send_qubit(qpu, await qpu.prepare(STATES[basis][bit]), "bob")
        await qpu.sleep(pause)
    bobs_bases = await qpu.receive("bob")
    sifted = [slot for slot, basis in bobs_bases.items() if basis == bases[slot]]
    qpu.send("bob", sifted, reliable=True)
    return [bits[slot] for slot in sifted]


async def bob(qpu: QPU, photons: int = 24) -> list[int]:
    bits, bases = {}, {}
    delay, pause = qpu.network.latency("alice", "bob"), period(qpu.network)
    end = delay + photons * pause
    while (left := end - qpu.now) > 0:
        try:
            photon = await receive_qubit(qpu, "alice", timeout=left)
        except ReceiveTimeout:
            break
        slot = round((qpu.now - delay) / pause)  # lost photons leave gaps
        bases[slot] = basis = "X" if qpu.random.random() < 0.5 else "Z"
        if basis == "X":
            await qpu.h(photon)
        bits[slot] = await qpu.measure(photon)
    qpu.send("alice", bases, reliable=True)
    return [bits[slot] for slot in await qpu.receive("alice")]


class TappedFibre(Source):
    eve = 0.0
    """The share of the photons that Eve measures."""

    async def intercept(self, qubit: FlyingQubit) -> None:
        if self.random.random() < self.eve:
            await qubit.measure(self.random.choice("ZX"))


settings = {"link.length": "10 km", "link.attenuation": 0.2, "qpu.time_1q": 0, "qpu.time_measure": 0}
network = Network.line(["alice", "bob"], hardware="ideal", overrides=settings)
protocols: dict[str, Any] = {"alice": alice, "bob": bob, "source(alice,bob)": TappedFibre}


def measure(result: Result, photons: int = 24) -> dict[str, float]:
    ours, theirs = result.returns["alice"], result.returns["bob"]
    errors = sum(a != b for a, b in zip(ours, theirs, strict=True))
    return {"sifted": len(ours), "sifted_rate": len(ours) / photons, "error_rate": errors / max(len(ours), 1)}


def summarize(result: Result, photons: int = 24) -> str:
    found = measure(result, photons)
    return f"{photons:,} photons gave {found['sifted']:,} sifted bits, of which {found['error_rate']:.1%} differ."


if __name__ == "__main__":
    print(summarize(Simulation(network, protocols, seed=1).run()))
