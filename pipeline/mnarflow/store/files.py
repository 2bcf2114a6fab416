"""Files that are whole or absent."""

import hashlib
import os
import uuid
from pathlib import Path

from mnarflow.core.errors import RunError

PARTIAL = ".mnarflow-partial"


def write_whole(path: Path, content: bytes | str) -> None:
    """Write beside the target and then rename, so that no reader sees half a file."""
    temporary = path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise RunError(
            f"{path}: cannot be written ({error.strerror}). Free some space or choose another "
            "place, and run the same command again."
        ) from None


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
