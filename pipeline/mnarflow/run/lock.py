"""One run at a time in an output folder."""

import sys
from pathlib import Path

import filelock

from mnarflow.core.errors import InputError
from mnarflow.store.files import PARTIAL


def lock_folder(out: Path, shown: Path) -> filelock.BaseFileLock:
    """The operating system's lock, which ends with this process however it ends."""
    try:
        (out / ".work").mkdir(parents=True, exist_ok=True)
        path = out.resolve() / ".work" / "lock"
        lock = filelock.FileLock(path, thread_local=False, is_singleton=True)
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            print(f"Another run is using {shown}. Waiting for it.", file=sys.stderr)
            lock.acquire()
    except OSError as error:
        raise InputError(
            f"{shown}: cannot be the output folder ({error.strerror}). Choose another."
        ) from None
    for leftover in out.rglob(f".*{PARTIAL}"):
        leftover.unlink()
    return lock
