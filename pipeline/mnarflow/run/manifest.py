"""`manifest.json`: what went into a run, with which software, and how long it took."""

import json
import platform
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from mnarflow.inference.posterior import FORMAT_VERSION
from mnarflow.plan.plan import Plan
from mnarflow.results.results import Results
from mnarflow.run.cluster.task import versions


def manifest_bytes(
    plan: Plan, results: Results, inputs: dict[str, Any], timings: dict[str, Any]
) -> bytes:
    """`inputs` has the files' hashes, and the config as it ran, which `--config` can change."""
    others = {name: metadata.version(name) for name in ("arviz", "dask", "formulaic", "snakemake")}
    manifest = {
        "format_version": FORMAT_VERSION,
        "written": datetime.now(UTC).isoformat(timespec="seconds"),
        **inputs,
        "data_hash": plan.panel.digest(),
        **({"dummy_arms": True} if plan.panel.dummy_arms else {}),
        "versions": versions() | others | {"python": platform.python_version()},
        "platform": f"{platform.system()} {platform.machine()}",
        "sampler": asdict(plan.config.sampler),
        "models": {
            model.id: {
                key: model.attrs[key]
                for key in ("fit_hash", "data_hash", "seed", "mnarflow_version")
            }
            | {"draws": model.draws, "converged": model.converged}
            for model in results.models
        },
        "failures": results.failures,
        "timings": timings,
    }
    return (json.dumps(manifest, indent=2, ensure_ascii=False) + "\n").encode()
