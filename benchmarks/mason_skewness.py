"""Our plug-ins' skewness beside tables 12 and 13 of Mason et al. (2012).

    python -m benchmarks.mason_skewness [TRIALS] [--prior-sd SD]

Each table comes from one simulated data set, which the paper does not give. So each printed value
is placed among those of our trials from the same design. Table 14 needs their HAMD trial.

Their prior N(0, 0.68) on the dropout slopes has an SD of 1.21 if 0.68 is a precision, and of 0.825
if it is a variance. `--prior-sd` replaces the studies' reading.
"""

import argparse
import io
import re
from dataclasses import replace
from pathlib import Path

import mnarflow
import pandas as pd
from mnarflow.config.spec import ModelSpec
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.simulation.study_file import load_study
from mnarflow.simulation.trial import simulate_trial
from threadpoolctl import threadpool_limits

STUDIES = Path(__file__).parents[1] / "config" / "studies"
DRAWS = 2000
"""The size of their sample, which sets the spread of the values' skewness."""
MODELS = {
    "linear--y": "JM1",
    "flat--y": "JM2",
    "heavy--y": "JM3",
    "linear--square": "JM4",
    "linear--pieces": "JM5",
    "linear--wrong_sign": "JM6",
    "effects--mar": "mar",
    "effects--mnar": "mnar",
    "effects--mnar2": "mnar2",
}
# Their values under our names. A group of plug-ins has its mean, and the limits of its middle 95%.
# Their y_mis under mar is left out: that model reads no unobserved value, so we have no such row.
PRINTED = {
    "mason_bivariate": """
        quantity                      JM1    JM2    JM3    JM4    JM5    JM6
        outcome/Intercept            0.09  -0.23   0.00   0.19   0.11  -0.08
        outcome/x                    0.10      .   0.08   0.30   0.29   0.05
        covariance/sigma             0.30   0.72   0.20   0.33   0.34   0.09
        covariance/log(sigma)        0.19   0.59   0.09   0.21   0.22   0.01
        covariance/precision(sigma)  0.01  -0.34   0.14   0.04  -0.01   0.15
        dropout/Intercept           -0.47  -1.13  -0.45  -0.87  -0.16   0.10
        dropout/y                    0.27  -0.16   0.19   0.98      .      .
        dropout/square(y)               .      .      .  -0.29      .      .
        "dropout/below(y, 0)"           .      .      .      .   0.16   0.15
        "dropout/hinge(y, 0)"           .      .      .      .   0.08  -1.94
        unobserved/y                -0.01  -0.06   1.83  -0.20  -0.12   0.13
        unobserved/y/lower          -0.11  -0.14   0.90  -0.33  -0.32   0.02
        unobserved/y/upper           0.08   0.01   3.83  -0.07   0.08   0.26
        logit_p/all                 -0.19  -0.34   0.40  -0.05  -0.09  -1.19
        logit_p/all/lower           -0.48  -1.58  -0.45  -1.60  -0.43  -4.80
        logit_p/all/upper            0.25   1.18   2.49   1.44   0.35   0.08
        logit_p/observed            -0.33  -0.94  -0.31  -0.61  -0.24  -0.07
        logit_p/observed/lower      -0.48  -1.61  -0.45  -1.63  -0.46  -0.30
        logit_p/observed/upper      -0.03  -0.27  -0.04  -0.02  -0.05   0.11
        logit_p/missing              0.13   1.04   2.03   1.24   0.26  -3.74
        logit_p/missing/lower       -0.08   0.82   1.06   0.96   0.12  -5.64
        logit_p/missing/upper        0.32   1.28   3.89   1.63   0.42  -1.32
    """,
    "mason_time_series": """
        quantity                        mar    mnar   mnar2
        outcome/time                  0.097   0.105  -0.207
        covariance/sigma              0.143   0.126  -0.029
        covariance/log(sigma)         0.060   0.047  -0.135
        covariance/precision(sigma)   0.103   0.110   0.350
        outcome/Intercept            -0.040  -0.138   0.129
        covariance/sd[Intercept]      0.075   0.068  -0.045
        dropout/Intercept            -0.103  -0.578   0.049
        dropout/prev                 -0.091       .   0.249
        dropout/y                         .  -0.499       .
        dropout/change                    .       .   0.283
        unobserved/y                      .   0.009   0.050
        unobserved/y/lower                .  -0.114  -0.121
        unobserved/y/upper                .   0.122   0.205
        logit_p/all                  -0.089  -0.199  -0.151
        logit_p/all/lower            -0.124  -0.587  -0.450
        logit_p/all/upper            -0.031   0.235   0.352
        logit_p/observed             -0.093  -0.340  -0.336
        logit_p/observed/lower       -0.125  -0.587  -0.458
        logit_p/observed/upper       -0.040   0.189   0.071
        logit_p/missing              -0.081   0.090   0.230
        logit_p/missing/lower        -0.122  -0.100   0.047
        logit_p/missing/upper        -0.017   0.287   0.417
    """,
}


