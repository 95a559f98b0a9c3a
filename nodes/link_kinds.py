"""Which agent plays a link."""

import functools

from agentqdc.hardware.link_spec import LinkSpec
from agentqdc.nodes.source import FreeRunningSource, Source
from agentqdc.nodes.station import HeraldingStation
from agentqdc.quantum import channels
from agentqdc.quantum.channel import Channel


def link_class(spec: LinkSpec) -> type[Source]:
    return HeraldingStation if spec.heralded else FreeRunningSource if spec.kind == "free-running" else Source


@functools.lru_cache(maxsize=256)
def usual_preparation(spec: LinkSpec) -> Channel:
    return channels.preparation(link_class(spec)._state_for(spec))  # noqa: SLF001
