"""agentqdc step"""

from agentqdc.cli import options, viewing
from agentqdc.cli.centre_flags import Keywords, with_centre_flags
from agentqdc.errors import InputError


@with_centre_flags
def step(
    target: viewing.Target,
    seed: options.Seed = None,
    overrides: options.Overrides = None,
    force: viewing.Force = None,
    outcomes: viewing.Outcomes = None,
    save: viewing.Save = None,
    processes: options.Processes = False,
    max_processes: options.MaxProcesses = None,
    *,
    centre: Keywords,
    parameters: options.Parameters = None,
    crash: options.Crashes = None,
    cut: options.Cuts = None,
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
        overrides=options.overrides_from(overrides),
        force=viewing.forced_from(force),
        parameters=options.parameters_from(parameters),
        faults=options.faults_from(crash, cut),
        processes=options.processes_from(processes, max_processes),
        **centre,
    )
