"""A GHZ state of 1,000 qubits on 100 QPUs against one of 100 on 10, and 1,000 agents under 256 descriptors."""

import resource

from harness import agree, best_time, peak_megabytes, report
from qiskit import QuantumCircuit

import agentqdc

SAMPLES = 10_000
PAIR_FIDELITY = 0.995


def ghz(qubits):
    circuit = QuantumCircuit(qubits)
    circuit.h(0)
    for qubit in range(1, qubits):
        circuit.cx(qubit - 1, qubit)
    return circuit


def chance_of_no_net_error(pairs):
    """Each noisy pair leaves X on the rest of the chain, or a Z. Only an even number of Z is harmless."""
    each = (1 - PAIR_FIDELITY) / 3
    return ((PAIR_FIDELITY + each) ** pairs + (PAIR_FIDELITY - each) ** pairs) / 2


def check_with_noisy_pairs_only(qubits, qpus, **options):
    overrides = {"link.fidelity": PAIR_FIDELITY}
    result = agentqdc.run(
        ghz(qubits), qpus=qpus, hardware="ideal", overrides=overrides, samples=SAMPLES, seed=1, **options
    )
    agree("GHZ fidelity", result.fidelity, chance_of_no_net_error(qpus - 1), 4 * result.fidelity_stderr)
    return result


def seconds(qubits, qpus):
    """The whole run on the ion traps, with every kind of noise: compiling, the agents, and the samples."""
    circuit = ghz(qubits)
    time, result = best_time(lambda: agentqdc.run(circuit, qpus=qpus, shots=SAMPLES, seed=1), 5)
    assert (result.engine, result.samples, sum(result.counts.values())) == ("stabilizer", SAMPLES, SAMPLES)
    return time


def main():
    check_with_noisy_pairs_only(1000, 100)
    small, large = seconds(100, 10), seconds(1000, 100)
    detail = f"{large:.2f} s and {small:.3f} s"
    report("1,000 qubits on 100 QPUs over 100 on 10, time", large / small, at_most=15, detail=detail)
    report("Peak memory, MB", peak_megabytes(), at_most=1000)

    resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))
    agents = len(agentqdc.compile(ghz(1000), qpus=500).network.agents)
    for processes in (False, 4):
        time, _ = best_time(lambda processes=processes: check_with_noisy_pairs_only(1000, 500, processes=processes), 1)
        where = f"{processes} processes" if processes else "one process"
        report(f"Agents under 256 descriptors, in {where}", agents, at_least=1000, detail=f"{agents} in {time:.1f} s")


if __name__ == "__main__":
    main()
