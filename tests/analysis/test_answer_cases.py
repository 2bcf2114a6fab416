"""The inputs in ../shared/cases/answers, each from its config to the opening of its report."""

import numpy as np
import pytest
from mnarflow.analysis.fits.summarise import summarise_model
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.plan.prepare import prepare_files
from mnarflow.report.sections.answer import answer_sentences
from mnarflow.results.doubts import reasons_for_doubt
from mnarflow.results.results import Results

from tests.analysis.runs import load_config
from tests.projects import command


@pytest.fixture
def run(shared):
    def run_case(name):
        checked = prepare_files(load_config(shared / "cases" / "answers" / name / "config.yaml"))
        (fit,) = map(fit_model, checked.jobs.values())
        results = Results(
            [summarise_model(fit, None, checked.config.scores)],
            analyses=[each.run(fit.job, fit) for each in checked.analyses.values()],
            findings=checked.of_the_trial,
            cleaning=checked.cleaned.log,
        )
        return results, " ".join(reasons_for_doubt(results))

    return run_case


def row(results, analysis, measure):
    table = results.estimates
    (found,) = table[(table["analysis"] == analysis) & (table["measure"] == measure)].itertuples()
    return found


@pytest.mark.parametrize(
    ("case", "analysis", "measure", "right", "within"),
    [
        ("followed_up", "j2r", "risk_difference", -0.165, 1e-6),
        ("while_alive", "alive", "risk_difference", -0.013, 5e-4),
        ("non_responders", "nri", "odds_ratio", 23 / 125 / (27 / 119), 1e-6),
    ],
)
def test_nothing_to_impute(run, case, analysis, measure, right, within):
    assert row(run(case)[0], analysis, measure).estimate == pytest.approx(right, abs=within)


def test_zero_events_count(run):
    results, cautions = run("zero_events_count")
    jump = row(results, "j2r", "rate_ratio")
    assert abs(np.log(jump.estimate / (17 / 60))) < 0.25 * jump.se
    assert "no events in ACT" in cautions


def test_zero_part(run):
    results = run("zero_part")[0]
    for found in (row(results, name, "rate_ratio") for name in ("j2r", "cir")):
        assert abs(np.log(found.estimate / 0.67)) < 0.5 * found.se


@pytest.mark.long
def test_eight_modes(run):
    results, cautions = run("eight_modes")
    contrasts = results.estimates.query("measure == 'difference'")
    assert contrasts["lower"].tolist() == pytest.approx([-1.7, -1.7], abs=0.06)
    assert contrasts["upper"].tolist() == pytest.approx([1.7, 1.7], abs=0.06)
    assert "8 modes" in cautions


def test_rare_events(run):
    results, cautions = run("rare_events")
    for found in (row(results, name, "odds_ratio") for name in ("m--ignorable", "mar")):
        assert 4 < found.estimate < 8 and found.lower < 6.7 < found.upper
    assert (results.estimates.query("measure == 'mean'")["lower"] > 0).all()
    assert "Few events" in cautions and "penalised" in cautions


def test_zero_events_binary(run):
    results, cautions = run("zero_events_binary")
    for found in (row(results, name, "odds_ratio") for name in ("m--ignorable", "mar")):
        assert 1 < found.lower < found.estimate < 100
    assert "no events in PBO" in cautions


def test_no_arm_term(shared):
    status, text = command("check", shared / "cases" / "answers" / "no_arm_term" / "config.yaml")
    assert (status, "has no `arm`" in text) == (2, True)


def test_off_treatment_covariate(run):
    results, cautions = run("off_treatment_covariate")
    assert "after randomisation" in cautions and "holds it fixed" in cautions
    assert row(results, "mar", "difference").estimate == pytest.approx(-2.37, abs=0.005)


def test_outliers(run):
    results, cautions = run("outliers")
    assert "gross outliers" in cautions and "data.csv, row" not in cautions
    logged = " ".join(results.cleaning["reason"])
    assert all(f"data.csv, row {number}" in logged for number in (5, 52, 205))
    assert answer_sentences(results)
