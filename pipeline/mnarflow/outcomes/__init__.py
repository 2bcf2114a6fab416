"""The outcome half of a joint model. A family is one class and one line here."""

from mnarflow.outcomes.base import Outcome
from mnarflow.outcomes.continuous import Normal, StudentT
from mnarflow.outcomes.counts import (
    NegativeBinomial,
    Poisson,
    ZeroInflatedNegativeBinomial,
    ZeroInflatedPoisson,
)
from mnarflow.outcomes.probit import Probit
from mnarflow.outcomes.transition import PoissonTransition

FAMILIES: dict[str, type[Outcome]] = {
    "normal": Normal,
    "student_t": StudentT,
    "probit": Probit,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "zip": ZeroInflatedPoisson,
    "zinb": ZeroInflatedNegativeBinomial,
    "poisson_transition": PoissonTransition,
}
