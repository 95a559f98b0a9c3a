"""Containers: the limits of control groups, and an installation and a home that cannot be written."""

import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit

import agentqdc
from agentqdc import LimitError, cgroups, limits
from agentqdc.home import _private_folder
from agentqdc.sweeps.evaluation import _default_workers
from support import ROOT

MB = 10**6
NO_LIMIT = 9223372036854771712


@pytest.fixture
def machine(tmp_path_factory, monkeypatch):
    """Sets up the files of a machine with 64 cores and 64 GB free, whose process is in ``group``."""
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=64_000 * MB))
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)

    def set_up(version, group, folders, mounted="/"):
        top = tmp_path_factory.mktemp("machine")
        mount = top / "control groups"
        kind = "cgroup2 cgroup2 rw,nsdelegate" if version == 2 else "cgroup cgroup rw,cpu,cpuacct,memory"
        written = str(mount).replace(" ", r"\040")
        (top / "mountinfo").write_text(
            f"23 1 8:1 / / rw - ext4 /dev/sda1 rw\n33 23 0:30 {mounted} {written} rw shared:9 - {kind}\n"
        )
        (top / "cgroup").write_text(
            f"0::{group}\n" if version == 2 else f"4:cpu,cpuacct,memory:{group}\n3:cpuset:/other\n0::/\n"
        )
        for folder, files in folders.items():
            (mount / folder).mkdir(parents=True, exist_ok=True)
            for name, text in files.items():
                (mount / folder / name).write_text(f"{text}\n")
        monkeypatch.setattr(cgroups, "PROCESS", top)

    return set_up


def memory(version, limit, used, cache=0):
    """A group's files, for sizes in MB. Shared memory is listed among the files, but cannot be dropped."""
    active, inactive, shared = cache * MB // 4, cache * MB * 3 // 4, 7 * MB
    if version == 2:
        stat = f"file {cache * MB + shared}\nshmem {shared}\nactive_file {active}\ninactive_file {inactive}"
        return {"memory.max": limit * MB if limit else "max", "memory.current": used * MB, "memory.stat": stat}
    stat = f"total_cache {cache * MB + shared}\ntotal_active_file {active}\ntotal_inactive_file {inactive}"
    most = limit * MB if limit else NO_LIMIT
    return {"memory.limit_in_bytes": most, "memory.usage_in_bytes": used * MB, "memory.stat": stat}


def quota(version, microseconds):
    if version == 2:
        return {"cpu.max": f"{microseconds or 'max'} 100000"}
    return {"cpu.cfs_quota_us": microseconds or -1, "cpu.cfs_period_us": 100000}


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("pod", "box", "free"),
    [
        ((None, 500), (None, 300), 64_000),
        ((None, 500), (1000, 300), 700),
        ((None, 990), (1000, 990, 800), 810),
        ((2000, 1900), (1000, 300), 100),
        ((2000, 1900, 400), (None, 300), 500),
        ((None, 1100), (1000, 1100), 0),
        ((None, 500), (100_000, 300), 64_000),
    ],
)
def test_the_tightest_memory_limit_holds(machine, version, pod, box, free):
    folders = {"pod": memory(version, *pod), "pod/box": memory(version, *box), "other": memory(version, 1, 1)}
    machine(version, "/pod/box", folders)
    assert limits.memory_free() == free * MB


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(("group", "mounted"), [("/", "/"), ("/docker/abc", "/docker/abc"), ("/docker/abc", "/")])
def test_a_container_sees_only_its_own_group(machine, version, group, mounted):
    machine(version, group, {".": memory(version, 1500, 200) | quota(version, 400_000)}, mounted)
    assert (limits.memory_free(), limits.cores(), _default_workers()) == (1300 * MB, 4, 2)


def test_the_limit_of_a_hidden_parent_holds(machine):
    machine(1, "/", {".": memory(1, None, 200) | {"memory.stat": f"hierarchical_memory_limit {900 * MB}"}})
    assert limits.memory_free() == 700 * MB


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("pod", "box", "cores"), [(None, None, 64), (None, 10_000, 1), (250_000, 800_000, 3), (None, 2_000_000, 20)]
)
def test_a_cpu_quota_bounds_threads_and_workers(machine, version, pod, box, cores):
    machine(version, "/pod/box", {"pod": quota(version, pod), "pod/box": quota(version, box)})
    assert (limits.cores(), _default_workers()) == (min(16, cores), cores)


