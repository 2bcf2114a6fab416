"""Several endpoints: each is an analysis in a folder of its own, and one report sums them up."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mnarflow.config.endpoints import endpoint_source, multiplicity_section
from mnarflow.config.load import config_from_mapping
from mnarflow.plan.hypotheses import testing_of
from mnarflow.plan.needs import files_of
from mnarflow.report.endpoints import EndpointsReport
from mnarflow.report.render.output import report_files
from mnarflow.results.tables import table_files
from mnarflow.results.testing.graph import Graph, key_of
from mnarflow.run.analysis_run import AnalysisRun
from mnarflow.run.keys import REPORT, TABLES, Step
from mnarflow.run.left_over import take_out_subjects
from mnarflow.run.outputs import CLOSING, REPORT_FILES
from mnarflow.run.request import Request
from mnarflow.run.workspace import Say, Workspace


class EndpointsRun(Workspace):
    def __init__(self, request: Request, endpoints: Mapping[str, Mapping[str, Any]]) -> None:
        requests = {
            name: replace(
                request,
                sections=sections,
                source=endpoint_source(request.source, name),
                out=request.out / "endpoints" / name,
                shown_out=request.shown_out / "endpoints" / name,
            )
            for name, sections in endpoints.items()
        }
        configs = [
            config_from_mapping(each.sections, each.folder, each.source)
            for each in requests.values()
        ]
        super().__init__(request, configs[0].cluster)
        files = files_of(configs)
        self.endpoints = {
            name: AnalysisRun(each, self.cluster, self.record, files)
            for name, each in requests.items()
        }
        plans = {name: run.plan for name, run in self.endpoints.items()}
        self.multiplicity = testing_of(
            multiplicity_section(request.sections, request.source), plans, request.source
        )
        self.tables = ["estimates", "endpoints", "analysis_results"]
        if isinstance(self.multiplicity, Graph):
            self.tables.append("hypotheses")
        self.title = (request.sections.get("report") or {}).get("title")
        if self.multiplicity:
            for run in self.endpoints.values():
                run.adjust_across(self.endpoints, self.multiplicity)
        runs = self.endpoints.items()
        tables = self.add(
            TABLES, [(n, run.keys[TABLES]) for n, run in runs], key_of(self.multiplicity)
        )
        self.add(REPORT, tables, [run.keys[REPORT] for _, run in runs], self.title)
        self.manifests = {name: f"endpoints/{name}/manifest.json" for name in self.endpoints}
        self.hashed = [*self.outputs(TABLES), *self.manifests.values()]

    @property
    def workspaces(self) -> list[Workspace]:
        return [*self.endpoints.values(), self]

    def waits_for(self, other: object) -> bool:
        return True

    def job(self, stage: str, wildcards: Any) -> tuple[Workspace, Step]:
        names = dict(wildcards.items())
        owner = self.endpoints[names.pop("endpoint")] if "endpoint" in names else self
        return owner, Step(stage, *names.values())

    def by_products(self, step: Step) -> str:
        return r"figures/hypotheses\.svg|rtf/hypotheses\.rtf" if step == REPORT else ""

    def outputs(self, step: Step) -> list[str]:
        if step == TABLES:
            return [f"tables/{name}.csv" for name in self.tables]
        return [*REPORT_FILES, "manifest.json", CLOSING]

    def work(self, step: Step, say: Say) -> None:
        results = {name: run.results() for name, run in self.endpoints.items()}
        summary = EndpointsReport(results, self.multiplicity)
        if step == TABLES:
            take_out_subjects(self.out, self.record)
            self.publish(step, table_files(summary.tables(), self.out))
            return
        manifest = {
            "endpoints": self.manifests,
            "multiplicity": multiplicity_section(self.request.sections, self.request.source),
        }
        manifest["sha256"] = self.hashes(self.hashed)
        contents = report_files(summary.document(self.title), self.out)
        contents[self.out / "manifest.json"] = (json.dumps(manifest, indent=2) + "\n").encode()
        self.publish(step, contents)
        found = [each for run in self.endpoints.values() for each in run.plan.particulars]
        self.write_closing(summary.sentences(), [*summary.cautions(), *dict.fromkeys(found)])

    def estimate(self, step: Step) -> dict[str, int]:
        return next(iter(self.endpoints.values())).estimate(step)

    def worker_mb(self) -> int:
        return max(run.worker_mb() for run in self.endpoints.values())

    def reasons(self) -> list[str]:
        return [f"{name}: {why}" for name, run in self.endpoints.items() for why in run.reasons()]

    def dry_run(self) -> str:
        return "\n".join(
            f"Endpoint {name}:\n{run.dry_run()}" for name, run in self.endpoints.items()
        )
