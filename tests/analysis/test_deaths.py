"""The dead are found, and are never imputed unasked."""

from functools import cache

import mnarflow
import numpy as np
import pandas as pd
import pytest
from mnarflow.data.history.deaths import is_death
from mnarflow.plan.prepare import prepare_files
from mnarflow.report.sections.answer import answer_sentences

from tests.analysis.runs import leading, load_config, results_of
from tests.projects import DATA, Project, command

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MODEL = {"subject": "id", "visit": "week", "outcome": "score", "arm": "group", "control": "control"}
MODEL |= {"mean": "visit * arm", "better": "lower"}
LIVED = {"death": "hypothetical"}
DAYS = {0: 10, 1: 20, 2: 20, 3: 35, 4: 70, 5: 15}
"""Of death, by subject. The visits are on days 14, 28 and 42. Subject 4 left after the first."""


def trial(living_dropout=False):
    rng, n = np.random.default_rng(0), 60
    frame = pd.DataFrame({"id": np.repeat(range(n), 3), "week": [2, 4, 6] * n})
    frame["group"] = np.where(frame["id"] % 2, "active", "control")
    frame["score"] = np.repeat(rng.normal(size=n), 3) + rng.normal(size=3 * n)
    frame["ADY"], frame["DTHDY"] = 7 * frame["week"], frame["id"].map(DAYS)
    frame.loc[frame["ADY"] > frame["DTHDY"], "score"] = np.nan
    if living_dropout:
        frame.loc[(frame["id"] == 4) & (frame["week"] > 2), "score"] = np.nan
    return frame


@cache
def fit():
    return mnarflow.fit(trial(), chains=2, min_ess=200, **MODEL)


def means(rows):
    return rows[rows["measure"] == "mean"]["estimate"].tolist()[-2:]


def by_arm(values):
    last = trial().query("week == 6")
    return values(last).groupby(last["group"]).mean()[["control", "active"]].tolist()


@pytest.mark.parametrize(
    "reason",
    [
        *("Death", "Expired", "Subject expired at home", "AE (fatal)", "Completed suicide"),
        *("DEATH_DUE_TO_AE", "Daughter reported subject died", "Other: expired", "Passed away"),
    ],
)
def test_reasons_that_are_a_death(reason):
    assert is_death(reason)


@pytest.mark.parametrize(
    "reason",
    [
        *("Caregiver died", "Death of the patient's wife", "Death in family", "Non-fatal MI"),
        *("Study drug expired", "Expired consent", "Suicide attempt", "AE other than death"),
    ],
)
def test_reasons_that_are_not(reason):
    assert not is_death(reason)


@pytest.mark.parametrize(
    ("form", "counts"),
    [
        ("DTHDY", [1, 4, 5]),
        ("DTHDT", [1, 4, 5]),
        ("named", [1, 4, 5]),
        # With no day, the one who left and died after the trial is taken to have died on leaving.
        ("DTHFL", [1, 5, 6]),
        ("flag", [1, 5, 6]),
        ("reason", [1, 5, 6]),
    ],
)
def test_deaths_are_read_from_a_day_a_date_a_flag_or_a_reason(form, counts):
    frame, keys = trial(living_dropout=True), {}
    day = frame.pop("DTHDY")
    if form == "DTHDT":
        frame["TRTSDT"] = "2024-01-01"
        frame[form] = (pd.Timestamp("2023-12-31") + pd.to_timedelta(day, "D")).dt.strftime("%F")
    else:
        flag, reason = day.notna(), np.where(day.notna(), "Expired", "Caregiver died")
        values = {"DTHFL": flag.map({True: "Y"}), "flag": flag * 1, "reason": reason}
        frame[form] = values.get(form, day)
        keys = {"named": {"death": form}, "flag": {"death": form}, "reason": {"reason": form}}
    described = mnarflow.describe(frame, **MODEL, **keys.get(form, {}))
    assert described._cleaned.panel.after_death.sum(axis=0).tolist() == counts


