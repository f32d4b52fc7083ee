"""CPU quotas, on a made-up /proc and /sys."""

import os

import pytest

from workers.processors import processors


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 100_000}


@pytest.mark.parametrize(
    ("listed", "files", "count"),
    [
        ("0::/", {"cpu.max": "300000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
        ("0::/a/b", {"a/cpu.max": "200000 100000", "a/b/cpu.max": "500000 100000"}, 2),
        ("0::/a", {"other/cpu.max": "200000 100000"}, 64),
        ("4:cpu,cpuacct:/docker/abc", version_1("cpu,cpuacct", 250_000), 2),
        ("4:cpuacct,cpu:/a:b\n0::/", version_1("cpu/a:b", 400_000) | version_1("cpu", -1), 4),
        ("5:cpuset:/a\n4:cpu:/", version_1("cpu/a", 100_000) | version_1("cpu", -1), 64),
        (None, version_1("cpu", 300_000), 3),
        (None, {}, 64),
    ],
)
def test_a_quota_of_either_cgroup_version_limits_the_count(
    tmp_path, monkeypatch, listed, files, count
):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": listed} if listed else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert processors(tmp_path) == count
