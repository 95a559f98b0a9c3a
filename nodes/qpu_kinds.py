"""Which agent plays a QPU."""

from agentqdc.hardware.qpu_spec import QPUSpec
from agentqdc.nodes.nv import NVNode
from agentqdc.nodes.qpu import QPU


def qpu_class(spec: QPUSpec) -> type[QPU]:
    return NVNode if spec.model == "nv" else QPU
