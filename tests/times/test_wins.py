"""Win odds with death as the worst outcome, beside a count of all the pairs."""

import warnings

import mnarflow
import numpy as np
import pandas as pd
import pytest
from mnarflow.report.render.html import render_html
from scipy import stats

from tests.times.trials import analysis, row

RANKED = {"strategies": {"death": "composite"}, "measure": "win_odds"}


def trial(n=150, lost=0.0):
    rng = np.random.default_rng(3)
    arm, x = np.resize(["placebo", "low", "high"], n), rng.normal(size=n)
    day = np.where(rng.random(n) < 0.3, rng.integers(1, 12, n) * 15, np.nan)
    frame = pd.DataFrame(
        {"id": range(n), "arm": arm, "x": x, "DTHDY": day, "sex": rng.choice(["F", "M"], n)}
    )
    is_lost = rng.random(n) < lost
    for week in (12, 24):
        y = np.round(2 * (x + rng.normal(size=n)) + (arm != "placebo"))
        frame[f"y{week}"] = np.where((day < 7 * week) | (is_lost & (week == 24)), np.nan, y)
    return frame


def run(frame, estimand=RANKED, data=(), **keys):
    data = {
        "subject": "id",
        "wide": {12: "y12", 24: "y24"},
        "days": {12: 84, 24: 168},
        **dict(data),
    }
    config = {
        "data": {"arm": "arm", "control": "placebo", "better": "higher"} | data,
        "outcomes": {"m": {"mean": "visit * arm * sex + x"}},
        "estimands": {"e": estimand},
        "sensitivity": {"s": analysis(**({"draws": 40} | keys))},
        "sampler": {"chains": 2, "min_ess": 200},
    }
    config["data"] = {key: value for key, value in config["data"].items() if value is not None}
    with warnings.catch_warnings(action="ignore"):
        return mnarflow.run_plan(config, frame)


def pairs(frame, week=24, sign=1, arm="high"):
    """(treated, control): 1 for a win, a half for a tie; and whether a death decided it."""
    dead = (frame["DTHDY"] < 7 * week).to_numpy()
    standing = np.where(dead, frame["DTHDY"] - 1000, sign * frame[f"y{week}"])
    treated, control = frame["arm"] == arm, frame["arm"] == "placebo"
    return (np.sign(standing[treated, None] - standing[control]) + 1) / 2, dead[
        treated, None
    ] | dead[control]


def delong(wins):
    return sum(wins.mean(axis=k).var(ddof=1) / wins.shape[1 - k] for k in (0, 1))


@pytest.mark.parametrize(("week", "better"), [(24, "higher"), (12, "lower")])
def test_the_odds_their_variance_and_what_decides_the_pairs(week, better):
    frame = trial()
    report = run(frame, RANKED | {"visits": [week]}, {"better": better})
    wins, by_death = pairs(frame, week, 1 if better == "higher" else -1)
    p, odds, net = (
        wins.mean(),
        *(row(report, arm="high", measure=name) for name in ("win_odds", "net_benefit")),
    )
    assert (odds.estimate, odds.se) == pytest.approx(
        (p / (1 - p), delong(wins) ** 0.5 / p / (1 - p))
    )
    assert (net.estimate, net.se) == pytest.approx((2 * p - 1, 2 * delong(wins) ** 0.5))
    assert net.lower == pytest.approx((odds.lower - 1) / (odds.lower + 1))
    kinds = {
        "wins_on_survival": (wins == 1) & by_death,
        "wins_on_score": (wins == 1) & ~by_death,
        "ties": wins == 0.5,
    }
    kinds |= {
        "losses_on_survival": (wins == 0) & by_death,
        "losses_on_score": (wins == 0) & ~by_death,
    }
    for name, is_kind in kinds.items():
        found = row(report, arm="high", measure=name)
        assert (found.estimate, found.se**2) == pytest.approx((is_kind.mean(), delong(is_kind)))
    assert f"({kinds['wins_on_survival'].mean():.1%} on survival" in " ".join(
        report.summary.split()
    )


def test_subgroups_a_pooled_contrast_and_a_margin():
    frame = trial(300)
    report = run(
        frame,
        RANKED
        | {"by": "sex", "contrast": {"low": 0.5, "high": 0.5, "placebo": -1}, "margin": 1.25},
    )
    log_odds = []
    for sex, group in frame.groupby("sex"):
        p = np.mean([pairs(group, arm=arm)[0].mean() for arm in ("low", "high")])
        found = row(report, subgroup=sex, measure="win_odds")
        assert (found.estimate, found.null) == pytest.approx((p / (1 - p), 0.8))
        log_odds.append(np.log(found.estimate))
    assert row(report, measure="interaction").estimate == pytest.approx(log_odds[1] - log_odds[0])


