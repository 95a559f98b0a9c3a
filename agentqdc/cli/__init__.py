"""The command line. Commands import the numerical libraries when they run, so that help is quick."""

import importlib
import os
import sys
import warnings
from typing import Annotated, Any, NoReturn

import typer

from agentqdc.cli.output import printable, reader_has_gone
from agentqdc.cli.slips import Command, Commands
from agentqdc.errors import AgentQDCError
from agentqdc.version import __version__

app = typer.Typer(
    cls=Commands,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
# Each command is the function of the same name in the module of the same name.
_COMMANDS = (
    "run", "compile", "schedule", "demo", "step", "view", "new", "hardware", "sweep", "study", "surface_code",
    "mitigate", "qec", "node", "keys",
)  # fmt: skip
for _name in _COMMANDS:
    _command = getattr(importlib.import_module(f"agentqdc.cli.{_name}"), _name)
    app.command(cls=Command, short_help=_command.__doc__.splitlines()[0])(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"agentqdc {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Simulate a quantum data centre whose QPUs, sources and controllers are independent agents."""


def _show_warning(message: Warning | str, *details: Any) -> None:
    print(f"Warning: {printable(str(message))}", file=sys.stderr)


def main() -> None:
    """Run a command. A mistake in the input prints one message and exits with 2."""
    warnings.showwarning = _show_warning  # type: ignore[assignment]
    try:
        app(prog_name="agentqdc")
    except AgentQDCError as error:
        # An agent that logs to a closed pipe fails, perhaps in another process, from which only a message comes.
        if BrokenPipeError.__name__ in str(error) and reader_has_gone():
            _end_quietly()
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        _end_quietly()


def _end_quietly() -> NoReturn:
    """The reader, such as ``head``, has seen enough."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(1)
