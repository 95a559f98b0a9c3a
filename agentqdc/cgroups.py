"""What Linux's control groups, as containers and batch systems set them, leave to this process."""

import contextlib
import functools
import math
import os
import re
from pathlib import Path, PurePosixPath

PROCESS = Path("/proc/self")
_UNLIMITED = 2**60
"""Version 1 writes no limit as a number near 2**63."""


def free_memory() -> float:
    """The bytes left under the tightest limit, or infinity. Cached files count as free: the kernel drops them first."""
    free = math.inf
    for folder in _folders(PROCESS, "memory"):
        if limit := _numbers(folder / "memory.max"):
            most, usage, stat = limit[0], "memory.current", _statistics(folder)
            cache = sum(stat.get(key, 0) for key in ("active_file", "inactive_file", "slab_reclaimable"))
        elif limit := _numbers(folder / "memory.limit_in_bytes"):
            usage, stat = "memory.usage_in_bytes", _statistics(folder)
            most = min(limit[0], stat.get("hierarchical_memory_limit", _UNLIMITED))  # of parents that may be hidden
            cache = sum(stat.get(key, 0) for key in ("total_active_file", "total_inactive_file"))
        else:
            continue
        if most < _UNLIMITED:
            free = min(free, max(0, most - max(0, sum(_numbers(folder / usage)) - cache)))
    return free


def cpu_quota() -> float:
    """The cores' worth of time that the tightest quota allows, or infinity."""
    cores = math.inf
    for folder in _folders(PROCESS, "cpu"):
        quota = _numbers(folder / "cpu.max") or [
            *_numbers(folder / "cpu.cfs_quota_us"),
            *_numbers(folder / "cpu.cfs_period_us"),
        ]
        if len(quota) == 2 and min(quota) > 0:
            cores = min(cores, quota[0] / quota[1])
    return cores


@functools.cache
def _folders(process: Path, controller: str) -> tuple[Path, ...]:
    """The folders of the process's group and of its visible parents, in both versions."""
    groups = {}
    for line in _read(process / "cgroup").splitlines():
        if match := re.fullmatch(r"\d+:([^:]*):(/.*)", line):
            if not match[1]:
                groups["cgroup2"] = PurePosixPath(match[2])
            elif controller in match[1].split(","):
                groups["cgroup"] = PurePosixPath(match[2])
    folders = []
    for line in _read(process / "mountinfo").splitlines():
        match = re.fullmatch(r"(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S* (\S+)", line)
        if match and match[3] in groups and (match[3] == "cgroup2" or controller in match[4].split(",")):
            root, mount, group = _unescaped(match[1]), Path(_unescaped(match[2])), groups[match[3]]
            # A container may be shown its group's path on the host, with only that group mounted.
            inside = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
            folders += [mount / part for part in (inside, *inside.parents) if ".." not in part.parts]
    return tuple(folders)


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _statistics(folder: Path) -> dict[str, int]:
    return {key: int(value) for key, value in re.findall(r"(?m)^(\w+) (\d+)$", _read(folder / "memory.stat"))}


def _numbers(path: Path) -> list[int]:
    """None of them if the file is absent or says "max"."""
    with contextlib.suppress(ValueError):
        return [int(word) for word in _read(path).split()]
    return []


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
