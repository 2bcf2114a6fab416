"""Run every sampler on every case and print the table. A peer's finished runs are not repeated."""

import argparse
import json
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from mnarflow.config.spec import SamplerSpec
from mnarflow.core.types import Floats
from mnarflow.data.panel import Panel
from mnarflow.inference.diagnostics import diagnose
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.assemble import Draws, quantities
from mnarflow.inference.mcmc.rounds import advance, start
from mnarflow.model.parameters import CLUSTER
from scipy import special
from threadpoolctl import threadpool_limits

from benchmarks.speed.cases import CASES, QUADRATURE, Case, Named
from benchmarks.speed.process import LOG_WEIGHT

SEEDS = (1, 2, 3)
DRAWS = 1000
LONG_RUN = 40
"""A peer whose first run takes more CPU seconds than this is run once."""
ROUGH_ESS = 400
"""With a smaller total, the test of agreement would miss a shift of a quarter of an SD."""
MOST_Z = 4.5
"""Of some 400 differences of means, chance would rarely put one this many errors from zero."""

Run = dict[str, Any]


def summarise(named: Named, seconds: float, log_weight: Floats | None = None) -> Run:
    """Weights give the moments under our priors. The rate takes no loss for them."""
    draws = np.stack(list(named.values()), axis=-1)
    mcse, ess, _ = diagnose(draws)
    flat = draws.reshape(-1, draws.shape[-1])
    weights = special.softmax(np.zeros(len(flat)) if log_weight is None else log_weight.ravel())
    mean, loss = weights @ flat, len(flat) * weights @ weights
    sd = np.sqrt(weights @ (flat - mean) ** 2)
    columns = zip(mean, sd, mcse * np.sqrt(loss), ess / loss, strict=True)
    parameters = dict(zip(map(":".join, named), columns, strict=True))
    return {"seconds": seconds, "ess": ess.min(), "parameters": parameters}


def run_ours(case: Case, panel: Panel, seed: int, draws: int = DRAWS) -> Run:
    """Mode search, warm-up, sampling and arm means. No sampler is charged for computing ESS."""
    job = Job.of(panel, case.spec, SamplerSpec(seed=seed))
    model = job.model
    with threadpool_limits(1):  # As in a run. Idle threads would spin, and count as CPU time.
        began = time.process_time()
        state = start(job)
        state.goal = draws
        advance(job, state)
    seconds, kept = time.process_time() - began, Draws.join(state.kept)
    named = dict(zip(model.parameters.keys, np.moveaxis(kept.reported, -1, 0), strict=True))
    reported = [
        array.reshape(*array.shape[:2], -1)
        for name, (_, array) in quantities(model, kept).items()
        if name != CLUSTER
    ]
    ess = diagnose(np.concatenate(reported, axis=2))[1]
    return summarise(named, seconds) | {"ess": np.nanmin(ess)}


def run_peer(name: str, peer: str, panel: Panel, out: Path) -> list[Run]:
    case = CASES[name]

    def run(variant: int, seed: int) -> Run:
        folder = out / f"{name}-{peer.replace(' ', '-')}-{variant}-{seed}"
        if not (folder / "run.json").exists():
            folder.mkdir(parents=True, exist_ok=True)
            nodes, seconds = case.peers[peer][variant].sample(panel, seed, folder)
            summary = summarise(case.named(nodes), seconds, nodes.get(LOG_WEIGHT))
            (folder / "run.json").write_text(json.dumps(summary))
        return json.loads((folder / "run.json").read_text())

    best = max(range(len(case.peers[peer])), key=lambda variant: rate(run(variant, SEEDS[0])))
    first = run(best, SEEDS[0])
    return [first] if first["seconds"] > LONG_RUN else [run(best, seed) for seed in SEEDS]


def rate(run: Run) -> float:
    return run["ess"] / run["seconds"]


def disagreement(ours: list[Run], theirs: list[Run]) -> tuple[float, float]:
    """The largest differences of means and of log SDs, each in Monte Carlo errors."""

    def pooled(runs: list[Run]) -> tuple[np.ndarray, np.ndarray]:
        table = [[run["parameters"][key] for key in ours[0]["parameters"]] for run in runs]
        mean, sd, mcse, ess = np.moveaxis(np.array(table), -1, 0)
        # 1 / ESS is twice the variance of a normal's log SD, which allows for heavier tails.
        return np.mean([mean, np.log(sd)], axis=1), np.mean([mcse**2, 1 / ess], axis=1) / len(runs)

    (a, a_variance), (b, b_variance) = pooled(ours), pooled(theirs)
    return tuple((np.abs(a - b) / np.sqrt(a_variance + b_variance)).max(axis=1))


def spread(rates: list[float]) -> str:
    low, middle, high = (f"{float(f'{v:.3g}'):,g}" for v in np.quantile(rates, [0, 0.5, 1]))
    return f"{middle} ({low}–{high})" if len(rates) > 1 else f"{middle} (one run)"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=CASES)
    parser.add_argument(
        "--peers", nargs="*", default=["JAGS", "Stan"], choices=["JAGS", "Stan", QUADRATURE]
    )
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--out", type=Path, default=Path("build/speed"))
    arguments, rows = parser.parse_args(), []
    for name in arguments.cases:
        case = CASES[name]
        panel = case.panel(arguments.data)
        run_ours(case, panel, 0, draws=10)  # Compiles.
        ours = [run_ours(case, panel, seed) for seed in SEEDS]
        print(name, "mnarflow", spread([rate(run) for run in ours]), flush=True)
        for peer in (peer for peer in case.peers if peer.startswith(tuple(arguments.peers))):
            theirs = run_peer(name, peer, panel, arguments.out.resolve())
            z = disagreement(ours, theirs)
            ratios = [rate(a) / rate(b) for a, b in zip(ours, theirs, strict=False)]
            ess = round(sum(run["ess"] for run in theirs))
            ratio = spread(ratios) + (", rough" if ess < ROUGH_ESS else "")
            rows.append(
                {
                    "case": name,
                    "peer": peer,
                    "mnarflow": spread([rate(run) for run in ours]),
                    "theirs": spread([rate(run) for run in theirs]),
                    "their ESS": ess,
                    "ratio": ratio if max(z) < MOST_Z else "posteriors disagree",
                    "largest z (mean, SD)": f"{z[0]:.1f}, {z[1]:.1f}",
                }
            )
            print(*rows[-1].values(), sep=" | ", flush=True)
    print(pd.DataFrame(rows).to_string(index=False))


if __name__ == "__main__":
    main()
