"""Dropout by reason: its rows, likelihood, simulation and names."""

import itertools
from dataclasses import replace

import mnarflow
import numpy as np
import pandas as pd
import pytest
from mnarflow.api.plans import plan_of_frame
from mnarflow.config.model_grid import missingness_specs
from mnarflow.config.spec import SamplerSpec
from mnarflow.core.errors import InputError
from mnarflow.data.panel import Column
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.inference.mcmc.target import Target
from mnarflow.model.joint import JointModel
from mnarflow.model.missingness.reasons import reason_column
from mnarflow.simulation.study_file import load_study
from mnarflow.store.netcdf import read_fit, write_fit
from scipy import special, stats

from tests.models.cases import CLOSE_CUTS, outcome
from tests.models.joint_distribution import smallest_p
from tests.projects import COLUMNS, DATA, Project
from tests.trials import blank_panel, job_of, long_frame, model_spec, plausible_values

WORSE, BETTER = "No effect/worse", "Recovered"
REASONS = ((WORSE, "prev + y"), (BETTER, "y"), ("other", "arm"))
THETA = {
    WORSE: {"Intercept": -1.8, "prev": -0.3, "y": 0.6},
    BETTER: {"Intercept": -1.4, "y": -0.7},
    "other": {"Intercept": -1.9, "arm[T.active]": 0.5},
}
BY_REASON = {"dropout": REASONS, "at_visits": ("2", "3")}
FAMILIES = {
    "normal": outcome("normal", "ar1"),
    "student_t": outcome("student_t", "unstructured"),
    "skewed": outcome("skewed", "ar1"),
    "probit": outcome("probit", "ar1"),
    "binary": outcome("binary", "none", random="1"),
    "ordinal": outcome("ordinal", "none", random="1", levels=[0, 1, 2, 3], **CLOSE_CUTS),
    "poisson": outcome("poisson", "ar1"),
    "negative_binomial": outcome("negative_binomial", "none", random="1"),
    "zip": outcome("zip", "none"),
    "zinb": outcome("zinb", "independent"),
    "poisson_transition": {"family": "poisson_transition", "mean": "arm + log_prev_rate"},
}


def trial(outcome_keys, n=40, gaps=0.1):
    """The model of a trial drawn from it, the true values, and the outcomes before any loss."""
    rng, spec = np.random.default_rng(0), model_spec(outcome_keys, BY_REASON)
    blank = blank_panel(outcome_keys["family"], n=n, visits=3)
    blank = replace(blank, reason=reason_column(list(THETA), 0 * blank.arm))
    truth = JointModel(blank, spec, True)
    values = plausible_values(truth, rng)
    for reason, coefficients in THETA.items():
        for name, value in coefficients.items():
            values[truth.parameters.keys.index((f"dropout[{reason}]", name))] = value
    full = truth.outcome.simulate(values, rng)
    seen = truth.as_observed(values, full, rng.random((2, n, 3)))
    seen.y[seen.observed[:, 2] & (rng.random(n) < gaps), 1] = np.nan
    return JointModel(seen, spec, True), values, full.y


def chance_of_leaving(y, arm, visit, reason):
    """Of leaving at this visit for this reason, or with None of staying, given y (..., visit)."""
    terms = {"Intercept": 1, "prev": y[..., visit - 1], "y": y[..., visit], "arm[T.active]": arm}
    staying = 1.0
    for candidate, theta in THETA.items():
        hazard = special.expit(sum(value * terms[name] for name, value in theta.items()))
        if candidate == reason:
            return staying * hazard
        staying = staying * (1 - hazard)
    return staying


def chance_of_pattern(panel, subject, y):
    gone, chance = panel.dropout_visit[subject], 1.0
    reason = panel.reason.levels[int(panel.reason.values[subject])]
    for visit in range(1, min(gone, 2) + 1):
        reason_at_visit = reason if visit == gone else None
        chance = chance * chance_of_leaving(y, panel.arm[subject], visit, reason_at_visit)
    return chance


