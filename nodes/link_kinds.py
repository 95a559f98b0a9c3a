"""Which agent plays a link."""

from agentqdc.hardware.link_spec import LinkSpec
from agentqdc.nodes.source import FreeRunningSource, Source, usual_preparation
from agentqdc.nodes.station import HeraldingStation
from agentqdc.quantum.channel import Channel


def link_class(spec: LinkSpec) -> type[Source]:
    return HeraldingStation if spec.heralded else FreeRunningSource if spec.kind == "free-running" else Source


def pair_preparation(spec: LinkSpec) -> Channel:
    """What that agent would deliver."""
    return usual_preparation(link_class(spec)._state_for, spec)  # noqa: SLF001
