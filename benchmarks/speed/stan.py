"""CmdStan through its command line, one process per chain."""

import json
import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from mnarflow.core.types import Floats
from mnarflow.data.panel import Panel

from benchmarks.speed.process import MODELS, cpu_seconds

_MONITORED = ("beta", "sigma", "correlation", "theta", "alpha", "rho", "zero", "cut")


@dataclass(frozen=True)
class Stan:
    model: str
    data: Callable[[Panel], dict[str, Any]]
    metric: str = "diag_e"
    chains: int = 4
    warmup: int = 500
    draws: int = 1000
    acceptance: float = 0.8

    def sample(self, panel: Panel, seed: int, folder: Path) -> tuple[dict[str, Floats], float]:
        """Draws by node, each (chain, draw, element), and CPU seconds."""
        program = compiled(self.model, folder.parent)
        data = {name: np.asarray(value).tolist() for name, value in self.data(panel).items()}
        (folder / "data.json").write_text(json.dumps(data))
        seconds, chains = 0.0, []
        for chain in range(self.chains):
            settings = (
                f"sample num_warmup={self.warmup} num_samples={self.draws} "
                f"adapt delta={self.acceptance} algorithm=hmc "
                f"metric={self.metric} data file=data.json init=0.5 random seed={seed}{chain} "
                "output file=draws.csv refresh=0 sig_figs=6"
            )
            seconds += cpu_seconds([program, *settings.split()], folder)
            path = folder / "draws.csv"
            chains.append(
                pd.read_csv(path, comment="#", usecols=lambda c: c.split(".")[0] in _MONITORED)
            )
            path.unlink()
        table, nodes = np.stack(chains), chains[0].columns.str.split(".").str[0]
        return {node: table[..., nodes == node] for node in nodes.unique()}, seconds


def compiled(model: str, folder: Path) -> Path:
    """Built once, with every optimisation that CmdStan offers."""
    source, program = MODELS / f"{model}.stan", folder / model
    if not program.exists() or program.stat().st_mtime < source.stat().st_mtime:
        shutil.copy(source, folder)
        flags = ["STANCFLAGS=--O1", "STAN_NO_RANGE_CHECKS=true", "STAN_CPP_OPTIMS=true"]
        prefix = os.environ["STAN_PREFIX"]
        make = ["make", "-C", f"{prefix}/bin/cmdstan", *flags, str(program)]
        cpu_seconds(["micromamba", "run", "-p", prefix, *make], folder)
    return program