def test_normal_likelihood_matches_brute_force():
    model, values, _ = trial(FAMILIES["normal"])
    panel, p = model.panel, dict(zip(model.parameters.keys, values, strict=True))
    lags = np.abs(np.subtract.outer(range(3), range(3)))
    matrix = p["covariance", "sigma"] ** 2 * p["covariance", "rho"] ** lags
    means, line = model.outcome.latent_mean(values[None], model.outcome.cells)[0], np.r_[-9:9:0.1]
    expected = []
    for subject, seen in enumerate(panel.observed):
        options = [panel.y[subject, t, None] if seen[t] else line for t in range(3)]
        paths = np.array(list(itertools.product(*options)))
        density = stats.multivariate_normal(means[subject], matrix).pdf(paths)
        total = (density * chance_of_pattern(panel, subject, paths)).sum()
        expected.append(np.log(total * 0.1 ** (~seen).sum()))
    assert panel.gaps.any() and len(set(panel.reason.values)) == 4
    found = model.likelihood("score", 2).by_subject(values[None])[0]
    np.testing.assert_allclose(found, expected, atol=1e-5)
    total = model.likelihood("sample", 2).evaluate(values, np.zeros(values.size))
    assert total == pytest.approx(sum(expected), abs=1e-3)


@pytest.mark.parametrize(
    "keys",
    [FAMILIES[name] for name in ("probit", "binary", "zip", "poisson_transition")]
    + [
        pytest.param(keys, marks=pytest.mark.long)
        for keys in (
            *(FAMILIES[name] for name in ("poisson", "negative_binomial", "zinb")),
            outcome("probit", "unstructured"),
        )
    ],
    ids=lambda keys: keys["family"],
)
def test_discrete_likelihood_matches_a_sum_over_complete_outcomes(keys):
    """The chance of a complete outcome is the ignorable model's, which has tests of its own."""
    model, values, _ = trial(keys, n=24)
    panel, support = model.panel, np.arange(2.0 if keys["family"] in ("probit", "binary") else 45.0)
    found = model.likelihood("score", 2).by_subject(values[None])[0]
    for subject, seen in enumerate(panel.observed):
        # No row reads a visit after that of dropout, so it stays missing.
        options = [
            [panel.y[subject, t]] if seen[t] or t > panel.dropout_visit[subject] else support
            for t in range(3)
        ]
        paths = np.array(list(itertools.product(*options)))
        copies = model.outcome.cells.take(np.full(len(paths), subject))
        if keys["family"] == "poisson_transition":
            p = dict(zip(model.parameters.keys, values, strict=True))
            mean = np.exp(
                p["outcome", "Intercept"]
                + p["outcome", "arm[T.active]"] * panel.arm[subject]
                + p["outcome", "log_prev_rate"] * np.log((paths[:, :-1] + 1) / 2)
            )
            logs = np.nansum(stats.poisson.logpmf(paths[:, 1:], mean), axis=1)
        else:
            rows = type(model.rows).none(paths.shape, values.size)
            alone = model.outcome.likelihood(copies.with_y(paths), rows, "score", 2)
            logs = alone.by_subject(values[None])[0]
        expected = np.log((np.exp(logs) * chance_of_pattern(panel, subject, paths)).sum())
        assert found[subject] == pytest.approx(expected, abs=3e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_gradient_matches_differences(family):
    model, values, _ = trial(FAMILIES[family])
    target, point = Target(model, 0), model.parameters.unconstrain(values)
    steps = 1e-6 * np.eye(point.size)
    differences = (target.gradients(point + steps)[0] - target.gradients(point - steps)[0]) / 2e-6
    found = target.gradients(point[None])[1][0]
    np.testing.assert_allclose(found, differences, rtol=2e-4, atol=2e-4)


def test_simulated_reasons_have_their_chances():
    model, _, y = trial(FAMILIES["normal"], n=20_000, gaps=0)
    panel = model.panel
    reasons = np.array(panel.reason.levels)[panel.reason.values.astype(int)]
    assert ((reasons != "") == panel.dropped_out).all()
    for visit, reason in itertools.product((1, 2), THETA):
        chance = chance_of_leaving(y, panel.arm, visit, reason)[panel.dropout_visit >= visit]
        count = ((panel.dropout_visit == visit) & (reasons == reason)).sum()
        assert abs(count - chance.sum()) < 4 * np.sqrt((chance * (1 - chance)).sum())


@pytest.mark.long
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.long
def test_sampler_keeps_the_joint_distribution(family):
    case = FAMILIES[family], {"dropout": REASONS, "intermittent": "y"}, {"visits": 3}
    p, accepted = smallest_p(case, 300)
    assert accepted > 0.25
    assert p > 0.001


def five_subjects(reasons=("a", "B", "c", "a", "a")):
    """They leave at visits 2, 2, 3 and 2, and the last completes."""
    panel = blank_panel(n=5, visits=3)
    panel.y[[0, 1, 3], 1:] = panel.y[2, 2] = np.nan
    levels, codes = np.unique(reasons, return_inverse=True)
    return replace(panel, reason=Column(codes * 1.0, tuple(levels.tolist())))


def parts_of(panel, dropout, **more):
    spec = missingness_specs("m", {"dropout": dropout, **more})[0]
    return JointModel(panel, replace(model_spec({}), missingness=spec))


def test_rows_follow_the_order_of_the_reasons():
    model = parts_of(five_subjects(), {"b": 1, "a": 1, "other": 1})
    rows = {
        part.name: (part.subject.tolist(), part.visit.tolist(), part.event.nonzero()[0].tolist())
        for part in model.missingness.parts
    }
    assert rows == {
        "dropout[b]": ([0, 1, 2, 3, 4], [1] * 5, [1]),
        "dropout[a]": ([0, 2, 3, 4], [1] * 4, [0, 2]),
        "dropout[other]": ([2, 4], [2, 2], [0]),
    }
    assert "Dropouts by reason: b 1; a 2; other 1." in model.notes


@pytest.mark.parametrize(
    ("dropout", "message"),
    [
        ({"aa": 1, "other": 1}, "nobody has the reason 'aa'"),
        ({"a": 1, "b": 1}, r"no formula: c \(1\)"),
        ({"a": 1, "A": 1}, "listed twice"),
    ],
)
def test_reasons_that_do_not_fit_the_data_are_refused(dropout, message):
    with pytest.raises(InputError, match=message):
        parts_of(five_subjects(), dropout)
    with pytest.raises(InputError, match=r"data\.reason"):
        parts_of(replace(five_subjects(), reason=None), {"a": 1, "other": 1})


def test_a_prior_may_name_one_reason():
    priors = {"y": "normal(0, 2)", "dropout[a]/y": "fixed(1)"}
    model = parts_of(five_subjects(), {"a": "y", "other": "y"}, priors=priors)
    found = {
        parameter.part: str(parameter.prior)
        for parameter in model.parameters.all
        if parameter.name == "y"
    }
    assert found == {"dropout[a]": "fixed(1)", "dropout[other]": "normal(0, 2)"}


def test_only_a_model_by_reason_hashes_the_reasons_and_their_order():
    def hashed(panel, dropout):
        return Job.of(panel, model_spec({}, {"dropout": dropout}), SamplerSpec()).hash

    panel, pairs = five_subjects(), (("a", "1"), ("other", "1"))
    assert hashed(panel, "y") == hashed(replace(panel, reason=None), "y")
    assert hashed(panel, pairs) != hashed(panel, pairs[::-1])
    assert hashed(panel, pairs) != hashed(five_subjects(list("acBaa")), pairs)


def frame_with_reasons(n):
    panel = trial(FAMILIES["normal"], n=n)[0].panel
    reasons = np.array(["Completed", WORSE, BETTER, "Moved"])[panel.reason.values.astype(int)]
    return long_frame(panel).assign(why=np.repeat(reasons, 3))


def fitted(dropout):
    settings = COLUMNS | {"reason": "why", "mean": "time + arm", "min_ess": 100, "chains": 2}
    return fit_model(job_of(frame_with_reasons(80), settings, {"dropout": dropout}))


def test_a_fit_is_stored_and_simulated_from(tmp_path):
    write_fit(fitted(dict(REASONS)), tmp_path / "fit.nc")
    fit = read_fit(tmp_path / "fit.nc")
    table = mnarflow.parameter_table(fit)
    assert list(table["part"].unique()[2:]) == [f"dropout[{reason}]" for reason in THETA]
    assert fit.job.inputs["data"] == fit.attrs["data_hash"]
    again = mnarflow.simulate({"truth": {"posterior": str(tmp_path / "fit.nc")}})
    assert set(again["reason"]) == {"", *THETA}


@pytest.mark.long
def test_scores_rank_only_models_of_the_same_reasons():
    rivals = {"own": dict(REASONS), "alike": dict.fromkeys(THETA, "y"), "plain": "prev + y"}
    fits = [fitted(dropout) for dropout in rivals.values()]
    named = [
        fit.renamed(replace(fit.spec, missingness=replace(fit.spec.missingness, name=name)))
        for name, fit in zip(rivals, fits, strict=True)
    ]
    scores = mnarflow.scores(*named)
    assert np.isfinite(scores["value"]).all()
    assert set(scores.dropna(subset="rank")["model"]) == {"model--own", "model--alike"}


def test_a_study_solves_for_dropout_over_all_reasons():
    values = {f"dropout[{reason}]": theta for reason, theta in THETA.items()}
    values |= {"outcome": {"Intercept": 0}, "covariance": {"sigma": 1, "rho": 0.5}}
    truth = {"outcome": {"mean": 1, "covariance": "ar1"}, "values": values}
    truth |= {"missingness": {"dropout": dict(REASONS)}, "target": {"dropouts": 0.1}}
    study = {"design": {"arms": {"control": 2000, "active": 2000}, "visits": [1, 2, 3]}}
    last = mnarflow.simulate(study | {"truth": truth}).query("visit == '3'")
    assert abs(last["y"].isna().mean() - 0.1) < 4 * np.sqrt(0.09 / 4000 + 0.09 / 20_000)
    turned = truth | {"missingness": {"dropout": dict(REASONS[::-1])}}
    first, second = (
        load_study(study | {"truth": variant}).scenarios[0] for variant in (truth, turned)
    )
    assert first.data_key != second.data_key


@pytest.mark.long
def test_a_run_reports_each_reason(tmp_path):
    priors = {f"dropout[{BETTER}]/y": "fixed(-0.5)"}
    project = Project.make(
        tmp_path,
        frame_with_reasons(120),
        data=DATA | {"reason": "why"},
        missingness={"ignorable": {}, "why": {"dropout": dict(REASONS), "priors": priors}},
        sensitivity={"gaps": {"model": "ar--why", "method": "partial_imputation", "m": 2}},
    )
    project.run()
    parts = pd.unique(project.table("parameters")["part"])
    assert list(parts[2:]) == [f"dropout[{reason}]" for reason in THETA]
    assert "`other` takes Moved" in (project.out / "report.html").read_text()


@pytest.mark.parametrize(
    ("label", "kept"),
    [
        ("Refused to complete the diary", True),
        ("Not completed", True),
        ("0", True),
        ("Completed", False),
    ],
)
def test_a_label_that_only_dropouts_have_is_a_reason_unless_it_says_completed(label, kept):
    frame = frame_with_reasons(80).replace({"why": {BETTER: label}})
    cleaned = plan_of_frame(frame, None, None, COLUMNS | {"reason": "why", "mean": "arm"}).cleaned
    assert (label in cleaned.panel.reason.levels) == kept
