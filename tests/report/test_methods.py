"""The methods paragraph gives each outcome model its own equations, and none of missingness."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from mnarflow.report.sections.methods import outcome_equations
from mnarflow.simulation.study_file import load_study
from mnarflow.simulation.trial import true_model

STUDIES = Path(__file__).parents[2] / "config" / "studies"


@pytest.mark.parametrize(
    "study", ["recurrent", "power", "calibration_reasons", "joint", "calibration_joint"]
)
def test_the_equations_of_missingness_are_left_out(study):
    model = true_model(
        load_study(STUDIES / f"{study}.yaml").scenario(None), np.random.default_rng(0)
    )
    summary = SimpleNamespace(spec=model.spec, listed=lambda _: model.equations())
    assert outcome_equations(summary) == model.outcome.equations()
