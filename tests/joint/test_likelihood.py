"""The joint likelihood, beside sums over a fine grid that are made from the data frame itself."""

import numpy as np
import pytest
from scipy import interpolate, special, stats

from tests.joint.trials import BY_REASON, graded, model, trial

KNOTS, SPLINE = [2.0, 4.5], (0, 3, 7)
INTERCEPT = {"random": "1"}
CASES = {
    "normal": {"hazard": BY_REASON},
    "t by arm": {
        "family": "student_t",
        "covariance_by": "arm",
        "random_by": "arm",
        "hazard": BY_REASON,
    },
    "spline": {"mean": f"ns(time, {str(SPLINE)[1:-1]}) * arm + x", "hazard": "value + slope"},
    "intercept": INTERCEPT | {"hazard": "arm + value"},
    "binary": INTERCEPT | {"family": "binary", "link": "cloglog", "hazard": "arm + value"},
    "ordinal": INTERCEPT | {"family": "ordinal", "hazard": BY_REASON | {"worse": "value"}},
}


def built(case):
    frame = trial(42)
    frame = {"binary": graded(frame, [-1]), "ordinal": graded(frame)}.get(case, frame)
    frame.loc[frame["id"] == 3, "y"] = np.nan
    joint, rng = model(frame, knots=KNOTS, **CASES[case]), np.random.default_rng(3)
    named = {}
    for parameter in joint.parameters.all:
        value = parameter.start + rng.uniform(0.1, 0.4) * rng.choice([-1, 1]) * (
            not parameter.name.startswith("cut")
        )
        named[parameter.part, parameter.name] = value
        if parameter.is_scale:
            named[parameter.part, parameter.name] = (
                rng.uniform(0.3, 0.5) if "time" in parameter.name else rng.uniform(0.8, 1.3)
            )
    return frame, joint, named


def columns(subject, t):
    """By name, each column of any of the models, at these times."""
    drug, t = float(subject["arm"] == "drug"), np.asarray(t, float)
    found = {
        "Intercept": 1 + 0 * t,
        "time": t,
        "arm[T.drug]": drug + 0 * t,
        "x": subject["x"] + 0 * t,
    }
    found["time:arm[T.drug]"] = t * drug
    for k in (1, 2):
        spline = interpolate.make_interp_spline(SPLINE, np.eye(3)[k], bc_type="natural")
        column = np.where(t > 7, spline(7) + spline(7, 1) * (t - 7), spline(t))
        found[f"ns(time, 0, 3, 7)[{k}]"], found[f"ns(time, 0, 3, 7)[{k}]:arm[T.drug]"] = (
            column,
            column * drug,
        )
    return found


def brute_force(rows, named, keys, with_hazard=True):
    subject, seen = rows.iloc[0], rows.dropna(subset="y")
    group = f"[{subject['arm']}]" if "random_by" in keys else ""
    family, has_slope = keys.get("family", "normal"), "random" not in keys

    def mean(t):
        at = columns(subject, t)
        return sum(
            value * at[name]
            for (part, name), value in named.items()
            if part == "outcome" and name in at
        )

    def covariance(name):
        return named["covariance", name + group]

    # A sinh scale reaches the tails of the t, and is fine where the mass is.
    u, step = np.linspace(-4.5, 4.5, 181, retstep=True)
    z, dz = 0.7 * np.sinh(u), 0.7 * np.cosh(u) * step
    z0, z1 = (each.ravel() for each in np.meshgrid(z, z if has_slope else [0.0]))
    area = np.outer(dz if has_slope else [1.0], dz).ravel()
    b0, b1 = covariance("sd[Intercept]") * z0, 0 * z1
    if has_slope:
        rho = covariance("corr[Intercept,time]")
        b1 = covariance("sd[time]") * (rho * z0 + np.sqrt(1 - rho**2) * z1)
    latent = mean(seen["t"]) + b0[:, None] + b1[:, None] * seen["t"].to_numpy()
    y, scores = seen["y"].to_numpy(), np.column_stack([z0, z1][: 1 + has_slope])
    if family in ("normal", "student_t"):
        scores = np.hstack([scores, (y - latent) / covariance("sigma")])
        size = scores.shape[1]
        law = (
            stats.multivariate_t(np.zeros(size), df=4)
            if family == "student_t"
            else stats.multivariate_normal(np.zeros(size))
        )
        log = law.logpdf(scores) - y.size * np.log(covariance("sigma"))
    elif family == "binary":
        chance = np.where(y == 1, -np.expm1(-np.exp(latent)), np.exp(-np.exp(latent)))
        log = stats.norm.logpdf(z0) + np.log(chance + 1e-300).sum(axis=1)
    else:
        cuts = np.array([-np.inf, *(named["outcome", f"cut[{k}]"] for k in (1, 2, 3)), np.inf])
        chance = special.expit(cuts[y.astype(int) + 1] - latent) - special.expit(
            cuts[y.astype(int)] - latent
        )
        log = stats.norm.logpdf(z0) + np.log(chance + 1e-300).sum(axis=1)

    def log_hazard(part, t):
        value = mean(t) + b0[:, None] + b1[:, None] * t
        slope = (mean(t + 1e-5) - mean(t - 1e-5)) / 2e-5 + b1[:, None]
        drug = subject["arm"] == "drug"
        terms = columns(subject, t) | {"value": value, "slope": slope}
        terms |= {"value:arm[drug]": value * drug, "value:arm[placebo]": value * (not drug)}
        terms |= {f"log_hazard[{k + 1}]": np.searchsorted(KNOTS, t) == k for k in range(3)}
        return sum(
            coefficient * terms[name]
            for (term_part, name), coefficient in named.items()
            if term_part == part
        )

    edges = np.unique(np.minimum([0, 1, *KNOTS, 3, 6, 7, 9], subject["end"]))
    places, weights = special.roots_legendre(5)
    times = (edges[:-1, None] + np.diff(edges)[:, None] * (places + 1) / 2).ravel()
    for part in {part for part, _ in named if part.startswith("hazard") and with_hazard}:
        log = (
            log
            - np.exp(log_hazard(part, times).clip(max=500))
            @ np.outer(np.diff(edges), weights / 2).ravel()
        )
        if subject["why"] != "stayed" and part in ("hazard", f"hazard[{subject['why']}]"):
            log = log + log_hazard(part, np.array([subject["end"]]))[:, 0]
    return special.logsumexp(log, b=area)


