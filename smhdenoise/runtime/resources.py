"""The cores and the memory that this process may use."""

import math
import os
import re
import resource
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from smhdenoise.errors import InputError

CGROUP_ROOT = Path("/sys/fs/cgroup")
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")
#: The rest is for the interpreter, the page cache and other processes of the job.
MEMORY_SHARE = 0.8


def default_jobs() -> int:
    """The fewest cores that the CPU affinity, the cgroup and SLURM allow."""
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count(), _slurm_cpus()]
    for group in _cgroups("cpu"):
        share = _numbers(group / "cpu.max") or (
            _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        )
        if len(share) == 2:
            limits.append(math.ceil(share[0] / share[1]))
    return min(filter(None, limits), default=1)


def default_memory() -> int:
    """A share of the least memory that the machine, the cgroup and SLURM allow, in bytes."""
    limits = [
        os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"),
        _variable("SLURM_MEM_PER_NODE") * 2**20,
        _variable("SLURM_MEM_PER_CPU") * (_slurm_cpus() or 1) * 2**20,
        # SLURM_GPUS counts all nodes, and is not set for a job that asks with --gres.
        _variable("SLURM_MEM_PER_GPU") * (_variable("SLURM_GPUS_ON_NODE") or 1) * 2**20,
    ]
    for group in _cgroups("memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return int(MEMORY_SHARE * min(filter(None, limits)))


def peak_memory() -> int:
    """The largest resident size of this process so far, in bytes."""
    # On Linux, getrusage also counts the size of the parent when it started this process.
    if match := re.search(r"^VmHWM:\s*(\d+) kB", _read(Path("/proc/self/status")), re.MULTILINE):
        return int(match[1]) * 1024
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def require_disk(directory: Path, n_bytes: int, what: str) -> None:
    """Refuse to start on `what` if `directory` has no room for it."""
    usage = shutil.disk_usage(directory)
    if usage.total and usage.free < n_bytes:  # some network file systems report no size at all
        raise InputError(
            f"{directory}: {what} needs {describe_size(n_bytes)} of disk space and "
            f"{describe_size(usage.free)} is free. Make room, or write to another disk."
        )


def describe_size(n_bytes: float) -> str:
    """A size for a message, rounded up, in the spelling that --memory reads."""
    if n_bytes < 2**30:
        return f"{math.ceil(n_bytes / 2**20)}M"
    return f"{math.ceil(10 * n_bytes / 2**30) / 10:g}G"


def _slurm_cpus() -> int:
    return _variable("SLURM_CPUS_PER_TASK") or _variable("SLURM_CPUS_ON_NODE")


def _variable(name: str) -> int:
    """An environment variable's number. 0 stands for no limit, as it does in SLURM."""
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0


def _cgroups(controller: str) -> Iterator[Path]:
    """The directories of this process's cgroup and its ancestors, in version 1 or 2."""
    for line in _read(CGROUP_MEMBERSHIP).splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            yield from (CGROUP_ROOT / controllers / part for part in (group, *group.parents))


def _numbers(path: Path) -> list[int]:
    """The numbers in a cgroup file; none if it is absent or says `max` or -1."""
    words = _read(path).split()
    return [int(word) for word in words] if all(word.isdecimal() for word in words) else []


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
