"""The stated limits. docs/limits.md lists them."""

import math
import os
import sys

from agentqdc import cgroups

FILE_BYTES = 64 * 2**20
QASM3_BYTES = 4 * 2**20
QUBITS = 10_000
CLBITS = 100_000
GATES = 2_000_000
NESTING = 100
QASM3_STATEMENTS = 5_000_000
UNROLLED_TURNS = 20_000
MEASURED_CASES = 4096
LOGIC_STEPS = 500_000
CONTROLS = 100
ROOT_QUBITS = 6
AGENTS = 20_000
PROCESSES = 128
SHOTS = 10**9
MESSAGE_BYTES = 64 * 2**20
FRAME_BYTES = 256 * 2**20
EVENTS_PER_AGENT = 20_000_000
TRACE_EVENTS = 2_000_000
OUTCOMES = 2**22
SAMPLES = 10**7
BOND = 128
VIEWED_EVENTS = 100_000
TRACE_BYTES = 256 * 2**20
CALIBRATION_BYTES = 16 * 2**20
TOPOLOGY_BYTES = 4 * 2**20
NAME_LENGTH = 200
REPEATS = 10**7
RETRIES = 10_000
LOOP_TURNS = 10_000
DISTILLATION_ROUNDS = 20
LINK_CHANNELS = 1000
MESSAGE_TRIES = 10**6
PLAYED_ATTEMPTS = 10**5
PAIR_SECONDS = 1e20
PULSE_SAMPLES = 10_000
DRIVEN_QUBITS = 3
GRAPH_KET_QUBITS = 24
SWEEP_POINTS = 100_000
JOBS = 100_000
WORKERS = 512
COPIES = 100
COPY_QUBITS = 24
PROCESS_QUBITS = 10
OBSERVABLE_TERMS = 10_000


def cores(most: int = 16) -> int:
    """How many cores this process may use, within any quota. Beyond 16, memory is a kernel's bottleneck."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(most, allowed, cgroups.cpu_quota()))


def memory_free() -> int:
    """The bytes that are free for this process and its children, on the machine and in its container."""
    import psutil

    return int(min(psutil.virtual_memory().available, cgroups.free_memory()))


def memory_available() -> int:
    """The bytes that an engine may take: most of what is free, within any cap on this process."""
    import psutil

    free = memory_free()
    if sys.platform == "linux":
        import resource

        cap, _ = resource.getrlimit(resource.RLIMIT_AS)
        if cap != resource.RLIM_INFINITY:
            free = min(free, cap - int(psutil.Process().memory_info().vms))
    return int(0.8 * free)
