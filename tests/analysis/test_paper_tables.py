"""The further tables of the source papers, each against a computation of its own."""

import re
from dataclasses import replace

import mnarflow
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from mnarflow.analysis.fits.summarise import summarise_model
from mnarflow.analysis.imputing.complete import gaps_filled
from mnarflow.analysis.methods.implied_selection import implied_selection
from mnarflow.analysis.methods.selection_formula import SelectionFormula
from mnarflow.analysis.regressions.pool import pool
from mnarflow.config.spec import ScoreSpec
from mnarflow.core.errors import InputError
from mnarflow.data.panel import Column
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.report.document import TableBlock, walk
from mnarflow.report.sections.papers import papers_section
from mnarflow.results.results import Results
from mnarflow.results.tables import all_tables
from mnarflow.scoring.dic_c import JointDraws
from scipy import special, stats

from tests.analysis.fits import QUICK
from tests.trials import analysis_of, blank_panel, model_spec, simulated

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SUBJECTS = 240
SEX = np.where(np.arange(SUBJECTS) % 6 < 2, "F", "M")
FIRST_MISSED = np.repeat([0, 1, 2], [60, 48, 132])
FLAT = {"default": "normal(0, 100)"}


def two_visits(family, **outcome):
    """Each arm, sex and pattern of dropout is in exact proportion."""
    panel = blank_panel(family, n=SUBJECTS, visits=2)
    y = np.where(np.arange(2) < FIRST_MISSED[:, None], panel.y, np.nan)
    spec = model_spec({"family": family, "mean": "0 + visit:arm", "covariance": "none", **outcome})
    return fit_model(Job.of(replace(panel, y=y), spec, replace(QUICK, min_ess=1000)))


@pytest.fixture(scope="module")
def counts():
    return two_visits("poisson", priors=FLAT)


def mixture(fit, **keys):
    columns = pd.DataFrame({"sex": SEX}, index=fit.panel.subjects)
    return mnarflow.sensitivity_tables(fit, "pattern_mixture", columns=columns, **keys)


def events(fit):
    """Each arm's total and number of observed counts, (arm, visit)."""
    by_arm = [fit.panel.y[fit.panel.arm == arm] for arm in (0, 1)]
    return np.nansum(by_arm, axis=1), np.isfinite(by_arm).sum(axis=1)


def test_the_log_rate_ratio_follows_the_law_of_two_gammas(counts):
    """Under a flat prior on each log rate, treated / (treated + control) is a beta variable."""
    (control, treated), size = events(counts)[0], counts.posterior["rate_ratio"].size / 2
    table, p = mnarflow.log_ratios(counts), np.linspace(1e-6, 0.05 - 1e-6, 501)
    assert table["measure"].tolist() == ["log_rate_ratio"] * 2
    for row, a, b in zip(table.itertuples(), treated, control, strict=True):
        lower, upper = special.logit(stats.beta.ppf([p, p + 0.95], a, b))
        shortest, sd = np.argmin(upper - lower), np.sqrt(special.polygamma(1, [a, b]).sum())
        assert row.mean == pytest.approx(special.digamma(a) - special.digamma(b), abs=4 * row.mcse)
        assert row.sd == pytest.approx(sd, rel=4 / np.sqrt(min(size, 1000) * 2))
        limits = lower[shortest], upper[shortest]
        assert (row.hpd_lower, row.hpd_upper) == pytest.approx(limits, abs=0.4 * sd)


def test_the_hpd_interval_is_the_shortest_on_the_log_scale(counts):
    means = counts.posterior["arm_mean"] * 0 + 1
    logs = stats.expon.ppf((np.arange(means[..., 1, 0].size) + 0.5) / means[..., 1, 0].size)
    means[..., 1, 0] = np.exp(-logs).reshape(means.shape[:2])
    row = mnarflow.log_ratios(counts.changed(posterior=counts.posterior.assign(arm_mean=means)))
    assert row[["hpd_lower", "hpd_upper"]].iloc[0].tolist() == pytest.approx([-3, 0], abs=0.03)


