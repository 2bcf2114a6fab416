"""A trial and a model for each family. The trials use NumPy only, not the code under test."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from mnarflow.core.types import Floats
from scipy.special import expit

MEAN = "time * arm"
TERMS = ["Intercept", "time", "arm[T.1]", "time:arm[T.1]"]
MONTHS = 12
"""The usual exposure in the transition model's trial."""


@dataclass
class Trial:
    """Arrays by subject and visit, or by subject. Its stream of random numbers never changes."""

    rng: np.random.RandomState
    X: Floats
    cluster: np.ndarray
    exposure: Floats
    baseline: Floats | None = None
    y: Floats = field(init=False)

    def normal(self) -> Floats:
        return self.rng.normal(size=self.exposure.shape)

    def intercepts(self) -> Floats:
        return self.rng.normal(size=(len(self.X), 1))

    def ar1(self, rho: float) -> Floats:
        visit = np.arange(self.X.shape[1])
        return self.normal() @ np.linalg.cholesky(rho ** abs(visit - visit[:, None])).T

    def counts(self, u: Floats, size: float | None = None) -> Floats:
        frailty = self.rng.gamma(size, 1 / size, u.shape) if size else 1
        return 1.0 * self.rng.poisson(self.exposure * np.exp(u) * frailty)


def _student_t(trial: Trial) -> Floats:
    weight = trial.rng.gamma(2, 1 / 2, (len(trial.X), 1))
    return trial.X @ [0.5, -0.2, 0, -0.2] + trial.ar1(0.6) * [0.8, 0.9, 1, 1.2] / np.sqrt(weight)


def _skewed(trial: Trial) -> Floats:
    x = np.sinh(1.1 * np.arcsinh(0.6 * trial.intercepts() + 0.8 * trial.normal()) + 0.5)
    return trial.X @ [0.5, -0.2, 0, -0.2] + (x - x.mean()) / x.std()


def _binary(trial: Trial) -> Floats:
    return 1.0 * trial.rng.binomial(1, expit(trial.X @ [0.5, -0.2, 0, -0.3] + 1.5 * trial.ar1(0.7)))


def _poisson(trial: Trial) -> Floats:
    return trial.counts(trial.X @ [0.7, -0.1, 0, -0.15] + 0.6 * trial.ar1(0.6))


def _negative_binomial(trial: Trial) -> Floats:
    shared = 0.5 * trial.intercepts() + 0.3 * trial.rng.normal(size=(6, 1))[trial.cluster]
    return trial.counts(trial.X @ [0.7, -0.1, 0, -0.15] + shared, size=3)


def _zinb(trial: Trial) -> Floats:
    counts = trial.counts(trial.X @ [1.3, -0.1, 0, -0.15] + 0.6 * trial.ar1(0.6), size=4)
    return counts * trial.rng.binomial(1, 1 - expit(-1.2 + 0.5 * trial.X[..., 2]))


def _transition(trial: Trial) -> Floats:
    subjects, visits = trial.exposure.shape
    trial.baseline = 1.0 * trial.rng.poisson(trial.rng.gamma(2, 0.75, subjects))
    level = trial.X @ [-1.7, -0.1, 0, -0.15] + 0.3 * trial.ar1(0.5)[trial.cluster]
    y, rate = np.zeros(level.shape), trial.baseline / (MONTHS / 2)
    for t in range(visits):
        lag = np.log((MONTHS * rate + 1) / 2)
        y[:, t] = trial.rng.poisson(trial.exposure[:, t] * np.exp(level[:, t] + 0.5 * lag))
        rate = y[:, t] / trial.exposure[:, t]
    return y


