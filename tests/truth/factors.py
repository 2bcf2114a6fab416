"""The factors whose levels are crossed. A cell is one level of each.

To add a level, list it here and give its truth: a family in `families.py`, a method in
`assumptions.py`, or a design in `simulator.py`. What cannot answer it goes in `refusals.py`.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

from tests.truth.assumptions import ASSUMPTIONS
from tests.truth.families import FAMILIES
from tests.truth.simulator import CONTROL, Design


@dataclass(frozen=True)
class Question:
    visits: dict | None = None
    rule: str | None = None  # the side of a responder rule that counts: good or bad
    dropouts_fail: bool = False
    by_subgroup: bool = False
    contrast: dict | None = None
    margin: str | None = None
    order: tuple = ()
    measure: str | None = None
    slope: bool = False


QUESTIONS = {
    "final": Question(),
    "average": Question(visits={1: 1, 2: 1, 3: 2}),
    "responder": Question(rule="good"),
    "non_responders": Question(rule="good", dropouts_fail=True),
    "relapse": Question(rule="bad", dropouts_fail=True),
    "subgroups": Question(by_subgroup=True),
    "contrast": Question(contrast={"drug": 0.25, "half": 0.75, CONTROL: -1}),
    "margin": Question(margin="non-inferiority"),
    "equivalence": Question(margin="equivalence"),
    "multiplicity": Question(order=("half", "drug")),  # against the order of the tables
    "slope": Question(slope=True),
    "ratio": Question(measure="ratio"),
    "risk_ratio": Question(rule="good", measure="risk_ratio"),
    "mantel_haenszel": Question(rule="good", measure="mantel_haenszel"),
    "common_odds": Question(measure="common_odds_ratio"),
    "win_odds": Question(measure="win_odds"),
}

DESIGNS = {
    "plain": Design(),
    "unequal_arms": Design(unequal=True),
    "three_arms": Design(three_arms=True),
    "centres": Design(centres=True),
    "unlike_subgroups": Design(subgroups=True),
    "gaps": Design(gaps=0.2),
    "log": Design(log=True),
    "constrained": Design(constrained=True),
    "death_hypothetical": Design(deaths=True),
    "death_composite": Design(deaths=True),
    "death_while_alive": Design(deaths=True),
    "death_unstated": Design(deaths=True),
    "rescue_hypothetical": Design(deaths=True, rescue=True),
    "rescue_composite": Design(deaths=True, rescue=True),
    "rescue_while_on_treatment": Design(deaths=True, rescue=True),
}

WORSE = {"lower": 1, "higher": -1}
HARM = {"benefit": -1, "harm": 1, "none": 0}

FITTED = {"model", "reml"}  # these answer by themselves, and have the estimator `own`
TOWARDS_NO_EFFECT = {
    "jump_to_reference",
    "copy_reference",
    "copy_increments",
    "last_mean",
    "washout",
    "return_to_baseline",
}

FACTORS = {
    "question": list(QUESTIONS),
    "method": list(ASSUMPTIONS),
    "estimator": ["own", "rubin", "jackknife", "anchored", "bootstrap"],
    "family": list(FAMILIES),
    "design": list(DESIGNS),
    "better": list(WORSE),
    "effect": list(HARM),
}


class Cell(NamedTuple):
    question: str = "final"
    method: str = "mar"
    estimator: str = "rubin"
    family: str = "normal"
    design: str = "plain"
    better: str = "lower"
    effect: str = "benefit"

    def __str__(self):
        return "-".join(self)

    def can_be_stated(self):
        """Whether a config could ask this at all. What it can ask is answered or refused."""
        if self.family == "recurrent" and self.design == "gaps":
            return False
        return (self.method in FITTED) == (self.estimator == "own")

    def full_design(self):
        """The design, with whatever the question or the method needs of a trial."""
        design, question = DESIGNS[self.design], QUESTIONS[self.question]
        return replace(
            design,
            three_arms=design.three_arms or bool(question.contrast or question.order),
            subgroups=design.subgroups or question.by_subgroup,
            log=design.log or question.measure == "ratio",
            retrieved=self.method == "retrieved",
        )

    def strategy(self):
        """For the design's event, which is death or rescue."""
        if DESIGNS[self.design].deaths and self.design != "death_unstated":
            return self.design.partition("_")[2]
        return None
