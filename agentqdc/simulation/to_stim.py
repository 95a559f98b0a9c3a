"""A protocol's run as a Stim circuit."""

from collections.abc import Iterator, Mapping, Sequence

import stim

from agentqdc.engines.stabilizer.export import Export
from agentqdc.engines.stabilizer.twirling import Twirler
from agentqdc.errors import LimitError, warn
from agentqdc.hardware.network import Network
from agentqdc.nodes import Qubit
from agentqdc.quantum.bits import Bit, open_wire
from agentqdc.quantum.graph import Op, Wires


def qubits_within(returned: object) -> Iterator[Qubit]:
    if isinstance(returned, Qubit):
        yield returned
    elif isinstance(returned, Mapping | list | tuple):
        for each in returned.values() if isinstance(returned, Mapping) else returned:
            yield from qubits_within(each)


def circuit_of(
    ops: Sequence[Op], network: Network, wires: Wires, detectors: Sequence[Bit], observables: Sequence[Bit]
) -> stim.Circuit:
    """The circuit in which ``wires`` are the qubits 0, 1, ..."""
    coherent = any(spec.solver != "kraus" or spec.model in ("calibrated", "nv") for spec in network.qpus.values())
    twirler = Twirler(coherent=coherent, pairs=False)
    names = ["DETECTOR"] * len(detectors) + [f"OBSERVABLE_INCLUDE({k})" for k in range(len(observables))]
    bits = [open_wire(bit) for bit in (*detectors, *observables)]
    export = Export(ops, twirler, {wire: slot for slot, wire in enumerate(wires)}, kept=filter(None, bits))
    export.write_all()
    for name, wire in zip(names, bits, strict=True):
        export.lines.append(f"{name} {export.targets(export.parities([wire])[0].records) if wire else ''}")
    circuit = stim.Circuit(export.finish())
    if export.checks:
        _check_silence(circuit, export)
    for note in twirler.notes:
        warn(note)
    return circuit


def _check_silence(circuit: stim.Circuit, export: Export) -> None:
    """A detector is silent when it agrees with Stim's own noiseless run, so that run must pass the checks."""
    reference = circuit.reference_sample()
    if any((sum(int(reference[record]) for record in check.records) + check.flip) % 2 for check in export.checks):
        raise LimitError(
            "This run keeps an outcome that its noiseless form need not give, which a Stim circuit cannot say. "
            "Defer the outcome, and pass it to gates as `when=bit`."
        )