@dataclass(frozen=True)
class Case:
    """`outcome` has keys of the config. Dropout reads `prev` and `y`, or if they exceed `knot`.

    `theta` is the dropout model's truth, and `slope_prior` the prior of its last two coefficients.
    """

    family: str
    simulate: Callable[[Trial], Floats]
    outcome: dict[str, Any]
    theta: tuple[float, float, float]
    slope_prior: str
    subjects: int = 120
    visits: int = 4
    clusters: int = 0
    knot: int | None = None

    def read(self, y: Floats) -> Floats:
        """What a dropout row reads of these outcomes."""
        return y if self.knot is None else 1.0 * (y > self.knot)

    @property
    def dropout_terms(self) -> list[str]:
        return [
            name if self.knot is None else f"high({name}, {self.knot})" for name in ("prev", "y")
        ]

    @cached_property
    def trial(self) -> Trial:
        """Anyone may leave after the first visit. Some who attend the third missed the second."""
        rng = np.random.RandomState(1)
        subject, time = np.mgrid[: self.subjects, : self.visits]
        arm, usual = subject % 2, self.outcome.get("missed_exposure")
        X = np.stack([np.ones(time.shape), time, arm, time * arm], axis=-1)
        exposure = usual * rng.uniform(0.7, 1.3, time.shape) if usual else np.ones(time.shape)
        trial = Trial(rng, X, subject[:, 0] // 2 % max(self.clusters, 1), exposure)
        y = trial.y = self.simulate(trial)
        read, (intercept, of_prev, of_y) = self.read(y), self.theta
        leaves = rng.binomial(1, expit(intercept + of_prev * read[:, :-1] + of_y * read[:, 1:]))
        y[:, 1:][leaves.cumsum(axis=1) > 0] = np.nan
        y[~np.isnan(y[:, 2]) & (rng.uniform(size=len(y)) < 0.1), 1] = np.nan
        exposure[np.isnan(y)] = usual or 1
        return trial

    @property
    def frame(self) -> pd.DataFrame:
        trial = self.trial
        subject, visit = np.indices(trial.y.shape).reshape(2, -1)
        columns = {"id": subject, "visit": visit, "arm": subject % 2, "y": trial.y.ravel()}
        columns |= {"centre": trial.cluster[subject], "exposure": trial.exposure.ravel()}
        if trial.baseline is not None:
            columns["before"] = trial.baseline[subject]
        return pd.DataFrame(columns).dropna()

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords of `mnarflow.fit`."""
        data = {"subject": "id", "visit": "visit", "outcome": "y", "arm": "arm", "control": 0}
        if self.clusters:
            data["cluster"] = "centre"
        if "missed_exposure" in self.outcome:
            data["exposure"] = "exposure"
        if self.trial.baseline is not None:
            data["baseline"] = "before"
        missingness = {
            "dropout": " + ".join(self.dropout_terms),
            "at_visits": list(range(1, self.visits)),
            "priors": {"Intercept": "normal(-2, 1.5)", "default": self.slope_prior},
        }
        model = {"family": self.family, "mean": MEAN, "missingness": missingness}
        return data | model | self.outcome

    @property
    def key(self) -> str:
        """A hash of the trial and the model, which shows when Stan's summaries are out of date."""
        text = self.frame.to_csv(float_format="%.6f", lineterminator="\n")
        text += json.dumps(self.settings, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:12]


_COEFFICIENTS = {"default": "normal(0, 2)"}
_SPREAD = "log_normal(-0.5, 0.4)"
_AR1 = _COEFFICIENTS | {"sigma": _SPREAD, "rho": "uniform(0, 0.9)"}
_SIZE = {"size": "log_normal(1.2, 0.5)"}

_CASES = [
    Case(
        "student_t",
        _student_t,
        {
            "df": 4,
            "covariance": "unstructured",
            "covariance_by": "none",
            "priors": _COEFFICIENTS | {"sigma": "log_normal(0, 0.5)", "corr": "lkj(2)"},
        },
        (-2.2, -0.3, 0.8),
        "normal(0, 0.7)",
    ),
    Case(
        "skewed",
        _skewed,
        {
            "random": "1",
            "covariance": "independent",
            "covariance_by": "none",
            "priors": _COEFFICIENTS
            | {"sigma": _SPREAD, "sd": _SPREAD}
            | {"skew": "normal(0, 1)", "tail": "log_normal(0, 0.3)"},
        },
        (-2.2, -0.3, 0.8),
        "normal(0, 0.7)",
    ),
    Case(
        "binary",
        _binary,
        {"link": "logit", "covariance": "ar1", "priors": _AR1 | {"sigma": "log_normal(0.3, 0.3)"}},
        (-2.4, -0.4, 1.2),
        "normal(0, 1)",
    ),
    Case(
        "poisson",
        _poisson,
        {"covariance": "ar1", "missed_exposure": 1, "priors": _AR1},
        (-2.3, -0.1, 0.3),
        "normal(0, 0.3)",
    ),
    Case(
        "negative_binomial",
        _negative_binomial,
        {
            "random": "1",
            "covariance": "none",
            "missed_exposure": 1,
            "priors": _COEFFICIENTS | _SIZE | {"sd": _SPREAD, "tau": "log_normal(-1.2, 0.4)"},
        },
        (-2, -0.1, 0.3),
        "normal(0, 0.3)",
        visits=3,
        clusters=6,
    ),
    Case(
        "zinb",
        _zinb,
        {
            "covariance": "ar1",
            "zero": "arm",
            "priors": _AR1 | _SIZE,
            "zero_priors": {"default": "normal(0, 1.5)"},
        },
        (-2.2, -0.4, 1.2),
        "normal(0, 1)",
        knot=2,
    ),
    Case(
        "poisson_transition",
        _transition,
        {
            "mean": f"{MEAN} + log_prev_rate",
            "missed_exposure": MONTHS,
            "baseline_exposure": MONTHS / 2,
            "rate_per": MONTHS,
            "priors": _COEFFICIENTS | {"tau": _SPREAD},
        },
        (-2, -0.1, 0.3),
        "normal(0, 0.3)",
        visits=3,
        clusters=6,
    ),
]
CASES = {case.family: case for case in _CASES}