@given(st.sampled_from([1, 2]), st.lists(st.text("0123456789- max\n", max_size=6), min_size=5, max_size=5))
def test_odd_files_never_stop_a_run(machine, version, texts):
    machine(version, "/", {".": dict(zip(memory(version, 1, 1) | quota(version, 1), texts, strict=False))})
    assert 0 <= limits.memory_free() <= 64_000 * MB
    assert 1 <= limits.cores() <= 16


@pytest.mark.parametrize("version", [1, 2])
def test_a_run_larger_than_its_container_is_refused(machine, version):
    machine(version, "/box", {"box": memory(version, 400, 350)})
    circuit = QuantumCircuit(12)
    for _ in range(2):
        for qubit in range(11):
            circuit.ry(0.3, qubit)
            circuit.cx(qubit, qubit + 1)
    with pytest.raises(LimitError, match=r"40(\.0)? MB|38(\.1)? MiB"):
        agentqdc.run(circuit, qpus=2, engine="density")


READ_ONLY = """
import os, sys
import agentqdc
from qiskit import QuantumCircuit

circuit = QuantumCircuit(12)
for step in (1, 5, 3):
    for qubit in range(12):
        circuit.ry(0.3, qubit)
        circuit.cx(qubit, (qubit + step) % 12)
result = agentqdc.run(circuit, qpus=1, hardware="ideal", engine="density")
assert sys.modules["agentqdc.engines.density.kernel"].__file__.startswith(sys.argv[1])
import agentqdc.engines.trajectory.kernel
print(round(result.fidelity, 9), "." in sys.path, os.environ["HOME"])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sets the home as POSIX does")
def test_a_read_only_installation_and_home(tmp_path):
    """Files stand where the folders would be made, which stops even the superuser."""
    site, work, home = tmp_path / "site", tmp_path / "work", tmp_path / "home"
    shutil.copytree(ROOT / "agentqdc", site / "agentqdc")
    for package in list((site / "agentqdc" / "engines").rglob("__init__.py")):
        shutil.rmtree(cache := package.parent / "__pycache__", ignore_errors=True)
        cache.touch()
    home.touch()
    work.mkdir()
    kept = {key: value for key, value in os.environ.items() if not key.startswith(("XDG_", "NUMBA_", "MPLCONFIG"))}
    environment = kept | {"HOME": str(home), "PYTHONPATH": str(site), "TMPDIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", READ_ONLY, site], env=environment, cwd=work, capture_output=True, text=True, timeout=250
    )
    assert (done.stderr, done.stdout) == ("", f"1.0 False {home}\n")
    assert not list(work.iterdir())


HOMELESS = """
import os, pwd
del os.environ["HOME"]
pwd.getpwuid = {}.__getitem__
import agentqdc
print(agentqdc.run("OPENQASM 2.0; qreg q[2]; h q[0]; cx q[0], q[1];", hardware="ideal").ebits, "HOME" in os.environ)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sets the home as POSIX does")
def test_a_user_with_no_home_at_all(tmp_path):
    environment = {"HOME": "", "TMPDIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, "-c", HOMELESS], env=environment, capture_output=True, text=True)
    assert (done.stderr, done.stdout) == ("", "1 False\n")


@pytest.mark.skipif(sys.platform == "win32", reason="sets the home as POSIX does")
def test_a_stand_in_for_the_home_is_private(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr("agentqdc.home._TEMPORARY", ())
    folder = _private_folder()
    assert folder == str(tmp_path / f"agentqdc-home-{os.geteuid()}")
    os.chmod(folder, 0o777)
    assert _private_folder() is None


def test_every_kernel_is_compiled_by_the_one_decorator():
    caching = [path.name for path in (ROOT / "agentqdc").rglob("*.py") if "cache=True" in path.read_text("utf-8")]
    assert caching == ["jit.py"]