def printed(study: str) -> pd.Series:
    """Their values, by model and quantity."""
    text = io.StringIO(PRINTED[study].strip())
    table = pd.read_csv(text, sep=r"\s+", na_values=".", index_col="quantity")
    return table.rename_axis(columns="model").unstack().dropna()


def with_prior_sd(model: ModelSpec, sd: float | None) -> ModelSpec:
    """The model with this SD in the normal priors of its dropout model."""
    if sd is None:
        return model
    priors = {
        name: re.sub(r"^normal\(0, [\d.]+", f"normal(0, {sd}", prior)
        for name, prior in model.missingness.priors.items()
    }
    return replace(model, missingness=replace(model.missingness, priors=priors))


def one_trial(study: str, replicate: int, prior_sd: float | None) -> pd.Series:
    """Our values in one trial of the study, by model and quantity."""
    scenario = load_study(STUDIES / f"{study}.yaml").scenario("main")
    panel = simulate_trial(scenario, replicate).panel
    sampler = replace(scenario.config.sampler, min_ess=DRAWS, seed=replicate)
    values = {}
    for model in scenario.config.models:
        fit = fit_model(Job.of(panel, with_prior_sd(model, prior_sd), sampler), with_imputed=False)
        if not fit.converged:
            print(f"{MODELS[model.id]} did not converge in trial {replicate}, which is kept.")
        for row in mnarflow.plug_in_skewness(fit, draws=DRAWS).itertuples():
            for suffix, value in [("", row.skewness), ("/lower", row.lower), ("/upper", row.upper)]:
                values[MODELS[model.id], f"{row.part}/{row.name}{suffix}"] = value
    return pd.Series(values).rename_axis(["model", "quantity"])


def placed(study: str, trials: int, prior_sd: float | None) -> pd.DataFrame:
    """Each printed value, with our median and range, and how many of ours are below it."""
    theirs = printed(study)
    each = [one_trial(study, k + 1, prior_sd).loc[theirs.index] for k in range(trials)]
    ours = pd.concat(each, axis=1)
    table = pd.DataFrame({"theirs": theirs, "median": ours.median(axis=1)})
    table = table.assign(least=ours.min(axis=1), most=ours.max(axis=1))
    return table.assign(below=ours.lt(theirs, axis=0).sum(axis=1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("trials", type=int, nargs="?", default=20)
    parser.add_argument("--prior-sd", type=float)
    arguments = parser.parse_args()
    trials = arguments.trials
    with threadpool_limits(1):
        table = pd.concat([placed(study, trials, arguments.prior_sd) for study in PRINTED])
    print(table.round(2).to_string(), end="\n\n")
    table = table[~table.index.get_level_values("quantity").str.endswith(("/lower", "/upper"))]
    counts = {
        "values": table["theirs"].notna(),
        "in our range": table["theirs"].between(table["least"], table["most"]),
        "theirs beyond 1": table["theirs"].abs() > 1,
        "our median beyond 1": table["median"].abs() > 1,
    }
    counts["both"] = counts["theirs beyond 1"] & counts["our median beyond 1"]
    print("Without the groups' limits:")
    print(pd.DataFrame(counts).groupby("model", sort=False).sum().to_string())
    print(f"With equal methods, {(trials - 1) / (trials + 1):.0%} would be in range on average.")


if __name__ == "__main__":
    main()
