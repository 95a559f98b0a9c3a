"""The files that a user starts from: a new protocol, or copies of the demos."""

import importlib.machinery
import keyword
import os
import site
import sys
from pathlib import Path

from agentqdc.errors import InputError
from agentqdc.files import FilePath, demo_material, write_whole

_PROTOCOL = '''\
"""Alice teleports a qubit to Bob."""

from agentqdc import QPU, Network, Qubit, Result, Simulation
from agentqdc.protocols import entangle


async def alice(qpu: QPU) -> None:
    data = await qpu.prepare("+", name="data")
    half = await entangle(qpu, "bob")
    await qpu.cx(data, half)
    await qpu.h(data)
    # A deferred outcome stands for both values, so one run gives the exact average.
    x = await qpu.measure(half, defer=True)
    z = await qpu.measure(data, defer=True)
    qpu.send("bob", (x, z), reliable=True)


async def bob(qpu: QPU) -> Qubit:
    half = await entangle(qpu, "alice")
    x, z = await qpu.receive("alice")
    await qpu.x(half, when=x)
    await qpu.z(half, when=z)
    return half


network = Network.line(["alice", "bob"], hardware="ideal", overrides={"link.fidelity": 0.94})
protocols = {"alice": alice, "bob": bob}


def measure(result: Result) -> dict[str, float]:
    """The figures of one run, which `agentqdc demo --repeats` averages."""
    return {"fidelity": result.fidelity(result.returns["bob"], "+")}


if __name__ == "__main__":
    print(measure(Simulation(network, protocols, seed=1).run()))
'''

_TEST = """\
import pytest

from agentqdc import Simulation
from {module} import measure, network, protocols


@pytest.mark.parametrize("pair_fidelity", [1.0, 0.94])
def test_the_fidelity_is_that_of_teleportation(pair_fidelity):
    changed = network.with_overrides({{"link.fidelity": pair_fidelity}})
    result = Simulation(changed, protocols, seed=1).run()
    assert measure(result)["fidelity"] == pytest.approx((1 + 2 * pair_fidelity) / 3)


def test_a_process_for_each_agent_changes_nothing():
    one = Simulation(network, protocols, seed=1, outcomes="sample").run()
    many = Simulation(network, protocols, seed=1, outcomes="sample").run(processes=True)
    assert list(one.trace) == list(many.trace)
    assert measure(one) == pytest.approx(measure(many))
"""


def new_protocol(name: FilePath) -> tuple[Path, Path]:
    """Write NAME.py and test_NAME.py, and return their paths. No file is overwritten."""
    given = Path(name)
    module = given.name.removesuffix(".py").replace("-", "_")
    if not (module.isidentifier() and module.isascii()) or keyword.iskeyword(module) or len(module) > 100:
        raise InputError(
            f"{given.name!r} cannot be imported, which its test needs. Use letters, digits and _, as in my_protocol."
        )
    if _is_installed(module):
        raise InputError(f"A file {module}.py would hide the Python module of that name. Try my_{module}.")
    protocol, test = given.parent / f"{module}.py", given.parent / f"test_{module}.py"
    for path in (protocol, test):
        if os.path.lexists(path):
            raise InputError(f"{path} exists already. Choose another name, or move that file away.")
    write_whole(protocol, _PROTOCOL)
    write_whole(test, _TEST.format(module=module))
    return protocol, test


def copy_demos() -> tuple[int, int]:
    """Copy the demos to ./demos, overwriting nothing. Return how many files were written, and how many were there."""
    material = demo_material()
    missing = [path for path in material if not os.path.lexists(path)]
    for path in missing:
        write_whole(path, material[path].read_bytes())
    return len(missing), len(material) - len(missing)


def _is_installed(module: str) -> bool:
    if module in sys.stdlib_module_names or module in ("agentqdc", "conftest"):
        return True
    folders = [*site.getsitepackages(), site.getusersitepackages()]
    return importlib.machinery.PathFinder.find_spec(module, folders) is not None
