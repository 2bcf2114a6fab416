"""The five cases: one model each, as mnarflow and as each peer takes it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from mnarflow.config.spec import MissingnessSpec, ModelSpec, OutcomeSpec
from mnarflow.core.types import Floats
from mnarflow.data.panel import Panel

from benchmarks import trials
from benchmarks.speed import designs, jags_data, stan_data
from benchmarks.speed.jags import Jags
from benchmarks.speed.stan import Stan

Named = dict[tuple[str, str], Floats]
_NODES = 9


@dataclass(frozen=True)
class Case:
    """`peers` lists each peer's variants, of which the fastest counts."""

    panel: Callable[[Path], Panel]
    spec: ModelSpec
    named: Callable[[dict[str, Floats]], Named]
    peers: Mapping[str, list[Jags | Stan]]


def _label(part: str, names: list[str], draws: Floats) -> Named:
    return {(part, name): draws[..., k] for k, name in enumerate(names)}


def _antidepressant_names(nodes: dict[str, Floats], mnar: bool) -> Named:
    named = _label("outcome", designs.ANTIDEPRESSANT_TERMS, nodes["beta"])
    named |= _label("covariance", [f"sigma[{visit}]" for visit in range(4, 8)], nodes["sigma"])
    for s, t in zip(*np.triu_indices(4, 1), strict=True):
        if "correlation" in nodes:
            value = nodes["correlation"][..., 4 * s + t]
        else:
            value = nodes["covariance"][..., 4 * s + t] / nodes["sigma"][..., [s, t]].prod(axis=-1)
        named["covariance", f"corr[{s + 4},{t + 4}]"] = value
    return named | (_label("dropout", ["Intercept", "prev", "y"], nodes["theta"]) if mnar else {})


def _mason_names(nodes: dict[str, Floats]) -> Named:
    sds = np.concatenate([nodes[name] for name in ("sigma", "subject_sd") if name in nodes], -1)
    named = _label("outcome", ["Intercept", "time"], nodes["beta"])
    named |= _label("covariance", ["sigma", "sd[Intercept]"], sds)
    return named | _label("dropout", ["Intercept", "prev", "change"], nodes["theta"])


def _discrete_names(
    nodes: dict[str, Floats], terms: list[str], part: str, theta: list[str]
) -> Named:
    named = _label("outcome", terms, nodes["beta"]) | _label(part, theta, nodes["theta"])
    named |= {("covariance", n): nodes[n][..., 0] for n in ("alpha", "sigma", "rho") if n in nodes}
    return named | (_label("zero", ["Intercept"], nodes["zero"]) if "zero" in nodes else {})


def _continuous_stan(mnar: bool, mason: bool) -> dict[str, list[Jags | Stan]]:
    return {
        name: [
            Stan(
                "continuous",
                partial(stan_data.continuous, mnar=mnar, mason=mason, nodes=nodes),
                metric,
            )
            # A dense metric over Mason's 500 missing values takes minutes a chain.
            for metric in ("diag_e", "dense_e")[: 1 if mason and not nodes else 2]
        ]
        for name, nodes in [("Stan", 0), ("Stan with quadrature", _NODES)][: 1 + mnar]
    }


def _antidepressant(mnar: bool) -> Case:
    priors = {"default": "normal(0, 100)", "sigma": "half_normal(20)", "corr": "lkj(1)"}
    outcome = OutcomeSpec(mean="visit * (arm + BASVAL) + GENDER", priors=priors)
    priors = {"Intercept": "logistic(0, 1)", "default": "normal(0, 0.25)"}
    missingness = MissingnessSpec("mnar", "prev + y", priors=priors) if mnar else MissingnessSpec()
    jags = Jags(
        "antidepressant.jags",
        partial(jags_data.antidepressant, mnar=mnar),
        {"sigma": [4, 5, 6, 7], "theta": [-2, 0, 0]},
        ("beta", "sigma", "covariance", "theta"),
        draws=2500,
    )
    return Case(
        trials.antidepressant,
        ModelSpec(outcome, missingness),
        partial(_antidepressant_names, mnar=mnar),
        {"JAGS": [jags], **_continuous_stan(mnar, mason=False)},
    )


_MASON = Case(
    lambda folder: trials.mason(),
    ModelSpec(
        OutcomeSpec(
            mean="time",
            random="1",
            priors={"default": "normal(0, 100)", "sigma": "half_normal(5)", "sd": "half_normal(5)"},
        ),
        MissingnessSpec(
            "mnar",
            "prev + change",
            priors={"Intercept": "logistic(0, 1)", "default": "normal(0, 2)"},
        ),
    ),
    _mason_names,
    {
        "JAGS": [
            Jags(
                "mason.jags",
                jags_data.mason,
                {"beta": [0, -1], "sigma": 1, "subject_sd": 1, "theta": [0, 0, 1]},
                ("beta", "sigma", "subject_sd", "theta"),
                draws=2500,
            )
        ],
        **_continuous_stan(mnar=True, mason=True),
    },
)

WU_SPEC = ModelSpec(
    OutcomeSpec(
        family="probit", mean="visit * (x1 + x2 + arm)", priors={"default": "normal(0, 5)"}
    ),
    MissingnessSpec(
        "mnar",
        sequential="x1 + x2 + arm + n_missed + prev + y",
        by_visit=True,
        priors={"Intercept": "normal(0, 5)", "default": "normal(0, 2)"},
    ),
)
# With thousands of latent values a dense metric cannot be estimated, so Stan has one variant.
_WU = Case(
    lambda folder: trials.wu(),
    WU_SPEC,
    partial(_discrete_names, terms=designs.WU_TERMS, part="sequential", theta=designs.WU_THETA),
    {
        "JAGS": [
            Jags(
                "wu.jags",
                jags_data.wu,
                {"alpha": 0.67, "rho": 0.8},
                ("beta", "theta", "alpha", "rho"),
                1,
                seconds=900,
            )
        ],
        "Stan": [Stan("discrete", stan_data.wu, chains=2)],
    },
)

_SKIN = Case(
    trials.skin,
    ModelSpec(
        OutcomeSpec(
            family="zip",
            mean="time + arm + exposure",
            priors={"default": "normal(0, 5)", "sigma": "half_normal(2)"},
            zero_priors={"Intercept": "normal(-1, 1)"},
        ),
        MissingnessSpec(
            "mnar",
            "time + high(prev) + high(y)",
            priors={"Intercept": "normal(0, 5)", "default": "normal(0, 1)"},
        ),
    ),
    partial(_discrete_names, terms=designs.SKIN_TERMS, part="dropout", theta=designs.SKIN_THETA),
    {
        "JAGS": [
            Jags(
                "skin.jags",
                jags_data.skin,
                {
                    "sigma": 1.2,
                    "rho": 0.85,
                    "zero": -1.8,
                    "centred": -1.5,
                    "slope": [0, 0.1, 0.2],
                    "theta": [-6.8, 1.25, 0, 0],
                },
                ("beta", "theta", "sigma", "rho", "zero"),
                1,
                seconds=900,
            )
        ],
        "Stan": [Stan("discrete", stan_data.skin, chains=2)],
    },
)

CASES = {
    "antidepressant-ignorable": _antidepressant(mnar=False),
    "antidepressant-mnar": _antidepressant(mnar=True),
    "mason": _MASON,
    "wu": _WU,
    "skin": _SKIN,
}