@pytest.mark.parametrize(
    "call",
    [
        lambda: mnarflow.reml(trial(), **MODEL),
        lambda: mnarflow.estimates(fit()),
        lambda: mnarflow.estimates(fit(), estimands={"e": {"visits": [4, 6]}}),
        lambda: mnarflow.sensitivity_analysis(fit(), "jump_to_reference"),
        lambda: mnarflow.sensitivity_analysis(fit(), "mar", estimator="jackknife"),
        lambda: mnarflow.tipping_points(fit()),
        lambda: mnarflow.impute(fit()),
        lambda: mnarflow.draws(fit()),
        lambda: mnarflow.make_report(fit()),
    ],
)
def test_every_function_asks_for_a_strategy(call):
    with pytest.raises(mnarflow.InputError, match=r"5 subjects died .* \(2 in control, 3 in act"):
        call()


@pytest.mark.parametrize("method", ["mar", "jump_to_reference", "return_to_baseline"])
@pytest.mark.parametrize("estimator", ["rubin", "jackknife"])
def test_composite_and_while_alive_impute_nobody_who_died(method, estimator):
    asked = {
        "worst": {"strategies": {"death": "composite"}, "worst": 9},
        "alive": {"strategies": {"death": "while_alive"}},
        "lived": {"strategies": {"death": "hypothetical"}},
    }
    keys = {"estimator": estimator, "estimands": asked, "delta": {"active": 100}}
    keys |= {"baseline_mean": 0} if method == "return_to_baseline" else {}
    rows = mnarflow.sensitivity_analysis(fit(), method, **keys).groupby("estimand")
    assert means(rows.get_group("worst")) == pytest.approx(by_arm(lambda t: t["score"].fillna(9)))
    assert means(rows.get_group("alive")) == pytest.approx(by_arm(lambda t: t["score"]))
    assert means(rows.get_group("lived"))[1] == pytest.approx(100 * 3 / 30, abs=0.5)


@pytest.mark.parametrize(("rule", "failure"), [("y < 0", 0), ("y > 0", 1)])
def test_the_dead_are_on_a_rules_bad_side(rule, failure):
    asked = {"r": {"responder": rule, "strategies": {"death": "composite"}}}
    rows = mnarflow.sensitivity_analysis(fit(), "mar", estimands=asked, draws=40)

    def met(last):
        return (last.eval(rule.replace("y", "score")) * 1).where(last["score"].notna(), failure)

    assert means(rows) == pytest.approx(by_arm(met))


def test_a_model_answers_only_as_if_they_had_lived():
    asked = {name: {"strategies": {"death": name}} for name in ("hypothetical", "while_alive")}
    for answer in (
        lambda: mnarflow.estimates(fit(), estimands=asked),
        lambda: mnarflow.reml(trial(), estimands=asked, **MODEL).estimates,
    ):
        with pytest.warns(UserWarning, match="cannot answer while_alive: a model takes the dead"):
            assert set(answer()["estimand"]) == {"hypothetical"}


def test_exports_and_the_four_steps_follow_the_strategy():
    alive = {"strategies": {"death": "while_alive"}}
    completed = mnarflow.complete(mnarflow.draws(fit(), 40, **alive), delta={"active": 5})
    for data in (completed.data, mnarflow.impute(fit(), 2, **alive).data):
        assert data[data[".imp"] == 1]["score"].isna().sum() == 1 + 4 + 5
    pooled = mnarflow.pool(mnarflow.analyse(completed))
    assert means(pooled) == pytest.approx(by_arm(lambda last: last["score"]))
    lived = mnarflow.impute(fit(), 2, impute_after_death=True).data
    assert lived[lived[".imp"] == 1]["score"].notna().all()


def test_a_posterior_without_its_subjects_answers_new_questions_and_knows_of_the_deaths(tmp_path):
    mnarflow.save(fit(), tmp_path / "posterior.nc")
    (tmp_path / "subjects.nc").unlink()
    bare, lived = (
        mnarflow.load(tmp_path / "posterior.nc"),
        {"strategies": {"death": "hypothetical"}},
    )
    asked = {
        "visit": lived | {"visits": [2], "level": 0.8},
        "average": lived | {"visits": [4, 6], "margin": 0.5},
        "contrast": lived | {"contrast": {"control": 1, "active": -1}},
    }
    pd.testing.assert_frame_equal(*(mnarflow.estimates(f, estimands=asked) for f in (bare, fit())))
    with pytest.raises(mnarflow.InputError, match=r"4 subjects died .* \(2 in control, 2 in act"):
        mnarflow.estimates(bare, estimands={"e": {"visits": [4]}})
    with pytest.raises(mnarflow.InputError, match="subject"):
        mnarflow.estimates(bare, estimands={"e": lived | {"responder": "y < 0"}})