@pytest.mark.parametrize("case", CASES)
def test_each_subjects_likelihood(case):
    frame, joint, named = built(case)
    values, subjects = joint.values_from(named)[None], list(frame.groupby("id"))[:10]
    for ignorable in (False, True):
        found = joint.likelihood("score", 3, ignorable).by_subject(values)[0, :10]
        expected = [brute_force(rows, named, CASES[case], not ignorable) for _, rows in subjects]
        assert found == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize("case", CASES)
def test_the_gradient(case):
    _, joint, named = built(case)
    values, likelihood = joint.values_from(named), joint.likelihood("sample", 4)
    gradient, steps = np.zeros(values.size), 1e-5 * np.eye(values.size)
    likelihood.evaluate(values, gradient)
    ahead, behind = (likelihood.by_subject(values + sign * steps).sum(axis=1) for sign in (1, -1))
    assert gradient == pytest.approx((ahead - behind) / 2e-5, rel=1e-3, abs=0.01)


@pytest.mark.parametrize("case", ["normal", "t by arm", "ordinal"])
def test_drawn_effects_give_back_the_hazards_part(case):
    """Under the outcomes alone, the hazards' likelihood averages to the ratio of the two."""
    from mnarflow.model.own_times.paths import Paths
    from mnarflow.scoring.joint_models import _log_likelihood

    _, joint, named = built(case)
    measured, hazard, values = (
        joint.measured,
        joint.missingness,
        np.tile(joint.values_from(named), (3000, 1)),
    )
    likelihood = joint.joint_likelihood(
        measured.cells, "draw", 3, ignorable=not measured.scale.is_linear
    )
    effects, _ = likelihood.draw_effects(values, np.random.default_rng(1))
    paths = Paths.over_follow_up(measured, hazard, 3)
    logs = _log_likelihood(
        paths.log_hazards(measured, hazard, values, effects, slice(None)), paths, hazard.left_by
    )
    ratio = np.subtract(
        *(joint.likelihood("score", 3, each).by_subject(values[:1])[0] for each in (False, True))
    )
    # Drawn given leaving too, it is the reciprocals that average.
    terms = np.exp((logs - ratio) * (-1 if measured.scale.is_linear else 1))
    errors = terms.std(axis=0) / np.sqrt(len(terms))
    assert np.median(np.abs(terms.mean(axis=0) - 1) / errors) < 1.5


def test_an_absurd_hazard_has_no_likelihood():
    _, joint, named = built("normal")
    values = joint.values_from(named | {("hazard[worse]", "value"): -700.0})
    assert joint.likelihood("sample", 0).evaluate(values, np.zeros(values.size)) == -np.inf
