"""Where an ordinal outcome's categories come from, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from mnarflow.api.plans import plan_of_frame
from mnarflow.config.spec import OutcomeSpec
from mnarflow.core.errors import InputError
from mnarflow.data.stored_panel import panel_dataset, stored_panel
from mnarflow.inference.job import panel_used

from tests.trials import model_spec

WORDS = ["none", "mild", "moderate", "severe"]


def read(values, before=None, **more):
    rows = np.arange(36)
    frame = pd.DataFrame({"id": rows // 2, "week": rows % 2, "group": rows // 2 % 2})
    frame["y"] = pd.Series(values).iloc[rows % len(values)].reset_index(drop=True)
    if before is not None:
        frame["before"], more["baseline"] = np.resize(before, 18).repeat(2), "before"
    settings = {"subject": "id", "visit": "week", "outcome": "y", "arm": "group", "control": 0}
    settings |= {"family": "ordinal", "mean": "arm", "dropout": "prev + y", **more}
    plan = plan_of_frame(frame, None, None, settings)
    return plan.cleaned, *plan.jobs.values()


@pytest.mark.parametrize(
    ("values", "more", "labels", "y"),
    [
        ([0, 1, 3], {}, "0 1 2 3", [0, 1, 3]),
        ([0, 50, 25], {}, "0 25 50", [0, 50, 25]),
        ([0.5, 1, 2], {}, "0.5 1 2", [0.5, 1, 2]),
        (list(range(11)), {}, "0 1 2 3 4 5 6 7 8 9 10", [0, 1, 2]),
        ([2, 3, 5], {"levels": [1, 2, 3, 5]}, "1 2 3 5", [2, 3, 5]),
        (["Severe", None, "none"], {"levels": WORDS}, " ".join(WORDS), [4, np.nan, 1]),
        (pd.Categorical(["severe", "none", "mild"], WORDS, True), {}, " ".join(WORDS), [4, 1, 2]),
        (pd.Categorical([0, 2, 1], [0, 1, 2, 3], True), {}, "0 1 2 3", [0, 2, 1]),
    ],
)
def test_categories_come_from_numbers_an_ordered_factor_or_a_list(values, more, labels, y):
    _, job = read(values, **more)
    assert list(job.panel.categories) == labels.split()
    np.testing.assert_array_equal(job.panel.y.ravel()[:3], y)
    cuts = [name for _, name in job.model.parameters.keys if name.startswith("cut")]
    assert len(cuts) == len(labels.split()) - 1
    assert stored_panel(panel_dataset(job.panel)).digest() == job.panel.digest()


def test_a_baseline_is_numbered_as_the_outcome_is():
    for values, before, levels in (([0, 1, 2], [2, 0], None), (WORDS, ["moderate", "none"], WORDS)):
        _, job = read(values, before, levels=levels)
        assert job.model.outcome.numbered_panel.baseline[:2].tolist() == [3, 1]


def test_an_empty_category_is_named_and_other_families_do_not_see_the_categories():
    cleaned, _ = read([1, 2, 5])
    assert any("never 3, 4" in warning for warning in cleaned.cautions)
    assert panel_used(cleaned.panel, model_spec({"family": OutcomeSpec.family})).categories is None


@pytest.mark.parametrize(
    ("values", "more", "message"),
    [
        (WORDS, {}, "its order is not known"),
        (pd.Categorical(WORDS), {}, "its order is not known"),
        (WORDS, {"levels": WORDS[:3]}, "row 4: y is 'severe', which is not among"),
        ([1, 2, 9], {"levels": [1, 2, 3]}, "row 3: y is '9'"),
        ([1, 2, 3], {"levels": [3, 2, 1]}, "do not rise"),
        ([1, 2, 3], {"levels": [1, 2, 2, 3]}, "twice"),
        ([1], {}, "from 2 to 30 categories"),
        (np.linspace(0, 1, 36), {}, "from 2 to 30 categories"),
        ([1, 2, 3], {"before": [1, 7]}, "a baseline is 7"),
        (WORDS, {"levels": WORDS, "before": [1, 2]}, "not among the outcome's levels"),
    ],
)
def test_categories_that_cannot_be_known_are_refused(values, more, message):
    with pytest.raises(InputError, match=message):
        read(values, **more)


@pytest.mark.parametrize(
    ("levels", "warning"),
    [
        (["0", "1", "2+"], "'0' is 1, '1' is 2, '2+' is 3"),
        (["Grade 0", "Grade 1", "Grade 2"], "'Grade 0' is 1"),
        (["low", "high", "Not done"], "the level 'Not done'"),
        (["1 low", "2 middling", "3 high"], None),
    ],
)
def test_labels_that_would_mislead_draw_a_warning(levels, warning):
    found = " ".join(read(levels, levels=levels)[0].cautions)
    assert warning in found if warning else "level" not in found


def test_a_factors_level_that_means_missing_is_no_category():
    values = pd.Categorical(
        ["low", "high", "high", "Not done", "low"], ["low", "high", "Not done"], True
    )
    assert list(read(values, missing=["Not done"])[1].panel.categories) == ["low", "high"]
