"""The outcome half of a joint model. A family is one class and one line here."""

from mnarflow.core.terms import TIME_TO_EVENT
from mnarflow.model.families.base import Outcome
from mnarflow.model.families.binary import BinaryOutcome
from mnarflow.model.families.continuous import Normal, StudentT
from mnarflow.model.families.counts import (
    NegativeBinomial,
    Poisson,
    ZeroInflatedNegativeBinomial,
    ZeroInflatedPoisson,
)
from mnarflow.model.families.ordinal import OrdinalOutcome
from mnarflow.model.families.probit import Probit
from mnarflow.model.families.skewed import Skewed
from mnarflow.model.families.time_to_event import TimeToEvent
from mnarflow.model.families.transition import PoissonTransition

FAMILIES: dict[str, type[Outcome]] = {
    "normal": Normal,
    "student_t": StudentT,
    "skewed": Skewed,
    "probit": Probit,
    "binary": BinaryOutcome,
    "ordinal": OrdinalOutcome,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "zip": ZeroInflatedPoisson,
    "zinb": ZeroInflatedNegativeBinomial,
    "poisson_transition": PoissonTransition,
    TIME_TO_EVENT: TimeToEvent,
}
