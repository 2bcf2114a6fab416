"""What each stage of an analysis does. Anything heavy is a task on the cluster."""

import os
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from mnarflow.analysis.implied_delta import mar_curves
from mnarflow.analysis.imputation import impute, long_table
from mnarflow.analysis.result import Analysis
from mnarflow.analysis.run import run_analysis
from mnarflow.data.patterns import patterns_table
from mnarflow.inference.job import run_here
from mnarflow.inference.mcmc.assemble import Draws, labels
from mnarflow.inference.mcmc.chains import Setup
from mnarflow.inference.mcmc.modes import Approximation
from mnarflow.inference.mcmc.rounds import State, fit_model
from mnarflow.inference.mcmc.target import Ridges
from mnarflow.inference.posterior import Fit
from mnarflow.report.answer import answer_sentences, reasons_for_doubt
from mnarflow.report.build import build_report
from mnarflow.report.document import Bullets, Figure, Section, Table, Text
from mnarflow.report.model_summary import ModelSummary, summarise_model
from mnarflow.report.output import write_outputs
from mnarflow.report.results import Results
from mnarflow.report.trial import trial_section
from mnarflow.run.manifest import write_manifest
from mnarflow.run.plan import Plan
from mnarflow.scoring.dic_o import Integration, integrate
from mnarflow.scoring.score import log_likelihood_group
from mnarflow.scoring.table import Score
from mnarflow.store.csv_file import write_csv
from mnarflow.store.files import write_whole
from mnarflow.store.netcdf import fit_bytes, has_group, read_fit, with_group, write_fit
from mnarflow.store.records import is_whole, read_record, write_record

RECORDED: list[type] = [
    Analysis,
    Bullets,
    Figure,
    Integration,
    ModelSummary,
    Score,
    Section,
    Table,
    Text,
]
_CHECKPOINT_SECONDS = float(os.environ.get("MNARFLOW_CHECKPOINT_SECONDS", 5))


def clean(plan: Plan, name: str) -> None:
    write_csv(long_table(plan.checked.cleaned.panel), plan.out / "tables" / "cleaned.csv")
    write_csv(plan.checked.cleaned.log, plan.out / "tables" / "cleaning.csv")


def patterns(plan: Plan, name: str) -> Section:
    cleaned = plan.checked.cleaned
    write_csv(patterns_table(cleaned.panel), plan.out / "tables" / "patterns.csv")
    return plan.cluster.map(trial_section, [(cleaned.panel, cleaned.source)])[0]


def fit(plan: Plan, model: str) -> None:
    job, path, checkpoint = (
        plan.jobs[model],
        plan.store.current(model),
        plan.store.checkpoint(plan.jobs[model]),
    )
    if path.exists():
        stored = read_fit(path)
        own = stored.groups["observed_data"].assign_attrs(job.panel.to_dataset().attrs)
        if any(stored.attrs[key] != label for key, label in labels(job).items()):
            write_fit(stored.changed(labels(job), observed_data=own), path)
    else:
        saved = time.monotonic()

        def after_round(state: State) -> None:
            nonlocal saved
            plan.progress.describe(f"{model}: {state.drawn} of {state.goal} draws")
            if time.monotonic() - saved > _CHECKPOINT_SECONDS:
                write_record(state, checkpoint)
                saved = time.monotonic()

        resume = (
            read_record(checkpoint, [State, Setup, Ridges, Approximation, Draws])
            if is_whole(checkpoint)
            else None
        )
        made = fit_model(job, plan.cluster.map, resume, after_round)
        write_whole(path, plan.cluster.map(fit_bytes, [(made,)])[0])
        plan.keep(model, made)
    checkpoint.unlink(missing_ok=True)
    plan.seal(model)


def _fitted(plan: Plan, model: str) -> Fit:
    plan.read("fit", model)
    return plan.kept.get(model) or plan.keep(model, read_fit(plan.store.current(model)))


def integrate_dic_o(plan: Plan, model: str) -> Integration:
    own = _fitted(plan, model)
    integration = integrate(own, plan.config.scores, plan.cluster.map)
    if not has_group(path := plan.store.current(model), "log_likelihood"):
        arguments = path.read_bytes(), "log_likelihood", log_likelihood_group(own, integration)
        write_whole(path, plan.cluster.map(with_group, [arguments])[0])
        plan.seal(model)
    return integration


def score(plan: Plan, model: str) -> ModelSummary:
    arguments = _fitted(plan, model), plan.read("integrate", model), plan.config.scores
    return plan.cluster.map(summarise_model, [arguments])[0]


def sensitivity(plan: Plan, name: str) -> Analysis:
    spec = plan.checked.analyses[name]
    return run_analysis(_fitted(plan, spec.model), spec, plan.cluster.map)


def implied(plan: Plan, outcome: str) -> pd.DataFrame:
    return mar_curves(_fitted(plan, plan.checked.nearest_mar[outcome]), plan.maps, plan.cluster.map)


def imputation(plan: Plan, name: str) -> pd.DataFrame:
    section = plan.config.imputation or {}
    arguments = _fitted(plan, section["model"]), section.get("m", 20), section.get("partial", False)
    (imputed,) = plan.cluster.map(impute, [arguments])
    write_csv(imputed.data, plan.out / "tables" / "imputed.csv")
    return imputed.pooled


def report(plan: Plan, name: str) -> dict[str, list[str]]:
    models, cleaned = plan.results("score"), plan.checked.cleaned
    results = Results(
        models=list(models.values()),
        trial=plan.results("patterns").get("all"),
        analyses=[own for own in plan.results("sensitivity").values() if own.model in models],
        mar_curves=list(plan.results("implied").values()),
        cleaning=cleaned.log,
        failures={step: error for step, error in plan.failures().items() if step != "(report)"},
        warnings=cleaned.warnings,
        settings=plan.config.report,
    )
    if pooled := plan.results("impute"):
        results = replace(results, pooled=pooled["all"])
    else:
        (plan.out / "tables" / "imputed.csv").unlink(missing_ok=True)
    document = build_report(results, plan.cluster.map if plan.cluster.started else run_here)
    files = write_outputs(document, results.tables(), plan.out)
    write_manifest(plan, results)
    doubts = reasons_for_doubt(replace(results, failures={}))
    return {
        "files": [*files, "manifest.json"],
        "answer": answer_sentences(results),
        "doubts": doubts,
    }


STAGES: dict[str, Callable[[Any, str], Any]] = {
    "clean": clean,
    "patterns": patterns,
    "fit": fit,
    "integrate": integrate_dic_o,
    "score": score,
    "sensitivity": sensitivity,
    "implied": implied,
    "impute": imputation,
    "report": report,
}
