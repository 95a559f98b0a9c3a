"""A circuit, compiled for a data centre and ready to run."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack

from qiskit import QuantumCircuit

from agentqdc.circuits.centre import Centre
from agentqdc.circuits.options import CentreKeywords, CentreOptions, showing_centre_keywords
from agentqdc.circuits.prices import Prices
from agentqdc.compiler.circuit import FlatCircuit
from agentqdc.compiler.compilation import Compilation, ProtectionPlan
from agentqdc.compiler.default import Compiler, Scheme, compile_circuit, place
from agentqdc.compiler.expansion import flatten
from agentqdc.compiler.native import fit, kept_gates
from agentqdc.compiler.openqasm import CircuitSource, circuit_name, load_circuit
from agentqdc.compiler.optimizer import optimize_circuit
from agentqdc.compiler.prefetch import with_pairs_ahead
from agentqdc.compiler.program import SCHEMES
from agentqdc.compiler.target import Target
from agentqdc.errors import InputError, LimitError, choose
from agentqdc.files import FilePath
from agentqdc.hardware.network import Network
from agentqdc.protocols.jobs import circuit_protocols
from agentqdc.protocols.protection import protection_plan
from agentqdc.simulation.host import Protocol
from agentqdc.units import counted


@dataclass(frozen=True, repr=False)
class Job:
    """A compiled circuit. ``Simulation(job.network, job.protocols)`` runs it."""

    circuit: FlatCircuit
    compilation: Compilation
    network: Network
    placement: tuple[str, ...]
    """The QPU at which each of the circuit's qubits starts."""

    @property
    def ebits(self) -> int:
        """The pairs that the links make, if no check fails."""
        return self.compilation.ebits

    @property
    def remote_gates(self) -> int:
        return self.compilation.remote_gates

    @property
    def is_protected(self) -> bool:
        return any(program.protection.name for program in self.compilation.programs.values())

    @property
    def protocols(self) -> dict[str, Protocol]:
        return dict(circuit_protocols(self.compilation))

    def to_dict(self) -> dict[str, Any]:
        """The programs and counts as plain data."""
        return self.compilation.to_dict() | {"placement": list(self.placement)}

    def __repr__(self) -> str:
        return str(self.compilation)


@showing_centre_keywords
def compile(
    circuit: CircuitSource,
    *,
    parameters: Mapping[str, Any] | None = None,
    draw: FilePath | None = None,
    **centre: Unpack[CentreKeywords],
) -> Job:
    """Compile an OpenQASM file or a ``QuantumCircuit`` into one program per QPU.

    The QPUs are ``qpus`` (by default 2) alike, or those of ``network``. ``topology`` says which are linked: all (the
    default), line, ring, star, grid, a file or a NetworkX graph; or switch, clos or fat-tree, which share analysers.
    ``optimize`` searches for programs with fewer ebits,
    and ``compiler(circuit, builder)`` writes your own. ``protect`` distils every pair, or encodes every teleportation.
    ``parameters`` gives values to a file's inputs and a circuit's parameters, by name.
    ``draw`` names an SVG, PNG or PDF file for a picture of the compiled circuit.
    """
    job = compile_for(circuit, CentreOptions.given_to(compile, centre), parameters)
    if draw is not None:
        from agentqdc.circuits.diagram import Layout
        from agentqdc.circuits.drawing import save_diagram

        title = f"Purple joins qubits of different QPUs, for {counted(job.ebits, 'ebit')} in all."
        save_diagram(Layout(job.circuit, job.compilation).diagram, draw, title)
    return job


def compile_for(
    circuit: CircuitSource | FlatCircuit, options: CentreOptions, parameters: Mapping[str, Any] | None = None
) -> Job:
    draft = Draft.of(circuit, options, Centre.described_by(options), parameters)
    centre = draft.with_room(draft.centre.sized_for(draft.circuit.qubits))
    compilation, places = draft.compiled(target_in(centre, draft.protection))
    return Job(draft.circuit, compilation, centre.network_for(compilation), places)


