"""The steps of a simulation study. Replicates are kept as they finish, so none runs twice."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from mnarflow.analysis.section import analysis_spec
from mnarflow.analysis.settings import AnalysisSpec
from mnarflow.config.data_spec import DataSpec
from mnarflow.core.errors import located
from mnarflow.inference.job import digest
from mnarflow.model.joint import JointModel
from mnarflow.report.output import write_outputs
from mnarflow.report.study import study_report, study_sentences
from mnarflow.run.cluster import check_settings
from mnarflow.run.study_file import load_study, read_published
from mnarflow.run.workspace import REPORT, Workspace
from mnarflow.simulation.replicate import run_replicate
from mnarflow.simulation.scenario import Scenario
from mnarflow.simulation.summaries import study_tables
from mnarflow.simulation.trial import check_truth
from mnarflow.store.folder import CHANGES
from mnarflow.store.records import is_whole, read_record, write_record

_PER_WORKER = 5
_REPLICATES_SALT = "ed601ab501bb"
"""The first release named its folders of replicates with this, the hash of its source."""


class StudyPlan(Workspace):
    def __init__(self, file: Path, out: Path, cores: int, replicates: int | None = None) -> None:
        self.study = study = load_study(file, replicates)
        super().__init__(out, cores, study.cluster, study.folder)
        self.analyses: dict[str, list[AnalysisSpec]] = {}
        self.revisions: dict[str, dict[str, str]] = {}
        with located(file):
            check_settings(study.cluster)
            self.published = None if study.published is None else read_published(study.published)
            for scenario in study.scenarios:
                self._check(scenario)
                self.add("replicates", scenario.name, scenario.key, scenario.replicates)
        figures = None if self.published is None else self.published.to_json()
        self.add(*REPORT, list(self.keys.items()), study.title, study.shown, figures)

    def _check(self, scenario: Scenario) -> None:
        panel, analyses = check_truth(scenario).panel, []
        models = {spec.id: JointModel(panel, spec, keep_all=True) for spec in scenario.models}
        for name, entry in scenario.sensitivity.items():
            with located(f"sensitivity.{name}"):
                analyses.append(
                    analysis_spec(
                        name, entry, models[entry["model"]], DataSpec(), self.study.folder
                    )
                )
        self.analyses[scenario.name] = analyses
        self.revisions[scenario.name] = _revisions(models, analyses)

    def stage(self, name: str) -> Callable[[Any, str], Any]:
        return {"replicates": StudyPlan._replicates, "report": StudyPlan._report}[name]

    def resources(self, stage: str, name: str) -> dict[str, int]:
        scenario = self.study.scenario(name if stage == "replicates" else None)
        cells = sum(scenario.design.sizes) * len(scenario.design.visits)
        fits = scenario.replicates * (len(scenario.models) + len(scenario.comparators))
        minutes = fits * (0.05 + cells / 10_000) if stage == "replicates" else 0
        return {"mem_mb": int(2000 + cells / 200), "runtime": int(15 + minutes)}

    def _folder(self, scenario: Scenario, revised: bool = True) -> Path:
        revisions = sorted(self.revisions[scenario.name].items()) if revised else []
        return self.out / "store" / digest([scenario.key, _REPLICATES_SALT, *revisions])[:24]

    def _why_afresh(self, scenario: Scenario) -> str:
        if self._folder(scenario).exists() or not self._folder(scenario, revised=False).exists():
            return ""
        reasons = " and ".join(CHANGES[key] for key in self.revisions[scenario.name])
        return f"its earlier replicates stay in store/ but are not used, as {reasons}"

    def begin(self, quiet: bool = False) -> None:
        for scenario in self.study.scenarios:
            if reason := self._why_afresh(scenario):
                print(f"{scenario.name}: {reason}", file=sys.stderr)
        super().begin(quiet)

    def _stored(self, scenario: Scenario) -> dict[Path, list[int]]:
        """Each whole file of replicates, with their numbers."""
        paths = (path for path in sorted(self._folder(scenario).glob("*.zip")) if is_whole(path))
        return {path: read_record(path)["fits"]["replicate"].unique().tolist() for path in paths}

    def _waiting(self, scenario: Scenario) -> list[int]:
        done = {number for numbers in self._stored(scenario).values() for number in numbers}
        return [number for number in range(1, scenario.replicates + 1) if number not in done]

    def dry_run(self) -> str:
        return "\n".join(
            f"{own.name}: would run {len(self._waiting(own))} of {own.replicates} replicates"
            + (f"; {reason}" if (reason := self._why_afresh(own)) else "")
            for own in self.study.scenarios
        )

    def _replicates(self, name: str) -> None:
        scenario = self.study.scenario(name)
        waiting = self._waiting(scenario)
        while waiting:
            step = _PER_WORKER * max(self.cluster.threads(), 1)
            some, waiting = waiting[:step], waiting[step:]
            results = self.cluster.map(
                run_replicate, [(scenario, self.analyses[name], k) for k in some]
            )
            write_record(_joined(results), self._folder(scenario) / f"{some[0]:06d}.zip")
            self.progress.describe(f"{name}: {len(waiting)} replicates to go")

    def _report(self, name: str) -> dict[str, list[str]]:
        pieces = []
        for scenario in self.study.scenarios:
            for path in self._stored(scenario):
                tables = read_record(path).items()
                kept = {key: own[own["replicate"] <= scenario.replicates] for key, own in tables}
                pieces.append(
                    {
                        key: own.assign(scenario=scenario.name)[["scenario", *own]]
                        for key, own in kept.items()
                    }
                )
        tables = study_tables(_joined(pieces), self.published)
        failures = [
            f"{step} failed: {error}"
            for step, error in self.failures().items()
            if step != "(report)"
        ]
        answer, doubts = study_sentences(self.study, tables)
        files = write_outputs(study_report(self.study, tables, failures), tables, self.out)
        return {"files": files, "answer": answer, "doubts": doubts}


def _revisions(models: dict[str, JointModel], analyses: list[AnalysisSpec]) -> dict[str, str]:
    """What a scenario uses whose results have changed since the first release."""
    revisions = {key: own for model in models.values() for key, own in model.revisions.items()}
    for analysis in analyses:
        was_pooled = models[analysis.model].spec.outcome.family == "normal"
        if analysis.estimator == "model" or not was_pooled:
            revisions["sensitivity analyses"] = "2"
    return revisions


def _joined(pieces: list[dict[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    names = dict.fromkeys(name for piece in pieces for name in piece)
    return {
        name: pd.concat([own[name] for own in pieces if name in own], ignore_index=True)
        for name in names
    }
