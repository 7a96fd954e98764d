"""A container's limits, from a made-up tree of control groups."""

import os

import pytest

from epilib._common import machine

V2, V1 = "0::/jobs/mine", "3:cpu,cpuacct:/docker/x\n2:memory:/docker/x"


@pytest.mark.parametrize(
    ("membership", "files", "threads", "limited"),
    [
        (V2, {"cpu.max": "max 100000", "memory.max": "max"}, 64, False),
        (V2, {"jobs/cpu.max": "250000 100000", "jobs/mine/memory.max": "10000"}, 3, True),
        (V1, {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, 64, False),
        (V1, {"cpu/cpu.cfs_quota_us": "50", "cpu/cpu.cfs_period_us": "100"}, 1, False),
        (V1, {"memory/memory.limit_in_bytes": "10000"}, 64, True),
    ],
)
def test_quotas_count(membership, files, threads, limited, tmp_path, monkeypatch):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    assert machine.threads() == threads
    assert (machine.free_memory() < 10_000) == limited
    monkeypatch.setenv("NUMBA_NUM_THREADS", "7")
    assert machine.threads() == 7
