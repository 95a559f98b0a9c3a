"""Which agent plays a link."""

from agentqdc.hardware.link_spec import LinkSpec
from agentqdc.nodes.source import Source


def link_class(spec: LinkSpec) -> type[Source]:
    return Source