@dataclass(frozen=True)
class Draft:
    """A circuit in the gates of a data centre, which has yet to be given its QPUs."""

    circuit: FlatCircuit
    centre: Centre
    options: CentreOptions
    scheme: Scheme
    protection: ProtectionPlan

    @classmethod
    def of(
        cls,
        circuit: CircuitSource | FlatCircuit,
        options: CentreOptions,
        centre: Centre,
        parameters: Mapping[str, Any] | None,
    ) -> Draft:
        protection = protection_plan(options.protect, options.third_check)
        scheme = _checked_scheme(options.scheme, options.compiler, options.optimize, protection)
        native = kept_gates(list(centre.qpus.values()))
        keep = native - {"cy"} if options.optimize else native  # the optimiser knows no Y basis
        time_steps = {spec.time_step for spec in centre.qpus.values()}
        dt = time_steps.pop() if len(time_steps) == 1 else None
        return cls(flat_circuit(circuit, keep, parameters=parameters, dt=dt), centre, options, scheme, protection)

    def with_room(self, centre: Centre) -> Centre:
        """The protection's qubits come on top of those that hold the circuit's visitors and copies."""
        protection, usual = self.protection, self.centre.hardware.qpu.comm_qubits
        needed = max(usual - 1 + protection.comm_qubits, protection.comm_qubits_for(self.scheme))
        is_short = protection.comm_qubits > 1 and needed > centre.hardware.qpu.comm_qubits
        return centre.with_comm_qubits(needed) if is_short else centre

    def compiled(self, target: Target, *, prefetch: bool = False) -> tuple[Compilation, tuple[str, ...]]:
        """The programs, and the QPU at which each qubit starts. ``prefetch`` requests pairs ahead of their gates."""
        flat, scheme, placement = self.circuit, self.scheme, self.options.placement
        # A fabric comes in certain sizes only, so it may have more QPUs than the circuit has qubits.
        used = flat.qubits if target.prices and placement is None else None
        places = tuple(place(flat.qubits, list(target.qpus)[:used], placement))
        if self.options.optimize:
            assert isinstance(scheme, str)
            compilation, places = optimize_circuit(flat, target, places, scheme, may_move=placement is None)
        else:
            compiler = self.options.compiler
            compilation = compile_circuit(flat, target, places, scheme, compiler=compiler, number_pairs=prefetch)
            compilation = with_pairs_ahead(compilation, target) if prefetch else compilation
        return replace(fit(compilation, target.qpus), inputs=compilation.inputs), places


def target_in(centre: Centre, protection: ProtectionPlan) -> Target:
    """What the compiler is told of a centre whose size is fixed."""
    rate = centre.hardware.link.pair_rate
    given, time = centre.given, 1 / rate if rate else 0.0
    if given and given.fabric and given.hardware.switch:
        prices = Prices(given) if len(given.switches) > 1 or given.links else None
        return Target(centre.qpus, given.graph, protection, time + given.hardware.switch.reconfiguration, prices)
    return Target(centre.qpus, given and given.graph, protection, time)


def _checked_scheme(scheme: Scheme, compiler: Compiler | None, optimize: bool, protection: ProtectionPlan) -> Scheme:
    if not isinstance(optimize, bool):
        raise InputError(f"optimize is True or False, not {optimize!r}.")
    if isinstance(scheme, str):
        scheme = choose("scheme", scheme, SCHEMES)
    if compiler is not None:
        if not callable(compiler):
            raise InputError(f"A compiler is a function of the circuit and a builder, not {compiler!r}.")
        if optimize:
            raise InputError("Give a compiler function or optimize, not both: each writes the whole program.")
        if scheme != "cat":
            raise InputError("Give a scheme or a compiler function, not both: the function chooses the schemes.")
    elif optimize:
        if not isinstance(scheme, str):
            raise InputError("Give a scheme for each gate or optimize, not both: optimising regroups the gates.")
        if scheme == "cat" and protection.is_code:
            return "tp-safe"
    elif scheme == "cat":
        protection.check_allows_cat()
    return scheme


def flat_circuit(
    source: CircuitSource | FlatCircuit,
    keep: Collection[str] = (),
    *,
    parameters: Mapping[str, Any] | None = None,
    dt: float | None = None,
) -> FlatCircuit:
    """Load a circuit, and expand all but CNOTs, one-qubit gates and the gates in ``keep``."""
    if isinstance(source, FlatCircuit):
        return source
    circuit = load_circuit(source, parameters=parameters, dt=dt)
    if isinstance(source, QuantumCircuit):
        return flatten(circuit, keep=keep, dt=dt)
    try:
        return flatten(circuit, keep=keep, from_file=True, dt=dt)
    except (InputError, LimitError) as error:
        raise type(error)(f"{circuit_name(source)}: {error}") from None
    except (ArithmeticError, ValueError, TypeError) as error:  # a definition's angles are computed only now
        raise InputError(
            f"{circuit_name(source)}: an angle in a gate's definition cannot be computed: {error}."
        ) from None
