"""`data.transform`: the same results as a column transformed by hand, and never unlabelled."""

from functools import cache

import mnarflow
import numpy as np
import pandas as pd
import pytest
from mnarflow.analysis.estimands.responder import Responder
from mnarflow.core.errors import InputError
from mnarflow.data.stored_panel import panel_dataset, stored_panel
from mnarflow.plan.prepare import prepare_files

from tests import trials
from tests.analysis.runs import load_config
from tests.projects import COLUMNS, DATA, Project, small_trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BY_HAND = {"log1p": lambda y: np.log(1 + y), "log": np.log, "sqrt": lambda y: y**0.5}
SETTINGS = COLUMNS | {"baseline": "before", "mean": "visit * arm + log(1 + before)"}


@cache
def skewed():
    frame = small_trial(n=60, baseline=True)
    score = np.ceil(3 * np.exp(frame["score"] / 3))
    return frame.assign(score=score, before=frame["before"] + 1)


def job_of(frame, **settings):
    return trials.job_of(frame, SETTINGS | {"dropout": "prev"} | settings)


@pytest.mark.parametrize("transform", BY_HAND)
def test_the_outcome_and_baseline_are_transformed_and_covariates_are_not(transform):
    recorded, panel = job_of(skewed()).panel, job_of(skewed(), transform=transform).panel
    np.testing.assert_allclose(panel.y, BY_HAND[transform](recorded.y))
    np.testing.assert_allclose(panel.baseline, BY_HAND[transform](recorded.baseline))
    np.testing.assert_array_equal(panel.covariates["before"].values, recorded.baseline)
    stored = stored_panel(panel_dataset(panel))
    assert (stored.transform, stored.outcome_name) == (transform, f"{transform}(score)")
    assert stored.digest() == panel.digest()


def test_reml_equals_that_of_a_column_transformed_by_hand_and_names_its_scale():
    with pytest.warns(UserWarning, match=r"on the scale of log1p\(score\)"):
        ours = mnarflow.reml(skewed(), transform="log1p", **SETTINGS)
    by_hand = mnarflow.reml(skewed().assign(score=np.log1p(skewed()["score"])), **SETTINGS)
    pd.testing.assert_frame_equal(ours.table, by_hand.table)
    assert ours.job.hash != by_hand.job.hash


@pytest.mark.parametrize(("transform", "value"), [("log1p", -1), ("log", 0), ("sqrt", -0.5)])
@pytest.mark.parametrize("column", ["score", "before"])
def test_an_impossible_value_is_refused_by_row(tmp_path, transform, value, column):
    frame = skewed().copy()
    frame.loc[6 : 6 if column == "score" else 8, column] = value
    data = DATA | {"baseline": "before", "transform": transform}
    with pytest.raises(InputError, match=f"row 8: {column} is {value}, but"):
        prepare_files(load_config(Project.make(tmp_path, frame, data=data).file))


@pytest.mark.parametrize("transform", BY_HAND)
def test_a_responder_rule_reads_recorded_values_ties_and_all(transform):
    rules = ["y <= 3", "y <= 0.5 * baseline", "y - before < 0", "y == before"]

    def responders(**settings):
        panel = job_of(skewed(), **settings).panel
        return [Responder.of(rule, panel).take(np.arange(60))(panel.y.T) for rule in rules]

    np.testing.assert_array_equal(responders(transform=transform), responders())


def checked(folder, **sections):
    folder.mkdir(exist_ok=True)
    (folder / "events.csv").write_text("subject,visit,reason,strategy\ns0001,2,Rescue,composite\n")
    data = DATA | {"transform": "log"}
    return prepare_files(load_config(Project.make(folder, skewed(), data=data, **sections).file))


def analysis(method="mar", **keys):
    return {"sensitivity": {"it": {"model": "ar--ignorable", "method": method, **keys}}}


def test_worst_is_a_recorded_value(tmp_path):
    found = checked(tmp_path, **analysis(events="events.csv", worst=40))
    assert found.analyses["it"].spec.events.worst == pytest.approx(np.log(40))


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        (analysis(events="events.csv", worst=0), "`worst` is 0"),
        (analysis("return_to_baseline", baseline_mean=3), "either scale"),
        ({"estimands": {"it": {"responder": "y < 3", "visits": [2, 3]}}}, "Name one visit"),
        ({"outcomes": {"n": {"family": "poisson", "mean": "arm"}}}, "continuous families"),
        (
            {"outcomes": {"n": {"family": "probit", "mean": "arm", "threshold": 3}}},
            "continuous families",
        ),
    ],
)
def test_what_would_be_ambiguous_is_refused(tmp_path, sections, message):
    with pytest.raises(InputError, match=message):
        checked(tmp_path, **sections)


@pytest.mark.long
def test_the_report_and_tables_give_the_scale(tmp_path):
    project = Project.make(
        tmp_path,
        skewed(),
        missingness={"ignorable": {}},
        reml={"mmrm": {"outcome": "ar"}},
        endpoints={"raw": {}, "logged": {"data": {"transform": "log1p"}}},
        **analysis("delta", delta={"active": [0, 1]}),
    )
    assert "difference in mean log(1 + score)" in " ".join(project.run().split())
    for name in ("estimates", "endpoints"):
        table = project.table(name).fillna({"outcome_scale": ""})
        pairs = set(zip(table["endpoint"], table["outcome_scale"], strict=True))
        assert pairs == {("raw", ""), ("logged", "log1p(score)")}
    logged = project.out / "endpoints" / "logged"
    for name in ("estimates", "effects", "parameters", "sensitivity", "tipping", "reml"):
        assert set(pd.read_csv(logged / f"tables/{name}.csv")["outcome_scale"]) == {"log1p(score)"}
    assert "log1p(score)" in pd.read_csv(logged / "tables/cleaned.csv")
    assert "none is transformed back" in (logged / "report.html").read_text()


def test_python_takes_the_baseline_as_recorded():
    frame, settings = skewed(), SETTINGS | {"mean": "visit * arm", "min_ess": 100, "chains": 2}
    before = frame.groupby("id")["before"].first()
    found, by_hand = (
        mnarflow.sensitivity_analysis(fit, "return_to_baseline", draws=100, **more)["mean"]
        for fit, more in [
            (
                mnarflow.fit(frame, **settings, transform="log"),
                {"columns": before.to_frame("baseline")},
            ),
            (
                mnarflow.fit(frame.assign(score=np.log(frame["score"])), **settings),
                {"baseline_mean": float(np.log(before).mean())},
            ),
        ]
    )
    np.testing.assert_allclose(found, by_hand, atol=0.01)
