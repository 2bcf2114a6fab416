"""The cases: one model each, as mnarflow and as each peer takes it."""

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
QUADRATURE = "Stan with quadrature"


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
        named["covariance", f"corr[{s + 4},{t + 4}]"] = nodes["correlation"][..., 4 * s + t]
    return named | (_label("dropout", ["Intercept", "prev", "y"], nodes["theta"]) if mnar else {})


def _mason_names(nodes: dict[str, Floats]) -> Named:
    named = _label("outcome", ["Intercept", "time"], nodes["beta"])
    named |= _label("covariance", ["sigma", "sd[Intercept]"], nodes["sigma"])
    return named | _label("dropout", ["Intercept", "prev", "change"], nodes["theta"])


def _discrete_names(
    nodes: dict[str, Floats], terms: list[str], part: str, theta: list[str]
) -> Named:
    named = _label("outcome", terms, nodes["beta"]) | _label(part, theta, nodes["theta"])
    named |= {("covariance", n): nodes[n][..., 0] for n in ("alpha", "sigma", "rho") if n in nodes}
    return named | (_label("zero", ["Intercept"], nodes["zero"]) if "zero" in nodes else {})


def _continuous_stan(mnar: bool) -> dict[str, list[Jags | Stan]]:
    return {
        name: [
            Stan(
                "continuous",
                partial(stan_data.continuous, mnar=mnar, mason=False, nodes=nodes),
                metric,
            )
            for metric in ("diag_e", "dense_e")
        ]
        for name, nodes in [("Stan", 0), (QUADRATURE, _NODES)][: 1 + mnar]
    }


def _antidepressant(mnar: bool) -> Case:
    priors = {"default": "normal(0, 100)", "sigma": "half_normal(20)", "corr": "lkj(1)"}
    outcome = OutcomeSpec(mean="visit * (arm + BASVAL) + GENDER", priors=priors)
    priors = {"Intercept": "logistic(0, 1)", "default": "normal(0, 0.25)"}
    missingness = MissingnessSpec("mnar", "prev + y", priors=priors) if mnar else MissingnessSpec()
    jags = Jags(
        "antidepressant.jags",
        partial(jags_data.antidepressant, mnar=mnar),
        {"precision": [0.05] * 4, "theta": [-2, 0, 0]},
        ("beta", "precision", "slope", "theta"),
        jags_data.antidepressant_draws,
        warmup=200,
        draws=5000 if mnar else 2500,
    )
    return Case(
        trials.antidepressant,
        ModelSpec(outcome, missingness),
        partial(_antidepressant_names, mnar=mnar),
        {"JAGS": [jags], **_continuous_stan(mnar)},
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
                {"beta": [0, -1], "precision": [1, 1], "theta": [0, 0, 1]},
                ("beta", "precision", "theta"),
                jags_data.mason_draws,
                draws=20_000,
            )
        ],
        QUADRATURE: [
            # With the usual step, Stan's chains do not reach the long tail of `change`.
            Stan(
                "continuous",
                partial(stan_data.continuous, mnar=True, mason=True, nodes=_NODES),
                "dense_e",
                draws=2500,
                acceptance=0.97,
            )
        ],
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
_WU = Case(
    lambda folder: trials.wu(),
    WU_SPEC,
    partial(_discrete_names, terms=designs.WU_TERMS, part="sequential", theta=designs.WU_THETA),
    {QUADRATURE: [Stan("filtered", stan_data.wu, "dense_e", chains=2, warmup=300, draws=500)]},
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
    {QUADRATURE: [Stan("filtered", stan_data.skin, "dense_e", chains=2, warmup=300)]},
)


def _nimh_names(nodes: dict[str, Floats]) -> Named:
    named = _label("outcome", designs.NIMH_TERMS, nodes["beta"])
    named |= _label("outcome", ["cut[1]", "cut[2]", "cut[3]"], nodes["cut"])
    named |= _label("covariance", ["sd[Intercept]"], nodes["sigma"])
    return named | _label("dropout", ["Intercept", "arm[T.1]", "y"], nodes["theta"])


_NIMH = Case(
    trials.nimh,
    ModelSpec(
        OutcomeSpec(
            family="ordinal",
            mean="visit * arm",
            random="1",
            priors={"default": "normal(0, 5)", "cut": "normal(0, 10)", "sd": "half_normal(3)"},
        ),
        MissingnessSpec(
            "mnar", "arm + y", priors={"Intercept": "normal(0, 5)", "default": "normal(0, 1)"}
        ),
    ),
    _nimh_names,
    {
        "Stan": [Stan("ordinal", partial(stan_data.nimh, nodes=0), chains=2, draws=1500)],
        QUADRATURE: [Stan("ordinal", partial(stan_data.nimh, nodes=20), "dense_e")],
    },
)

CASES = {
    "antidepressant-ignorable": _antidepressant(mnar=False),
    "antidepressant-mnar": _antidepressant(mnar=True),
    "mason": _MASON,
    "wu": _WU,
    "skin": _SKIN,
    "nimh": _NIMH,
}
