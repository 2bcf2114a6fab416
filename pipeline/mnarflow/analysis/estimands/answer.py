"""A question's estimates with their covariance, however they were found, and their rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mnarflow.analysis.estimands.question import Quantity
from mnarflow.core.measures import INTERACTION, Contrast
from mnarflow.core.terms import LOG_RANK
from mnarflow.core.types import Floats, Ints
from mnarflow.results.criteria import Criteria
from mnarflow.results.testing.multiplicity import (
    Step,
    adjusted,
    decide,
    decide_in_sequence,
    dunnett,
    two_sided,
)


@dataclass(frozen=True, eq=False)
class Answer:
    """By quantity, on the scale on which each is pooled.

    `errors` are the Monte Carlo errors of the estimate and of its two limits, if it has any.
    `missing_information` is the largest share of a variance that lies between imputations.
    `null_ses` are those that a test of no effect takes, and NaN where that is the usual one.
    `log_rank` has the p-values of that test in the same way.
    """

    quantities: list[Quantity]
    estimates: Floats
    covariance: Floats
    df: Floats
    subjects: Ints
    estimator: str
    errors: Floats | None = None
    penalised: bool = False
    missing_information: float = 0.0
    null_ses: Floats | None = None
    log_rank: Floats | None = None

    def rows(self, criteria: Criteria, visit: str) -> list[dict[str, Any]]:
        """On each measure's own scale. Only a ratio's `se` is of its logarithm."""
        ses = np.sqrt(np.maximum(np.diag(self.covariance), 0))
        half_widths = ses * special.stdtrit(np.minimum(self.df, 1e9), (1 + criteria.level) / 2)
        errors = np.zeros((3, ses.size)) if self.errors is None else self.errors
        rows = []
        for k, (measure, arm, subgroup) in enumerate(self.quantities):
            pooled, p_value = self.estimates[k], np.nan
            estimate = float(measure.pooled_on.inverse(pooled))
            slope = 1 / float(measure.pooled_on.slope(estimate))
            lower, lower_slope = measure.limit(pooled, -half_widths[k])
            upper, upper_slope = measure.limit(pooled, half_widths[k])
            if isinstance(measure, Contrast):
                se = ses[k]
                if self.null_ses is not None and criteria.nulls_of(measure) == (measure.null,):
                    se = se if np.isnan(self.null_ses[k]) else self.null_ses[k]
                p_value = criteria.p_value(measure, pooled, se, self.df[k])
            test = {}
            if self.log_rank is not None and not np.isnan(self.log_rank[k]) and not criteria.nulls:
                test = {"p_value": float(self.log_rank[k]), "test": LOG_RANK}
            rows.append(
                {
                    "arm": arm,
                    "subgroup": subgroup,
                    "visit": visit,
                    "measure": measure.name,
                    "mean": estimate,
                    "sd": slope * ses[k],
                    "lower": float(lower),
                    "upper": float(upper),
                    "mcse": slope * errors[0, k],
                    "df": self.df[k],
                    "p_value": p_value,
                    "estimate": estimate,
                    "se": ses[k] if measure.skewed else slope * ses[k],
                    "lower_mcse": float(lower_slope) * errors[1, k],
                    "upper_mcse": float(upper_slope) * errors[2, k],
                    "n": int(self.subjects[k]),
                    "estimator": self.estimator,
                    "penalised": self.penalised,
                }
                | test
            )
        rows = list(map(criteria.judged, rows))
        if criteria.multiplicity:
            self._adjust(rows, criteria)
        return rows

    def _adjust(self, rows: list[dict[str, Any]], criteria: Criteria) -> None:
        """A family is one measure's contrasts, over all arms and subgroups."""
        for measure in {quantity.measure for quantity in self.quantities} - {INTERACTION}:
            if not isinstance(measure, Contrast):
                continue
            family = [k for k, each in enumerate(self.quantities) if each.measure is measure]
            if criteria.multiplicity == "sequence":
                arms = criteria.order or {self.quantities[k].arm for k in family}
                steps = [[rows[k] for k in family if rows[k]["arm"] == arm] for arm in arms]
                decide_in_sequence([Step(step, criteria.better) for step in steps])
                continue
            p = np.array([two_sided(rows[k]) for k in family])
            if criteria.multiplicity == "dunnett":
                p = dunnett(p, self.covariance[np.ix_(family, family)], self.df[family])
            else:
                p = adjusted(p, str(criteria.multiplicity))
            for k, value in zip(family, p, strict=True):
                decide(rows[k], value)