@pytest.mark.parametrize(
    ("alive", "dead", "words"),
    [(1, 2, "every subject has"), (999, 20, "every subject has"), (None, 2, "seen after they")],
)
def test_a_status_code_is_not_read_as_a_day(alive, dead, words):
    frame = trial()
    frame["status"] = np.where(frame.pop("DTHDY").notna(), dead, alive)
    with pytest.raises(mnarflow.InputError, match=words):
        mnarflow.describe(frame, death="status", **MODEL)


@pytest.mark.parametrize(("rule", "failure"), [("y > 99", 1), ("y < -99", 0)])
def test_the_dead_are_on_the_bad_side_of_a_cut_that_nobody_reached(rule, failure):
    asked = {"r": {"responder": rule, "strategies": {"death": "composite"}}}
    fitted = mnarflow.fit(trial(), chains=2, min_ess=200, **MODEL)
    shares = means(mnarflow.sensitivity_analysis(fitted, "mar", estimands=asked, draws=40))
    right = by_arm(lambda last: last["score"].isna() * failure)
    assert shares == pytest.approx(right, abs=0.02)  # Half an event is added to each arm.


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"responder": "y < 0"}, "nothing says which"), ({"worst": 9, "better": "higher"}, "success")],
)
def test_the_dead_are_never_given_a_side_by_guess(keys, words):
    asked = {"e": keys | {"strategies": {"death": "composite"}}}
    with pytest.raises(mnarflow.InputError, match=words):
        mnarflow.reml(trial(), estimands=asked, **MODEL | {"better": None})


def test_survivors_return_to_the_survivors_baseline():
    frame = trial(living_dropout=True)
    frame["before"] = np.where(frame["DTHDY"] < 42, -2.0, 0.5 * (frame["group"] == "active"))
    keys = {"estimator": "jackknife", "strategies": {"death": "while_alive"}}
    fitted = mnarflow.reml(
        frame, baseline="before", estimands={"e": {"visits": [2], "strategies": LIVED}}, **MODEL
    )
    rows = mnarflow.sensitivity_analysis(fitted, "return_to_baseline", **keys)
    control = rows.query("measure == 'mean' and arm == 'control'").iloc[-1]
    # One of the control arm's 28 survivors left, and their baseline mean is 0.
    assert control["mean"] == pytest.approx(27 / 28 * control["mar_estimate"])


@pytest.mark.parametrize("source", ["trial", "fit", "reml", "events"])
def test_a_report_counts_the_deaths_that_any_of_its_parts_knows(source):
    unaware = mnarflow.fit(trial().drop(columns="DTHDY"), name="b", chains=2, min_ess=200, **MODEL)
    fits, keys, analyses = [unaware], {}, {"mar": {"method": "mar", "draws": 40}}
    if source == "trial":
        keys["trial"] = mnarflow.describe(trial(), **MODEL)
    elif source == "fit":
        fits.append(fit())
    elif source == "reml":
        fits.append(mnarflow.reml(trial(), estimands={"e": {"strategies": LIVED}}, **MODEL))
    else:
        events = {"subject": [0, 1, 2, 3, 5], "visit": [2, 4, 4, 6, 4], "reason": "Death"}
        analyses["listed"] = {"method": "mar", "draws": 40, "worst": 9}
        analyses["listed"]["events"] = pd.DataFrame(events).assign(strategy="composite")
    with pytest.raises(mnarflow.InputError, match="5 subjects died"):
        mnarflow.make_report(*fits, sensitivity=analyses, **keys)
    asked = {"e": {"strategies": {"death": "composite"}, "worst": 9}}
    report = mnarflow.make_report(*fits, sensitivity=analyses, estimands=asked, **keys)
    rows = report.tables["estimates"]
    assert set(rows["analysis"]) == set(analyses)
    right = by_arm(lambda last: last["score"].fillna(9))
    assert means(rows.query("analysis == 'mar'")) == pytest.approx(right)


