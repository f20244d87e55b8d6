"""The limits of containers, systemd and Slurm, on imitations of their files."""

import os
from types import SimpleNamespace

import psutil
import pytest

from mstpp._core import machine, quotas

GB = 1 << 30
SYSTEMS = {
    "no limits": ("0::/user.slice", {"user.slice/memory.max": "max", "user.slice/cpu.max": "max 100000"}, {}, 512, 64),
    "not linux": (None, {}, {}, 512, 64),
    "container": ("0::/", {"memory.max": 2 * GB, "cpu.max": "150000 100000"}, {}, 2, 2),
    "under a core": ("0::/", {"cpu.max": "10000 100000"}, {}, 512, 1),
    "systemd": (
        "0::/a.slice/b.service",
        {"a.slice/b.service/memory.high": 3 * GB, "a.slice/memory.max": 8 * GB, "a.slice/cpu.max": "400000 100000"},
        {},
        3,
        4,
    ),
    "slurm, version 1": (
        "4:memory:/slurm/job_7/step_0\n3:cpu,cpuacct:/slurm/job_7\n1:name=systemd:/other\n0::/",
        {
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            "memory/slurm/job_7/memory.limit_in_bytes": 6 * GB,
            "memory/other/memory.limit_in_bytes": GB,
            "cpu/cpu.cfs_quota_us": -1,
            "cpu/cpu.cfs_period_us": 100_000,
            "cpu/slurm/job_7/cpu.cfs_quota_us": 300_000,
            "cpu/slurm/job_7/cpu.cfs_period_us": 100_000,
        },
        {},
        6,
        3,
    ),
    "container, version 1": ("4:memory:/docker/abc", {"memory/memory.limit_in_bytes": GB}, {}, 1, 64),
    "slurm by node": (None, {}, {"SLURM_MEM_PER_NODE": "4096", "SLURM_CPUS_ON_NODE": "8"}, 4, 8),
    "slurm by core": (None, {}, {"SLURM_MEM_PER_CPU": "2048", "SLURM_CPUS_ON_NODE": "5"}, 10, 5),
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_tightest_limit_holds(system, tmp_path, monkeypatch, request):
    membership, files, environment, gigabytes, cores = SYSTEMS[system]
    for name, content in {**files, **({"membership": membership} if membership else {})}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(quotas, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(quotas, "_MOUNT", tmp_path)
    for name in ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"):
        monkeypatch.setenv(name, environment.get(name, ""))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=512 * GB))
    machine._core_quota.cache_clear()
    request.addfinalizer(machine._core_quota.cache_clear)
    assert (machine.memory_budget(None), machine.cores()) == (gigabytes * GB // 2, cores)
