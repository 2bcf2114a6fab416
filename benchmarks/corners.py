"""Look for slow corners: a sweep of models at 200 subjects, and three hard trials. Linux only.

The sweep is a fraction of families × covariances × missingness × count size × gaps. Each family
meets each of its covariances once, and the other factors turn at different rates.
"""

import argparse
import itertools
import signal
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from mnarflow.config.spec import MissingnessSpec, ModelSpec, OutcomeSpec, SamplerSpec
from mnarflow.core.errors import InputError
from mnarflow.data.panel import Column, Panel
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.model.families.registry import FAMILIES
from scipy.special import expit

from benchmarks import trials, wall

SHARED = Path(__file__).parents[2] / "shared"
SUBJECTS, VISITS, CLUSTERS = 200, 4, 10
COUNT_SIZES, GAPS = (1, 20, 500), (0.0, 0.25)
COVARIANCES = (
    ("ar1", None),
    ("unstructured", None),
    ("none", "1"),
    ("ar1", "1"),
    ("none", "1 + time"),
)
MISSINGNESS: dict[str, dict[str, Any]] = {
    "ignorable": {},
    "dropout": {"dropout": "prev + y"},
    "step": {"dropout": "high(prev, KNOT) + high(y, KNOT)"},
    "both": {"dropout": "prev + y", "intermittent": "y"},
    "effect": {"dropout": "subject_effect"},
}


@dataclass(frozen=True)
class Cell:
    family: str
    covariance: str
    random: str | None
    missingness: str
    size: int
    gaps: float
    keys: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        random = f" + ({self.random})" if self.random else ""
        size = f", counts of {self.size}" if self.size else ""
        more = "".join(f", {key} {value}" for key, value in self.keys.items())
        model = f"{self.family}, {self.covariance}{random}, {self.missingness}"
        return f"{model}{size}, gaps {self.gaps:.0%}{more}"


G_PRIOR = {"zero": "arm + x", "zero_priors": {"default": "g_prior"}}
KNOWN_CORNERS = (
    Cell("zip", "ar1", None, "ignorable", 3, 0.0, G_PRIOR),
    Cell("zinb", "ar1", None, "ignorable", 1, 0.0),
    Cell("poisson_transition", "none", None, "dropout", 1, 0.0, {"cluster_effects": True}),
)


