"""A QPU's ports, one for each link and tag."""

from agentqdc.hardware.network import Link, agents_tag
from agentqdc.nodes.expiry import Expired
from agentqdc.nodes.node import Node, parts_of
from agentqdc.nodes.port import PairPort
from agentqdc.nodes.qubit import Qubit, Withdrawn
from agentqdc.nodes.register import Register
from agentqdc.runtime.diagnosis import at
from agentqdc.runtime.mailbox import Letter


class Ports:
    """All of a QPU's ports."""

    def __init__(self, qpu: Node, register: Register) -> None:
        self._qpu, self._register, self._tasks = qpu, register, parts_of(qpu).tasks
        self._ports: dict[tuple[str, str], PairPort] = {}
        self._tasks.on_lost_result = self._lose
        parts_of(qpu).mail.mailbox.watchers |= {Expired: self._notice, Withdrawn: self._notice}

    def _notice(self, letter: Letter) -> None:
        if port := self._ports.get((letter.sender, letter.tag or "")):
            port.notice(letter.body)

    def to(self, link: Link, tag: str) -> PairPort:
        key = link.name, agents_tag(link, tag)
        port = self._ports.get(key)
        if port is None:
            port = self._ports[key] = PairPort(self._qpu, self._register, link, tag)
        return port

    def _lose(self, result: object) -> None:
        if isinstance(result, Qubit):
            for port in self._ports.values():
                if port.latest is result:
                    where = self._tasks.running().cancelled_where()
                    port.lose_step(f"a gather ended early{at(where)}, and lost the half that it had got")
