"""A station midway heralds pairs by single clicks, attempt by attempt, and EPL removes their error."""

import qutip

from agentqdc import QPU, Network, Qubit, Result, Simulation
from agentqdc.protocols import entangle, epl


async def node(qpu: QPU) -> tuple[Qubit, Qubit]:
    peer = "bob" if qpu.name == "alice" else "alice"
    # One click may also mean that both qubits emitted and a photon was lost, which leaves |11>.
    click = await entangle(qpu, peer, raw=True)
    qpu.log(f"has a raw pair after attempt {click.attempts}")
    return click, await epl(qpu, peer)


link = {
    "link.kind": "single-click",
    "link.rate": "100 kHz",
    "link.length": "1 km",
    "link.attenuation": 0.2,
    "link.efficiency": 0.7,
    "link.theta": 0.63,
    "link.play_attempts": True,
}
network = Network.line(["alice", "bob"], hardware="ideal", overrides=link)
protocols = {"alice": node, "bob": node}


def measure(result: Result) -> dict[str, float]:
    raw, distilled = zip(*result.returns.values(), strict=True)
    ideal = qutip.bell_state("10" if result.network.links[0].spec.heralded else "00")
    return {
        "attempts": raw[0].attempts,
        "raw_fidelity": result.fidelity(raw, ideal),
        "fidelity": result.fidelity(distilled, qutip.bell_state("00")),
    }


def summarize(result: Result) -> str:
    found, chance = measure(result), result.network.links[0].spec.success_probability
    return (
        f"An attempt succeeds with probability {chance:.4f}; the first pair came in attempt {found['attempts']}.\n"
        f"It has fidelity {found['raw_fidelity']:.6f}. "
        f"EPL spent {result.ebits - 1} more on one of {found['fidelity']:.6f}."
    )


if __name__ == "__main__":
    print(summarize(Simulation(network, protocols, seed=1).run()))
