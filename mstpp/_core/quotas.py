"""The limits that a container, systemd or Slurm sets on this process."""

import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_MEMBERSHIP = Path("/proc/self/cgroup")
_MOUNT = Path("/sys/fs/cgroup")
_SLURM_MEGABYTE = 1 << 20


def memory_quotas() -> Iterator[int]:
    """Yield every limit on memory, in bytes."""
    for group in _groups("memory"):
        # Past memory.high a process is not killed, but slowed almost to a halt.
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            yield from _numbers(group / name)
    # Slurm may enforce its limits by polling, with no control group.
    per_core = _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE")
    if megabytes := _slurm("MEM_PER_NODE") or per_core:
        yield megabytes * _SLURM_MEGABYTE


def core_quotas() -> Iterator[float]:
    """Yield every limit on processor time, in cores."""
    for group in _groups("cpu"):
        version_1 = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        # An unlimited group has a period but no quota.
        for numbers in (_numbers(group / "cpu.max"), version_1):
            if len(numbers) == 2:
                yield numbers[0] / numbers[1]
    if allotted := _slurm("CPUS_ON_NODE"):
        yield allotted


def _groups(controller: str) -> set[Path]:
    """Return the folders of this process's control groups and of all above them, whose limits hold too.

    The roots are always among them, since a container sees its own group there, whatever its path is outside.
    """
    groups = {_MOUNT, _MOUNT / controller}
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        # Version 2 has one tree and names no controller. Version 1 has a tree for each.
        if not controllers or controller in controllers.split(","):
            root, own = _MOUNT / controller if controllers else _MOUNT, PurePosixPath(path.lstrip("/"))
            groups.update(root / each for each in (own, *own.parents) if ".." not in each.parts)
    return groups


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _numbers(path: Path) -> list[int]:
    """Return a file's positive numbers, without the "max" or -1 that stands for no limit."""
    return [int(word) for word in _text(path).split() if word.isdigit() and int(word)]


def _slurm(name: str) -> int:
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdigit() else 0
