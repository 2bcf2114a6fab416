"""What cannot be answered, and the words that must say why. Every other cell must be answered."""

from typing import NamedTuple

from tests.truth.factors import DESIGNS, FACTORS, FITTED, QUESTIONS, TOWARDS_NO_EFFECT
from tests.truth.families import FAMILIES


class Refusal(NamedTuple):
    """A cell is refused if, for each factor in `levels`, it has one of those levels."""

    reason: str
    levels: dict

    def applies(self, cell):
        return all(getattr(cell, factor) in some for factor, some in self.levels.items())


def refuse(reason, **levels):
    levels = {name: {some} if isinstance(some, str) else set(some) for name, some in levels.items()}
    for factor, some in levels.items():
        assert some <= set(FACTORS[factor]), some
    return Refusal(reason, levels)


def families(*kinds):
    return {name for name, family in FAMILIES.items() if family.kind in kinds}


DISCRETE = families("binary", "ordinal", "count")
NOT_NORMAL = set(FAMILIES) - {"normal"}
RESPONDERS = {name for name, question in QUESTIONS.items() if question.rule}
DROPOUTS_FAIL = {name for name, question in QUESTIONS.items() if question.dropouts_fail}
RESCUED = {name for name, design in DESIGNS.items() if design.rescue}
CONDITIONAL_MEANS = {"jackknife", "anchored"}

REFUSALS = [
    refuse("REML fits the normal family", method="reml", family=NOT_NORMAL),
    refuse("a responder is not linear", method="reml", question=RESPONDERS),
    refuse("a responder is not linear", estimator=CONDITIONAL_MEANS, question=RESPONDERS),
    refuse("as if nobody dropped out", method="model", question=DROPOUTS_FAIL),
    refuse(
        "only the normal family", estimator=CONDITIONAL_MEANS, family=NOT_NORMAL - {"recurrent"}
    ),
    refuse(
        "moves a continuous outcome", method="return_to_baseline", family=DISCRETE - {"recurrent"}
    ),
    refuse("one rate or odds", method="pattern_mixture", family=families("continuous", "ordinal")),
    refuse("one `contrast`", question="equivalence", method=TOWARDS_NO_EFFECT, design="three_arms"),
    refuse("data.transform", design="log", family=DISCRETE),
    refuse("data.transform", question="ratio", family=DISCRETE),
    refuse("has no common_odds_ratio", question="common_odds", family=set(FAMILIES) - {"ordinal"}),
    refuse("a model gives no common odds ratio", question="common_odds", method="model"),
    refuse("a model gives no win odds", question="win_odds", method="model"),
    refuse("win odds is not linear", question="win_odds", method="reml"),
    refuse("win odds is not linear", question="win_odds", estimator=CONDITIONAL_MEANS),
    refuse("a comparison of all pairs", question="win_odds", design="centres"),
    refuse("a model gives no Mantel", question="mantel_haenszel", method="model"),
    refuse(
        "predicts every subject's outcome at each visit",
        design={"rescue_composite", "rescue_while_on_treatment"},
        method=FITTED,
    ),
    refuse("another span of time", design="rescue_while_on_treatment", question="slope"),
    refuse("no visits for an event", design=RESCUED, family="recurrent"),
    refuse("has the baseline as a visit", design="constrained", method="washout"),
    refuse(
        "does not say how they count",
        design="death_unstated",
        question=set(QUESTIONS) - DROPOUTS_FAIL,  # that is a strategy for death too
    ),
    refuse(
        "as if they had lived, and its strategy",
        design={"death_composite", "death_while_alive"},
        method=FITTED,
    ),
    refuse(
        "no latent mean profile",
        family="poisson_transition",
        method=TOWARDS_NO_EFFECT - {"return_to_baseline"},
    ),
    refuse("takes no `impute_with`", family="poisson_transition", method="retrieved"),
    refuse("no mean there to constrain", family="poisson_transition", design="constrained"),
    refuse("needs a baseline visit", family="recurrent", design="constrained"),
    refuse("visits: there is no", family="recurrent", question={"average", "slope"}),
    refuse("is not available", family="recurrent", estimator={*CONDITIONAL_MEANS, "bootstrap"}),
    refuse(
        "over the time that was seen",
        family="recurrent",
        method="model",
        question=RESPONDERS - DROPOUTS_FAIL,
    ),
    refuse("no visits for `events`", family="recurrent", method="retrieved"),
    refuse(
        "one count and no later visits",
        family="recurrent",
        method={"copy_increments", "last_mean", "washout", "return_to_baseline", "pattern_mixture"},
    ),
]


def refusals_of(cell):
    return [refusal for refusal in REFUSALS if refusal.applies(cell)]
