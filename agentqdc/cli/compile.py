"""agentqdc compile"""

import agentqdc
from agentqdc.cli import options
from agentqdc.cli.output import show, show_json


def compile(
    circuit: options.Circuit,
    qpus: options.Qpus = None,
    scheme: options.Scheme = "cat",
    hardware: options.Hardware = None,
    overrides: options.Overrides = None,
    network: options.NetworkFile = None,
    placement: options.Placement = None,
    topology: options.Topology = None,
    optimize: options.Optimize = False,
    protect: options.Protect = None,
    third_check: options.ThirdCheck = False,
    as_json: options.Json = False,
) -> None:
    """Show each QPU's program and the ebits that it takes."""
    job = agentqdc.compile(
        circuit,
        qpus=qpus,
        scheme=options.scheme_from(scheme),
        hardware=hardware,
        overrides=options.overrides_from(overrides),
        network=network,
        placement=options.listed(placement),
        topology=topology,
        optimize=optimize,
        protect=protect,
        third_check=third_check,
    )
    if as_json:
        show_json(job.to_dict())
    else:
        show(job)
