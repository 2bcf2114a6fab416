"""A config's results, as a run would have them, made in this process."""

from pathlib import Path

import pandas as pd
from mnarflow.analysis.estimators.prediction import model_answers
from mnarflow.analysis.estimators.reml import run_reml
from mnarflow.analysis.fits.summarise import summarise_model
from mnarflow.analysis.responses.registry import describe_trial
from mnarflow.config.load import Config, config_from_mapping
from mnarflow.config.yaml_file import read_yaml
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.plan.prepare import prepare_files
from mnarflow.results.answered import answered
from mnarflow.results.results import Results

from tests.trials import run_all


def load_config(path: str | Path) -> Config:
    return config_from_mapping(read_yaml(path), Path(path).absolute().parent, str(path))


def results_of(config):
    plan = prepare_files(config)
    fits = {name: fit_model(job) for name, job in plan.jobs.items()}
    return Results(
        [summarise_model(fit, None, config.scores) for fit in fits.values()],
        analyses=run_all(plan, fits),
        reml=[run_reml(*fit, plan.asked_of(name)) for name, fit in plan.reml.items()],
        answers=[
            model_answers(fit, plan.asks[name]) for name, fit in fits.items() if plan.asks[name]
        ],
        questions=plan.questions,
        facts=describe_trial(plan.panel),
        findings=plan.of_the_trial,
        settings=config.report,
        unserved=plan.unserved,
    )


def leading(results, estimand=0) -> pd.DataFrame:
    return answered(results)[estimand].lead
