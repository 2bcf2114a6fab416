"""A sensitivity analysis whose draws are shared out among workers."""

import pickle

import numpy as np
import pandas as pd
import pytest
from mnarflow.analysis.imputing import batches, draws
from mnarflow.api.sensitivity import _plan

from tests.analysis.fits import events_of, fitted


class Workers:
    """Only what pickles reaches a task or comes back, and the tasks run last to first."""

    def __init__(self):
        self.tasks = []

    def __call__(self, function, calls):
        self.tasks += [function.__name__] * len(calls)
        sent = [pickle.dumps((function, arguments)) for arguments in calls]
        done = [pickle.dumps(run(*arguments)) for run, arguments in map(pickle.loads, sent[::-1])]
        return list(map(pickle.loads, done[::-1]))


@pytest.fixture(autouse=True)
def forty_sets_at_a_time(monkeypatch):
    monkeypatch.setattr(draws, "_MOST_CELLS", 1)


def planned(fit, method, **settings):
    plan = _plan(fit, method, settings, None, None)
    (analysis,) = plan.analyses.values()
    return analysis, plan.jobs[analysis.model]


@pytest.mark.parametrize(
    ("method", "settings"),
    [("copy_reference", {}), ("delta", {"delta": {"active": [0, 0.5]}, "draws": 100})],
)
def test_the_numbers_are_the_same_wherever_the_sets_are_made(method, settings, monkeypatch):
    fit, workers = fitted("poisson"), Workers()
    analysis, job = planned(fit, method, **settings)
    shared = analysis.run(job, fit, workers)
    assert workers.tasks.count("drawn_batch") >= 3
    monkeypatch.setattr(batches, "_MOST_VALUES_SENT", 0)
    alone = analysis.run(job, fit, workers := Workers())
    assert "drawn_batch" not in workers.tasks
    for table in ("rows", "estimates", "tipping"):
        pd.testing.assert_frame_equal(
            getattr(shared, table), getattr(alone, table), check_exact=True
        )


def test_batches_of_the_same_draw_have_different_imputations(monkeypatch):
    fit = fitted("poisson")
    analysis, _ = planned(fit, "mar")
    drawn = draws.take_draws(fit, 120)
    vars(drawn)["values"] = np.tile(drawn.values[0], (120, 1))
    last_visits = [
        batches.drawn_batch(drawn, analysis.spec, k).mar.at(fit.model.outcome, 2, np.zeros(300))
        for k in range(3)
    ]
    assert len({each.tobytes() for each in last_visits}) == 3


def test_work_that_began_in_the_runs_own_process_can_go_on_with_workers():
    fit = fitted("poisson")
    subjects = np.flatnonzero(fit.panel.observed.all(axis=1))[:20]
    events = events_of(fit.panel, subjects, "rescue", "hypothetical", "3")
    analysis, _ = planned(fit, "mar", events=events, draws=80)
    drawn = draws.take_draws(fit, 80, analysis.spec)
    here = batches.drawn_batch(drawn, analysis.spec, 1)
    (there,) = Workers()(batches.drawn_batch, [(drawn, analysis.spec, 1)])
    outcome, no_shift = drawn.model.outcome, np.zeros(300)
    assert (here.mar.at(outcome, 2, no_shift) == there.mar.at(outcome, 2, no_shift)).all()