def cells() -> Iterator[Cell]:
    turn = 0
    for number, (name, family) in enumerate(FAMILIES.items()):
        if name == "time_to_event":  # It has no visits. benchmarks/survival.py times it.
            continue
        is_count = "missed_exposure" in family.keys
        for k, (covariance, random) in enumerate(COVARIANCES):
            if covariance == "none" and "none" not in family.covariances:
                covariance = "independent"
            if covariance not in family.covariances:
                continue
            kinds = [kind for kind in MISSINGNESS if random or kind != "effect"]
            kind, turn = kinds[(number + k) % len(kinds)], turn + 1
            gaps = GAPS[1] if kind == "both" else GAPS[turn // 3 % 2]
            yield Cell(name, covariance, random, kind, COUNT_SIZES[turn % 3] * is_count, gaps)
    yield from KNOWN_CORNERS


def simulate(cell: Cell, rng: np.random.Generator) -> Panel:
    """A third of the subjects drop out, more of them after high values."""
    arm, x, shape = np.arange(SUBJECTS) % 2, rng.normal(size=SUBJECTS), (SUBJECTS, VISITS)
    cluster = np.arange(SUBJECTS) // 2 % CLUSTERS
    u = 0.2 * x[:, None] - 0.1 * np.outer(arm, np.arange(VISITS))
    if cell.covariance in ("ar1", "unstructured"):
        u += trials.ar1_process(SUBJECTS, VISITS, 0.6, rng)
    if cell.random:
        u += rng.normal(size=(SUBJECTS, 1))
    if cell.random == "1 + time":
        u += 0.3 * np.outer(rng.normal(size=SUBJECTS), np.arange(VISITS))
    if cell.keys.get("cluster_effects"):
        u += 0.5 * rng.normal(size=(CLUSTERS, VISITS))[cluster]
    y = u + rng.normal(size=shape)
    if cell.size:
        spread = rng.gamma(5, 1 / 5, shape) if cell.family in ("negative_binomial", "zinb") else 1
        y = rng.poisson(cell.size * np.exp(0.5 * u) * spread) * 1.0
        # With no structural zeros, a g prior's long tail is the posterior's too.
        y *= rng.random(shape) > 0.2 * (cell.family.startswith("zi") and cell.keys != G_PRIOR)
    elif not FAMILIES[cell.family].scale.is_linear:
        y = np.digitize(y, [-1, 0, 1] if cell.family == "ordinal" else [0]) * 1.0
    leaves = rng.random(shape) < expit(-2 + 0.5 * np.roll(y - y.mean(), 1, axis=1) / y.std())
    leaves[:, 0] = False
    missing = np.maximum.accumulate(leaves, axis=1)
    missing[:, 1:-1] |= rng.random((SUBJECTS, VISITS - 2)) < cell.gaps
    panel = trials.make_panel(np.where(missing, np.nan, y), range(VISITS), arm, x=Column(x))
    labels = tuple(map(str, range(CLUSTERS)))
    return replace(
        panel, cluster=Column(cluster * 1.0, labels) if "cluster_effects" in cell.keys else None
    )


def job(cell: Cell, min_ess: int = 200) -> Job:
    panel = simulate(cell, np.random.default_rng(1))
    mean = "visit * arm + x"
    if cell.family == "poisson_transition":
        mean += " + log_prev_rate"
    outcome = OutcomeSpec(
        family=cell.family, mean=mean, covariance=cell.covariance, random=cell.random, **cell.keys
    )
    knot = f"{np.nanmean(panel.y) + (cell.family == 'ordinal'):.1f}"
    formulas = {
        key: text.replace("KNOT", knot) for key, text in MISSINGNESS[cell.missingness].items()
    }
    spec = ModelSpec(outcome, MissingnessSpec(cell.missingness, **formulas))
    return Job.of(panel, spec, SamplerSpec(min_ess=min_ess))


def _stop(*_: object) -> None:
    raise TimeoutError


def time_fit(cell: Cell, cap: float) -> str:
    began = time.process_time()
    signal.signal(signal.SIGPROF, _stop)
    signal.setitimer(signal.ITIMER_PROF, cap)
    try:
        fit = fit_model(job(cell))
    except TimeoutError:
        return f"over {cap:.0f} s"
    except InputError as error:
        return f"refused: {error}"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return (
        f"{time.process_time() - began:.1f} s, {fit.posterior.sizes['draw']} draws a chain, "
        f"level {fit.level}{'' if fit.converged else ', not converged'}"
    )


def sweep(cap: float, pattern: str) -> None:
    chosen = [cell for cell in cells() if pattern in str(cell)]
    for _, alike in itertools.groupby(
        chosen, lambda cell: (cell.family, cell.covariance == "unstructured")
    ):
        for k, cell in enumerate(alike):
            if k == 0:  # Compiles or loads the kernels, which is not timed.
                warm_up = job(
                    replace(cell, missingness="dropout", size=min(cell.size, 1), gaps=0.0)
                )
                fit_model(
                    Job.of(warm_up.panel, warm_up.spec, SamplerSpec(1, warmup=0, max_draws=8))
                )
            print(f"{cell}: {time_fit(cell, cap)}", flush=True)


def hard_trials(shared: Path, turns: int) -> None:
    """From file to report, against the antidepressant MNAR model. The first turn may compile."""
    with tempfile.TemporaryDirectory() as name:
        folder, source = Path(name), shared / "reference" / "antidepressant"
        config = yaml.safe_load((source / "config.yaml").read_text())
        config["data"]["file"] = str((source / config["data"]["file"]).resolve())
        config |= {"missingness": {"mnar": config["missingness"]["mnar"]}, "sensitivity": {}}
        del config["sampler"]
        (folder / "config.yaml").write_text(yaml.safe_dump(config))
        for turn in range(turns):
            usual = wall.run(folder / f"antidepressant-{turn}", 2, folder / "config.yaml")
            print(f"antidepressant: {usual:.1f} s", flush=True)
            for case in sorted((shared / "cases" / "speed").iterdir()):
                seconds = wall.run(folder / f"{case.name}-{turn}", 2, case / "config.yaml")
                print(f"{case.name}: {seconds:.1f} s, × {seconds / usual:.2f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("sweep", "trials"), help="left out: both")
    parser.add_argument("--cap", type=float, default=30, help="CPU seconds for a cell")
    parser.add_argument("--only", default="", help="the cells whose description has this text")
    parser.add_argument("--turns", type=int, default=2)
    parser.add_argument("--shared", type=Path, default=SHARED)
    arguments = parser.parse_args()
    if arguments.part != "trials":
        sweep(arguments.cap, arguments.only)
    if arguments.part != "sweep":
        hard_trials(arguments.shared, arguments.turns)


if __name__ == "__main__":
    main()
