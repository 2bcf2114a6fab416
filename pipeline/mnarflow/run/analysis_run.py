"""The jobs of an analysis, each with its key."""

import os
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path
from typing import Any

from mnarflow.analysis.fits.sendable import bearing_on
from mnarflow.config.load import config_from_mapping
from mnarflow.config.yaml_file import plain
from mnarflow.data.formats.readers import Files
from mnarflow.data.panel import Panel
from mnarflow.data.stored_panel import stored_panel_hash
from mnarflow.data.tables.identifiers import stated_where
from mnarflow.inference.job import digest
from mnarflow.inference.posterior import FORMAT_VERSION
from mnarflow.report.build import build_report
from mnarflow.report.document import MAIN_TABLES
from mnarflow.report.render.output import report_files
from mnarflow.report.sections.answer import answer_sentences
from mnarflow.results.across import adjusted_across
from mnarflow.results.doubts import reasons_for_doubt
from mnarflow.results.intermediates import RESULT_KINDS, SUMMARY_FILES, tables_of
from mnarflow.results.results import Results
from mnarflow.results.tables import ALWAYS_DUE, OF_REML, all_tables, table_files
from mnarflow.results.testing.graph import Graph, key_of
from mnarflow.run.cluster import Cluster
from mnarflow.run.keys import REPORT, TABLES, Step
from mnarflow.run.left_over import take_out_subjects
from mnarflow.run.manifest import manifest_bytes
from mnarflow.run.outputs import CLOSING, DATA_STAGES, REPORT_FILES, data_tables
from mnarflow.run.request import Request
from mnarflow.run.resources import model_mb, prepare_run
from mnarflow.run.steps import Steps
from mnarflow.run.workspace import Say, Workspace
from mnarflow.store.files import file_hash
from mnarflow.store.folder import Store
from mnarflow.store.netcdf import POSTERIOR, SUBJECTS, may_be_of_a_fit
from mnarflow.store.record import Record

_PER_MODEL = ("fit", "integrate", "score", "answers")


