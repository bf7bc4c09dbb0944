from pathlib import Path

import pytest

from scipy_accel._machine import require_memory


@pytest.mark.parametrize(
    ("groups", "limit"),
    [
        ("0::/slurm/job_7/step_0\n", "slurm/job_7/memory.max"),
        (
            "5:cpu,cpuacct:/\n4:memory:/slurm/job_7/step_0\n",
            "memory/slurm/job_7/memory.limit_in_bytes",
        ),
    ],
)
def test_a_jobs_limit_on_memory_is_seen(groups, limit, monkeypatch):
    files = {"/proc/self/cgroup": groups, f"/sys/fs/cgroup/{limit}": f"{2**28}\n"}
    monkeypatch.setattr(Path, "read_text", lambda path, **_: files.get(path.as_posix(), "max\n"))
    require_memory(2**27, "This", "")
    with pytest.raises(MemoryError, match=r"job has 0\.2 GiB"):
        require_memory(2**29, "This", "")
