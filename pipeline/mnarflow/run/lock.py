"""One run at a time in an output folder."""

import contextlib
import os
import socket
import threading
import time
from pathlib import Path

import filelock

from mnarflow.core.errors import InputError, RunError
from mnarflow.core.locks import take_lock
from mnarflow.run.console.progress import announce, duration

SILENCE_SECONDS = 600.0
"""A run that holds the lock and shows no sign of life for this long is waited for no more."""


def lock_folder(out: Path, shown: Path) -> filelock.BaseFileLock:
    """The lock ends with this process, however it ends."""
    work = out.resolve() / ".work"
    try:
        work.mkdir(parents=True, exist_ok=True)
        try:
            lock = _take(work, 0)
        except filelock.Timeout:
            lock = _wait_for_turn(work, shown)
    except OSError as error:
        raise InputError(
            f"{shown}: cannot be the output folder ({error.strerror}). Choose another."
        ) from None
    with contextlib.suppress(OSError):  # A full disk is reported by the first step that writes.
        (work / "holder").write_text(f"process {os.getpid()} on {socket.gethostname()}")
    threading.Thread(target=_show_life, args=(lock, work / "holder"), daemon=True).start()
    return lock


def _take(work: Path, seconds: float) -> filelock.BaseFileLock:
    return take_lock(work / "lock", seconds, thread_local=False, is_singleton=True)


def _show_life(lock: filelock.BaseFileLock, holder: Path) -> None:
    while lock.is_locked:
        with contextlib.suppress(OSError):
            os.utime(holder)
        time.sleep(SILENCE_SECONDS / 20)


def _holder(work: Path) -> tuple[str, float]:
    """Who holds the lock, and their last sign of life by the file system's clock."""
    try:
        return (work / "holder").read_text(), (work / "holder").stat().st_mtime
    except OSError:
        return "an unknown process", 0.0


def _wait_for_turn(work: Path, shown: Path) -> filelock.BaseFileLock:
    announce(f"Another run is using {shown}. Waiting for it. It is {_holder(work)[0]}.")
    while True:
        before = _holder(work)
        try:
            return _take(work, SILENCE_SECONDS)
        except filelock.Timeout as error:
            if _holder(work) == before:
                raise RunError(
                    f"{shown} is held by {before[0]}, which has shown no sign of life for "
                    f"{duration(SILENCE_SECONDS)}. Resume it or end it. If it has ended, delete "
                    f"{error.lock_file}."
                ) from None