class AnalysisRun(Workspace):
    _read: tuple[Any, Results] | None = None
    """The tables and the report share one reading of the results, with what had then finished."""

    def __init__(
        self,
        request: Request,
        cluster: Cluster | None = None,
        record: Record | None = None,
        files: Files | None = None,
    ) -> None:
        config = config_from_mapping(request.sections, request.folder, request.source)
        super().__init__(request, cluster or config.cluster, record)
        self.plan, self.store = prepare_run(config, files), Store(self.out, self.record)
        self.config = self.plan.config
        self.jobs, self.steps = self.plan.jobs, Steps(self.plan, self.store, self.cluster.map)
        self.inputs = [*filter(None, [request.file]), *config.data.files]
        self._add_data_and_models()
        self._add_analyses()
        self.record.inputs += self.inputs
        self.input_hashes = {self._name_of(path): file_hash(path) for path in self.inputs}
        chosen = [config.report.get(key) for key in ("visit", "primary")]
        asked = [str(config.estimands), self.plan.unserved]
        self.results_key = digest([list(self.keys.items()), chosen, asked])
        self.adjust_across({"": self}, self.plan.graph)

    def _name_of(self, path: Path) -> str:
        """The parts of a Parquet folder may share a name."""
        for folder in filter(None, (self.config.data.file, self.config.data.subjects)):
            if folder in path.parents:
                return path.relative_to(folder.parent).as_posix()
        return path.name

    def adjust_across(
        self, endpoints: Mapping[str, "AnalysisRun"], method: Graph | str | None
    ) -> None:
        """Its tables and report depend on these endpoints, itself among them, and wait for them."""
        self._endpoints, self._multiplicity = endpoints, method
        tables = self.add(
            TABLES, [(n, each.results_key) for n, each in endpoints.items()], key_of(method)
        )
        warnings = [each.text for each in self.plan.of_the_trial]
        self.add(REPORT, tables, self._config_as_run(), warnings, self.input_hashes)

    def waits_for(self, other: object) -> bool:
        return other in self._endpoints.values()

    def _add_data_and_models(self) -> None:
        cleaned = self.plan.cleaned
        panel = cleaned.panel
        trial = (
            panel.digest(),
            panel.facts(),
            [cleaned.log.to_json(), cleaned.reasons.to_json()],
            [cleaned.source, cleaned.parameter, cleaned.titles],
            stated_where(self.config.data),
            self.plan.scale.name,
        )
        for stage in DATA_STAGES:
            self.add(Step(stage), *trial)
        for model, job in self.jobs.items():
            data = stored_panel_hash(job.panel)
            # A covariate that is added for one model must not rerun another's jobs.
            cautions = bearing_on(job, cleaned.panel, self.steps.data_cautions)
            about = self.steps.about_the_data(model, cautions)
            recorded = [FORMAT_VERSION, job.spec.to_dict(), data, about]
            # Alone of the keys, a fit's does not change with the package's code.
            self.keys[Step("fit", model)] = fit = digest([job.hash, recorded])[:16]
            integration = self.add(Step("integrate", model), fit, asdict(self.config.scores))
            self.add(Step("score", model), integration)

    def _add_analyses(self) -> None:
        plan, visit = self.plan, self.config.report.get("visit")

        @cache
        def hashes(panel: Panel) -> tuple[str, str]:
            return panel.facts(), panel.digest()

        def asked(name: str) -> list[Any]:
            # A question or an analysis may read columns that its model does not.
            questions = [(asdict(each.spec), each.visits) for each in plan.asks[name]]
            return [visit, str(questions), plan.scale.name, hashes(plan.data[name].panel)]

        for model in filter(plan.asks.get, self.jobs):
            self.add(Step("answers", model), self.keys[Step("fit", model)], asked(model))
        for name, (job, spec) in plan.reml.items():
            self.add(Step("reml", name), job.inputs, job.spec.to_dict(), asdict(spec), asked(name))
        for name, method in plan.analyses.items():
            events, entry = method.spec.events, method.entry
            read = events and [
                events.table(plan.data[name].panel).to_json(),
                [each.text for each in events.findings],
            ]
            fit = self.keys[Step("fit", method.model)]
            # A grid's order is that of its rows, and a digest sorts the keys of a mapping.
            self.add(
                Step("sensitivity", name), fit, str(entry), asked(name), read, method.spec.fallback
            )
            if isinstance(entry.get("events"), str):
                self.inputs.append(self.config.folder / entry["events"])
        for outcome, model in plan.nearest_mar.items():
            if maps := {method.spec.name: method.entry for method in plan.delta_maps(outcome)}:
                self.add(Step("implied", outcome), self.keys[Step("fit", model)], maps, visit)
        if (section := self.config.imputation) is not None:
            analysis = self.keys.get(Step("sensitivity", section.get("analysis", "")))
            fit = self.keys[Step("fit", plan.imputing_model)]
            self.add(
                Step("impute"),
                fit,
                section,
                analysis,
                asked(plan.imputing_model),
                [plan.cleaned.parameter, self.config.data.imputed_rows],
                str(self.config.estimands),
            )

    @property
    def results_read(self) -> list[Path]:
        """What the tables and the report are made from."""
        runs = self._endpoints.values()
        return [run.request.out / name for run in runs for name in run._result_names()]

    def _result_names(self) -> list[str]:
        return [
            "analyses/trial.json",
            *(f"models/{model}/{name}" for model in self.jobs for name in SUMMARY_FILES),
            *(f"analyses/{s}/{name}/summary.json" for s in RESULT_KINDS for name in self.names(s)),
            *(f"analyses/under_mar/{name}.parquet" for name in self.names("implied")),
            *("analyses/imputation.parquet" for _ in self.names("impute")),
        ]

    @property
    def targets(self) -> list[str]:
        tables = ["cleaned", "cleaning", "patterns", *("imputed" for _ in self.names("impute"))]
        posteriors = [name for model in self.jobs for name in self.outputs(Step("fit", model))]
        return ["manifest.json", *(f"tables/{name}.csv" for name in tables), *posteriors]

    def result_files(self, stage: str) -> list[str]:
        return ["summary.json", *(f"{name}.parquet" for name in tables_of(RESULT_KINDS[stage]))]

    def outputs(self, step: Step) -> list[str]:
        stage, name = step
        if stage in RESULT_KINDS:
            return [f"analyses/{stage}/{name}/{file}" for file in self.result_files(stage)]
        if step == TABLES:
            return [f"tables/{table}.csv" for table in self.tables]
        others = {
            "describe": ["analyses/trial.json"],
            "fit": [f"models/{name}/{file}" for file in (POSTERIOR, SUBJECTS)],
            "integrate": [f"models/{name}/dic_o.nc"],
            "score": [f"models/{name}/{file}" for file in SUMMARY_FILES],
            "implied": [f"analyses/under_mar/{name}.parquet"],
            "impute": ["analyses/imputation.parquet"],
            "report": [*REPORT_FILES, "manifest.json", CLOSING],
        }
        return [*data_tables(step), *others.get(stage, ())]

    def by_products(self, step: Step) -> str:
        if step == TABLES:
            return (
                rf"tables/(adequacy{'|tipping_further' if 'tipping' in self.tables else ''})\.csv"
            )
        models, analyses, outcomes = (
            "|".join(map(re.escape, names))
            for names in (
                self.jobs,
                self.plan.analyses,
                {job.spec.outcome.name for job in self.jobs.values()},
            )
        )
        figures = (
            r"figures/(forest(-\d+)?|hypotheses|kaplan-meier|attendance|profiles-by-last-visit|categories|paths|q-adequacy"
            r"|trajectories|fitted-survival"
            rf"|fitted-profiles(-\d+)?|fitted-by-model|grid-({outcomes})--.+"
            rf"|tipping-({analyses})-(\d+|curve)|({models})-(traces|priors|checks))\.svg"
        )
        return rf"{figures}|rtf/({'|'.join(MAIN_TABLES)})(-\d+)?\.rtf" if step == REPORT else ""

    def is_received(self, path: Path) -> bool:
        return path.name in (POSTERIOR, SUBJECTS) and may_be_of_a_fit(path)

    def draws_read(self, stage: str, name: str = "all") -> list[str]:
        """The posterior that a step reads, if it reads one."""
        if stage == "sensitivity" and not self.plan.analyses[name].reads_draws:
            return []
        return [f"models/{self.model_of(stage, name)}/posterior.nc"]

    @property
    def data_files(self) -> list[str]:
        """From the working directory. Snakemake cannot name a path that has braces."""
        paths = map(os.path.relpath, self.config.data.files)
        return [path for path in paths if not set("{}") & set(path)]

    @property
    def tables(self) -> list[str]:
        """Those that the config calls for. The data can add `adequacy`."""
        imputation = self.config.imputation
        due = {
            "unanswered": self.config.estimands,
            **dict.fromkeys(OF_REML, self.plan.reml),
            "intercurrent_events": self.config.data.events,
            "values": any(question.account for question in self.plan.questions),
            "hypotheses": isinstance(self._multiplicity, Graph),
            "reasons": self.config.data.reason is not None,
            "implied_delta": self.names("implied"),
            "imputation": imputation is not None and not imputation.get("partial"),
            "adequacy": self.config.scores.method != "auto",
        }
        return [*ALWAYS_DUE, *sorted(self.plan.tables), *filter(due.get, due)]

    def model_of(self, stage: str, name: str = "all") -> str | None:
        """The model whose draws a step reads."""
        if stage == "sensitivity":
            return self.plan.analyses[name].model
        if stage == "implied":
            return self.plan.nearest_mar[name]
        if stage == "impute":
            return self.plan.imputing_model
        return name if stage in _PER_MODEL else None

    def work(self, step: Step, say: Say) -> None:
        if step == TABLES:
            self._write_tables()
        elif step == REPORT:
            self._write_report()
        else:
            getattr(self.steps, step.stage)(step.name, say)

    def _done(self) -> dict[str, list[str]]:
        done: dict[str, list[str]] = defaultdict(list)
        for finished in filter(self.is_current, self.keys):
            done[finished.stage].append(finished.name)
        return done

    def results(self) -> Results:
        """Those of the steps that have finished, adjusted for any other endpoints."""
        unadjusted = {name: run._unadjusted() for name, run in self._endpoints.items()}
        (name,) = (name for name, run in self._endpoints.items() if run is self)
        return adjusted_across(unadjusted, self._multiplicity)[name]

    def _unadjusted(self) -> Results:
        done = self._done()
        done[TABLES.stage] = done[REPORT.stage] = []
        finished = {stage: names for stage, names in done.items() if names}, self._failures(done)
        if self._read is None or self._read[0] != finished:
            self._read = finished, self.steps.results(done, finished[1])
        return self._read[1]

    def _write_tables(self) -> None:
        tables = all_tables(self.results())
        done = [Step(stage, name) for stage, names in self._done().items() for name in names]
        self.steps.remove_stale({self.out / name for each in done for name in self.outputs(each)})
        take_out_subjects(self.out, self.record)
        files = table_files(tables, self.out, self.tables, self.cluster.map_if_started)
        self.publish(TABLES, files)

    def _write_report(self) -> None:
        results = self.results()
        map_tasks = self.cluster.map_if_started
        files = report_files(build_report(results, map_tasks), self.out, map_tasks)
        tables = (
            f"tables/{name}.csv" for name in ("cleaned", "cleaning", "patterns", *self.tables)
        )
        hashes = {"input_sha256": self.input_hashes, "table_sha256": self.hashes(tables)}
        timings = {"run_seconds": self.seconds(), "step_seconds": self.timings()}
        files[self.out / "manifest.json"] = manifest_bytes(
            self.plan, results, hashes | {"config": self._config_as_run()}, timings
        )
        self.publish(REPORT, files)
        cautions = reasons_for_doubt(replace(results, failures={}))
        self.write_closing(answer_sentences(results), [*cautions, *self.plan.particulars])

    def _config_as_run(self) -> dict[str, Any]:
        """Without `cluster`, which changes no result and may name a site's hosts and accounts."""
        sections = plain(self.request.sections, self.request.source)
        return {name: section for name, section in sections.items() if name != "cluster"}

    def _failures(self, done: dict[str, list[str]]) -> dict[str, str]:
        """Each error, and each step that never ran though no error of its own model stopped it."""
        errors = {
            step: error for step, error in self.errors().items() if step not in (TABLES, REPORT)
        }
        stopped = {self.model_of(*step) for step in errors if step.stage in _PER_MODEL}
        for step in self.keys:
            is_result = step.stage in ("score", "implied", "impute", *RESULT_KINDS)
            if (
                is_result
                and step.name not in done[step.stage]
                and self.model_of(*step) not in stopped
            ):
                errors.setdefault(step, "The run ended before it.")
        return {str(step): error for step, error in errors.items()}

    def refits(self) -> dict[str, str]:
        """The models that must be fitted, each with the reason."""
        changed = [model for model in self.jobs if not self.is_current(Step("fit", model))]
        found = {model: self.store.find(self.jobs[model]) for model in changed}
        return {model: reason for model, reason in found.items() if isinstance(reason, str)}

    def reasons(self) -> list[str]:
        return [
            f"{model} must be fitted again: {reason}. Its earlier draws stay in store/."
            for model, reason in self.refits().items()
            if self.store.current(model).exists()
        ]

    def dry_run(self) -> str:
        refits = self.refits()
        lines = [f"would fit {model}: {reason}" for model, reason in refits.items()]
        kept = len(self.jobs) - len(refits)
        lines.append(
            f"{len(refits)} of {len(self.jobs)} models would be fitted, and {kept} reused."
        )
        others = [step for step in self.keys if step.stage != "fit" and not self.is_current(step)]
        if stages := list(dict.fromkeys(step.stage for step in others)):
            lines.append(f"These stages would run: {', '.join(stages)}.")
        return "\n".join(lines)

    def estimate(self, step: Step) -> dict[str, int]:
        model = self.model_of(*step) or next(iter(self.jobs))
        size, cells = self.plan.sizes[model], self.plan.panel.y.size
        weight = size.relative_cost * self.config.sampler.min_ess / 1000
        weight *= {"fit": 1.6, "sensitivity": 1, "implied": 1}.get(step.stage, 0.3)
        memory = 3 * model_mb(self.plan, model)
        return {"mem_mb": memory, "runtime": int(10 + weight * cells / 2000)}

    def cost(self, step: Step) -> float:
        if step.stage not in ("fit", "sensitivity", "reml", "implied"):
            return 0.0
        size = self.plan.sizes[self.model_of(*step) or next(iter(self.jobs))]
        draws = self.config.sampler.min_ess / 1000 if step.stage == "fit" else 1
        return 0.5 + 0.3 * size.relative_cost * draws * self.plan.panel.y.size / 1000

    def worker_mb(self) -> int:
        return max(model_mb(self.plan, model) for model in self.jobs)
