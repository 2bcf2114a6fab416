"""The body of each rule of an analysis. Anything heavy is a task on the cluster."""

import json
import os
import shutil
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from mnarflow.analysis import imputation
from mnarflow.analysis.implied_delta import mar_curves
from mnarflow.analysis.prediction import model_answers
from mnarflow.analysis.reml import run_reml
from mnarflow.analysis.run import run_analysis, run_without_draws
from mnarflow.core.phrases import counted
from mnarflow.core.types import Floats
from mnarflow.data.patterns import patterns_table
from mnarflow.inference.job import MapTasks
from mnarflow.inference.mcmc.assemble import labels
from mnarflow.inference.mcmc.rounds import State, fit_model, start
from mnarflow.inference.posterior import Fit
from mnarflow.report.document import block_from_json, block_to_json
from mnarflow.report.facts import TrialFacts
from mnarflow.report.results import Results
from mnarflow.report.trial import trial_section
from mnarflow.run import intermediates
from mnarflow.run.checked import Checked
from mnarflow.run.kept import Kept
from mnarflow.run.summarise import summarise_model
from mnarflow.run.time_left import FitClock
from mnarflow.run.workspace import Say
from mnarflow.scoring import dic_o
from mnarflow.scoring.score import with_log_likelihood
from mnarflow.store.checkpoint import read_checkpoint, write_checkpoint
from mnarflow.store.csv_file import write_csv
from mnarflow.store.files import write_whole
from mnarflow.store.folder import Store
from mnarflow.store.netcdf import fit_bytes, read_fit
from mnarflow.store.parquet import write_parquet

_CHECKPOINT_SECONDS = float(os.environ.get("MNARFLOW_CHECKPOINT_SECONDS", 5))
_KEPT_BYTES = 200_000_000