def test_lambda_by_visit_and_level_moves_each_arm_by_its_shares(counts):
    rules = [
        {"arm": "active", "visit": 1, "l": 2},
        {"arm": "active", "visit": 2, "level": "F", "l": [1, 5]},
        {"arm": "control", "visit": 2, "pattern": 2, "level": "M", "l": 0.5},
    ]
    tables = mixture(counts, l=rules, by="sex", draws=200)
    totals, seen = events(counts)
    rows = tables["mixture_coefficients"].query("`l[active,visit 2,level F]` == 5")
    shares = np.array([[0, 48 * 2 / 3], [60, 108 / 3]]) / SUBJECTS
    exact = special.digamma(totals) - np.log(seen) + shares * np.log([[1, 0.5], [2, 5]])
    sd = np.sqrt(special.polygamma(1, totals)).ravel()
    error = 4 * sd.max() / np.sqrt(1000)
    by_arm, contrasts = rows.query("measure == 'log_rate'"), rows.query("measure == 'coefficient'")
    assert by_arm["mean"].tolist() == pytest.approx(exact.ravel(), abs=error)
    assert by_arm["sd"].tolist() == pytest.approx(sd, rel=0.1)
    assert contrasts["mean"].tolist() == pytest.approx(exact[1] - exact[0], abs=1.5 * error)

    means = tables["sensitivity"].query("measure == 'mean' and `l[active,visit 2,level F]` == 5")
    expected = totals / seen * (1 + shares * (np.array([[1, 0.5], [2, 5]]) - 1))
    means = means.sort_values(["arm", "visit"], ascending=[False, True])
    assert means["mean"].tolist() == pytest.approx(expected.ravel(), abs=4 * means["mcse"].max())


def test_each_level_has_its_own_draw_of_lambda(counts):
    rule = {"arm": "active", "level": "F", "l": 1}
    sds = mixture(counts, l=[rule], by="sex", c=[0, 2], draws=40)["mixture_coefficients"]
    sds = sds.query("measure == 'log_rate' and arm == 'active' and visit == '2'")["sd"]
    shares = np.outer([1 / 3, 2 / 3], [60, 48]) / SUBJECTS
    assert np.ptp(sds**2) == pytest.approx(np.log(5) * (shares**2).sum(), rel=0.15)


def test_odds_are_multiplied_in_the_named_level_alone():
    fit = two_visits("binary", mean="arm")
    columns = pd.DataFrame({"sex": SEX}, index=fit.panel.subjects)
    keys = {"l": [{"arm": "active", "level": "F", "l": 0.1}], "by": "sex", "columns": columns}
    data = mnarflow.impute(fit, 200, method="pattern_mixture", **keys).data.query("`.imp` > 0")
    y, gone = data["y"].to_numpy().reshape(200, SUBJECTS, 2)[..., 1], FIRST_MISSED < 2
    risk = fit.posterior["arm_mean"].values[:, :, 1, 1]
    for sex, odds in (("F", 0.1), ("M", 1)):
        shares = y[:, gone & (fit.panel.arm == 1) & (sex == SEX)].mean(axis=1)
        exact = special.expit(special.logit(risk) + np.log(odds)).mean()
        assert shares.mean() == pytest.approx(exact, abs=4 * shares.std() / np.sqrt(200))


@pytest.mark.parametrize("kind", ["dropout", "sequential"])
def test_a_stated_selection_model_is_that_logistic_regression(counts, kind):
    rng, panel = np.random.default_rng(1), counts.panel
    year = 2000 + rng.normal(size=SUBJECTS) / 100
    y = np.where(panel.observed, panel.y, rng.poisson(2.5, panel.y.shape))
    section = {kind: "arm * prev + arm:y + year", "at_visits": [2]}
    formula = SelectionFormula(section, replace(panel, covariates={"year": Column(year)}))
    ours = pd.DataFrame(implied_selection(counts.model.outcome, np.stack([y, y]), formula))
    frame = pd.DataFrame({"prev": y[:, 0], "y": y[:, 1], "year": year - 2000})
    frame["arm"] = pd.Categorical.from_codes(panel.arm, panel.arms)
    frame = frame.assign(gone=(FIRST_MISSED < 2) * 1)[(kind == "sequential") | (FIRST_MISSED > 0)]
    theirs = smf.logit(f"gone ~ {section[kind]}", frame).fit(disp=0)
    ours = ours.set_index("name").loc[theirs.params.index[1:]]
    assert (ours["mean"] - theirs.params[1:]).abs().le(0.02 * ours["sd"]).all()
    assert ours["sd"].tolist() == pytest.approx(theirs.bse[1:].tolist(), rel=0.01)


def test_a_few_enormous_imputations_draw_a_caution(counts):
    draws = counts.posterior["outcome"].copy()
    draws[0, 0, -1] = 12
    wild = counts.changed(posterior=counts.posterior.assign(outcome=draws))
    assert "decide the mean of active at visit 2." in " ".join(
        analysis_of(wild, "mar", draws=40).cautions
    )
    assert "enormous" not in " ".join(analysis_of(counts, "mar", draws=40).cautions)


@pytest.mark.filterwarnings("error")
def test_pooling_stays_finite_when_all_variance_lies_between_the_sets():
    pooled = pool(np.append(np.ones(39), 1e5), np.full(40, 1e-2), complete_df=600.0)
    assert np.isfinite([pooled.half_width, pooled.lower_mcse, pooled.upper_mcse]).all()
    assert pooled.half_width > 1e6 * pooled.sd


