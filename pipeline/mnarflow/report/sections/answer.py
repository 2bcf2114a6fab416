"""The opening: each question, its answer, how robust that is, and what would overturn it."""

from functools import lru_cache
from typing import Any

from mnarflow.core.measures import CONTRASTS
from mnarflow.core.phrases import agreeing
from mnarflow.core.terms import DUMMY_ARMS
from mnarflow.report.document import Block, Definitions, Section, Text
from mnarflow.report.labels import labels_of
from mnarflow.report.sections.hypotheses import verdict
from mnarflow.report.sentences.conclusions import answer, interactions, source
from mnarflow.report.sentences.estimands import Worded, worded
from mnarflow.report.sentences.overturning import overturning
from mnarflow.report.sentences.question import attributes
from mnarflow.report.sentences.robustness import robustness, subgroup_robustness
from mnarflow.results.doubts import reasons_for_doubt
from mnarflow.results.results import Results

_MOST_SUBGROUP_ANSWERS = 4
_ROBUST, _OVERTURN = "How robust is it?", "What would overturn it?"


def answer_section(results: Results) -> Section:
    estimands = worded(results) if results.models else []
    blocks: list[Block] = [Text(text, "lead") for text in verdict(results.across)]
    for estimand in estimands:
        its_blocks: list[Block] = [question_block(estimand, estimands[0]), *opening(estimand)]
        blocks += [Section(estimand.spec.title, its_blocks)] if len(estimands) > 1 else its_blocks
    blocks.append(
        Text(results.words.meaning, "note") if estimands else Text(_no_result(results), "lead")
    )
    if count := len(reasons_for_doubt(results)):
        reasons = agreeing(count, "reason for caution follows", "reasons for caution follow")
        blocks.append(Text(f"{reasons}.", title="Before you rely on this:"))
    return Section("Summary", blocks, "answer")


def answer_sentences(results: Results) -> list[str]:
    """The opening as plain paragraphs, for the terminal."""
    estimands = worded(results) if results.models else []
    paragraphs = verdict(results.across) if estimands else []
    for estimand in estimands:
        first, *rest = (block.text for block in opening(estimand))
        if estimand.account and estimand.account.where:
            first = f"The population is the subjects with {estimand.account.where}. {first}"
        paragraphs += [f"{estimand.spec.title}: {first}" if len(estimands) > 1 else first, *rest]
    paragraphs = paragraphs or [_no_result(results)]
    return [f"{DUMMY_ARMS}.", *paragraphs] if results.dummy_arms else paragraphs


def _no_result(results: Results) -> str:
    if not results.models:
        return "No model could be fitted, so there is no result."
    return "No analysis could answer any estimand, so there is no result."


def question_block(estimand: Worded, first: Worded) -> Definitions:
    """After the first estimand, only the attributes that differ from its own are repeated."""
    stated = labels_of(estimand.results).call(attributes, estimand)
    if estimand is first:
        return Definitions("The question", list(stated.items()))
    earlier = labels_of(first.results).call(attributes, first)
    differing = [(term, text) for term, text in stated.items() if text != earlier[term]]
    return Definitions(f"The question, where it differs from {first.spec.title}", differing)


@lru_cache(maxsize=16)  # The terminal asks for them after the report has.
def opening(estimand: Worded) -> list[Text]:
    with labels_of(estimand.results).in_force():
        return _opening(estimand)


def _opening(estimand: Worded) -> list[Text]:
    rows = list(estimand.lead.itertuples())
    if not estimand.spec.by:
        return [block for row in rows for block in _of_contrast(estimand, row, row is rows[0])]
    texts = [answer(estimand, row) for row in rows if len(rows) <= _MOST_SUBGROUP_ANSWERS]
    differences = interactions(estimand) if rows[0].measure in CONTRASTS else ""
    texts.append(f"{differences} {source(estimand)}".strip())
    return [
        *(Text(text, "lead") for text in texts),
        Text(subgroup_robustness(estimand), title=_ROBUST),
    ]


def _of_contrast(estimand: Worded, row: Any, is_first: bool) -> list[Text]:
    text = f"{answer(estimand, row)} {source(estimand)}" if is_first else answer(estimand, row)
    blocks = [Text(text, "lead"), Text(robustness(estimand, row), title=_ROBUST)]
    if row.measure in CONTRASTS:
        blocks.append(Text(overturning(estimand, row), title=_OVERTURN))
    return blocks
