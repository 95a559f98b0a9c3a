"""Which agent plays a link."""

from agentqdc.hardware.link_spec import LinkSpec
from agentqdc.nodes.source import FreeRunningSource, Source
from agentqdc.nodes.station import HeraldingStation


def link_class(spec: LinkSpec) -> type[Source]:
    return HeraldingStation if spec.heralded else FreeRunningSource if spec.kind == "free-running" else Source
