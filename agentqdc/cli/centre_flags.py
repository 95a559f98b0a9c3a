"""The flags that describe a data centre, declared once for every command that compiles a circuit."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from agentqdc.cli import options

Keywords = dict[str, Any]
"""The flags that were given, as the keywords of ``agentqdc.compile``."""

_SCHEME_HELP = "How remote gates are done: cat, 1tp, 2tp or tp-safe; or one for each, joined by commas."
_TOPOLOGY_HELP = "Which QPUs are linked: all, line, ring, star, grid, switch, clos, fat-tree or a file."
_PROTECT_HELP = "Protect remote gates: bbpssw, dejmps2, dejmps4, fcrc, pcrc, 4qed or ss."


def _flags(
    qpus: Annotated[int | None, typer.Option(help="How many QPUs share the circuit.", show_default="2")] = None,
    scheme: Annotated[str | None, typer.Option(help=_SCHEME_HELP, show_default="cat")] = None,
    hardware: options.Hardware = None,
    overrides: options.Overrides = None,
    network: Annotated[str | None, typer.Option(metavar="FILE", help="A TOML file of QPUs and links.")] = None,
    placement: Annotated[str | None, typer.Option(help="Each qubit's QPU, joined by commas: 0,0,1,1.")] = None,
    topology: Annotated[str | None, typer.Option(help=_TOPOLOGY_HELP, show_default="all")] = None,
    optimize: Annotated[
        bool, typer.Option("--optimize", help="Place qubits and pack gates to use fewer ebits.")
    ] = False,
    protect: Annotated[str | None, typer.Option(help=_PROTECT_HELP)] = None,
    third_check: Annotated[
        bool, typer.Option("--third-check", help="With 4qed or ss, check the third stabilizer too.")
    ] = False,
    solver: Annotated[str | None, typer.Option(help="kraus or master-equation.", show_default="kraus")] = None,
) -> None:
    """Only its signature is used."""


_READERS: dict[str, Callable[[Any], object]] = {
    "scheme": lambda text: options.listed(text) if "," in text else text,
    "overrides": options.overrides_from,
    "placement": options.listed,
}


def with_centre_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Put the flags in the place of a command's parameter ``centre``, except those that it declares itself."""
    own = inspect.signature(command).parameters
    flags = {name: flag for name, flag in inspect.signature(_flags).parameters.items() if name not in own}

    @functools.wraps(command, assigned=("__module__", "__name__", "__doc__"))
    def gathering(**arguments: Any) -> None:
        values = {name: arguments.pop(name) for name in flags}
        given = {name: value for name, value in values.items() if value is not None and value is not False}
        centre = {name: _READERS[name](value) if name in _READERS else value for name, value in given.items()}
        command(centre=centre, **arguments)

    spelled = [each for name in own for each in (flags.values() if name == "centre" else [own[name]])]
    keywords = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in spelled]
    vars(gathering)["__signature__"] = inspect.Signature(keywords)
    gathering.__annotations__ = {each.name: each.annotation for each in keywords}
    return gathering
