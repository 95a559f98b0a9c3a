"""A distance-5 surface code on two QPUs, with sampled syndromes and PyMatching in a controller, against Stim."""

import math
import tracemalloc

import numpy as np
import pymatching
import stim
from harness import agree, best_times, report

from agentqdc import Network, Simulation
from agentqdc.protocols import remote_cx_control, remote_cx_target

DISTANCE = 5
GATE_ERROR, READOUT_ERROR, PAIR_FIDELITY = 0.012, 0.01, 0.97
DATA = [(x, y) for x in range(1, 2 * DISTANCE, 2) for y in range(1, 2 * DISTANCE, 2)]
LOGICAL = np.array([y == 1 for _, y in DATA])
CORNERS = {"X": [(1, 1), (-1, 1), (1, -1), (-1, -1)], "Z": [(1, 1), (1, -1), (-1, 1), (-1, -1)]}
EDGES = (0, 2 * DISTANCE)
CHECKS = {
    (x, y): basis
    for x in range(0, 2 * DISTANCE + 1, 2)
    for y in range(0, 2 * DISTANCE + 1, 2)
    for basis in ["X" if (x + y) % 4 else "Z"]
    if (x if basis == "X" else y) not in EDGES
}
Z_CHECKS = [check for check, basis in CHECKS.items() if basis == "Z"]
PARITIES = np.array([[abs(x - a) == abs(y - b) == 1 for a, b in DATA] for x, y in Z_CHECKS], np.uint8)
GATES = [
    (check, qubit) if basis == "X" else (qubit, check)
    for layer in range(4)
    for check, basis in CHECKS.items()
    if (qubit := (check[0] + CORNERS[basis][layer][0], check[1] + CORNERS[basis][layer][1])) in DATA
]


def home(qubit):
    return "left" if qubit[0] <= DISTANCE else "right"


class Decoder:
    """Matches a window of rounds and commits to its older half, so that it needs the same memory for any number."""

    def __init__(self):
        self.matchings = {}
        self.restart()

    def restart(self):
        self.events, self.previous, self.flip = [], np.zeros(len(Z_CHECKS), np.uint8), 0

    def add(self, syndrome, *, last=False):
        self.events.append(self.previous ^ syndrome)
        self.previous, layers = syndrome, len(self.events)
        if last or layers == 2 * DISTANCE:
            errors = self.matching(layers, last).decode(np.concatenate(self.events))
            flips = errors[: layers * len(DATA)].reshape(layers, -1)
            self.flip ^= int(flips[: layers if last else DISTANCE, LOGICAL].sum() % 2)
            if not last:
                self.events = self.events[DISTANCE:]
                self.events[0] ^= errors[layers * len(DATA) :].reshape(layers, -1)[DISTANCE - 1]

    def matching(self, layers, last):
        if (layers, last) not in self.matchings:
            misread = (np.eye(layers) + np.eye(layers, k=-1))[:, : layers - last]
            matrix = np.hstack([np.kron(np.eye(layers), PARITIES), np.kron(misread, np.eye(len(Z_CHECKS)))])
            self.matchings[layers, last] = pymatching.Matching.from_check_matrix(matrix.astype(np.uint8))
        return self.matchings[layers, last]

    def fails(self, data):
        self.add(PARITIES @ data % 2, last=True)
        return bool(data[LOGICAL].sum() % 2 ^ self.flip)


