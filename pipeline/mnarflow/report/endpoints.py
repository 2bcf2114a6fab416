"""The summary of several endpoints: their primary results, adjusted for one another."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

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
from mnarflow.report.sections.answer import opening, question_block
from mnarflow.report.sections.hypotheses import hypotheses_section, verdict
from mnarflow.report.sentences.assumptions import MISSING_AT_RANDOM
from mnarflow.report.sentences.conclusions import state
from mnarflow.report.sentences.estimands import Worded, in_words
from mnarflow.report.words import MEASURES, adjustment, estimate, interval_decimals, marked, p_value
from mnarflow.results.criteria import NOT_TESTED
from mnarflow.results.endpoints import Endpoints
from mnarflow.results.estimates import is_concluded
from mnarflow.results.results import Results
from mnarflow.results.testing.graph import Graph

_P_VALUES = {"p": "p_value", "Adjusted p": "p_adjusted"}


@dataclass(frozen=True, eq=False)
class EndpointsReport(Endpoints):
    @cached_property
    def _firsts(self) -> dict[str, Worded]:
        return {name: in_words(first) for name, first in self.firsts.items()}

    @cached_property
    def _titles(self) -> dict[str, str]:
        """Each endpoint's outcome in words, with its name if another has the same."""
        words = {name: capital(self.results[name].outcome_name) for name in self._firsts}
        shared = Counter(words.values())
        return {
            name: f"{text} ({name})" if shared[text] > 1 else text for name, text in words.items()
        }

    @property
    def _first(self) -> Results:
        return next(iter(self.results.values()))

    def _overall(self) -> list[str]:
        if isinstance(self.multiplicity, Graph):
            return verdict(self._first.across)
        if not self.multiplicity:
            return ["No allowance is made for there being several endpoints."]
        kept = [
            f"{state(row.conclusion)} of {self._firsts[row.endpoint].arms(row)[0]} in "
            f"{self._titles[row.endpoint]}{f' ({row.subgroup})' if row.subgroup else ''}"
            for row in self.primary[is_concluded(self.primary)].itertuples()
        ]
        shown = f"the trial shows {listing(kept, 20)}" if kept else "no conclusion stands"
        how = adjustment(str(self.multiplicity))
        sentences = [f"Over all endpoints, by {how}, {shown}."]
        skipped = self.primary["endpoint"][self.primary["conclusion"] == NOT_TESTED].unique()
        if len(skipped):
            sentences.append(f"Not tested: {listing((self._titles[n] for n in skipped), 20)}.")
        return [" ".join(sentences)]

    def sentences(self) -> list[str]:
        paragraphs = [f"{DUMMY_ARMS}."] if self._first.dummy_arms else []
        paragraphs += self._overall()
        for name in self._firsts:
            first, *rest = (block.text for block in opening(self._firsts[name]))
            paragraphs += [f"{self._titles[name]}: {first}", *rest]
        return paragraphs

    def _table(self) -> TableBlock:
        rows, places = self.primary, interval_decimals(self.primary)
        columns = {
            "Endpoint": [self._titles[name] for name in rows["endpoint"]],
            "Analysis": list(map(marked, rows["analysis"], rows["converged"])),
            "Arm": [", ".join(filter(None, [r.arm, r.subgroup])) for r in rows.itertuples()],
            "Measure": [MEASURES[measure] for measure in rows["measure"]],
            "Conclusion": rows["conclusion"].fillna(""),
            "Estimate (interval)": [estimate(row, places) for row in rows.itertuples()],
        }
        for header, name in _P_VALUES.items():
            if rows[name].notna().any():
                columns[header] = list(map(p_value, rows[name]))
        folders = listing((f"endpoints/{name}" for name in self.results), 20)
        note = f"Each endpoint has a full report of its own, in the folders {folders}."
        body = pd.DataFrame(columns).to_numpy().tolist()
        return TableBlock("Each endpoint's primary result", list(columns), body, 5, note)

    def document(self, title: str | None) -> Document:
        blocks: list[Block] = [*(Text(text, "lead") for text in self._overall()), self._table()]
        blocks += [
            Section(self._titles[name], [question_block(first, first), *opening(first)])
            for name, first in self._firsts.items()
        ]
        sections = [Section("Summary", [*blocks, Text(MISSING_AT_RANDOM, "note")], "answer")]
        if cautions := self.cautions():
            listed = Bullets(cautions, style="warning")
            sections.append(Section("Reasons for caution", [listed], "cautions"))
        if (tested := hypotheses_section(self._first.across)).blocks:
            sections.append(tested)
        heading = title or "Do the treatment effects survive the missing data?"
        document = Document(heading, f"Written by mnarflow {__version__}", sections)
        return marked_as_blind(document) if self._first.dummy_arms else document
