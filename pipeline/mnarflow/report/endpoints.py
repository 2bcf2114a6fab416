"""The summary of several endpoints: their primary results, adjusted for one another."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mnarflow.core.package import __version__
from mnarflow.core.phrases import capital, listing
from mnarflow.core.terms import DUMMY_ARMS
from mnarflow.report.document import (
    Block,
    Bullets,
    Document,
    Section,
    TableBlock,
    Text,
    marked_as_blind,
)
from mnarflow.report.labels import labels_of
from mnarflow.report.sections.answer import opening, question_block
from mnarflow.report.sections.hypotheses import hypotheses_section, verdict
from mnarflow.report.sentences.conclusions import state
from mnarflow.report.sentences.estimands import Worded, in_words
from mnarflow.report.sentences.population import source_line
from mnarflow.report.sentences.titles import analysis_title
from mnarflow.report.tables import Columns, estimates, measures, p_columns, table_of
from mnarflow.report.words import (
    adjustment,
    arm_title,
    interval_decimals,
    p_values,
)
from mnarflow.results.criteria import NOT_TESTED
from mnarflow.results.endpoints import Endpoints
from mnarflow.results.estimates import is_concluded
from mnarflow.results.results import Results
from mnarflow.results.testing.graph import Graph


@dataclass(frozen=True, eq=False)
class EndpointsReport(Endpoints):
    @cached_property
    def _worded(self) -> dict[tuple[str, str], Worded]:
        """By endpoint and estimand."""
        return {(name, each.spec.name): in_words(each) for name, each in self.leading}

    @cached_property
    def _titles(self) -> dict[tuple[str, str], str]:
        """The outcome in words, with the endpoint and the estimand if that is not enough."""
        words = {name: capital(self.results[name].outcome_name) for name, _ in self._worded}
        shared, titles = Counter(words.values()), {}
        for (name, estimand), worded in self._worded.items():
            title = f"{words[name]} ({name})" if shared[words[name]] > 1 else words[name]
            has_several = len(self.results[name].questions) > 1
            titles[name, estimand] = f"{title}, {worded.spec.title}" if has_several else title
        return titles

    @property
    def _first(self) -> Results:
        return next(iter(self.results.values()))

    def _overall(self) -> list[str]:
        if isinstance(self.multiplicity, Graph):
            return verdict(self._first.across)
        if not self.multiplicity:
            return ["No allowance is made for there being several endpoints."]
        kept = []
        for row in self.primary[is_concluded(self.primary)].itertuples():
            key, subgroup = (row.endpoint, row.estimand), row.subgroup and f" ({row.subgroup})"
            arm = labels_of(self.results[row.endpoint]).call(self._worded[key].arms, row)[0]
            kept.append(f"{state(row.conclusion)} of {arm} in {self._titles[key]}{subgroup}")
        shown = f"the trial shows {listing(kept, 20)}" if kept else "no conclusion stands"
        how = adjustment(str(self.multiplicity))
        sentences = [f"Over all endpoints, by {how}, {shown}."]
        if len(skipped := self.primary[self.primary["conclusion"] == NOT_TESTED]):
            titles = (self._titles[row.endpoint, row.estimand] for row in skipped.itertuples())
            sentences.append(f"Not tested: {listing(dict.fromkeys(titles), 20)}.")
        return [" ".join(sentences)]

    def sentences(self) -> list[str]:
        paragraphs = [f"{DUMMY_ARMS}."] if self._first.dummy_arms else []
        paragraphs += self._overall()
        for key, estimand in self._worded.items():
            first, *rest = (block.text for block in opening(estimand))
            paragraphs += [f"{self._titles[key]}: {first}", *rest]
        return paragraphs

    def _arm(self, row: Any) -> str:
        arm = labels_of(self.results[row.endpoint]).call(arm_title, row.arm)
        return ", ".join(filter(None, [arm, row.subgroup]))

    def _analysis(self, row: Any) -> str:
        estimand = self._worded[row.endpoint, row.estimand]
        with labels_of(estimand.results).in_force():
            return analysis_title(estimand.results, estimand.analysis, row.converged)

    def _table(self) -> TableBlock:
        rows = self.primary.assign(test=self.leads.get("test", ""))
        columns: Columns = {
            "Endpoint": [self._titles[row.endpoint, row.estimand] for row in rows.itertuples()],
            "Analysis": map(self._analysis, rows.itertuples()),
            "Arm": map(self._arm, rows.itertuples()),
            "Measure": measures(rows),
            "Conclusion": rows["conclusion"].fillna(""),
            "Estimate (interval)": estimates(rows, interval_decimals(rows)),
        }
        columns |= p_columns(rows)
        of_tests = p_values(rows)[1]
        folders = listing((f"endpoints/{name}" for name in self.results), 20)
        note = f"Each endpoint has a full report of its own, in the folders {folders}."
        return table_of("Each endpoint's primary result", columns, 5, f"{of_tests} {note}".strip())

    def document(self, title: str | None) -> Document:
        blocks: list[Block] = [*(Text(text, "lead") for text in self._overall()), self._table()]
        blocks += [
            Section(self._titles[key], [question_block(estimand, estimand), *opening(estimand)])
            for key, estimand in self._worded.items()
        ]
        meanings = dict.fromkeys(results.words.meaning for results in self.results.values())
        blocks += [Text(meaning, "note") for meaning in meanings]
        sections = [Section("Summary", blocks, "answer")]
        if cautions := self.cautions():
            listed = Bullets(cautions, style="warning")
            sections.append(Section("Reasons for caution", [listed], "cautions"))
        if (tested := hypotheses_section(self.results)).blocks:
            sections.append(tested)
        heading = title or "Do the treatment effects survive the missing data?"
        subtitle, source = f"Written by mnarflow {__version__}", source_line(self.results.values())
        document = Document(heading, subtitle, sections, source=source)
        return marked_as_blind(document) if self._first.dummy_arms else document
