"""The values that an agent records for the result."""

from dataclasses import dataclass
from typing import Any

import qutip

from agentqdc.nodes.qubit import Qubit
from agentqdc.quantum.bits import Bit, known_value
from agentqdc.runtime.codec import Codec


@dataclass(frozen=True)
class Note:
    time: int
    agent: str
    name: str
    value: Any


class _Handles:
    """Lets qubits, bits and QuTiP objects through a copy as themselves. A sampled bit becomes its value."""

    def pack_special(self, value: object) -> Any:
        return value if isinstance(value, Qubit | Bit | qutip.Qobj) else None

    def unpack_special(self, packed: Any) -> object:
        value = known_value(packed) if isinstance(packed, Bit) else None
        return packed if value is None else value


def snapshot(value: object, codec: Codec) -> Any:
    """A copy that later changes do not reach. What could not reach a launcher is refused in one process too."""
    return codec.unpack(codec.pack(value, _Handles()), _Handles())
