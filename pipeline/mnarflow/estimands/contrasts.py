"""The contrasts of an arm's mean with the control arm's."""

from typing import Any

import numpy as np

NO_EFFECT = {"difference": 0.0, "risk_difference": 0.0, "odds_ratio": 1.0, "rate_ratio": 1.0}


def contrast(measure: str, mean: Any, control: Any) -> Any:
    if measure == "odds_ratio":
        mean, control = (np.clip(risk, 1e-15, 1 - 1e-15) for risk in (mean, control))
        return mean * (1 - control) / (control * (1 - mean))
    return mean / control if measure == "rate_ratio" else mean - control
