"""The report's own tables and cautions, through the functions for a notebook."""

import html
import warnings

import mnarflow
import numpy as np
import pandas as pd
import pytest
from mnarflow.report.sections.cautions import cautions_section
from mnarflow.report.sections.events import events_block
from mnarflow.results.doubts import doubts_about_scores, reasons_for_doubt
from mnarflow.scoring.checks import misfit_warning

from tests.projects import COLUMNS, DATA, small_trial
from tests.report.tables import Trial
from tests.trials import analysis_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_the_description_of_dropout_against_a_count_by_hand():
    rows = [("a", "C", 1, 2, 3), ("b", "C", 3, 6, 9), ("c", "C", 7, None, None)]
    rows += [("d", "C", None, 5, None), ("e", "C", None, None, None), ("f", "T", 1, 1, 1)]
    rows = [(f"{name}{copy}", *rest) for name, *rest in rows for copy in range(3)]
    frame = pd.DataFrame(rows, columns=["id", "arm", "v2", "v4", "v10"])
    wide = {2: "v2", 4: "v4", 10: "v10"}
    found = mnarflow.describe(frame, subject="id", arm="arm", control="C", wide=wide)
    control, treated = found.tables["dropouts"].itertuples()
    assert (control.subjects, control.dropouts, control.compared) == (15, 9, 6)
    assert (control.dropout_mean, control.completer_mean, control.difference) == (6, 3, 3)
    assert (treated.dropouts, treated.lowest, treated.highest) == (0, 0, 10)
    assert found.tables["observed"].query("time == 4")[["in_trial", "n"]].values.tolist() == [
        [9, 9],
        [3, 3],
    ]
    assert "With no value at any visit 3 (20%) 0 (0%) 3 (17%)" in " ".join(found.summary.split())
    assert found.figures["attendance"]._repr_svg_().startswith("<svg")


@pytest.mark.parametrize(("shift", "becomes"), [(-3, "inconclusive"), (0, "harm")])
def test_further_tipping_points_put_a_limit_at_no_effect(shift, becomes):
    frame = small_trial(n=80)
    keys = COLUMNS | {"mean": "visit * arm", "better": "lower"}
    effect = mnarflow.reml(frame, **keys).estimates["estimate"].iloc[-1]
    frame["score"] += (shift - effect) * (frame["group"] != DATA["control"])
    fit = mnarflow.reml(frame, **keys)
    analysis = analysis_of(fit, "delta", estimator="jackknife")
    (point,) = analysis.further_tipping.itertuples()
    moved = DATA["control"] if shift else point.arm
    assert (point.setting, point.becomes) == (f"delta[{moved}]", becomes)
    if shift:  # The range of 3 SD is too short for so large an effect.
        assert point.status == "never tips in this range" and point.searched_shift < 0
    else:
        at = mnarflow.sensitivity_analysis(
            fit, "delta", estimator="jackknife", delta={moved: point.value}
        )
        assert at["lower"].iloc[-1] == pytest.approx(0, abs=1e-3)
    # With no covariates, an arm's LS mean is that of its observed and imputed values together.
    seen = frame.query("group == @moved and week == week.max()")["score"].dropna()
    size = frame.query("group == @moved")["id"].nunique()
    mean = fit.estimates.query("measure == 'mean' and arm == @moved")["estimate"].item()
    assert point.dropout_mean == pytest.approx((size * mean - seen.sum()) / (size - len(seen)))


def test_a_notebook_has_the_report_and_the_cautions_of_a_run(finished, tmp_path):
    fit = mnarflow.load(finished.posterior("ar--mnar"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        report = mnarflow.make_report(fit, title="Mine", visit=2)
    assert [
        str(warning.message) for warning in caught if warning.category is UserWarning
    ] == report.cautions
    page = (finished.out / "report.html").read_text()
    assert all(
        html.escape(caution, False)[:40] in page
        for caution in report.cautions
        if "Borderline" not in caution
    )
    assert report.summary.startswith("At visit 2, the difference")
    assert len(report.tables["estimates"].query("time == 2")) == 5
    saved = report.save(tmp_path).read_text()
    assert "<h1>Mine</h1>" in saved and "Model comparison" not in saved
    assert "<script" not in report._repr_html_()
    with pytest.raises(mnarflow.InputError, match="holds a run"):
        report.save(finished.out)
    for keys in ({"primary": "sas"}, {"visit": 9}, {"treatments": {"none": "words"}}):
        with pytest.raises(mnarflow.InputError, match="there is no"):
            mnarflow.make_report(fit, **keys)


def checks_with(failed, count=23):
    observed = np.where(np.arange(count) < failed, 2.0, 0.5)
    return pd.DataFrame(
        {"check": "mean", "at": "1", "observed": observed, "mean": 0.5, "lower": 0.0, "upper": 1.0}
    )


def test_failed_checks_are_reasons_for_caution_and_doubtful_scores_are_not():
    assert "8 of its 23 predictive checks fail" in misfit_warning(checks_with(8))
    assert misfit_warning(checks_with(3)) is None  # P(3 or more) is 0.11, and of 4 or more 0.03.
    assert misfit_warning(checks_with(4))
    trial = Trial().reml(-3)
    tables = trial.models[0].tables
    tables["checks"] = checks_with(3)
    assert "Of 23 predictive checks, 3 fell" in cautions_section(trial.results()).blocks[0].text
    tables["scores"] = pd.DataFrame({"score": ["dic_c"], "warning": "plug-ins disagree"})
    assert not reasons_for_doubt(trial.results())
    (caution,) = doubts_about_scores(trial.results())
    assert "DIC_C: plug-ins disagree" in caution


def test_events_are_listed_in_the_order_of_the_visits():
    visits = ["Week 8", "Week 16"]
    events = pd.DataFrame({"reason": "Rash", "strategy": "mar", "visit": visits[::-1], "arm": "A"})
    assert [row[2] for row in events_block("name", events, visits).rows] == visits


def test_a_report_has_the_deaths_and_baselines_of_the_described_trial():
    frame = small_trial(n=60, baseline=True).assign(why="Completed")
    frame.loc[frame["id"] == frame["id"].iloc[0], ["score", "why"]] = np.nan, "Death"
    settings = COLUMNS | {"baseline": "before", "reason": "why"}
    with pytest.warns(UserWarning, match="1 subject died"):
        fit = mnarflow.fit(frame, **settings, mean="visit * arm", min_ess=100, chains=2)
    trial = mnarflow.describe(frame, **settings)
    lived = {"last": {"strategies": {"death": "hypothetical"}}}
    with pytest.warns(UserWarning, match="1 subject died"):
        report = mnarflow.make_report(fit, trial=trial, estimands=lived)
    dropouts = report.tables["dropouts"]
    assert dropouts["compared"].equals(dropouts["dropouts"])
    with pytest.raises(mnarflow.InputError, match="same frame and settings"):
        mnarflow.make_report(
            fit, trial=mnarflow.describe(frame.iloc[6:], **settings), estimands=lived
        )


@pytest.mark.parametrize(("of_leavers", "is_shown"), [([0, 0, 0], False), ([0, 0, 1], True)])
def test_dropouts_who_are_all_alike_get_no_interval(of_leavers, is_shown):
    first = np.array([*of_leavers, *[0, 1] * 20], float)
    frame = pd.DataFrame({"id": range(43), "1": first, "2": [np.nan] * 3 + [1, 0] * 20})
    long = frame.melt("id", var_name="week", value_name="y")
    summary = mnarflow.describe(long, subject="id", visit="week", outcome="y").summary
    assert ("Mean if left" in summary) == is_shown
