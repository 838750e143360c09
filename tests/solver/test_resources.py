from math import inf

import pytest

from planner import InputError
from planner.solver.resources import cpu_quota, memory_limit_bytes, memory_quota, thread_count

VERSION_2 = {
    "proc/self/cgroup": "0::/pod/app\n",
    "sys/fs/cgroup/pod/app/cpu.max": "max 100000\n",
    "sys/fs/cgroup/pod/app/memory.max": "1000\n",
    "sys/fs/cgroup/pod/cpu.max": "250000 100000\n",
    "sys/fs/cgroup/pod/memory.max": "max\n",
}
VERSION_1 = {
    "proc/self/cgroup": "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc\n",
    "sys/fs/cgroup/cpu/docker/cpu.cfs_quota_us": "-1\n",
    "sys/fs/cgroup/cpu/docker/cpu.cfs_period_us": "100000\n",
    "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "250000\n",
    "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "1000\n",
}


@pytest.mark.parametrize(
    ("files", "limits"), [(VERSION_2, (2.5, 1000)), (VERSION_1, (2.5, 1000)), ({}, (inf, inf))]
)
def test_limits_follow_the_cgroup_and_those_above_it(files, limits, tmp_path):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (cpu_quota(tmp_path), memory_quota(tmp_path)) == limits


def test_settings_override_the_limits(monkeypatch):
    monkeypatch.setenv("SHALE_THREADS", "7")
    monkeypatch.setenv("SHALE_MEMORY_LIMIT_MB", "3")
    assert (thread_count(), memory_limit_bytes()) == (7, 3 * 2**20)


@pytest.mark.parametrize("text", ["0", "-1", "two", "1.5"])
def test_a_bad_setting_is_named(text, monkeypatch):
    monkeypatch.setenv("SHALE_THREADS", text)
    with pytest.raises(InputError, match="SHALE_THREADS"):
        thread_count()
