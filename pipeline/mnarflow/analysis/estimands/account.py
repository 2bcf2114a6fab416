"""Count the trial's intercurrent events, and what an estimand makes of each value."""

import numpy as np
import pandas as pd

from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.estimands.strategies import forestalled_failures
from mnarflow.core.terms import COMPOSITE
from mnarflow.data.panel import Panel
from mnarflow.results.estimand import Account


def events_table(panel: Panel) -> pd.DataFrame:
    """By event, reason and arm, those who had it before the last visit. No reason means any."""
    rows, sizes = [], np.bincount(panel.arm)
    for name, event in panel.all_events.items() if panel.events else ():
        had = event.visit < len(panel.visits)
        reasons = pd.Series(event.reason[had & (event.reason != "")]).value_counts().index
        groups = {"": had} | {reason: had & (event.reason == reason) for reason in reasons}
        for reason, subjects in groups.items():
            counts = np.bincount(panel.arm[subjects], minlength=sizes.size)
            rows += [(name, reason, *each) for each in zip(panel.arms, counts, sizes, strict=True)]
    return pd.DataFrame(rows, columns=["event", "reason", "arm", "n", "arm_size"])


def account_of(question: Question, panel: Panel, where: str | None) -> Account:
    """`panel` has the subjects and the values that the question leaves."""
    in_arm, last = np.eye(len(panel.arms), dtype=int)[panel.arm].T, question.visits[-1]
    events = [
        (name, question.spec.strategy_for(name) or "", arm, count)
        for name, event in panel.all_events.items()
        for arm, count in zip(panel.arms, in_arm @ (event.visit <= last), strict=True)
    ]
    set_aside = np.zeros(panel.y.shape, bool) if panel.set_aside is None else panel.set_aside
    cells = {
        "subjects": np.ones(panel.y.shape, bool),
        "counted": panel.observed,
        "set_aside": set_aside,
        "missing": ~(panel.observed | set_aside | panel.after_death),
        "died": panel.after_death,
    }
    values = pd.DataFrame(
        {name: (in_arm @ marked).ravel() for name, marked in cells.items()},
        pd.MultiIndex.from_product([panel.arms, panel.visits], names=["arm", "visit"]),
    )
    failed = np.zeros(panel.arm.size, bool) if question.failed is None else question.has_failed
    failed = failed & ~question.died_under(COMPOSITE)
    return Account(
        where,
        pd.DataFrame(events, columns=["event", "strategy", "arm", "n"]),
        values.reset_index(),
        int((~question.has_summary).sum()),
        int(failed.sum()),
        int(forestalled_failures(question.spec, panel, last).sum()),
    )
