"""Files that are whole or absent, and the package's own."""

import hashlib
import os
import uuid
from functools import cache
from pathlib import Path

from mnarflow.errors import RunError

PARTIAL = ".mnarflow-partial"
_PACKAGE = Path(__file__).resolve().parents[1]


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


def workflow_root() -> Path:
    """The folder of the Snakefile: the package itself in a wheel, and the top of a checkout."""
    return _PACKAGE if (_PACKAGE / "Snakefile").is_file() else _PACKAGE.parents[1]


@cache
def source_hash() -> str:
    """Of the package's code. Everything but a fit is made again when it changes."""
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*")):
        if path.suffix in (".py", ".html", ".css"):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]