def test_a_stated_selection_model_reaches_the_table(counts):
    stated = {"sequential": "sex + arm + arm:y", "at_visits": [2]}
    table = mixture(counts, l={"active": 3}, selection=stated, draws=40)["implied_selection"]
    lower = table.set_index("name")["lower"]
    assert lower["arm[active]:y"] > 0 > lower["arm[control]:y"]
    assert "sex[T.M]" in lower


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"l": [{"arm": "active", "l": 2}, {"arm": "active", "visit": 2, "l": 3}]}, "same values"),
        ({"l": [{"arm": "active", "visit": 1, "pattern": 2, "l": 2}]}, "before those subjects"),
        ({"l": [{"arm": "active", "visit": 1, "l": 2}], "visits": [2]}, "`visits` leaves out"),
        ({"l": [{"arm": "active", "visit": 9, "l": 2}]}, "not a modelled visit"),
        ({"l": [{"arm": "active", "level": "F", "l": 2}]}, "Write both"),
        ({"l": {"active": 2}, "by": "sex"}, "Write both"),
        ({"l": [{"arm": "active", "level": "X", "l": 2}], "by": "sex"}, "not a level"),
        ({"l": {"active": {1: {2: 3}}}}, "write a list"),
        ({"selection": {"dropout": "y", "sequential": "y"}}, "give one formula"),
        ({"selection": {"dropout": "subject_effect"}}, "no `subject_effect`"),
        ({"selection": {"dropout": "y", "at_visits": [7]}}, "'7' is not a visit"),
        ({"selection": {"dropout": "y"}, "estimator": "bootstrap"}, "under Rubin's rules"),
    ],
)
def test_a_mixture_refuses(counts, keys, words):
    with pytest.raises(InputError, match=re.escape(words)):
        mixture(counts, **keys)


@pytest.fixture(scope="module")
def smokers():
    """As in Yang and Li, with independent errors so that least squares can check the refits."""
    outcome, lost = {"mean": "arm", "covariance": "independent"}, {"dropout": "prev + y"}
    panel, spec, _ = simulated(outcome, lost, n=120, visits=4, gaps=0.15, given={"y": 0.8})
    return fit_model(Job.of(panel, spec, QUICK))


def least_squares(y, arm):
    frame = pd.DataFrame({"y": y.ravel(), "arm": np.repeat(arm, y.shape[1])})
    return smf.ols("y ~ arm", frame).fit()


def test_partial_imputation_pools_both_parts_by_rubins_rules(smokers):
    table = mnarflow.sensitivity_tables(smokers, "partial_imputation", m=3)["refit_parameters"]
    pooled = table.query("set == 'pooled'")
    assert pooled["name"].tolist() == ["Intercept", "arm[T.active]", "Intercept", "prev", "y"]
    for row in pooled.itertuples():
        sets = table.query("set != 'pooled' and part == @row.part and name == @row.name")
        within, between = (sets["sd"] ** 2).mean(), 4 / 3 * sets["mean"].var()
        df, sd = 2 * (1 + within / between) ** 2, np.sqrt(within + between)
        assert (row.mean, row.sd, row.df) == pytest.approx((sets["mean"].mean(), sd, df))
        assert (row.lower, row.upper) == pytest.approx(stats.t.interval(0.95, df, row.mean, sd))
        assert row.p_value == pytest.approx(2 * stats.t.sf(abs(row.mean) / sd, df), abs=1e-9)


def test_the_groups_of_each_filled_set(smokers):
    """With no `y` in it, a dropout model's posterior is near its own logistic regression."""
    lost = replace(smokers.spec.missingness, dropout="prev", priors=FLAT)
    fit = fit_model(Job.of(smokers.panel, replace(smokers.spec, missingness=lost), QUICK))
    with pytest.warns(UserWarning, match="do not estimate the trial's"):
        tables = mnarflow.sensitivity_tables(fit, "completers", m=2, dropouts="selection")
    table = tables["refit_parameters"].set_index(["scenario", "set", "name", "part"]).sort_index()
    left, when, arm = fit.panel.dropped_out, fit.panel.dropout_visit, fit.panel.arm
    for k, y in enumerate(gaps_filled(fit, 2), 1):
        for name, in_pattern in (("completers", ~left), ("dropouts", left)):
            row = table.loc[name, str(k), "arm[T.active]", "outcome"]
            theirs = least_squares(y[in_pattern], arm[in_pattern])
            assert row["mean"] == pytest.approx(theirs.params["arm"], abs=4 * row["mcse"])
            assert row["subjects"] == in_pattern.sum()
        rows = [(y[i, t - 1], t == when[i]) for i in np.flatnonzero(left) for t in range(1, 4)]
        frame = pd.DataFrame(rows, columns=["prev", "gone"], dtype=float).dropna()
        theirs, row = smf.logit("gone ~ prev", frame).fit(disp=0), table.loc["dropouts", str(k)]
        for term, value in theirs.params.items():
            mean, sd, error = row.loc[(term, "dropout"), ["mean", "sd", "mcse"]]
            assert mean == pytest.approx(value, abs=4 * error + 0.1 * sd)
    assert "dropout" not in table.loc["completers"].index.get_level_values("part")
    assert tables["sensitivity"].groupby("scenario")["visit"].last().tolist() == ["4", "3"]


