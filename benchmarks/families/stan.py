"""Stan's side: a case's data for its program, the run, and the draws under mnarflow's names."""

import json
import os
import re
import shutil
from itertools import combinations, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from mnarflow.core.types import Floats

from benchmarks.families.cases import TERMS, Case
from benchmarks.speed.process import cpu_seconds

MODELS = Path(__file__).parent / "models"
CHAINS, WARMUP, ACCEPTANCE = 4, 500, 0.9
LARGEST_COUNT = 50
"""Where the sum over a missing count stops. No trial has a count of half this size."""
_PROGRAMS = {"student_t": "continuous", "skewed": "continuous", "poisson_transition": "transition"}


def program_of(case: Case) -> str:
    return _PROGRAMS.get(case.family, "discrete")


def _priors(case: Case) -> dict[str, Any]:
    """The arguments of the config's priors. The programs fix their forms, which are checked."""
    outcome, dropout = case.outcome["priors"], case.settings["missingness"]["priors"]
    stated = {
        "beta": ("normal", outcome["default"]),
        "intercept": ("normal", dropout["Intercept"]),
        "slope": ("normal", dropout["default"]),
        "zero": ("normal", case.outcome.get("zero_priors", {}).get("default")),
        "skew": ("normal", outcome.get("skew")),
        "rho": ("uniform", outcome.get("rho")),
        "corr": ("lkj", outcome.get("corr")),
    } | {name: ("log_normal", outcome.get(name)) for name in ("sigma", "sd", "tau", "size", "tail")}
    arguments = {}
    for name, (form, text) in stated.items():
        unused = "lkj(1)" if form == "lkj" else f"{form}(0, 1)"
        if not (found := re.fullmatch(rf"{form}\((.*)\)", text or unused)):
            raise ValueError(f"The Stan programs need a {form} prior for {name}, not {text}.")
        arguments[f"{name}_prior"] = json.loads(f"[{found[1]}]" if "," in found[1] else found[1])
    return arguments


def stan_data(case: Case) -> dict[str, Any]:
    trial, program = case.trial, program_of(case)
    (n, visits), seen = trial.y.shape, ~np.isnan(trial.y)
    cell, visit = np.arange(1, n * visits + 1).reshape(n, visits), np.arange(visits)
    leaves_at = (seen * visit).max(axis=1, keepdims=True) + 1
    at_risk, is_gap = (visit > 0) & (visit <= leaves_at), ~seen & (visit < leaves_at)
    unknown, after_gap = at_risk & ~seen, np.roll(is_gap, 1, axis=1)
    rows = at_risk if program == "continuous" else at_risk & seen & ~after_gap
    y = np.nan_to_num(trial.y).ravel()
    data = _priors(case) | {"N": n, "T": visits, "P": len(TERMS), "X": trial.X.reshape(y.size, -1)}
    data |= {"R": rows.sum(), "at_risk": cell[rows], "before": cell[rows] - 1}
    data["leaves"] = 1 * (visit == leaves_at)[rows]
    if program == "continuous":
        data |= {"skewed": int(case.family == "skewed"), "df": case.outcome.get("df", 0)}
        return data | {"y": y, "M": (~seen).sum(), "missing": cell[~seen]}
    data |= {"y": y.astype(int), "exposure": trial.exposure.ravel()}
    data |= {"C": case.clusters, "cluster": trial.cluster + 1}
    data |= {"U": unknown.sum(), "unknown": cell[unknown], "is_gap": 1 * is_gap[unknown]}
    if program == "transition":
        keys = ("baseline_exposure", "rate_per")
        data |= {key: case.outcome[key] for key in keys} | {"baseline": trial.baseline}
        seen &= ~after_gap
        return data | {"K": LARGEST_COUNT, "S": seen.sum(), "seen": cell[seen]}
    last = 1 if case.family == "binary" else LARGEST_COUNT if case.knot is None else case.knot + 1
    return data | {
        "binary": int(case.family == "binary"),
        "dispersed": int(case.family in ("negative_binomial", "zinb")),
        "inflated": int(case.family == "zinb"),
        "ar1": int(case.outcome["covariance"] == "ar1"),
        "treated": trial.X[..., TERMS.index("arm[T.1]")].ravel(),
        "S": seen.sum(),
        "seen": cell[seen],
        "read": case.read(y),
        "K": last,
        "score": case.read(np.arange(last + 1)),
    }


