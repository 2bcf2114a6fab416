"""The body of each rule of an analysis. Anything heavy is a task on the cluster."""

import contextlib
import os
import shutil
import threading
import time
from collections.abc import Collection, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from cachetools import LRUCache

from mnarflow.analysis import export
from mnarflow.analysis.adam_export import adam_table, transport_bytes
from mnarflow.analysis.estimators.reml import run_reml
from mnarflow.analysis.fits import sendable
from mnarflow.analysis.fits.implied_delta import mar_curves
from mnarflow.analysis.fits.summarise import summarise_model
from mnarflow.analysis.responses.registry import describe_trial
from mnarflow.core.findings import Severity, texts_of
from mnarflow.core.package import source_hash
from mnarflow.core.phrases import counted
from mnarflow.core.tasks import MapTasks
from mnarflow.data.long_table import long_table
from mnarflow.data.patterns import patterns_table
from mnarflow.data.stored_panel import panel_dataset
from mnarflow.inference.job import Job, digest
from mnarflow.inference.mcmc.assemble import imputed_group
from mnarflow.inference.mcmc.rounds import State, fit_model
from mnarflow.inference.posterior import Described, Fit
from mnarflow.plan.plan import OF_THE_QUESTIONS, Plan
from mnarflow.results import intermediates
from mnarflow.results.analyses import stacked
from mnarflow.results.intermediates import INTEGRATION, SUMMARY_FILES
from mnarflow.results.results import Results
from mnarflow.run.console.time_left import FitClock
from mnarflow.run.fitting import Packed, answers_of, fit_if_quick, is_scored, pack
from mnarflow.run.workspace import Say
from mnarflow.scoring import dic_o
from mnarflow.store import subjects
from mnarflow.store.checkpoint import read_checkpoint, write_checkpoint
from mnarflow.store.csv_file import csv_bytes
from mnarflow.store.folder import Store
from mnarflow.store.netcdf import (
    LINK,
    POSTERIOR,
    SUBJECTS,
    fit_of,
    groups_hash,
    read_files,
    subjects_path,
)
from mnarflow.store.parquet import write_parquet

_CHECKPOINT_SECONDS = float(os.environ.get("MNARFLOW_CHECKPOINT_SECONDS", 5))
_QUICK_SECONDS = min(_CHECKPOINT_SECONDS, 3)
_KEPT_BYTES = 200_000_000


