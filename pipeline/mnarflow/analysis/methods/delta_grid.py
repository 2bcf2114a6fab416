"""Delta adjustment: a grid of shifts, a prior on them, and the shift that loses a conclusion."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from mnarflow.analysis.estimands.answer import Answer
from mnarflow.analysis.estimands.question import Quantity, Question
from mnarflow.analysis.imputing.delta_prior import DeltaPrior, averaged
from mnarflow.analysis.imputing.scenarios import Scenarios
from mnarflow.analysis.imputing.spec import combinations
from mnarflow.analysis.methods.scenario_rows import ScenarioRows
from mnarflow.analysis.methods.tipping import find_tipping, find_turning
from mnarflow.core.terms import NEVER_TIPS, NOT_SIGNIFICANT, NOT_SIGNIFICANT_AT_START, PRIOR, TIPS
from mnarflow.results.analyses import Analysis
from mnarflow.results.criteria import INCONCLUSIVE, Row, is_equivalence, side_of
from mnarflow.results.scenarios import Scenario, Setting

_SIDE_STEPS = 5
_WIDEST = 3.0
"""The data's own range reaches this many outcome SDs, or units of the link."""


def add_grid(rows: ScenarioRows, analysis: Analysis) -> Analysis:
    """Add the scenarios of the grid to `rows`. Returns the analysis with its tipping points."""
    scenarios = rows.scenarios
    arms, unit, spec = scenarios.panel.arms, scenarios.outcome.delta_unit, scenarios.spec.deltas
    widest = _round_up(_WIDEST * unit)
    lines: dict[int, Sequence[float]] = dict.fromkeys(range(len(arms)), (-widest, widest))
    if spec.grid is not None:
        lines = {arms.index(arm): values for arm, values in spec.grid.items()}
    points, further = _tipping_points(scenarios, rows.tipped, lines)
    grid = combinations(lines)
    if spec.grid is None:
        leading = [point for point in points if point["estimand"] == points[0]["estimand"]]
        grid = _grid_around(leading, widest, unit, len(arms))
    for deltas in grid:
        scenario = Scenario.at({Setting.delta(arms[arm]): delta for arm, delta in deltas.items()})
        rows.add(scenario, partial(scenarios.answer, deltas=deltas))
    return replace(
        analysis, tipping=rows.tipping_table(points), further_tipping=rows.tipping_table(further)
    )


def add_prior(rows: ScenarioRows, prior: DeltaPrior) -> None:
    """Its scenario also has the chance, under the prior, of another conclusion than at no delta."""
    scenarios, first = rows.scenarios, len(rows.by_estimand)
    arms = scenarios.panel.arms
    points = [{arms.index(arm): delta for arm, delta in point.items()} for point in prior.points()]

    @cache
    def answers(question: Question) -> list[Answer]:
        return [scenarios.answer(question, deltas) for deltas in points]

    rows.add(Scenario(PRIOR), lambda question: averaged(answers(question)))
    for question in rows.asked:
        start, *others = (
            [row.get("conclusion") for row in answer.rows(question.criteria, question.visit)]
            for answer in (scenarios.answer(question, {}), *answers(question))
        )
        of_question = [row for row in rows.by_estimand[first:] if row["estimand"] == question.name]
        for row, share in zip(of_question, (np.array(others) != start).mean(axis=0), strict=True):
            if "conclusion" in row:
                row["p_overturned"] = float(share)


def _grid_around(
    points: list[dict[str, Any]], widest: float, unit: float, arms: int
) -> list[dict[int, float]]:
    """Each treated arm's deltas crossed with the control's, to just past the tipping points."""
    tips = [1.3 * abs(point["value"]) for point in points if point["status"] == TIPS]
    holds = any(point["status"] == NEVER_TIPS for point in points)
    step = _round_up((widest if holds else max(tips, default=unit)) / _SIDE_STEPS)
    line = [float(f"{step * k:.10g}") for k in range(-_SIDE_STEPS, _SIDE_STEPS + 1)]
    treated = range(1, arms)
    pairs = [combinations({arm: line, 0: line}) for arm in treated] or [combinations({0: line})]
    none = dict.fromkeys([*treated, 0], 0.0)
    return list({str(none | deltas): none | deltas for pair in pairs for deltas in pair}.values())