def with_agents(rounds, seed, engine="auto", processes=False):
    """Whether the logical qubit is lost, and how many Z checks changed from one round to the next."""

    async def half(qpu):
        peer = "right" if qpu.name == "left" else "left"
        qubits = {place: await qpu.prepare("0") for place in DATA if home(place) == qpu.name}
        checks = {place: basis for place, basis in CHECKS.items() if home(place) == qpu.name}
        for _ in range(rounds):
            for place, basis in checks.items():
                qubits[place] = await qpu.prepare("+" if basis == "X" else "0")
            for control, target in GATES:
                if control in qubits and target in qubits:
                    await qpu.cx(qubits[control], qubits[target])
                elif control in qubits:
                    await remote_cx_control(qpu, qubits[control], peer)
                elif target in qubits:
                    await remote_cx_target(qpu, qubits[target], peer)
            syndrome = []
            for place, basis in checks.items():
                if basis == "X":
                    await qpu.h(qubits[place])
                outcome = await qpu.measure(qubits.pop(place))
                syndrome += [outcome] * (basis == "Z")
            qpu.send("decoder", syndrome)
        qpu.send("decoder", [await qpu.measure(qubit) for qubit in qubits.values()])

    async def decode(controller):
        async def bits():
            return np.array([*await controller.receive("left"), *await controller.receive("right")], np.uint8)

        decoder, changes = Decoder(), 0
        for _ in range(rounds):
            syndrome = await bits()
            changes += int((syndrome ^ decoder.previous).sum())
            decoder.add(syndrome)
        return decoder.fails(await bits()), changes

    noise = {"qpu.error_2q": GATE_ERROR, "qpu.error_measure": READOUT_ERROR, "link.fidelity": PAIR_FIDELITY}
    network = Network.line(["left", "right"], "ideal", noise, controllers=["decoder"])
    protocols = {"left": half, "right": half, "decoder": decode}
    simulation = Simulation(network, protocols, seed=seed, trace=False, engine=engine, max_events=10**9)
    return simulation.run(processes=processes).returns["decoder"]


def with_stim(rounds, shots):
    """The same figures for each shot, from the same circuit written for Stim."""
    index = {place: number for number, place in enumerate([*DATA, *CHECKS])}
    near, far = len(index), len(index) + 1

    def cx(control, target):
        return f"CX {control} {target}\nDEPOLARIZE2({GATE_ERROR * 15 / 16}) {control} {target}\n"

    text = "".join(f"{'RX' if basis == 'X' else 'R'} {index[place]}\n" for place, basis in CHECKS.items())
    for control, target in GATES:
        if home(control) == home(target):
            text += cx(index[control], index[target])
        else:
            text += f"R {near} {far}\nH {near}\nCX {near} {far}\nDEPOLARIZE1({1 - PAIR_FIDELITY}) {far}\n"
            text += cx(index[control], near) + f"M({READOUT_ERROR}) {near}\nCX rec[-1] {far}\n"
            text += cx(far, index[target]) + f"MX({READOUT_ERROR}) {far}\nCZ rec[-1] {index[control]}\n"
    text += "".join(f"MX {index[place]}\n" for place, basis in CHECKS.items() if basis == "X")
    text += "".join(f"M({READOUT_ERROR}) {index[place]}\n" for place in Z_CHECKS)
    circuit = stim.Circuit(text) * rounds + stim.Circuit("".join(f"M({READOUT_ERROR}) {index[q]}\n" for q in DATA))
    decoder, figures = Decoder(), []
    for shot in circuit.compile_sampler(seed=1).sample(shots).astype(np.uint8):
        syndromes = shot[: -len(DATA)].reshape(rounds, -1)[:, -len(Z_CHECKS) :]
        decoder.restart()
        for syndrome in syndromes:
            decoder.add(syndrome)
        figures.append((decoder.fails(shot[-len(DATA) :]), syndromes[0].sum() + (syndromes[1:] ^ syndromes[:-1]).sum()))
    return np.array(figures, float)


def compare(rounds, runs, engine="auto"):
    """For the logical error rate, then the changes of checks: our mean, Stim's, and the error of their difference."""
    ours = np.array([with_agents(rounds, seed, engine) for seed in range(runs)], float)
    theirs = with_stim(rounds, 20 * runs)
    return list(zip(ours.mean(0), theirs.mean(0), theirs.std(0) * math.sqrt(1.05 / runs), strict=True))


def peak_bytes(rounds):
    tracemalloc.start()
    with_agents(rounds, 1, "stabilizer")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    (short, _), (long, _) = best_times(lambda: with_agents(100, 1), lambda: with_agents(1000, 1), repeats=2)
    report("1,000 rounds over 100, time", long / short, at_most=12, detail=f"{long:.2f} s and {short:.2f} s")
    small, large = peak_bytes(100), peak_bytes(1000)
    report("1,000 rounds over 100, memory", large / small, at_most=1.2, detail=f"{large:,} and {small:,} bytes")
    (ours, theirs, error), _ = compare(5, 400, "stabilizer")
    agree("Logical error rate", ours, theirs, 4 * error)
    report("Logical error rate over Stim's", ours / theirs, detail=f"{ours:.3f} ± {error:.3f} and {theirs:.3f}")


if __name__ == "__main__":
    main()