def test_a_report_refuses_fits_that_disagree_on_the_direction_of_benefit():
    asked = {"e": {"strategies": LIVED}}
    other = mnarflow.reml(trial(), estimands=asked, **MODEL | {"better": "higher"})
    with pytest.raises(mnarflow.InputError, match="which direction"):
        mnarflow.make_report(fit(), other, estimands=asked)


def project(folder, frame, **sections):
    plain = {"outcomes": {"m": {"mean": "visit * arm"}}, "missingness": {"ignorable": {}}}
    return Project.make(folder, frame, data=DATA | {"better": "lower"}, **plain, **sections)


MAR = {"model": "m--ignorable", "method": "mar"}
ALIVE = MAR | {"strategies": {"death": "while_alive"}}


def test_an_analysiss_own_strategy_serves_it_alone(tmp_path):
    results = results_of(load_config(project(tmp_path, trial(), sensitivity={"a": ALIVE}).file))
    assert set(results.estimates["analysis"]) == {"a"} == set(leading(results)["analysis"])
    assert results.unanswered["analysis"].tolist() == ["m--ignorable"]
    assert "This compares survivors" in answer_sentences(results)[0]


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({}, "5 subjects died"),
        ({"sensitivity": {"a": ALIVE, "b": MAR}}, "sensitivity.b: 5 subjects died"),
        ({"sensitivity": {"a": ALIVE}, "reml": {"r": {"outcome": "m"}}}, "5 subjects died"),
        ({"sensitivity": {"a": ALIVE}, "report": {"primary": "m--ignorable"}}, "5 subjects died"),
        ({"estimands": {"e": {"strategies": {"death": "treatment_policy"}}}}, "no outcome after"),
        ({"estimands": {"e": {"strategies": {"death": "composite"}}}}, "State it as `worst`"),
        (
            {"estimands": {"e": {"strategies": {"death": "composite"}, "worst": -9}}},
            "each of its events would count as a success",
        ),
        (
            {
                "estimands": {"e": {"strategies": {"death": "composite"}, "worst": 9}},
                "sensitivity": {"a": ALIVE},
            },
            "its own strategy for death is while_alive",
        ),
    ],
)
def test_refusals(tmp_path, sections, words):
    status, text = command("check", project(tmp_path, trial(), **sections).file)
    assert status == 2 and words in text, text


def test_a_death_in_one_analysiss_events_is_a_fact_for_the_others(tmp_path):
    analyses = {"a": MAR | {"events": "events.csv"}, "b": MAR}
    made = project(tmp_path, trial().drop(columns="DTHDY"), sensitivity=analyses)
    (tmp_path / "events.csv").write_text("subject,visit,reason,strategy\n3,6,Death,while_alive\n")
    with pytest.raises(mnarflow.InputError, match=r"sensitivity\.b: 1 subject died"):
        prepare_files(load_config(made.file))


def test_a_death_after_the_estimands_visit_needs_no_strategy():
    early = trial().query("id > 2 and id != 5")
    assert len(mnarflow.reml(early, estimands={"e": {"visits": [4]}}, **MODEL).estimates) == 3


@pytest.mark.parametrize("column", ["DTHDY", "death_day", "end_reason"])
def test_init_asks_and_guesses_no_strategy(tmp_path, column):
    frame, config = trial().rename(columns={"DTHDY": column}), tmp_path / "trial.yaml"
    if column == "end_reason":
        frame[column] = np.where(frame[column].notna(), "Expired", "Completed")
    frame.to_csv(tmp_path / "trial.csv", index=False)
    assert "Some subjects died" in command("init", tmp_path / "trial.csv", "--out", config)[1]
    status, text = command("run", config, "--out", tmp_path / "out", "--dry-run")
    assert status == 2 and "5 subjects died" in text
    chosen = config.read_text().replace("# estimands:\n#  ", "estimands:\n  ")
    config.write_text(chosen.partition("unsure:")[0])
    assert command("check", config)[0] == 0


def test_dropouts_who_fail_include_the_dead_and_nobody_is_left_out(tmp_path):
    asked = {"e": {"responder": "y < 0", "dropouts": "non_responders"}}
    made = project(tmp_path, trial(), estimands=asked, sensitivity={"a": MAR})
    results = results_of(load_config(made.file))
    assert leading(results)["n"].item() == 60 and "survivors" not in answer_sentences(results)[0]
