"""Seeded random trials, fitted here and by r-mmrm. Exits with 1 if the two disagree.

mmrm's non-linear Kenward-Roger is in its own parameters (log SDs and the like), not SAS's, so it
is not compared. Ours must equal mmrm's linear form where the covariance is linear in SAS's
parameters; tests/reml holds the others to SAS's figures and to a dense calculation.
"""

import argparse
import itertools
import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mnarflow.core.types import Floats
from mnarflow.inference.reml.contrasts import infer
from mnarflow.inference.reml.failure import RemlFailure
from mnarflow.inference.reml.fit import RemlFit, fit_reml
from mnarflow.model.likelihood.protocol import Cells

from benchmarks.reml.peer import mmrm_case, run_mmrm
from benchmarks.reml.trials import random_trial

MMRM_NAMES = {
    "unstructured": "us",
    "ar1": "ar1",
    "ar1_heterogeneous": "ar1h",
    "compound_symmetry": "cs",
    "compound_symmetry_heterogeneous": "csh",
    "toeplitz": "toep",
    "toeplitz_heterogeneous": "toeph",
    "ante_dependence": "ad",
    "ante_dependence_heterogeneous": "adh",
    "spatial_power": "sp_exp",
}
LINEAR = ("unstructured", "compound_symmetry", "toeplitz")
DESIGNS: dict[str, dict[str, Any]] = {
    "unbalanced": {"arm_sizes": (70, 25), "gaps": 0.0},
    "three arms": {"arm_sizes": (30, 25, 35), "visits": 5},
    "gaps": {"arm_sizes": (40, 40), "gaps": 0.25},
    "by arm": {"arm_sizes": (45, 35)},
    "few subjects": {"arm_sizes": (8, 7), "visits": 3},
}
# Estimates are in standard errors; covariances and df are relative; -2 log L, AIC and BIC absolute.
TOLERANCES = {"estimates": 1e-5, "covariance": 1e-5, "df": 1e-5, "criteria": 1e-6}


@dataclass(frozen=True)
class Case:
    name: str
    covariance: str
    cells: Cells
    times: Floats
    rows: Floats


def make_cases(first_seed: int, repeats: int) -> list[Case]:
    cases = []
    combinations = itertools.product(range(repeats), DESIGNS, MMRM_NAMES)
    for seed, (_, design, covariance) in enumerate(combinations, first_seed):
        cells, arm, times = random_trial(seed, **DESIGNS[design])
        if design == "by arm":
            cells = replace(cells, residual=arm)
        # Every coefficient, and two subjects' means at each visit.
        rows = np.vstack([np.eye(cells.design.shape[2]), cells.design[0], cells.design[-1]])
        cases.append(Case(f"{design}, {covariance}, seed {seed}", covariance, cells, times, rows))
    return cases


def differences(case: Case, fit: RemlFit, answer: dict[str, Any]) -> dict[str, float]:
    """The largest difference of each kind, over methods and rows."""
    criteria = np.array([fit.minus_two_log_likelihood, fit.aic, fit.bic])
    found = {"criteria": [np.abs(criteria - answer["criteria"]).max()]}
    methods = dict(answer["methods"])
    if case.covariance in LINEAR:
        methods["kenward_roger"] = methods["kenward_roger_linear"]
    for method, theirs in methods.items():
        ours = infer(fit, case.rows, method)
        gaps = {
            "estimates": (ours.estimates - theirs["estimates"]) / ours.ses,
            "covariance": (ours.covariance - theirs["covariance"]) / np.outer(ours.ses, ours.ses),
            "df": ours.df / theirs["df"] - 1,
        }
        for kind, gap in gaps.items():
            found.setdefault(kind, []).append(np.abs(gap).max())
    return {kind: float(np.max(gaps)) for kind, gaps in found.items()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="the first trial's")
    parser.add_argument("--repeats", type=int, default=1, help="of each design and covariance")
    arguments = parser.parse_args()
    cases = make_cases(arguments.seed, arguments.repeats)
    answers = run_mmrm(
        "agreement", [mmrm_case(c.cells, MMRM_NAMES[c.covariance], c.times, c.rows) for c in cases]
    )
    compared, disagreements = [], 0
    for case, answer in zip(cases, answers, strict=True):
        try:
            fit = fit_reml(case.cells, case.covariance, case.times)
        except RemlFailure as failure:
            print(f"{case.name}: {failure}; mmrm: {answer.get('error', 'fitted')}")
            disagreements += "error" not in answer
            continue
        if "error" in answer:
            print(f"{case.name}: fitted; mmrm: {answer['error']}")
            disagreements += 1
            continue
        compared.append(differences(case, fit, answer))
        if not all(compared[-1][kind] <= limit for kind, limit in TOLERANCES.items()):
            print(f"{case.name}: {compared[-1]}")
            disagreements += 1
    print(f"{len(cases)} trials, {len(compared)} fitted by both, {disagreements} disagreements")
    for kind, limit in TOLERANCES.items():
        largest = max((found[kind] for found in compared), default=np.nan)
        print(f"{kind:<11} largest difference {largest:.1e}, tolerance {limit:.0e}")
    print("Not compared: mmrm's non-linear Kenward-Roger, which is not in SAS's parameters.")
    return int(disagreements > 0 or not compared)


if __name__ == "__main__":
    sys.exit(main())
