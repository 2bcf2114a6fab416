"""A scheduler that the user has started."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mnarflow.core.errors import InputError, RunError
from mnarflow.core.package import __version__
from mnarflow.run.cluster.source import Source, configure_dask
from mnarflow.run.cluster.task import check_versions, versions
from mnarflow.run.console.progress import announce


class Running(Source):
    def __init__(self, settings: Mapping[str, Any], folder: Path) -> None:
        super().__init__(settings)
        self.folder = folder
        self.first_timeout = settings.get("timeout", 10)

    def connect(self) -> Any:
        configure_dask()
        import distributed

        address, security = self._address(), self._security()
        announce(f"Connecting to the scheduler at {address}.")
        try:
            return distributed.Client(
                address, security=security, timeout=self.first_timeout, set_as_default=False
            )
        except Exception as error:
            raise RunError(
                f"cluster: the scheduler at {address} cannot be reached ({error}). Check that it "
                "is running, its address, cluster.tls, and that its Dask version is this one."
            ) from None

    def close(self) -> None:
        """Nothing is ended, as the scheduler and its workers are the user's."""

    def _address(self) -> str:
        if "scheduler" in self.settings:
            return str(self.settings["scheduler"])
        path = self.folder / self.settings["scheduler_file"]
        try:
            return str(json.loads(path.read_text())["address"])
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"cluster.scheduler_file: {path} is not a running scheduler's file. Start one "
                "with: dask scheduler --scheduler-file FILE"
            ) from None

    def _security(self) -> Any:
        from distributed import Security

        if "tls" not in self.settings:
            return None
        files = {key: self.folder / name for key, name in self.settings["tls"].items()}
        for key, path in files.items():
            if not path.is_file():
                raise InputError(f"cluster.tls.{key}: there is no file {path}. Check the path.")
        key_file = str(files["key"]) if "key" in files else None
        return Security(
            require_encryption=True,
            tls_ca_file=str(files["ca_file"]),
            tls_client_cert=str(files["cert"]),
            tls_client_key=key_file,
        )


async def check_workers(client: Any) -> None:
    """Check every worker's versions before any task, which one with no mnarflow could not read."""
    try:
        found = await client.run(versions)
    except Exception as error:
        raise RunError(
            f"cluster: a worker cannot load mnarflow ({error}). Install version {__version__} "
            "on every worker."
        ) from None
    for of_worker in found.values():
        check_versions(versions(), of_worker)