class Steps:
    """Each rule's method takes the name of its model or analysis, and a way to write to its log."""

    def __init__(self, checked: Checked, store: Store, map_tasks: MapTasks) -> None:
        self.checked, self.config, self.cleaned = checked, checked.config, checked.cleaned
        self.out, self.store, self.map_tasks = store.out, store, map_tasks
        self._fits: Kept[Fit] = Kept(_KEPT_BYTES)
        self._likelihoods: Kept[Floats] = Kept(_KEPT_BYTES)

    def clean(self, name: str, say: Say) -> None:
        write_csv(imputation.long_table(self.cleaned.panel), self.out / "tables" / "cleaned.csv")
        write_csv(self.cleaned.log, self.out / "tables" / "cleaning.csv")
        for line in (counted(len(self.cleaned.panel.subjects), "subject"), *self.cleaned.warnings):
            say(line)

    def patterns(self, name: str, say: Say) -> None:
        write_csv(patterns_table(self.cleaned.panel), self.out / "tables" / "patterns.csv")
        say(counted(self.cleaned.panel.withdrew.sum(), "dropout"))

    def describe(self, name: str, say: Say) -> None:
        trial = self.cleaned.panel, self.cleaned.source, self.cleaned.reasons
        (section,) = self.map_tasks(trial_section, [trial])
        write_whole(self.out / "analyses" / "trial.json", json.dumps(block_to_json(section)))

    def fit(self, model: str, say: Say) -> None:
        job = self.checked.jobs[model]
        self.store.gather()
        found = self.store.find(job)
        if isinstance(found, str):
            say(f"fitting, as {found}")
            self.store.current(model).unlink(missing_ok=True)
            sampled = self._sample(model, say)
            say("saving the draws and each subject's likelihood")
            fit = self._save(sampled, model)
        else:
            source, fit = found
            say(f"reusing the draws in {source.relative_to(self.out)}")
            is_labelled = all(fit.attrs[key] == label for key, label in labels(job).items())
            if is_labelled and "log_likelihood" in fit.groups:
                self.store.publish(source, model)
            else:
                data = fit.groups["observed_data"].assign_attrs(job.panel.to_dataset().attrs)
                stored, fit = fit, self._save(fit.changed(labels(job), observed_data=data), model)
                if stored.attrs["model_spec"] != fit.attrs["model_spec"]:
                    self.store.discard(stored, self.checked.jobs)
        self.store.checkpoint(job).unlink(missing_ok=True)
        self._remember(model, fit)
        say(f"smallest ESS {fit.attrs['smallest_ess']:.0f}, R-hat {fit.attrs['largest_rhat']:.3f}")
        for warning in fit.listed("warnings"):
            say(warning)

    def _sample(self, model: str, say: Say) -> Fit:
        job, saved = self.checked.jobs[model], time.monotonic()
        checkpoint = self.store.checkpoint(job)

        say("finding where the chains start, and on a first run compiling the kernels")
        first = read_checkpoint(checkpoint) or start(job, self.map_tasks)
        clock = FitClock(job.sampler, first)
        say("running the chains")

        def after_round(state: State) -> None:
            nonlocal saved
            say(f"round {state.rounds}: {clock.after_round(state)}")
            if time.monotonic() - saved > _CHECKPOINT_SECONDS:
                write_checkpoint(state, checkpoint)
                saved = time.monotonic()

        return fit_model(job, self.map_tasks, first, after_round)

    def _save(self, fit: Fit, model: str) -> Fit:
        if "log_likelihood" not in fit.groups:
            joint = dic_o.subject_likelihoods(fit, self.config.scores, self.map_tasks)
            fit = with_log_likelihood(fit, self.config.scores, joint)
            self._likelihoods.keep(model, joint, joint.nbytes)
        self.store.add(fit, self.map_tasks(fit_bytes, [(fit,)])[0], model)
        return fit

    def _remember(self, model: str, fit: Fit) -> Fit:
        self._fits.keep(model, fit, sum(group.nbytes for group in fit.groups.values()))
        return fit

    def _fitted(self, model: str) -> Fit:
        return self._fits.get(model) or self._remember(model, read_fit(self.store.current(model)))

    def integrate(self, model: str, say: Say) -> None:
        joint = self._likelihoods.take(model)
        integration = dic_o.integrate(
            self._fitted(model), self.config.scores, self.map_tasks, joint
        )
        intermediates.write_integration(integration, self.out / "models" / model / "dic_o.nc")
        say(f"DIC_O {integration.scores[0].value:.1f}")

    def score(self, model: str, say: Say) -> None:
        folder = self.out / "models" / model
        integration = intermediates.read_integration(folder / "dic_o.nc")
        arguments = self._fitted(model), integration, self.config.scores
        (summary,) = self.map_tasks(summarise_model, [arguments])
        intermediates.write_summary(summary, folder)
        for warning in summary.warnings:
            say(warning)

    def answers(self, model: str, say: Say) -> None:
        (answers,) = self.map_tasks(model_answers, [(self._fitted(model), self.checked.questions)])
        intermediates.write_result(answers, self.out / "analyses" / "answers" / model)
        say(f"{len(answers.estimates)} rows")

    def reml(self, name: str, say: Say) -> None:
        (fitted,) = self.map_tasks(run_reml, [(*self.checked.reml[name], self.checked.asked)])
        intermediates.write_result(fitted, self.out / "analyses" / "reml" / name)
        for line in (*fitted.notes, *fitted.cautions):
            say(line)

    def sensitivity(self, name: str, say: Say) -> None:
        spec = self.checked.analyses[name]
        if spec.is_frequentist:
            analysis = run_without_draws(self.checked.jobs[spec.model], spec, self.map_tasks)
        else:
            analysis = run_analysis(self._fitted(spec.model), spec, self.map_tasks)
        intermediates.write_result(analysis, self.out / "analyses" / "sensitivity" / name)
        for line in (*analysis.notes, *analysis.cautions):
            say(line)

    def implied(self, outcome: str, say: Say) -> None:
        fit = self._fitted(self.checked.nearest_mar[outcome])
        curves = mar_curves(fit, self.checked.delta_maps, self.map_tasks)
        write_parquet(curves, self.out / "analyses" / "under_mar" / f"{outcome}.parquet")

    def impute(self, name: str, say: Say) -> None:
        section = self.config.imputation or {}
        fit, m = self._fitted(self.checked.imputing_model), section.get("m", 20)
        if "analysis" in section:
            scenario = self.checked.analyses[section["analysis"]], section.get("scenario")
            (imputed,) = self.map_tasks(imputation.impute_scenario, [(fit, *scenario, m)])
        else:
            (imputed,) = self.map_tasks(
                imputation.impute, [(fit, m, section.get("partial", False))]
            )
        write_csv(imputed.data, self.out / "tables" / "imputed.csv")
        write_parquet(imputed.pooled, self.out / "analyses" / "imputation.parquet")
        say(f"{m} completed sets from {fit.id}")

    def results(self, done: dict[str, list[str]], failures: dict[str, str]) -> Results:
        """`done` has, for each stage, the names whose outputs are current."""
        folder = self.out / "analyses"
        read: dict[str, list[Any]] = {
            stage: [intermediates.read_result(kind, folder / stage / name) for name in done[stage]]
            for stage, kind in intermediates.RESULT_KINDS.items()
        }
        results = Results(
            models=[intermediates.read_summary(self.out / "models" / m) for m in done["score"]],
            analyses=[each for each in read["sensitivity"] if each.model in done["score"]],
            reml=read["reml"],
            answers=[each for each in read["answers"] if each.name in done["score"]],
            questions=self.checked.questions,
            facts=TrialFacts.of(self.cleaned.panel, self.cleaned.source, self.config.data.where),
            mar_curves=[
                pd.read_parquet(folder / "under_mar" / f"{n}.parquet") for n in done["implied"]
            ],
            reasons=self.cleaned.reasons,
            cleaning=self.cleaned.log,
            failures=failures,
            warnings=[*self.config.questions, *self.cleaned.warnings],
            settings=self.config.report,
        )
        if done["describe"]:
            trial = block_from_json(json.loads((folder / "trial.json").read_bytes()))
            results = replace(results, trial=trial)
        if done["impute"]:
            results = replace(results, pooled=pd.read_parquet(folder / "imputation.parquet"))
        return results

    def remove_stale(self, done: dict[str, list[str]]) -> None:
        """Remove what earlier runs made for steps that this one lacks. Draws are never removed."""
        folder = self.out / "analyses"
        stale: list[Path] = []
        if not done["impute"]:
            stale += [self.out / "tables" / "imputed.csv", folder / "imputation.parquet"]
        stale += [p for p in folder.glob("under_mar/*.parquet") if p.stem not in done["implied"]]
        for model in self.out.glob("models/*/"):
            if model.name not in done["score"]:
                stale += [model / f"{name}.parquet" for name in intermediates.MODEL_TABLES]
                stale.append(model / "summary.json")
            if model.name not in done["integrate"]:
                stale.append(model / "dic_o.nc")
        for path in stale:
            path.unlink(missing_ok=True)
        for stage in intermediates.RESULT_KINDS:
            for result in folder.glob(f"{stage}/*/"):
                if result.name not in done[stage]:
                    shutil.rmtree(result)
