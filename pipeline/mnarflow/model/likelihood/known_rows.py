"""Missingness rows with every term observed, which need no integral."""

import numpy as np
from scipy import special

from mnarflow.core.types import Floats
from mnarflow.model.missingness.rows import Rows, sum_by


class KnownRowsLikelihood:
    def __init__(self, rows: Rows) -> None:
        self.rows = rows.take(np.flatnonzero(~rows.has_latent))
        self.design, self.kind = self.rows.merged()
        self.design_back = self.design.T.tocsr()
        self.count = np.bincount(self.kind).astype(float)

    def evaluate(self, values: Floats, gradient: Floats) -> float:
        odds_against = np.exp(-np.maximum(self.design @ values, -700))
        gradient += self.design_back @ (self.count * odds_against / (1 + odds_against))
        return -float(self.count @ np.log1p(odds_against))

    def by_subject(self, values: Floats) -> Floats:
        each = special.log_expit(self.design @ values.T).T[:, self.kind]
        return sum_by(each, self.rows.subject, self.rows.shape[0])