def test_covariates_take_away_what_their_imbalance_explains():
    frame = trial()
    found = row(run(frame, covariates=["x"]), arm="high", measure="net_benefit")
    wins, xs = pairs(frame)[0], [frame["x"][frame["arm"] == arm] for arm in ("high", "placebo")]
    covariance = sum(np.cov(wins.mean(axis=1 - k), (-1) ** k * xs[k]) / len(xs[k]) for k in (0, 1))
    slope = covariance[0, 1] / covariance[1, 1]
    assert found.estimate == pytest.approx(
        2 * (wins.mean() - slope * (xs[0].mean() - xs[1].mean())) - 1
    )
    assert found.se == pytest.approx(2 * (covariance[0, 0] - slope * covariance[0, 1]) ** 0.5)


def test_no_delta_puts_one_who_was_lost_alive_below_the_dead():
    frame = trial(lost=0.3)
    report = run(frame, method="delta", delta={"high": [-1e4], "placebo": [1e4]})
    is_lost = frame["y24"].isna() & ~(frame["DTHDY"] < 168)
    extreme = frame.assign(
        y24=frame["y24"].mask(is_lost, np.where(frame["arm"] == "high", -99, 99))
    )
    assert row(report, arm="high", measure="net_benefit").estimate == pytest.approx(
        2 * pairs(extreme)[0].mean() - 1
    )
    assert f"{is_lost.sum()} subjects who left count as alive" in render_html(report.document)


def test_days_order_the_deaths_even_where_they_cannot_place_them():
    frame = trial().query("not DTHDY > 168")
    found = row(run(frame, data={"days": None}), arm="high", measure="net_benefit")
    assert found.estimate == pytest.approx(2 * pairs(frame)[0].mean() - 1)
    flagged = frame.assign(DTHFL=np.where(frame["DTHDY"] > 0, "Y", "N")).drop(columns="DTHDY")
    assert "deaths have no day" in " ".join(run(flagged, data={"days": None}).cautions)


def test_without_deaths_it_is_the_mann_whitney_statistic():
    frame = trial().query("DTHDY != DTHDY").drop(columns="DTHDY")
    high, placebo = (frame["y24"][frame["arm"] == arm] for arm in ("high", "placebo"))
    p = stats.mannwhitneyu(high, placebo).statistic / high.size / placebo.size
    assert row(
        run(frame, {"measure": "win_odds"}), arm="high", measure="win_odds"
    ).estimate == pytest.approx(p / (1 - p))


@pytest.mark.parametrize(
    ("estimand", "data", "message"),
    [
        (RANKED, {"better": None}, "data.better"),
        (RANKED | {"responder": "y > 0"}, {}, "ranks the outcomes themselves"),
        (RANKED | {"worst": -9}, {}, "need none"),
        (RANKED, {"days": {12: 84}}, "data.days"),
        (RANKED, {"days": {12: 3, 24: 6}}, "not weeks or months"),
    ],
)
def test_refusals(estimand, data, message):
    with pytest.raises(mnarflow.InputError, match=message):
        run(trial(), estimand, data)


@pytest.mark.parametrize("has_days", [False, True])
def test_a_death_on_the_day_of_a_missed_visit_is_a_death(has_days):
    frame = trial()
    late = frame["DTHDY"] == 165
    on_the_day = frame.assign(DTHDY=frame["DTHDY"].mask(late, 168))
    data = {}
    if has_days:
        on_the_day = pd.wide_to_long(on_the_day, "y", "id", "week").reset_index()
        on_the_day["ADY"] = 7 * on_the_day["week"]
        data = {"wide": None, "days": None, "visit": "week", "outcome": "y"}
    p = pairs(frame)[0].mean()
    assert late.any()
    assert row(
        run(on_the_day, data=data), arm="high", measure="win_odds"
    ).estimate == pytest.approx(p / (1 - p))


@pytest.mark.parametrize("days", [{12: 12, 24: 24}, {12: 3, 24: 6}])
def test_visits_days_in_weeks_or_months_are_refused(days):
    frame = trial()
    frame.loc[(frame["DTHDY"] < 50), "DTHDY"] = 2
    with pytest.raises(mnarflow.InputError, match="not weeks or months"):
        run(frame, data={"days": days})


def test_the_shares_of_pairs_say_when_the_odds_are_adjusted():
    assert "With no adjustment for covariates" in run(trial(), covariates=["x"]).summary
    assert "With no adjustment" not in run(trial()).summary
