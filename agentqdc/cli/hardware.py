"""agentqdc hardware"""

from typing import TYPE_CHECKING, Annotated

import typer

from agentqdc.cli import options
from agentqdc.cli.output import show, show_json
from agentqdc.errors import InputError
from agentqdc.units import format_time

if TYPE_CHECKING:
    from agentqdc.hardware.calibration.model import Calibration


def hardware(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A preset, a TOML file, or IBM's calibration JSON or CSV.")
    ] = None,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
) -> None:
    """List the hardware presets, or show one as a file that is ready to copy and edit."""
    from agentqdc.hardware.loading import load_hardware
    from agentqdc.hardware.presets import PRESETS
    from agentqdc.hardware.spec import VERSION
    from agentqdc.hardware.writing import as_toml

    if name is None:
        if overrides:
            raise InputError(
                "Name the hardware that --set should change, as in `agentqdc hardware ion-trap --set ...`."
            )
        if as_json:
            show_json({key: preset.summary for key, preset in PRESETS.items()})
        else:
            show("\n".join(f"{key:<{max(map(len, PRESETS))}}  {preset.summary}" for key, preset in PRESETS.items()))
            show("\nTo change one: agentqdc hardware NAME > mine.toml, then run with --hardware mine.toml")
        return
    machine = load_hardware(name, options.overrides_from(overrides))
    calibration = machine.qpu.calibration
    if as_json:
        settings = {"version": VERSION} | machine.settings(error_bars=True)
        show_json(settings | ({"qpu.calibration": calibration.to_dict()} if calibration else {}))
        return
    show(as_toml(machine))
    if calibration:
        show("\n" + "\n".join(f"# {' '.join(line.splitlines())}".rstrip() for line in _figures(calibration)))


def _figures(calibration: "Calibration") -> list[str]:
    """A table of the qubits, and one of the gates."""

    def row(first: object, times: tuple[float | None, ...], errors: tuple[float | None, ...]) -> str:
        cells = [
            *("-" if t is None else format_time(t) for t in times),
            *("-" if e is None else f"{e:.4g}" for e in errors),
        ]
        return heading(first, *cells)

    def heading(first: object, *cells: str) -> str:
        return f"{first!s:<14}" + "".join(f"{cell:>12}" for cell in cells)

    lines = [
        f"The calibration of {calibration.name}",
        "",
        heading("qubit", "T1", "T2", "readout", "error", "0 reads 1", "1 reads 0"),
    ]
    for site, qubit in enumerate(calibration.qubits):
        figures = row(
            site, (qubit.t1, qubit.t2, qubit.readout_length), (qubit.readout_error, qubit.flip_0, qubit.flip_1)
        )
        lines.append(figures if qubit.operational else f"{site:<14}not operational")
    lines += ["", heading("gate", "length", "error")]
    gates = calibration.gates.values()
    return lines + [
        row(f"{gate.name} {','.join(map(str, gate.sites))}", (gate.length,), (gate.error,)) for gate in gates
    ]
