"""The values that an agent records for the result."""

from dataclasses import dataclass
from typing import Any

import qutip

from agentqdc.nodes.qubit import Qubit
from agentqdc.quantum.bits import Bit
from agentqdc.runtime.codec import Codec


@dataclass(frozen=True)
class Note:
    time: int
    agent: str
    name: str
    value: Any


class _Handles:
    """Lets qubits, bits and QuTiP objects through a copy as themselves."""

    def pack_special(self, value: object) -> Any:
        return value if isinstance(value, Qubit | Bit | qutip.Qobj) else None

    def unpack_special(self, packed: Any) -> object:
        return packed


def snapshot(value: object, codec: Codec) -> Any:
    """A copy that later changes do not reach. What could not reach a launcher is refused in one process too."""
    return codec.unpack(codec.pack(value, _Handles()), _Handles())
