"""What the engines can be told of a job before it has run."""

import contextlib
from collections.abc import Iterator

from agentqdc.circuits.job import Job
from agentqdc.compiler.program import Gate, Measure, Reset
from agentqdc.errors import InputError, ProtocolError
from agentqdc.hardware.devices.kinds import device_for
from agentqdc.quantum import channels
from agentqdc.quantum.channel import Channel
from agentqdc.units import picoseconds


class JobOutline:
    """This is only an early look: whatever it misses is found in the recorded run."""

    def __init__(self, job: Job, width: int) -> None:
        self._job = job
        self.width = width

    def decisions(self) -> Iterator[str]:
        if self._job.circuit.decides:
            yield "a loop or a delay that depends on a measurement"
        for operation in self._job.circuit.operations:
            if isinstance(operation, Measure | Reset) and operation.when is not None:
                yield f"a {type(operation).__name__.lower()} that depends on a bit"

    def channels(self) -> Iterator[tuple[Channel, str]]:
        gates = (each for each in self._job.circuit.operations if isinstance(each, Gate))
        for name, angles, always in dict.fromkeys((gate.name, gate.angles, gate.when is None) for gate in gates):
            channel = channels.gate(name, angles)
            yield channel, f"the gate {name}" + (f"({', '.join(f'{angle:.6g}' for angle in angles)})" if angles else "")
            if not always:
                yield channels.conditional(channel, 1), f"a gate that depends on a bit and is not X, Y or Z ({name})"
        for spec in {id(spec): spec for spec in self._job.network.qpus.values()}.values():
            with contextlib.suppress(InputError, ProtocolError):
                device = device_for(spec)
                if (site := device.free_site((), communication=False)) is not None:
                    if idle := device.idle(site, picoseconds(1e-6)):
                        yield idle, ""
                    yield from ((step.channel, "") for step in device.gate("x", (), (site,)))