def test_a_filled_count_has_an_exposure():
    panel = blank_panel("poisson", n=60, visits=3)
    panel.y[:10, 1] = panel.y[10:25, 2] = np.nan
    exposure = np.where(panel.observed, 2.0, np.nan)
    spec = model_spec({"family": "poisson", "mean": "arm", "covariance": "none"}, {"dropout": "1"})
    fit = fit_model(Job.of(replace(panel, exposure=exposure), spec, QUICK))
    table = mnarflow.sensitivity_tables(fit, "partial_imputation", m=2)["refit_parameters"]
    row = table.query("set == 'pooled' and part == 'outcome'").iloc[0]
    assert row["mean"] == pytest.approx(np.log(np.nanmean(panel.y[::2]) / 2), abs=row["sd"])


def test_the_dropouts_selection_model_is_refused_where_it_has_no_meaning(counts, smokers):
    with pytest.raises(InputError, match="Name a model that has `dropout`"):
        mnarflow.sensitivity_analysis(counts, "completers", dropouts="selection")
    by_visit = replace(smokers.spec, outcome=replace(smokers.spec.outcome, mean="visit + arm"))
    with pytest.raises(InputError, match="`time` in place of `visit`"):
        mnarflow.sensitivity_analysis(smokers.renamed(by_visit), "completers", dropouts="selection")
    with pytest.raises(InputError, match="has no ratio"):
        mnarflow.log_ratios(smokers)


def test_the_skewness_of_each_plug_in(smokers):
    table = mnarflow.plug_in_skewness(smokers, draws=100).set_index(["part", "name"])
    sigma = smokers.named["covariance", "sigma"].ravel()
    forms = {"sigma": sigma, "log(sigma)": np.log(sigma), "precision(sigma)": 1 / sigma**2}
    for name, draws in forms.items():
        assert table["skewness"]["covariance", name] == pytest.approx(stats.skew(draws))
    assert 0.3 < table["mcse"]["outcome", "Intercept"] / np.sqrt(6 / sigma.size) < 4

    # The same joint draws, with each row's log odds written out by hand.
    model, values, panel = smokers.model, smokers.values(100), smokers.panel
    drawn = JointDraws.draw(model, values, smokers.level, smokers.job.rng("completed"))
    y, latent = np.tile(panel.y, (100, 1, 1)), model.rows.latent
    y[:, model.rows.subject[latent.row], latent.slot] = drawn.unobserved
    theta = values[:, [part == "dropout" for part, _ in model.parameters.keys]].T[..., None, None]
    logits = stats.skew(theta[0] + theta[1] * y[..., :-1] + theta[2] * y[..., 1:])
    visit, left = np.arange(1, 4), panel.dropout_visit[:, None]
    for key, skewness in {
        ("unobserved", "y"): stats.skew(y[:, ~panel.observed & np.isfinite(y[0])]),
        ("logit_p", "all"): logits[visit <= left],
        ("logit_p", "observed"): logits[visit < left],
        ("logit_p", "missing"): logits[visit == left],
    }.items():
        expected = [
            skewness.mean(),
            *np.quantile(skewness, [0.025, 0.975]),
            skewness.size,
            (abs(skewness) > 1).sum(),
        ]
        row = table.loc[key, ["skewness", "lower", "upper", "plug_ins", "skewed"]]
        assert row.tolist() == pytest.approx(expected)


def test_the_report_shows_the_log_rates_and_ratios(counts):
    analysis = analysis_of(counts, "pattern_mixture", l={"active": 2}, draws=40)
    results = Results([summarise_model(counts, None, ScoreSpec())], [analysis])
    ratios, rates = (b for b in walk([papers_section(results)]) if isinstance(b, TableBlock))
    for block, table in ((ratios, "log_ratios"), (rates, "mixture_coefficients")):
        shown = [float(row[block.header.index("Mean")].replace("−", "-")) for row in block.rows]
        assert shown == pytest.approx(all_tables(results)[table]["mean"].tolist(), abs=0.006)
