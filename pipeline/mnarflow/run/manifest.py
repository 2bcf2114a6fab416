"""`manifest.json`: what went into a run, with which software, and how long it took."""

import json
import platform
import time
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import metadata

from mnarflow.inference.posterior import FORMAT_VERSION
from mnarflow.report.results import Results
from mnarflow.run.cluster import versions
from mnarflow.run.plan import Plan
from mnarflow.store.files import write_whole


def write_manifest(plan: Plan, results: Results) -> None:
    others = {name: metadata.version(name) for name in ("arviz", "dask", "formulaic", "snakemake")}
    manifest = {
        "format_version": FORMAT_VERSION,
        "written": datetime.now(UTC).isoformat(timespec="seconds"),
        "input_sha256": plan.input_hashes,
        "data_hash": plan.checked.cleaned.panel.digest(),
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
        "timings": {
            "run_seconds": round(time.time() - plan.began, 2),
            "step_seconds": plan.timings(),
        },
    }
    write_whole(
        plan.out / "manifest.json", json.dumps(manifest, indent=2, ensure_ascii=False) + "\n"
    )
