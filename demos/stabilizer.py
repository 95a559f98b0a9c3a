"""Four NV nodes share a GHZ state and measure one plaquette of a surface code, on which C has an error."""

from agentqdc import Bit, Network, Qubit, Result, Simulation
from agentqdc.studies.surface_code.nv_ghz import barrett_kok, four_pairs, measure_stabilizer
from agentqdc.studies.surface_code.thesis_nv import ThesisNV

MEMBERS = ("A", "B", "C", "D")


class Corner(ThesisNV):
    async def run(self) -> tuple[Bit, Qubit]:
        data = await self.prepare("1" if self.name == "C" else "0", name="data")
        share = await four_pairs(self, MEMBERS, barrett_kok)
        parity = await measure_stabilizer(self, MEMBERS, share, [data])
        return parity, data


# Bright links, and Barrett-Kok pairs, which need no distillation, keep the story short.
settings = {
    "qpu": {"error_1q": 0.004, "error_2q": 0.0032, "error_measure": 0.003, "memory_rate": 1 / 30, "comm_qubits": 1},
    "qpu.time_1q": "0.1 us",
    "qpu.time_2q": "200 us",
    "qpu.time_measure": "200 us",
    "link": {"kind": "barrett-kok", "rate": 1 / 6e-6, "efficiency": 0.1},
}
network = Network.grid(MEMBERS, "ideal", settings)
protocols = dict.fromkeys(MEMBERS, Corner)


def summarize(result: Result) -> str:
    odd = result.probability(result.returns["A"][0])
    intact = result.fidelity([result.returns[name][1] for name in MEMBERS], [place == 0b0010 for place in range(16)])
    report = f"odd parity with probability {odd:.4f}"
    if odd in (0, 1):
        report = f"{'odd' if odd else 'even'} parity in this run (--outcomes defer gives the probability)"
    return (
        f"The plaquette reports {report}, after {1e3 * result.duration:.2f} ms and {result.ebits} pairs.\n"
        f"The data qubits are still in |0010> with fidelity {intact:.4f}."
    )


if __name__ == "__main__":
    print(summarize(Simulation(network, protocols, seed=1).run()))
