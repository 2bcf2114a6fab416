"""Each estimand's answer is that of the values which its strategies leave."""

import itertools
from functools import cache

import mnarflow
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from tests.plans.trial import (
    DAYS,
    EVENTS,
    HYPOTHETICAL,
    MODEL,
    POLICY,
    analysis,
    before,
    by_reml,
    config,
    contrast,
    plan_of,
    trial,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LIVED = {"strategies": {"death": "hypothetical"}}
COLUMNS = {"rescue": "RESCDY", "stopped": "STOPDY", "death": "DTHDY"}
OF_EVENTS = ("treatment_policy", "hypothetical", "composite", "while_on_treatment")
OF_DEATH = ("hypothetical", "composite", "while_alive", "while_on_treatment")
WORST = 9.0


def fates(subject, strategies):
    """What becomes of each of a subject's visits, by the rules of docs/plans.md."""
    days = {name: getattr(subject, column) for name, column in COLUMNS.items()}
    events = [(day, strategies[name]) for name, day in days.items() if not np.isnan(day)]
    end = min((day for day, strategy in events if strategy == "while_on_treatment"), default=np.inf)
    dies = strategies["death"] in ("composite", "while_alive") and days["death"] <= min(end, 55)
    found = {}
    for visit, day in DAYS.items():
        if dies and day > days["death"]:
            found[visit] = strategies["death"]
        elif dies or day <= end:
            earlier = sorted(each for each in events if each[0] < day and each[1] in OF_EVENTS[1:3])
            found[visit] = earlier[0][1] if earlier else "recorded"
    return found


def summary(subject, strategies, visits, y):
    found = fates(subject, strategies)
    asked = [visit for visit in visits if visit in found] if len(visits) > 1 else list(found)[-1:]
    if not asked or "while_alive" in found.values():
        return np.nan
    return np.mean([WORST if found[visit] == "composite" else y[visit] for visit in asked])


def keys(strategies, **more):
    return {"strategies": strategies, **more} | (
        {"worst": WORST} if "composite" in strategies.values() else {}
    )


@pytest.mark.parametrize("visits", [["Week 8"], ["Week 4", "Week 8"]])
def test_every_mixture_of_strategies_follows_the_rules_of_precedence(visits):
    records, adsl = trial(400)
    mixtures = [
        dict(zip(COLUMNS, each, strict=True))
        for each in itertools.product(OF_EVENTS, OF_EVENTS, OF_DEATH)
    ]
    estimands = {f"e{k}": keys(each, visits=visits) for k, each in enumerate(mixtures)}
    plan = plan_of((records, adsl), estimands=estimands, reml={}, sensitivity={"mar": analysis()})
    y = pd.DataFrame(np.random.default_rng(1).normal(size=(len(adsl), 3)), columns=list(DAYS))
    subjects = list(zip(adsl.itertuples(), y.to_dict("records"), strict=True))
    for question, strategies in zip(plan.questions, mixtures, strict=True):
        found = question.summary(
            question.with_worst(y.to_numpy()[:, question.visits]), question.has_failed
        )
        found[~question.has_summary | question.died_under("while_alive")] = np.nan
        right = [summary(subject, strategies, visits, values) for subject, values in subjects]
        np.testing.assert_allclose(found, right, err_msg=str(strategies))
    assert len(plan.jobs) == 4  # One for each set of events whose later values are set aside.


def test_a_model_answers_on_the_values_that_are_left():
    records, adsl = trial(lost=0.2)
    estimands = {"policy": {"strategies": POLICY}, "efficacy": {"strategies": HYPOTHETICAL}}
    estimands["no_rescue"] = {"strategies": POLICY | {"rescue": "hypothetical"}}
    estimands["adherers"] = {"strategies": HYPOTHETICAL, "where": "PPROTFL == 'Y'"}
    found = by_reml(records, adsl, events=EVENTS, estimands=estimands).estimates
    on_treatment = before(records, adsl, "RESCDY", "STOPDY")
    left = {
        "policy": (records, {}),
        "efficacy": (on_treatment, {}),
        "no_rescue": (before(records, adsl, "RESCDY"), {}),
        "adherers": (on_treatment, {"where": "PPROTFL == 'Y'"}),
    }
    assert list(found["estimand"].unique()) == list(left)
    for name, (rows, more) in left.items():
        right = by_reml(rows, adsl, estimands={"e": LIVED}, **more).estimates
        columns = ["analysis", "estimate", "se", "df", "n"]
        pd.testing.assert_frame_equal(
            found[found["estimand"] == name][columns].reset_index(drop=True), right[columns]
        )


@pytest.mark.parametrize("strategy", ["composite", "while_on_treatment"])
def test_with_nothing_to_impute_the_answer_is_a_regression_of_the_summaries(strategy):
    records, adsl = trial()
    strategies = {"rescue": "treatment_policy", "stopped": strategy, "death": "composite"}
    rows = mnarflow.sensitivity_analysis(fit(), "mar", estimands={"e": keys(strategies)}, draws=40)
    wide = records.pivot(index="ID", columns="VISIT", values="Y").reindex(adsl["ID"])
    adsl["y"] = [
        summary(each, strategies, ["Week 8"], wide.loc[each.ID]) for each in adsl.itertuples()
    ]
    right = smf.ols("y ~ I(TRT01P == 'Placebo') + BASE", adsl).fit(cov_type="HC2")
    row = contrast(rows)
    assert (row["estimate"], row["se"], row["n"]) == pytest.approx(
        (-right.params.iloc[1], right.bse.iloc[1], right.nobs)
    )


@cache
def fit():
    records, adsl = trial()
    return mnarflow.fit(records, subjects=adsl, events=EVENTS, chains=2, min_ess=200, **MODEL)


def test_a_bayesian_fit_is_made_again_for_an_estimand_that_leaves_other_values(tmp_path):
    mnarflow.save(fit(), tmp_path / "fit.nc")
    estimands = {"efficacy": {"strategies": HYPOTHETICAL}, "policy": {"strategies": POLICY}}
    found = mnarflow.estimates(mnarflow.load(tmp_path / "fit.nc"), estimands=estimands)
    right = by_reml(*trial(), events=EVENTS, estimands=estimands).estimates
    assert list(found["estimand"]) == list(right["estimand"])
    assert set(found["analysis"]) == {"model--ignorable"}
    assert (abs(found["estimate"] - right["estimate"]) < 4 * right["se"] / np.sqrt(200)).all()


def own_events(adsl, strategy_of):
    """The table that says the same as a way of imputing after each subject's stop."""
    first = pd.Series(np.searchsorted(list(DAYS.values()), adsl["STOPDY"], "right"))
    stopped = adsl.assign(
        visit=first.map(dict(enumerate(DAYS))), strategy=adsl["WHY"].map(strategy_of)
    )
    return stopped.rename(columns={"ID": "subject"})[["subject", "visit", "strategy"]].dropna()


@pytest.mark.parametrize(
    ("ways", "by_reason", "more"),
    [
        ({"stopped": "jump_to_reference"}, {"Adverse event": "JR", "Moved": "JR"}, {}),
        (
            {"adverse event": "copy_reference", "stopped": "mar"},
            {"Adverse event": "CR", "Moved": "mar"},
            {},
        ),
        (
            {"stopped": "mar"},
            {"Adverse event": "mar", "Moved": "mar"},
            {"impute_with": "off * arm"},
        ),
    ],
)
def test_a_way_of_imputing_starts_at_the_event_that_it_names(ways, by_reason, more):
    records, adsl = trial(lost=0.4)
    strategies = POLICY | {"rescue": "hypothetical"}
    more = more | {"estimator": "jackknife"}
    found = mnarflow.sensitivity_analysis(
        by_reml(records, adsl, events=EVENTS, estimands={"e": LIVED}),
        "mar",
        estimands={"e": {"strategies": strategies}},
        strategies=ways,
        **more,
    )
    plain = by_reml(before(records, adsl, "RESCDY"), adsl, estimands={"e": LIVED})
    events = own_events(adsl, by_reason)
    right = mnarflow.sensitivity_analysis(
        plain, "mar", estimands={"e": LIVED}, events=events, **more
    )
    np.testing.assert_allclose(found[["estimate", "se"]], right[["estimate", "se"]], rtol=1e-6)
    under_mar = mnarflow.sensitivity_analysis(
        plain, "mar", estimands={"e": LIVED}, estimator="jackknife"
    )
    assert abs(contrast(found)["estimate"] - contrast(under_mar)["estimate"]) > 0.005


def test_a_delta_can_be_confined_to_an_event_or_a_reason():
    records, adsl = trial(lost=0.4, deaths=0)
    source = by_reml(records, adsl, events=EVENTS, mean="visit * arm")
    is_missing = ~adsl["ID"].isin(records.query("VISIT == 'Week 8'")["ID"])
    treated = adsl["TRT01P"] == "Drug"
    for reason, has_it in {
        "rescue": adsl["RESCDY"] < 56,
        "Moved": (adsl["WHY"] == "Moved") & (adsl["STOPDY"] < 56),
    }.items():
        rows = mnarflow.sensitivity_analysis(
            source, "delta", estimator="jackknife", delta={"Drug": [0, 1]}, reasons=[reason]
        )
        moved = (
            rows.query("visit == 'Week 8' and measure == 'difference'")["estimate"].diff().iloc[-1]
        )
        assert moved == pytest.approx((has_it & is_missing)[treated].mean())


def test_a_tipping_point_on_treatment_moves_only_the_values_that_are_asked_about():
    records, adsl = trial(lost=0.4)
    estimands = {"e": {"strategies": dict.fromkeys(POLICY, "while_on_treatment")}}
    source, more = (
        by_reml(records, adsl, events=EVENTS, estimands={"e": LIVED}, mean="visit * arm"),
        {"estimator": "jackknife"},
    )
    rows = mnarflow.sensitivity_analysis(
        source, "delta", estimands=estimands, delta={"Drug": [0, 1]}, **more
    )
    seen = set(zip(records["ID"], records["VISIT"], strict=True))
    last = {
        # A visit that was missed on the day of death comes after it.
        each.ID: [
            visit
            for visit in fates(each, estimands["e"]["strategies"])
            if (each.ID, visit) in seen or DAYS[visit] != each.DTHDY
        ][-1:]
        for each in adsl.query("TRT01P == 'Drug'").itertuples()
    }
    share = np.mean([(subject, *visit) not in seen for subject, visit in last.items() if visit])
    assert rows.query("measure == 'difference'")["estimate"].diff().iloc[-1] == pytest.approx(share)


def test_one_whose_treatment_ended_because_they_died_died_on_treatment():
    records, adsl = trial()
    died = adsl["DTHDY"].between(20, 55)
    adsl.loc[died, "STOPDY"], adsl.loc[died, "WHY"] = adsl["DTHDY"] - 1, "Death"
    strategies = POLICY | {"stopped": "while_on_treatment", "death": "composite"}
    plan = plan_of(
        (records, adsl), estimands={"e": keys(strategies)}, sensitivity={"mar": analysis()}
    )
    assert died.sum() > 3
    assert plan.questions[0].has_failed[died].all()


def test_an_analysis_that_cannot_serve_one_estimand_still_serves_the_others():
    estimands = {"policy": {"strategies": POLICY}, "efficacy": {"strategies": HYPOTHETICAL}}
    sensitivity = {"retrieved": analysis(impute_with="off * arm")}
    plan = plan_of(trial(lost=0.3), estimands=estimands, sensitivity=sensitivity)
    assert list(plan.analyses) == ["retrieved"]
    ((estimand, _, reason),) = plan.unserved
    assert (estimand, "so nothing informs it" in reason) == ("efficacy", True)
    estimands["efficacy"]["primary"] = "retrieved"
    with pytest.raises(mnarflow.InputError, match=r"estimands\.efficacy.*so nothing informs it"):
        plan_of(trial(lost=0.3), estimands=estimands, sensitivity=sensitivity)


def test_only_the_models_that_an_estimand_lists_are_fitted_to_its_values():
    estimands = {
        "policy": {"strategies": POLICY},
        "efficacy": {"strategies": HYPOTHETICAL, "analyses": ["sas"]},
    }
    plan = plan_of(estimands=estimands, sensitivity={"j2r": analysis("jump_to_reference")})
    assert (list(plan.jobs), list(plan.reml), list(plan.analyses)) == (
        ["mmrm--ignorable"],
        ["sas", "sas@efficacy"],
        ["j2r"],
    )


def test_a_strategy_that_is_not_stated_is_named():
    plan = plan_of(
        estimands={"e": {"strategies": {"rescue": "hypothetical", "death": "hypothetical"}}}
    )
    assert "e states no strategy for stopped" in " ".join(plan.cautions)


@pytest.mark.parametrize(
    ("estimand", "entry", "message"),
    [
        ({"strategies": POLICY | {"rescued": "hypothetical"}}, {}, "Did you mean 'rescue'"),
        ({"strategies": POLICY | {"rescue": "while_alive"}}, {}, "must be one of"),
        ({"strategies": POLICY | {"rescue": "composite"}}, {}, "State it as `worst`"),
        ({"strategies": {"rescue": "hypothetical"}}, {}, "does not say how they count"),
        (
            {"strategies": POLICY | {"rescue": "composite"}, "worst": -9},
            {},
            "better than the average",
        ),
        (
            {"strategies": POLICY | {"stopped": "while_on_treatment"}, "primary": "sas"},
            {},
            "its primary analysis, sas, cannot",
        ),
        ({"strategies": POLICY, "analyses": ["j2"]}, {}, "'j2' is not one of"),
        ({"strategies": POLICY, "where": "PPROTFL == 'Q'"}, {}, "under 3 subjects"),
        ({"strategies": POLICY, "where": "ADY > 20"}, {}, "one value for each subject"),
        (
            {"strategies": POLICY},
            {"strategies": {"rescue": "hypothetical"}},
            "is for an estimand to state",
        ),
        (
            {"strategies": POLICY},
            {"strategies": {"Adverse evnt": "washout"}},
            "Did you mean 'Adverse event'",
        ),
    ],
)
def test_refusals(estimand, entry, message):
    with pytest.raises(mnarflow.InputError, match=message):
        plan_of(estimands={"e": estimand}, sensitivity={"mar": analysis(**entry)})


def test_a_failure_that_an_earlier_event_forestalls_is_counted_and_cautioned():
    records, adsl = trial(deaths=0)
    mixed = keys({"rescue": "hypothetical", "stopped": "composite"}, primary="mar")
    analyses = {"mar": analysis(), "j2r": analysis(strategies={"stopped": "jump_to_reference"})}
    sections = config(estimands={"mixed": mixed}, reml={}, sensitivity=analyses)
    report = mnarflow.run_plan(sections, records, adsl)
    forestalled = adsl[(adsl["RESCDY"] < adsl["STOPDY"]) & (adsl["STOPDY"] < 56)]["TRT01P"]
    counts = f"{sum(forestalled == 'Placebo')} in Placebo and {sum(forestalled == 'Drug')} in Drug"
    assert f"count as no failure ({counts})" in " ".join(report.cautions)


def test_an_assumption_that_reaches_no_value_confirms_nothing():
    estimands = {"e": keys(POLICY | {"stopped": "composite"}, primary="mar")}
    analyses = {"mar": analysis(), "j2r": analysis(strategies={"stopped": "jump_to_reference"})}
    sections = config(estimands=estimands, reml={}, sensitivity=analyses)
    summary = mnarflow.run_plan(sections, *trial(lost=0.2)).summary
    assert "with the outcome 9 assigned to" in summary
    assert "no check of the result" in summary and "conclusion is the same" not in summary


@pytest.mark.parametrize("strategy", ["composite", "while_on_treatment"])
def test_a_stop_by_a_hypothetical_death_is_that_death(strategy):
    records, adsl = trial()
    died = adsl["DTHDY"].notna() & adsl["STOPDY"].isna()
    listed = adsl.copy()
    listed.loc[died, "STOPDY"], listed.loc[died, "WHY"] = adsl["DTHDY"], "DEATH"
    estimands = {"e": keys(POLICY | {"stopped": strategy}, primary="mar")}
    sections = config(estimands=estimands, reml={}, sensitivity={"mar": analysis()})
    plain, found = (
        contrast(mnarflow.run_plan(sections, records, each).tables["estimates"])
        for each in (adsl, listed)
    )
    assert died.sum() > 3 and found["estimate"] == pytest.approx(plain["estimate"])


def test_a_constrained_models_slope_is_adjusted_for_the_baseline():
    records, adsl = trial(deaths=0)
    records["Y"] = records["Y"].mask(records["ADY"] == 14, records["Y"] + records.index % 7)
    outcomes = {"mmrm": {"mean": "visit * arm", "constrained": True}}
    sections = config(events=None, outcomes=outcomes, sensitivity={"mar": analysis()}, reml={})
    sections["estimands"] = {"e": {"slope": True}}
    rows = mnarflow.run_plan(sections, records, adsl).tables["estimates"]
    y = records.pivot(index="ID", columns="ADY", values="Y").to_numpy()
    design = np.column_stack([np.ones(len(y)), adsl["TRT01P"] == "Drug", y[:, 0]])
    right = np.linalg.lstsq(design, np.polyfit([2, 4, 8], y.T, 1)[0])[0][1]
    assert contrast(rows[rows["analysis"] == "mar"])["estimate"] == pytest.approx(right)


def test_a_population_that_a_missing_number_leaves_undecided_is_cautioned():
    records, adsl = trial()
    adsl["AGE"] = np.where(adsl.index < 9, np.nan, adsl.index)
    plan = plan_of((records, adsl), estimands={"e": {"strategies": POLICY, "where": "AGE > 40"}})
    assert "AGE is missing in 9 rows" in " ".join(plan.cautions)


def test_a_dropout_with_named_and_unnamed_events_is_not_guessed_at():
    records, adsl = trial(deaths=0)
    frames, estimands = (before(records, adsl, "STOPDY"), adsl), {"e": {"strategies": POLICY}}
    unnamed = analysis("jump_to_reference", strategies={"rescue": "mar"})
    with pytest.raises(mnarflow.InputError, match="Give stopped, or `other`, a way of imputing"):
        plan_of(frames, estimands=estimands, sensitivity={"a": unnamed})


def test_arms_limit_the_ways_as_they_do_the_method():
    records, adsl = trial(deaths=0)
    plain = analysis("washout", arms=["Drug"])
    analyses = {"plain": plain, "named": plain | {"strategies": {"other": "washout"}}}
    sections = config(events={"stopped": EVENTS["stopped"]}, reml={}, sensitivity=analyses)
    rows = mnarflow.run_plan(sections, before(records, adsl, "STOPDY"), adsl).tables["estimates"]
    found = rows.query("measure == 'difference'").set_index("analysis")["estimate"]
    assert found["named"] == pytest.approx(found["plain"])


def test_a_delta_for_a_reason_starts_at_its_event():
    records, adsl = trial(deaths=0)
    adsl["RESCDY"], adsl["STOPDY"] = adsl["RESCDY"] * 0 + 20, adsl["STOPDY"] * 0 + 40
    delta = analysis("delta", delta={"Drug": [0, 3]}, reasons=["stopped"])
    early = {"strategies": HYPOTHETICAL, "visits": ["Week 4"]}
    estimands = {"early": early, "late": {"strategies": HYPOTHETICAL}}
    sections = config(estimands=estimands, reml={}, sensitivity={"delta": delta})
    rows = mnarflow.run_plan(sections, records, adsl).tables["estimates"]
    moved = rows.query("measure == 'difference'").groupby("estimand")["estimate"].agg(np.ptp)
    share = adsl["STOPDY"][adsl["TRT01P"] == "Drug"].notna().mean()
    assert moved.to_dict() == pytest.approx({"early": 0, "late": 3 * share}, abs=0.03)


def test_a_population_that_an_event_chooses_is_not_called_randomised():
    plan = plan_of(estimands={"e": {"strategies": POLICY, "where": "WHY != 'Moved'"}})
    assert "chosen by WHY, which is known only after randomisation" in " ".join(plan.cautions)


def differences(records, adsl, estimand, **analyses):
    sections = config(estimands={"e": estimand}, reml={}, sensitivity=analyses)
    rows = mnarflow.run_plan(sections, records, adsl).tables["estimates"]
    return rows.query("measure == 'difference'").groupby("analysis")["estimate"].last().to_dict()


def test_those_outside_the_arms_are_off_treatment_like_any_under_mar():
    records, adsl = trial(300, lost=0.3, deaths=0)
    adsl["WHY"] = adsl["TRT01P"].where(adsl["STOPDY"].notna())
    common = analysis("jump_to_reference", arms=["Drug"], impute_with="off")
    ways = {"rescue": "mar", "stopped": "jump_to_reference"}
    found = differences(
        *(records, adsl, {"strategies": POLICY}),
        by_arms=common | {"strategies": ways},
        spelt=common | {"strategies": ways | {"Placebo": "mar"}},
    )
    assert found["by_arms"] == pytest.approx(found["spelt"])


def test_other_does_not_reach_a_stop_by_death():
    records, adsl = trial(lost=0.2, deaths=0.2)
    died = adsl["DTHDY"].notna() & adsl["STOPDY"].isna()
    adsl.loc[died, "STOPDY"], adsl.loc[died, "WHY"] = adsl["DTHDY"], "Fatal AE"
    living = dict.fromkeys(["rescue", "Adverse event", "Moved"], "jump_to_reference")
    found = differences(
        *(records, adsl, {"strategies": POLICY}),
        other=analysis(strategies={"other": "jump_to_reference"}),
        spelt=analysis(strategies=living),
    )
    assert found["other"] == pytest.approx(found["spelt"])


def test_a_delta_for_a_reason_reaches_a_gap_after_it_with_or_without_a_way():
    records, adsl = trial(deaths=0)
    is_gap = (records["ADY"] == 28) & records["ID"].isin(adsl["ID"][adsl["STOPDY"] < 28])
    delta = analysis("delta", delta={"Drug": [0, 3]}, reasons=["stopped"])
    found = differences(
        *(records[~is_gap], adsl, {"strategies": POLICY, "visits": ["Week 4"]}),
        plain=delta,
        named=delta | {"strategies": {"stopped": "mar"}},
    )
    assert found["plain"] == pytest.approx(found["named"])


@pytest.mark.parametrize("reason", ["OTHER", "Death"])
@pytest.mark.parametrize("strategy", ["hypothetical", "composite"])
def test_the_spelling_of_a_reason_changes_nothing_while_subjects_live(reason, strategy):
    records, adsl = trial(deaths=0.3)
    late = adsl["DTHDY"] > 28
    adsl.loc[late, "STOPDY"], adsl.loc[late, "WHY"] = 20, "Moved"
    estimand = keys(POLICY | {"stopped": strategy}, visits=["Week 4"])
    ways = analysis(strategies={"stopped": "jump_to_reference", "other": "mar"})
    respelt = adsl.assign(WHY=adsl["WHY"].mask(late, reason))
    plain, found = (differences(records, each, estimand, a=ways) for each in (adsl, respelt))
    assert late.sum() > 5 and found == pytest.approx(plain)


@pytest.mark.parametrize("more", [{}, {"other": "mar"}, {"stopped": "copy_reference"}])
def test_the_reason_other_is_not_the_key_other(more):
    records, adsl = trial(deaths=0)
    found = [
        differences(
            *(records, adsl.replace({"WHY": {"Moved": name}}), {"strategies": HYPOTHETICAL}),
            a=analysis(strategies={name: "jump_to_reference", **more}),
        )
        for name in ("Moved", "OTHER")
    ]
    assert found[1] == pytest.approx(found[0])


def test_nor_is_it_among_an_analysiss_own_events(tmp_path):
    records, adsl = trial(deaths=0)
    stopped, analyses = adsl[adsl["STOPDY"] < 28], {}
    for name in ("Moved", "OTHER"):
        reasons = stopped["WHY"].replace("Moved", name)
        events = pd.DataFrame({"subject": stopped["ID"], "visit": "Week 4", "reason": reasons})
        events.to_csv(path := tmp_path / f"{name}.csv", index=False)
        ways = {name: "mar", "other": "jump_to_reference"}
        analyses[name] = analysis(events=str(path), strategies=ways)
    found = differences(before(records, adsl, "STOPDY"), adsl, {}, **analyses)
    assert found["OTHER"] == pytest.approx(found["Moved"])
    misspelt = analyses["Moved"] | {"strategies": {"Other": "mar"}}
    with pytest.raises(mnarflow.InputError, match="nobody has the reason 'Other'"):
        differences(records, adsl, {}, a=misspelt)
