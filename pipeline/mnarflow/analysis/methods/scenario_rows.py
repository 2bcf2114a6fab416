"""The rows of one analysis: each scenario at each visit, and its answer to each estimand."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from mnarflow.analysis.estimands.answer import Answer
from mnarflow.analysis.estimands.answerable import answerable
from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.imputing.batches import visit_questions
from mnarflow.analysis.imputing.scenarios import Scenarios
from mnarflow.model.families.base import Outcome
from mnarflow.results.scenarios import Scenario, Setting


class ScenarioRows:
    """`findings` has the reason for each estimand that fails `check`, or cannot be computed.

    `settings` are all that its rows name.
    `missing_information` is that of the estimand which loses most to the missing values.
    """

    def __init__(self, scenarios: Scenarios, check: Callable[[Question, Outcome], None]) -> None:
        self.scenarios, spec, panel = scenarios, scenarios.spec, scenarios.panel
        self.by_visit: list[dict[str, Any]] = []
        self.by_estimand: list[dict[str, Any]] = []
        self.settings: dict[Setting, None] = {}
        self._check = check
        self.missing_information = 0.0
        self._under_mar: dict[Question, list[dict[str, Any]]] = {}
        self.visits = (
            visit_questions(scenarios.outcome, spec.deaths) if scenarios.completes_visits else []
        )
        if spec.deltas.is_chosen:
            reported = spec.reported_visits(panel)
            self.visits = [each for each in self.visits if each.visits[0] in reported]
        self.tipped = spec.tipped(panel)
        asked = {question.name: question for question in (*self.tipped, *spec.asked(panel))}
        self.asked, self.findings = answerable(asked.values(), self._try)
        self.tipped = [asked[each.name] for each in self.tipped if asked[each.name] in self.asked]

    def _try(self, question: Question) -> None:
        self._check(question, self.scenarios.outcome)
        start = self.scenarios.answer(question, {})
        self.missing_information = max(self.missing_information, start.missing_information)
        self.under_mar(question)
        self.scenarios.as_observed(question)

    def under_mar(self, question: Question) -> list[dict[str, Any]]:
        if question not in self._under_mar:
            answer = self.scenarios.under_mar(question)
            self._under_mar[question] = answer.rows(question.criteria, question.visit)
        return self._under_mar[question]

    def variances(self) -> list[dict[str, Any]]:
        """With no delta, each estimand under each estimator at hand, for a departure from MAR."""
        scenarios = self.scenarios
        return [
            {"estimand": question.name, **row}
            for question in self.asked
            if scenarios.spec.departs_from_mar
            for answer in (scenarios.answer(question, {}), scenarios.with_other_variance(question))
            if answer is not None
            for row in answer.rows(question.criteria, question.visit)
        ]

    def add(self, scenario: Scenario, answer: Callable[[Question], Answer]) -> None:
        """One scenario. Each row has the result under MAR beside it."""
        self.settings |= dict.fromkeys(scenario.values)
        plain = {}
        for question in self.visits:
            plain[question.visit] = self._rows(scenario, question, answer(question))
            self.by_visit += plain[question.visit]
        for question in self.asked:
            if not self.scenarios.spec.questions and question.visit in plain:
                rows = plain[question.visit]
            else:
                rows = self._rows(scenario, question, answer(question))
            self.by_estimand += [{"estimand": question.name, **row} for row in rows]

    def tipping_table(self, points: list[dict[str, Any]]) -> pd.DataFrame:
        """From points that each have a `setting`, which the table gives by name."""
        self.settings |= dict.fromkeys(point["setting"] for point in points)
        return pd.DataFrame([point | {"setting": point["setting"].name} for point in points])

    def _rows(self, scenario: Scenario, question: Question, answer: Answer) -> list[dict[str, Any]]:
        rows = answer.rows(question.criteria, question.visit)
        for row, mar in zip(rows, self.under_mar(question), strict=True):
            row |= {
                f"mar_{key}": mar.get(key) for key in ("estimate", "lower", "upper", "conclusion")
            }
        if self.scenarios.imputes and (observed := self.scenarios.as_observed(question)):
            for row, seen in zip(
                rows, observed.rows(question.criteria, question.visit), strict=True
            ):
                row |= {f"observed_{key}": seen[key] for key in ("estimate", "lower", "upper")}
        variance = self.scenarios.variance
        return [
            {"scenario": scenario.name, **row, **scenario.columns, "variance": variance}
            for row in rows
        ]
