"""The two variances of a departure from MAR, side by side."""

import pandas as pd

from mnarflow.core.phrases import listing
from mnarflow.report.document import Block, Text
from mnarflow.report.sentences.estimands import effects_of
from mnarflow.report.tables import Columns, estimates, measures, numbers, table_of
from mnarflow.report.words import interval_decimals, p_value
from mnarflow.results.estimates import is_contrast
from mnarflow.results.results import Results

_MEANING = (
    "An analysis that imputes from the control arm has two variances. The frequentist one says how "
    "much the estimate would vary over repeated trials, so its test has the stated error rate. It "
    "shrinks as more subjects drop out, because the assumption ties their outcomes to the control "
    "arm's. The information-anchored one keeps the loss of information that those missing values "
    "cause under missing at random, so it is larger and its test is conservative. The analysis "
    "plan should say which one counts."
)


def variance_blocks(results: Results) -> list[Block]:
    by_assumption: dict[str, list[pd.DataFrame]] = {}
    for analysis in results.analyses:
        if len(analysis.variances):
            rows = analysis.labelled(analysis.variances)
            by_assumption.setdefault(analysis.assumption, []).append(rows)
    paired, labels = [], ["estimand", "arm", "subgroup", "measure"]
    for tables in by_assumption.values():
        rows = pd.concat(tables)
        name = listing(rows["analysis"].unique())
        rows = rows[is_contrast(rows) & (rows["estimand"] != "")]
        groups = rows.drop_duplicates([*labels, "estimator"]).groupby(labels, sort=False)
        paired += [alike.assign(names=name) for _, alike in groups if len(alike) > 1]
    if not paired:
        return []
    rows = pd.concat(paired)
    places = interval_decimals(rows)
    columns: Columns = {
        "Analysis": rows["names"],
        "Effect of": effects_of(results, rows),
        "Measure": measures(rows),
        "Variance": [results.estimator_words[name].kind for name in rows["estimator"]],
        "Estimate (interval)": estimates(rows, places),
        "SE": numbers(rows["se"], places),
        "p": map(p_value, rows["p_value"]),
    }
    caption = "Departures from MAR under both variances, with no delta"
    return [Text(_MEANING), table_of(caption, columns, 4)]
