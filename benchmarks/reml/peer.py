"""Running r-mmrm on the same cells."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from mnarflow.core.types import Floats
from mnarflow.model.likelihood.protocol import Cells


def mmrm_case(cells: Cells, structure: str, times: Floats, rows: Floats) -> dict[str, Any]:
    """`structure` is mmrm's name. The design's first column must be the intercept."""
    subject, visit = np.nonzero(~np.isnan(cells.y))
    columns = {f"x{k}": column for k, column in enumerate(cells.design[subject, visit].T[1:])}
    data = columns | {
        "y": cells.y[subject, visit],
        "subject": subject,
        "visit": visit,
        "time": times[visit],
        "group": cells.residual[subject],
    }
    index = "time" if structure == "sp_exp" else "visit"
    group = "group / " if cells.residual.any() else ""
    return {
        "data": {name: values.tolist() for name, values in data.items()},
        "formula": f"y ~ {' + '.join(columns)} + {structure}({index} | {group}subject)",
        "rows": rows.tolist(),
    }


def run_mmrm(
    task: str, cases: list[dict[str, Any]], seconds: float | None = None
) -> list[dict[str, Any]]:
    rscript = shutil.which("Rscript")
    if rscript is None:
        raise SystemExit("Put Rscript on PATH, with conda-forge's r-mmrm and r-jsonlite.")
    with tempfile.TemporaryDirectory() as folder:
        given, answers = Path(folder, "cases.json"), Path(folder, "answers.json")
        given.write_text(json.dumps(cases))
        script = Path(__file__).with_name("mmrm.R")
        subprocess.run([rscript, script, task, given, answers], check=True, timeout=seconds)
        return json.loads(answers.read_text())
