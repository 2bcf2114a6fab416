"""Time to the same ESS, and peak memory, as a trial grows. Each fit has a process of its own."""

import argparse
import json
import resource
import subprocess
import sys
import time

from mnarflow.config.spec import SamplerSpec, ScoreSpec
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.model.families.registry import FAMILIES
from mnarflow.scoring.dic_o import integrate
from mnarflow.scoring.score import score_fit
from mnarflow.simulation.study_file import load_study
from mnarflow.simulation.trial import simulate_trial

AR1 = {"sigma": 0.7, "rho": 0.6}
COVARIANCES = {
    "probit": {"alpha": 0.6, "rho": 0.6},
    "negative_binomial": AR1 | {"size": 3},
    "zinb": AR1 | {"size": 3},
    "poisson_transition": {},
}


def job(family: str, subjects: int, visits: int, sampler: SamplerSpec) -> Job:
    """MNAR dropout of 30%. A continuous covariate makes every subject distinct."""
    is_count, lagged = (
        family not in ("normal", "student_t", "probit"),
        family == "poisson_transition",
    )
    terms = ["high(prev, 1)", "high(y, 1)"] if is_count else ["prev", "y"]
    coefficients = {"Intercept": 0, "time": 0.1 / visits, "arm[T.b]": -0.3, "x": 0.1}
    coefficients |= {"log_prev_rate": 0.4} if lagged else {}
    values = {
        "outcome": coefficients,
        "covariance": COVARIANCES.get(family, AR1),
        "dropout": dict.fromkeys(terms, 0.4),
    }
    values |= {"zero": {"Intercept": -1}} if family in ("zip", "zinb") else {}
    outcome = {
        "family": family,
        "mean": "time + arm + x + log_prev_rate" if lagged else "time + arm + x",
        "covariance": "none" if lagged else "ar1",
    }
    design = {"arms": dict.fromkeys("ab", subjects // 2), "visits": list(range(1, visits + 1))}
    design |= {"covariates": {"x": "normal(0, 1)", "before": "poisson(1)"}} | (
        {"baseline": "before"} if lagged else {}
    )
    truth = {
        "outcome": outcome,
        "missingness": {"dropout": " + ".join(terms)},
        "values": values,
        "target": {"dropouts": 0.3},
    }
    scenario = load_study({"design": design, "truth": truth}).scenario(None)
    return Job.of(simulate_trial(scenario, 1).panel, scenario.truth.spec, sampler)


def measure(family: str, subjects: int, visits: int, min_ess: int) -> dict[str, float]:
    fit_model(
        job(family, 100, visits, SamplerSpec(2, warmup=5, max_draws=10))
    )  # Loads the kernels.
    timed_job, began = (
        job(family, subjects, visits, SamplerSpec(2, min_ess=min_ess, warmup=100)),
        time.process_time(),
    )
    fit = fit_model(timed_job)
    spent = time.process_time() - began
    if visits != 4:
        score_fit(fit, integrate(fit, ScoreSpec()), ScoreSpec())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return {"seconds": spent, "ess": fit.attrs["smallest_ess"], "gigabytes": peak}


def in_own_process(*arguments: object) -> dict[str, float]:
    command = [sys.executable, "-m", "benchmarks.growth", "--one", json.dumps(arguments)]
    return json.loads(subprocess.check_output(command))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    families = [name for name in FAMILIES if name != "time_to_event"]  # It has no visits.
    parser.add_argument("--families", nargs="*", default=families, choices=families)
    parser.add_argument("--large", nargs="*", default=["normal"], choices=families)
    parser.add_argument("--one", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one:
        print(json.dumps(measure(*json.loads(arguments.one))))
        return
    for family in arguments.families:
        small, large = (in_own_process(family, subjects, 4, 200) for subjects in (2000, 20_000))
        slower = large["seconds"] / large["ess"] / (small["seconds"] / small["ess"])
        print(
            f"{family}: {small['seconds']:.1f} s to {large['seconds']:.1f} s, per effective draw "
            f"× {slower:.1f}; {small['gigabytes']:.2f} GB to {large['gigabytes']:.2f} GB",
            flush=True,
        )
    for family in arguments.large:
        for subjects, visits in ((100_000, 6), (500, 50)):
            cost = in_own_process(family, subjects, visits, 200)
            print(
                f"{family}, {subjects:,} × {visits}: fit {cost['seconds']:.0f} s; with scores "
                f"{cost['gigabytes']:.2f} GB",
                flush=True,
            )


if __name__ == "__main__":
    main()
