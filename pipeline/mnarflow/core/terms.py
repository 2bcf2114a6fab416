"""Words that the tables hold, and that more than one layer must know."""

import re

PRIMARY = "primary"
"""The name of the one estimand of a config that lists none."""


AUTOMATIC = "tipping"
"""The name of the analysis that a config with no `sensitivity` section gets."""


OBSERVED = "observed"
"""The name and estimator of the usual analysis of times to an event, which imputes nothing."""
LOG_RANK = "log-rank"
TIME_TO_EVENT = "time_to_event"
STATED = "contrast"
"""What stands in place of an arm's label when a contrast has stated weights."""


PRIOR = "prior"
"""The scenario that averages over a prior on delta."""


DEATH = "death"
OTHER = "other"
"""In an analysis's `strategies`, every event or reason that is not named."""

POLICY, HYPOTHETICAL, COMPOSITE = "treatment_policy", "hypothetical", "composite"
WHILE_ON_TREATMENT, WHILE_ALIVE = "while_on_treatment", "while_alive"


FATES = {
    "hypothetical": "their later visits are taken as missing, as if they had lived (hypothetical)",
    "composite": "they count as having the worst outcome (composite)",
    "while_alive": "they are left out, so that survivors are compared (while alive)",
    "while_on_treatment": "only their visits until then are asked about (while on treatment)",
}


STRATEGY_WORDS = {
    POLICY: "treatment policy",
    HYPOTHETICAL: "hypothetical",
    COMPOSITE: "composite",
    WHILE_ON_TREATMENT: "while on treatment",
    WHILE_ALIVE: "while alive",
}

PROPORTIONAL_ODDS = "proportional odds"
"""The name of the predictive check of proportional odds."""
SURVIVAL = "survival"
"""That of the check of the Kaplan–Meier curves."""
POOLED, AS_RECORDED = "pooled", "as recorded"


TIPS = "tips"
NEVER_TIPS = "never tips in this range"
NOT_SIGNIFICANT = "not significant even under MAR"
NOT_SIGNIFICANT_AT_START = "not significant even with no delta"
LOST_THROUGH_C = "lost through c alone"


DUMMY_ARMS = "Blind run: the arms are random dummies, and no result says anything of the treatment"


def on_values_of(estimand: str, name: str) -> str:
    """The name of a model or an analysis, as it is run on the values that an estimand leaves.

    No name in a config can have an @. With no estimand, the name stays as it is.
    """
    first, dashes, missingness = name.partition("--")
    return f"{first}@{estimand}{dashes}{missingness}" if estimand else name


def as_configured(name: str) -> str:
    """The inverse of `on_values_of`."""
    return re.sub(r"@\w+([.-]\w+)*", "", name)
