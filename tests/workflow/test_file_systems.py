"""A read-only home, a read-only kernel cache, and a file system with no locks."""

import errno
import fcntl
import os
import subprocess
import sys

import filelock
import pytest
from mnarflow.core import caches
from mnarflow.core.errors import RunError
from mnarflow.run import lock

from tests.workflow.clusters import in_background

KERNEL = """
from mnarflow.kernels.jit import kernel

@kernel
def double(x):
    return 2 * x

print(double(4), len(double.stats.cache_hits))
"""
# Permissions do not bind root, unless it gives up that privilege.
AS_A_USER = ["setpriv", "--bounding-set=-dac_override"] if os.getuid() == 0 else []


@pytest.fixture(params=[errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def no_locks(request, monkeypatch):
    def refuse(*arguments):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)


def test_a_full_but_read_only_kernel_cache_is_used(tmp_path):
    (tmp_path / "script.py").write_text(KERNEL)
    cache, temporary = tmp_path / "cache", tmp_path / "temporary"
    temporary.mkdir()

    def run():
        variables = os.environ | {"MNARFLOW_CACHE": str(cache), "TMPDIR": str(temporary)}
        line = [*AS_A_USER, sys.executable, tmp_path / "script.py"]
        return subprocess.check_output(line, env=variables, text=True).split()

    assert run() == ["8", "0"]
    subprocess.run(["chmod", "-R", "a-w", cache], check=True)
    assert run() == ["8", "1"]
    assert list(temporary.rglob("*.nbc"))


@pytest.mark.parametrize(("suffix", "size"), [("nbc", 0), ("nbc", 100), ("nbi", 40)])
@pytest.mark.long
def test_a_damaged_kernel_cache_is_named_with_the_fix(tmp_path, suffix, size):
    (tmp_path / "script.py").write_text(KERNEL)
    variables = os.environ | {"MNARFLOW_CACHE": str(tmp_path / "cache")}
    line = [sys.executable, tmp_path / "script.py"]
    subprocess.check_output(line, env=variables)
    (file,) = (tmp_path / "cache").rglob(f"*.{suffix}")
    os.truncate(file, size)
    said = subprocess.run(line, env=variables, capture_output=True, text=True, check=False).stderr
    assert f"RunError: A compiled kernel in {file.parents[1]} is damaged" in said


def test_a_stand_in_cache_that_others_can_write_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setenv("MNARFLOW_CACHE", f"{os.devnull}/cache")
    caches.kernel_cache("kernels").parent.chmod(0o777)
    with pytest.raises(RunError, match="not yours alone"):
        caches.kernel_cache("kernels")


def test_with_no_locks_runs_still_take_turns(tmp_path, no_locks):
    held = lock.lock_folder(tmp_path, tmp_path)
    another_run = filelock.SoftFileLock(held.lock_file)
    with pytest.raises(filelock.Timeout):
        another_run.acquire(timeout=0)
    held.release()
    with another_run.acquire(timeout=0):
        pass


def test_a_run_waits_for_a_live_one_and_gives_up_on_a_silent_one(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 1.0)
    (tmp_path / ".work").mkdir()
    with filelock.FileLock(tmp_path / ".work" / "lock", thread_local=False) as other:
        (holder := tmp_path / ".work" / "holder").write_text("process 12 on node3")
        with pytest.raises(RunError, match="process 12 on node3, which has shown no sign of life"):
            lock.lock_folder(tmp_path, tmp_path)
        assert "Waiting for it. It is process 12 on node3." in capsys.readouterr().err
        in_background(lock._show_life, other, holder)
        waiting = in_background(lock.lock_folder, tmp_path, tmp_path)
        with pytest.raises(TimeoutError):
            waiting.result(1.5)
    waiting.result(30).release()
