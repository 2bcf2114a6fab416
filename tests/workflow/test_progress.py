"""What a long step says while it runs."""

from types import SimpleNamespace

import mnarflow
import pytest
from mnarflow.config.spec import SamplerSpec
from mnarflow.run.console import progress, time_left

from tests.projects import COLUMNS, small_trial, wait_for


@pytest.mark.parametrize(
    ("goal", "expected"),
    [
        (500, "about 115 s left if that is enough to converge, and 11 min at most"),
        (6000, "about 11 min left"),
    ],
)
def test_the_time_left_follows_the_pace_of_the_last_round(monkeypatch, goal, expected):
    monkeypatch.setattr(time_left, "time", SimpleNamespace(monotonic=iter([0, 35]).__next__))
    clock = time_left.FitClock(
        SamplerSpec(warmup=1000, max_draws=6000), SimpleNamespace(rounds=0, drawn=0)
    )
    # Ten draws a second, with 650 of the warm-up to go.
    said = clock.after_round(SimpleNamespace(rounds=1, drawn=0, goal=goal))
    assert said == f"350 of 1000 warm-up draws a chain, {expected}"


def test_a_long_step_is_reported_with_its_latest_news(monkeypatch, capsys):
    monkeypatch.setattr(progress, "LONG_SECONDS", 0.1)
    shown = progress.Progress(0)
    shown.begin("fit slow")
    shown.describe("fit slow", "about 9 min left")
    said = wait_for(lambda: capsys.readouterr().err, 30)
    shown.close()
    assert said.startswith("fit slow has run for ")
    assert "s: about 9 min left" in said


def test_a_long_fit_from_python_reports_too(monkeypatch, capsys):
    fit_model, said = time_left.fit_model, []

    def slowly(job, resume, after_round):
        def wait_for_news(state):
            after_round(state)
            if not said:
                said.append(wait_for(lambda: "warm-up" in (err := capsys.readouterr().err) and err))

        return fit_model(job, resume=resume, after_round=wait_for_news)

    monkeypatch.setattr(progress, "LONG_SECONDS", 0.1)
    monkeypatch.setattr(time_left, "fit_model", slowly)
    mnarflow.fit(small_trial(), **COLUMNS, mean="arm", name="mmrm--mar")
    assert "fit mmrm--mar has run for " in said[0]
    assert "70 of 200 warm-up draws a chain" in said[0]
