"""agentqdc step"""

from agentqdc.cli import options, viewing
from agentqdc.errors import InputError


def step(
    target: viewing.Target,
    seed: options.Seed = None,
    overrides: options.Overrides = None,
    force: viewing.Force = None,
    outcomes: viewing.Outcomes = None,
    save: viewing.Save = None,
    qpus: options.Qpus = None,
    scheme: viewing.Scheme = None,
    hardware: viewing.Hardware = None,
    network: options.NetworkFile = None,
    placement: options.Placement = None,
    topology: options.Topology = None,
    optimize: options.Optimize = False,
    protect: options.Protect = None,
    third_check: options.ThirdCheck = False,
    solver: options.Solver = None,
) -> None:
    """Step through a simulation in the terminal. Commands can also come from a pipe."""
    from agentqdc.viewer import terminal

    if target == "-":
        raise InputError("The stepper reads its commands from standard input, so give the circuit as a file.")
    terminal.step(
        target,
        commands=terminal.piped_commands(),
        seed=seed,
        outcomes=outcomes,
        save=save,
        qpus=qpus,
        hardware=hardware,
        network=network,
        topology=topology,
        optimize=optimize,
        protect=protect,
        third_check=third_check,
        solver=solver,
        **viewing.keywords_from(overrides, force, scheme, placement),
    )
