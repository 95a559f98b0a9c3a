"""The real choice to fork, made in new interpreters, where nothing has started a thread before."""

import os
import subprocess
import sys

import pytest

from agentqdc.runtime import forking

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def printed(folder, script, **variables):
    kept = {key: value for key, value in os.environ.items() if not key.startswith(("QISKIT_", "OMP_", "RAYON_"))}
    paths = os.pathsep.join([str(folder), *map(os.path.abspath, sys.path)])
    environment = kept | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "2", "RAYON_NUM_THREADS": "2", **variables}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, timeout=250)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


OPERATORS = """
from qiskit.quantum_info import SparsePauliOp

def corner():
    return float(SparsePauliOp(["ZZZZ", "XXXX"], [2, 1]).to_matrix()[0, 0].real)

corner()
"""
RUNS = """
import os
from agentqdc import Network, Simulation

async def parent(qpu):
    return os.getppid()

def run(protocol, processes):
    return Simulation(Network.line(2), {"qpu0": protocol}).run(processes=processes).returns["qpu0"]
"""
RAYON = f"""{RUNS}
run(parent, False)
print(run(parent, True) == os.getpid())

import operators

async def protocol(qpu):
    return operators.corner()

print(run(protocol, False), run(protocol, True))
"""


@linux_only
def test_a_start_forks_until_qiskit_has_threads(tmp_path):
    """The protocol's module starts them on import, so the interpreter in between would have them too."""
    (tmp_path / "operators.py").write_text(OPERATORS)
    assert printed(tmp_path, RAYON) == ["True", "2.0", "2.0"]


THREADS = """
import ctypes, threading, numpy, zmq
from agentqdc.runtime.forking import can_fork

socket = zmq.Context().socket(zmq.PULL)
socket.bind("tcp://127.0.0.1:*")
numpy.ones((400, 400)) @ numpy.ones((400, 400))
print(can_fork())
stop = threading.Event()
(thread := threading.Thread(target=stop.wait)).start()
print(can_fork())
stop.set()
thread.join()
print(can_fork())
libc = ctypes.CDLL(None)
libc.pthread_create(ctypes.byref(ctypes.c_ulong()), None, libc.pause, None)
print(threading.active_count(), can_fork())
"""


@linux_only
def test_only_threads_that_a_child_could_miss_forbid_a_fork(tmp_path):
    assert printed(tmp_path, THREADS) == ["True", "False", "True", "1", "False"]


@pytest.mark.parametrize("platform", ["darwin", "win32"])
def test_other_systems_never_fork(platform, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        assert not forking.can_fork()


NUMBA = f"""{RUNS}
import numba

def total(count):
    found = 0
    for k in numba.prange(count):
        found += k
    return found

async def protocol(qpu):
    return int(numba.njit(parallel=True)(total)(100))

print(run(protocol, False), run(protocol, True))
"""


@linux_only
@pytest.mark.slow
@pytest.mark.parametrize(("layer", "threads"), [("default", "1"), ("default", "2"), ("workqueue", "2")])
def test_a_start_after_a_parallel_loop_of_numba(tmp_path, layer, threads):
    assert printed(tmp_path, NUMBA, NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS=threads) == ["4950", "4950"]


@pytest.mark.slow
def test_a_start_where_every_interpreter_has_threads(tmp_path):
    (tmp_path / "operators.py").write_text(OPERATORS)
    (tmp_path / "sitecustomize.py").write_text("import operators")
    assert printed(tmp_path, RAYON) == ["False", "2.0", "2.0"]


SWEEP = """
import operators
from agentqdc.sweeps.point import Point
from agentqdc.sweeps.evaluation import Runner
from agentqdc import Network, Simulation

async def protocol(qpu):
    return operators.corner()

def point():
    return Simulation(Network.line(2), {"qpu0": protocol}).run(processes=True).returns | {"here": operators.corner()}

with Runner(workers=1) as runner:
    row = runner.evaluate([Point(point, {})])[0].rows[0]
print(row["here"], row["qpu0"])
"""


@pytest.mark.slow
def test_the_workers_of_a_sweep_start_after_qiskit_has_threads(tmp_path):
    (tmp_path / "operators.py").write_text(OPERATORS)
    assert printed(tmp_path, SWEEP) == ["2.0", "2.0"]