def _tipping_points(
    scenarios: Scenarios, questions: Sequence[Question], lines: Mapping[int, Sequence[float]]
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """Each contrast's, by a delta on its treated arms and in a stated grid on the others too.

    The further points are the others' in a grid chosen from the data, and the turns to harm.
    """
    points, further = [], []
    for question in questions:
        for search in _searches(scenarios, question, lines, 1):
            points.append(search.tipping())
            if search.start["conclusion"] == INCONCLUSIVE and not is_equivalence(search.start):
                further.append(search.turning())
        for search in _searches(scenarios, question, lines, -1):
            if scenarios.spec.deltas.grid is not None:
                points.append(search.tipping())
            elif search.start["conclusion"] != INCONCLUSIVE:
                further.append(search.tipping())
    return points, further


def _searches(
    scenarios: Scenarios, question: Question, lines: Mapping[int, Sequence[float]], sign: int
) -> Iterator["_Search"]:
    """For each contrast, by a delta on the arms whose weights have this sign."""
    measure = question.headline(scenarios.outcome.scale)
    for subgroup in question.subgroups:
        for label, weights in question.contrasts.items():
            moved = {arm: line for arm, line in lines.items() if sign * weights[arm] > 0}
            if moved and (sign > 0 or any(map(any, moved.values()))):
                yield _Search(scenarios, question, Quantity(measure, label, subgroup), moved)


class _Search:
    """The `moved` arms share one delta, within the range of all their lines. The others have 0."""

    def __init__(
        self,
        scenarios: Scenarios,
        question: Question,
        quantity: Quantity,
        moved: Mapping[int, Sequence[float]],
    ) -> None:
        at = scenarios.answer(question, {}).quantities.index(quantity)

        @cache
        def row_at(delta: float) -> Row:
            answer = scenarios.answer(question, dict.fromkeys(moved, delta))
            return answer.rows(question.criteria, question.visit)[at]

        self.scenarios, self.question, self.quantity = scenarios, question, quantity
        self.moved, self.row_at, self.start = moved, row_at, row_at(0.0)
        lowest = max(min(0.0, *line) for line in moved.values())
        highest = min(max(0.0, *line) for line in moved.values())
        self.range = lowest, highest, scenarios.outcome.delta_unit

    def tipping(self) -> dict[str, Any]:
        point = find_tipping(self.row_at, self.start, *self.range)
        if point["status"] == NOT_SIGNIFICANT and self.scenarios.spec.departs_from_mar:
            point["status"] = NOT_SIGNIFICANT_AT_START
        return self._described(point, INCONCLUSIVE)

    def turning(self) -> dict[str, Any]:
        """To harm or, where no direction is known to be better, against the estimate."""
        criteria = self.question.criteria
        side = {"lower": 1.0, "higher": -1.0}.get(criteria.better or "", -side_of(self.start))
        point = find_turning(self.row_at, side, *self.range)
        return self._described(point, criteria.verdict(self.start, side))

    def _described(self, point: dict[str, Any], becomes: str) -> dict[str, Any]:
        question, quantity = self.question, self.quantity
        reached = point["value" if point["status"] == TIPS else "searched_to"]

        def shift(delta: float, status: str) -> float:
            if point["status"] != status:
                return np.nan
            return self.scenarios.outcome_shift(
                question, dict.fromkeys(self.moved, delta), quantity.subgroup
            )

        return {
            "estimand": question.name,
            "arm": quantity.arm,
            "subgroup": quantity.subgroup,
            "visit": question.visit,
            "measure": quantity.measure.name,
            "setting": Setting.delta(*(question.arms[arm] for arm in self.moved)),
            **point,
            "outcome_shift": shift(point["value"], TIPS),
            "searched_shift": shift(point["searched_to"], NEVER_TIPS),
            "dropout_mean": self.scenarios.dropout_mean(question, self.moved, quantity.subgroup),
            "conclusion": self.start["conclusion"],
            "becomes": becomes,
            **self.scenarios.implied_by(question, list(self.moved), reached, quantity.subgroup),
        }


def _round_up(value: float) -> float:
    power = 10.0 ** math.floor(math.log10(value))
    return power * next(
        step for step in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if step * power >= value * (1 - 1e-9)
    )
