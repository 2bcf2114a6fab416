"""Guess the planned visits, and a first model."""

import re

import numpy as np
import pandas as pd

from mnarflow.cli.init.columns import BASELINE, Columns
from mnarflow.cli.init.guess import Guesses
from mnarflow.core.errors import InputError
from mnarflow.data.outcome_values import BINARY_PAIRS
from mnarflow.data.tables import adam
from mnarflow.data.tables.labels import codes_of, sorted_levels
from mnarflow.data.tables.source import CENTRE, Source
from mnarflow.data.visits.labels import is_start, label_times
from mnarflow.data.visits.non_visits import baseline_visits, doubt_of_visits, summary_visits
from mnarflow.data.visits.schedule import in_order, numeric_twin
from mnarflow.model.clusters import is_uneven

MODEL = "outcomes.main"
_COUNTED = re.compile(r"count|seiz|events|episodes|attacks|lesions|^n(um)?[._]", re.IGNORECASE)
_MOST_UNSTRUCTURED = 12
_MOST_VISITS = 30


def guess_visits(columns: Columns, guesses: Guesses, has_baseline: bool) -> list[str]:
    if not (column := guesses.data("visit")):
        return list(guesses.data("wide") or ["1"])
    table, texts, outcome = columns.table, columns.text[column].to_numpy(), guesses.data("outcome")
    found = sorted_levels(texts)
    subjects = len(set(columns.subject))
    if len(found) > _MOST_VISITS and pd.Series(texts).value_counts().median() < 0.2 * subjects:
        guesses.unsure["data.visit"] = (
            f"{column} has {len(found)} values, most of which few subjects share. If these are "
            "actual times, put data.windows in its place."
        )
        return found
    main = Source(table, codes_of(columns.subject, sorted(set(columns.subject))))
    left_out = summary_visits(main, texts, outcome)
    if has_baseline or adam.CHANGE.fullmatch(outcome):
        left_out |= dict.fromkeys(baseline_visits(main, texts), "it is not after ABLFL's baseline")
        if not adam.baseline_rows(table).any():
            before = [v for v in found if is_start(v) or v.casefold().startswith("screen")]
            left_out |= dict.fromkeys(before, "it is named as a baseline")
    if len(set(texts[columns.text[outcome].notna()]) - set(left_out)) > 1:
        for label, values in columns.text[outcome].groupby(texts):
            if values.count() > 10 and set(values.dropna()) == {"0"} and label == found[0]:
                left_out.setdefault(str(label), "the outcome is 0 for all there")
    planned, question = [label for label in found if label not in left_out] or found, None
    try:
        planned = in_order(planned, {}, table, column, numeric_twin(table, column, texts))
    except InputError:
        planned = [label for label in pd.unique(texts) if label in planned]
        question = "Are these the planned visits, in order? They are in the order of the rows."
    if not question and (why := doubt_of_visits(main, texts, outcome, planned)):
        question = f"Were all of these planned? It is not clear, as {why}."
    if left_out or question or column.upper() == "AVISIT" or pd.isna(texts).any():
        reasons = [f"{label} is left out, as {why}" for label, why in left_out.items()]
        guesses.add("data.visits", planned, "; ".join(reasons) or "all in the file", question)
    return planned


def guess_centres(columns: Columns, guesses: Guesses) -> None:
    """Suggest `data.cluster` if the arms' shares differ between centres, which confounds them."""
    if (arm := guesses.data("arm")) not in columns.text:
        return
    by_subject = columns.text.groupby(columns.subject).first()
    for name in columns.named([CENTRE.pattern]):
        counts = pd.crosstab(by_subject[name], by_subject[arm]).to_numpy(float)
        if not columns.varies(name) and counts.size and is_uneven(counts):
            reason = "the arms' shares differ between its levels"
            guesses.add("data.cluster", name, reason, f"Is {name} the centre?")
            return


def guess_family(columns: Columns, guesses: Guesses) -> None:
    names = guesses.outcome_columns
    texts = np.concatenate([columns.table.text(name, labelled=False) for name in names])
    levels = sorted_levels(texts)
    family, reason, question = "normal", "the outcome has fractions or negative values", None
    if len({level.casefold() for level in levels}) == 2:
        family, reason = "probit", "the outcome has two values"
        if {level.casefold() for level in levels} not in map(set, BINARY_PAIRS):
            other = f"the other value is {levels[0]}"
            asked = f"Is {levels[-1]} the event, and not {levels[0]}?"
            guesses.add("data.event", levels[-1], other, asked)
    elif levels and all(level.isdecimal() for level in levels):
        family, reason, question = _whole_numbers(pd.Series(texts).dropna().astype(float), names[0])
    guesses.add(f"{MODEL}.family", family, reason, question)


def _whole_numbers(values: pd.Series, name: str) -> tuple[str, str, str | None]:
    """Guess the family of a whole-number outcome. Also returns the reason, and any question."""
    is_long_tailed = values.min() <= 1 and values.skew() > 1.5
    if _COUNTED.search(name) or is_long_tailed:
        return "poisson", "whole numbers that are named as counts, or have a long right tail", None
    if (values == 0).mean() > 0.2:
        return "poisson", "whole numbers, often 0", "Is the outcome a count, and not a rating?"
    if values.nunique() <= 5:
        return "normal", "whole numbers", "The outcome has few values. Is it a score, or a count?"
    return "normal", "whole numbers with no long tail, like a score", None


def baseline_columns(columns: Columns, guesses: Guesses) -> tuple[list[str], list[str]]:
    """The outcome's baseline, if a column is named as one, and the other possible covariates."""
    usable = [
        name
        for name in columns.names
        if name not in guesses.columns_taken
        and columns.text[name].nunique() > 1
        and not columns.varies(name)
    ]
    baselines = [
        name
        for name in usable
        if BASELINE.fullmatch(name)
        and (name == "BASE" or columns.text[name].groupby(columns.subject).count().all())
    ]
    adjusted = [guesses.data("baseline")] if guesses.data("baseline") else baselines[:1]
    return adjusted, [name for name in usable if name not in adjusted]


def guess_model(visits: list[str], subjects: int, adjusted: list[str], guesses: Guesses) -> None:
    """Guess the mean and covariance: by arm and visit where possible, as that assumes no shape."""
    arm = ["arm"] if guesses.data("arm") else []
    over_time = ["visit"] if len(visits) > 1 else []
    reason, question = "a mean for each arm at each visit", None
    if len(visits) > _MOST_VISITS and not np.isnan(list(label_times(visits).values())).any():
        over_time, reason = ["time"], f"a straight line, as {len(visits)} visits are too many"
        question = "Is a straight line in time right? If not, it biases the effect."
    terms = [" * ".join([*over_time, *arm]) or "1"]
    terms += [name if name.isidentifier() else f"`{name}`" for name in adjusted]
    if adjusted:
        reason += ", adjusted for the baseline"
    guesses.add(f"{MODEL}.mean", " + ".join(terms), reason, question)
    key = f"{MODEL}.covariance"
    if len(visits) == 1:
        return
    if guesses.values[f"{MODEL}.family"] != "normal":
        guesses.add(key, "ar1", "the latent values are less alike the further apart they are")
    elif len(visits) <= _MOST_UNSTRUCTURED and subjects >= 3 * len(visits):
        guesses.add(key, "unstructured", "it assumes no pattern")
    else:
        guesses.add(
            key,
            "ar1_heterogeneous" if len(visits) <= _MOST_VISITS else "ar1",
            f"{subjects} subjects at {len(visits)} visits are too few for unstructured",
            "Does correlation fade as AR(1) says? If not, the intervals are wrong.",
        )