class Steps:
    """Each rule's method takes the name of its model or analysis, and a way to write to its log."""

    def __init__(self, plan: Plan, store: Store, map_tasks: MapTasks) -> None:
        self.plan, self.config, self.cleaned = plan, plan.config, plan.cleaned
        self.out, self.store, self.map_tasks = store.out, store, map_tasks
        # What a later job in this process would otherwise read again. Jobs are threads.
        self._fits: LRUCache[str, Fit] = LRUCache(_KEPT_BYTES, _bytes_of)
        self._keeping = threading.Lock()
        self.record = store.record
        of_data = (
            each for each in plan.of_the_trial if each.code not in ("guess", *OF_THE_QUESTIONS)
        )
        self.data_cautions = texts_of(of_data, Severity.CAUTION)

    def about_the_data(self, model: str, cautions: Sequence[str]) -> dict[str, str]:
        asked = self.plan.estimand_behind(model)
        return sendable.about_the_data(self.config, self.plan.data[model], cautions, asked)

    def _write_table(self, table: pd.DataFrame, name: str) -> None:
        if self.plan.panel.dummy_arms:
            table = table.assign(dummy_arms=True)
        self.record.write({self.out / "tables" / f"{name}.csv": csv_bytes(table)})

    def clean(self, name: str, say: Say) -> None:
        self._write_table(long_table(self.cleaned.panel), "cleaned")
        self._write_table(self.cleaned.log, "cleaning")
        for line in (counted(len(self.cleaned.panel.subjects), "subject"), *self.data_cautions):
            say(line)

    def patterns(self, name: str, say: Say) -> None:
        panel = self.cleaned.panel  # Own times have no pattern of visits.
        self._write_table(patterns_table(panel)[: 0 if panel.measurements else None], "patterns")
        say(counted(self.cleaned.panel.withdrew.sum(), "dropout"))

    def describe(self, name: str, say: Say) -> None:
        (facts,) = self.map_tasks(describe_trial, [self.plan.described])
        intermediates.write_facts(facts, self.out / "analyses" / "trial.json")

    def fit(self, model: str, say: Say) -> None:
        job = self.plan.jobs[model]
        self.store.gather(self.plan.jobs)
        shutil.rmtree(self._scored_early(model).parent, ignore_errors=True)
        found = self.store.find(job)
        attrs: dict[str, Any] = self.about_the_data(model, self.data_cautions)
        if isinstance(found, str):
            say(f"fitting, as {found}")
            for path in self.store.files(model):
                path.unlink(missing_ok=True)
            stored = self._keep(self._fit_anew(model, attrs, say), model, say)
        else:
            source, fit = found
            attrs = sendable.about_the_model(job) | attrs
            say(f"reusing the draws in {source.relative_to(self.out)}")
            if _is_up_to_date(fit, source, job, attrs):
                self.store.publish(source, model)
                stored = self._remember(model, fit)
            else:
                whole = _with_data_of(job, fit).changed(attrs)
                stored = self._keep(pack(whole, self.config.scores, self.map_tasks), model, say)
                self.store.discard(fit, stored, self.plan.jobs)
        self.store.checkpoint(job).unlink(missing_ok=True)
        say("smallest ESS {smallest_ess:.0f}, R-hat {largest_rhat:.3f}".format_map(stored.attrs))
        for warning in stored.listed("warnings"):
            say(warning)

    def _fit_anew(self, model: str, attrs: dict[str, Any], say: Say) -> Packed:
        """A long fit has its rounds handed out from here, so that they can be checkpointed."""
        job, settings, saved = self.plan.jobs[model], self.config.scores, time.monotonic()
        checkpoint = self.store.checkpoint(job)
        say("finding where the chains start, and on a first run compiling the kernels")
        if (first := read_checkpoint(checkpoint)) is None:
            (first,) = self.map_tasks(fit_if_quick, [(job, attrs, settings, _QUICK_SECONDS)])
        if isinstance(first, Packed):
            return first
        clock = FitClock(job.sampler, first)
        say("running the chains")

        def after_round(state: State) -> None:
            nonlocal saved
            say(f"round {state.rounds}: {clock.after_round(state)}")
            if time.monotonic() - saved > _CHECKPOINT_SECONDS:
                write_checkpoint(state, checkpoint)
                saved = time.monotonic()

        fit = fit_model(job, self.map_tasks, first, after_round)
        say("scoring the draws, and saving them")
        return pack(fit.changed(sendable.about_the_model(job) | attrs), settings, self.map_tasks)

    def _keep(self, made: Packed, model: str, say: Say) -> Described:
        if made.why_not:
            say(f"saving the draws without their scores: {made.why_not}")
        self.store.add(made.files, model)
        intermediates.write_files(made.scored, self._scored_early(model))
        with self._keeping:
            self._fits.pop(model, None)
        return Described(made.files.attrs)

    def _take_over(self, model: str, names: Sequence[str]) -> bool:
        """Move into place what the fit's job left for a later rule, if that is all there."""
        paths = [self._scored_early(model) / name for name in names]
        if not all(path.is_file() for path in paths):
            return False
        for path in paths:
            path.replace(self.out / "models" / model / path.name)
        return True

    def _scored_early(self, model: str) -> Path:
        key = digest([source_hash(), asdict(self.config.scores)])[:16]
        return self.out / ".work" / "scored" / model / key

    def _remember(self, model: str, fit: Fit) -> Fit:
        with self._keeping:
            self._fits.pop(model, None)
            if _bytes_of(fit) <= _KEPT_BYTES:
                self._fits[model] = fit
        return fit

    def _fitted(self, model: str) -> Fit:
        with self._keeping:
            kept = self._fits.get(model)
        if kept is not None:
            return kept
        (fit,) = self.map_tasks(fit_of, [(read_files(self.store.current(model)),)])
        return self._remember(model, fit)

    def integrate(self, model: str, say: Say) -> None:
        if not self._take_over(model, [INTEGRATION]):
            integration = dic_o.integrate(self._fitted(model), self.config.scores, self.map_tasks)
            files = intermediates.integration_files(integration)
            intermediates.write_files(files, self.out / "models" / model)

    def score(self, model: str, say: Say) -> None:
        folder = self.out / "models" / model
        if not self._take_over(model, SUMMARY_FILES):
            integration = intermediates.read_integration(folder / INTEGRATION)
            arguments = self._fitted(model), integration, self.config.scores
            (summary,) = self.map_tasks(summarise_model, [arguments])
            intermediates.write_files(intermediates.summary_files(summary), folder)
        shutil.rmtree(self._scored_early(model).parent, ignore_errors=True)

    def answers(self, model: str, say: Say) -> None:
        files = read_files(self.store.current(model))
        (answers,) = self.map_tasks(answers_of, [(files, self.plan.asks[model])])
        intermediates.write_result(answers, self.out / "analyses" / "answers" / model)
        say(f"{len(answers.estimates)} rows")

    def reml(self, name: str, say: Say) -> None:
        (fitted,) = self.map_tasks(run_reml, [(*self.plan.reml[name], self.plan.asked_of(name))])
        intermediates.write_result(fitted, self.out / "analyses" / "reml" / name)
        for line in (*fitted.notes, *fitted.cautions):
            say(line)

    def sensitivity(self, name: str, say: Say) -> None:
        method = self.plan.analyses[name]
        fit = self._fitted(method.model) if method.reads_draws else None
        analysis = method.run(self.plan.jobs[method.model], fit, self.map_tasks)
        intermediates.write_result(analysis, self.out / "analyses" / "sensitivity" / name)
        for line in (*analysis.notes, *analysis.cautions):
            say(line)

    def implied(self, outcome: str, say: Say) -> None:
        fit = self._fitted(self.plan.nearest_mar[outcome])
        maps = [method.spec for method in self.plan.delta_maps(outcome)]
        curves = mar_curves(fit, maps, self.map_tasks)
        write_parquet(curves, self.out / "analyses" / "under_mar" / f"{outcome}.parquet")

    def impute(self, name: str, say: Say) -> None:
        section = self.config.imputation or {}
        fit, m = self._fitted(self.plan.imputing_model), section.get("m", 20)
        if "analysis" in section:
            scenario = self.plan.analyses[section["analysis"]], section.get("scenario")
            (imputed,) = self.map_tasks(export.impute_scenario, [(fit, *scenario, m)])
        else:
            arguments = fit, m, section.get("partial", False), self.plan.exported_deaths
            (imputed,) = self.map_tasks(export.impute, [arguments])
        self._write_table(imputed.data, "imputed")
        self._write_as_adam(imputed, fit.spec.outcome.threshold)
        write_parquet(imputed.pooled, self.out / "analyses" / "imputation.parquet")
        say(f"{m} completed sets from {fit.id}")

    def _write_as_adam(self, imputed: export.Imputed, threshold: float | None) -> None:
        panel, warnings = self.plan.panel, []
        if panel.dummy_arms:
            warnings.append("dummy arms")
        if self.config.data.imputed_rows == "keep":
            warnings.append("any rows that the source imputed count as observed")
        if panel.filled:
            warnings.append("some covariates were filled in")
        worded = replace(imputed.panel, label=panel.label, units=panel.units, event=panel.event)
        table = adam_table(
            replace(imputed, panel=worded), self.cleaned.parameter, threshold, warnings
        )
        self.record.write({self.out / "tables" / "imputed.xpt": transport_bytes(*table)})

    def results(self, done: dict[str, list[str]], failures: dict[str, str]) -> Results:
        """`done` has, for each stage, the names whose outputs are current."""
        folder = self.out / "analyses"
        read: dict[str, list[Any]] = {
            stage: [intermediates.read_result(kind, folder / stage / name) for name in done[stage]]
            for stage, kind in intermediates.RESULT_KINDS.items()
        }
        curves = (folder / "under_mar" / f"{name}.parquet" for name in done["implied"])
        return Results(
            models=[intermediates.read_summary(self.out / "models" / m) for m in done["score"]],
            analyses=[each for each in read["sensitivity"] if each.model in done["score"]],
            reml=read["reml"],
            answers=[each for each in read["answers"] if each.name in done["score"]],
            questions=self.plan.questions,
            facts=intermediates.read_facts(folder / "trial.json")
            if done["describe"]
            else describe_trial(*self.plan.described),
            mar_curves=list(map(pd.read_parquet, curves)),
            pooled=pd.read_parquet(folder / "imputation.parquet")
            if done["impute"]
            else stacked([]),
            cleaning=self.cleaned.log,
            failures=failures,
            findings=self.plan.of_the_trial,
            settings=self.config.report,
            unserved=self.plan.unserved,
        )

    def remove_stale(self, current: Collection[Path]) -> None:
        """Remove what earlier runs made for steps that this one lacks. Draws are never removed."""
        kept = {*current, self.out / "analyses" / "trial.json"}  # Its job may be running.
        folders = (self.out / "analyses", self.out / "models")
        stale = [
            path
            for path in self.record.paths()
            if path not in kept
            and path.name not in (POSTERIOR, SUBJECTS)
            and any(map(path.is_relative_to, folders))
        ]
        self.record.remove(stale)
        for folder in {path.parent for path in stale} - set(folders):
            with contextlib.suppress(OSError):  # It has other files.
                folder.rmdir()


def _bytes_of(fit: Fit) -> int:
    return sum(group.nbytes for group in fit.groups.values())


def _is_up_to_date(fit: Fit, source: Path, job: Job, attrs: dict[str, Any]) -> bool:
    """Whether a stored fit's two files are those that saving it now would make."""
    if not (LINK in fit.attrs and subjects_path(source).exists() and is_scored(fit)):
        return False
    stored, now = (
        {"data": data} for data in (fit.groups["observed_data"], panel_dataset(job.panel))
    )
    is_labelled = all(fit.attrs.get(key) == label for key, label in attrs.items())
    return is_labelled and groups_hash(stored) == groups_hash(now)


def _with_data_of(job: Job, fit: Fit) -> Fit:
    """With the job's own data. A fit that came without subjects has its imputations drawn again."""
    data = {"observed_data": panel_dataset(job.panel)}
    if fit.has_subject_data:
        return fit.changed({}, **data)
    fit = subjects.join(fit, data)
    draws = np.stack([fit.named[key] for key in job.model.parameters.keys], axis=-1)
    return fit.changed({}, **imputed_group(job, draws, fit.level))