def _names(case: Case) -> dict[str, str]:
    """The name in mnarflow of each column that Stan's output may have."""
    visits, clusters = range(case.visits), range(case.clusters)
    by_visit = {
        name: [f"{name}[{visit}]" for visit in visits] if family == case.family else [name]
        for name, family in [("sigma", "student_t"), ("tau", "poisson_transition")]
    }
    vectors = {
        "beta": ("outcome", [*TERMS, "log_prev_rate"]),
        "zero": ("zero", ["Intercept", "arm[T.1]"]),
        "theta": ("dropout", ["Intercept", *case.dropout_terms]),
        "effect": ("cluster", clusters),
        "sigma": ("covariance", by_visit["sigma"]),
        "tau": ("covariance", by_visit["tau"]),
        "sd_subject": ("covariance", ["sd[Intercept]"]),
        "nb_size": ("covariance", ["size"]),
        "tail_weight": ("covariance", ["tail"]),
    } | {name: ("covariance", [name]) for name in ("rho", "skew", "skewness")}
    names = {
        f"{node}.{k}": f"{part}/{label}"
        for node, (part, labels) in vectors.items()
        for k, label in enumerate(labels, 1)
    }
    corr = "cluster_corr" if case.clusters else "corr"
    for s, t in combinations(visits, 2):
        names[f"correlation.{s + 1}.{t + 1}"] = f"covariance/{corr}[{s},{t}]"
    for t, c in product(visits, clusters):
        names[f"effect.{t + 1}.{c + 1}"] = f"cluster/{c}@{t}"
    return names


def compiled(model: str, folder: Path) -> Path:
    """The program, with its range checks kept. It is built again when its text changes."""
    source, copy, program = MODELS / f"{model}.stan", folder / f"{model}.stan", folder / model
    if not (program.exists() and copy.exists() and copy.read_text() == source.read_text()):
        program.unlink(missing_ok=True)
        shutil.copy(source, copy)
        prefix = os.environ["STAN_PREFIX"]
        make = ["make", "-C", f"{prefix}/bin/cmdstan", str(program)]
        cpu_seconds(["micromamba", "run", "-p", prefix, *make], folder)
    return program


def sample(case: Case, draws: int, folder: Path) -> tuple[dict[str, Floats], int, float]:
    """Each parameter's draws (chain, draw), the number of divergent ones, and CPU seconds."""
    program, names = compiled(program_of(case), folder), _names(case)
    data = {name: np.asarray(value).tolist() for name, value in stan_data(case).items()}
    (folder / "data.json").write_text(json.dumps(data))
    # A dense metric pays only where no latent values are sampled.
    metric = "dense_e" if program_of(case) == "transition" else "diag_e"
    seconds, chains, path = 0.0, [], folder / "draws.csv"
    wanted = {*names, "divergent__"}
    for chain in range(1, CHAINS + 1):
        settings = (
            f"sample num_warmup={WARMUP} num_samples={draws} adapt delta={ACCEPTANCE} "
            f"algorithm=hmc metric={metric} data file=data.json init=0.5 id={chain} random seed=1 "
            f"output file={path.name} refresh=0 sig_figs=6"
        )
        seconds += cpu_seconds([program, *settings.split()], folder)
        chains.append(pd.read_csv(path, comment="#", usecols=wanted.__contains__))
        path.unlink()
    columns = {column: np.array([chain[column] for chain in chains]) for column in chains[0]}
    divergent = int(columns.pop("divergent__").sum())
    return {names[column]: values for column, values in columns.items()}, divergent, seconds
