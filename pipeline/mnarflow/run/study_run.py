"""The jobs of a simulation study. Replicates are kept as they finish, so none runs twice."""

import json
import math
import time
from collections.abc import Collection, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import asdict
from itertools import combinations
from pathlib import Path

import pandas as pd

from mnarflow.core.errors import located
from mnarflow.inference.job import digest
from mnarflow.report.render.output import report_files
from mnarflow.report.study import study_report, study_sentences
from mnarflow.results.studies.study import StudyResults
from mnarflow.results.tables import table_files
from mnarflow.run.cluster import WORKER_MB, check_memory, check_settings
from mnarflow.run.console.progress import duration
from mnarflow.run.keys import REPORT, TABLES, Step
from mnarflow.run.outputs import CLOSING, REPORT_FILES
from mnarflow.run.request import Request
from mnarflow.run.workspace import Say, Workspace
from mnarflow.simulation.planning import reference_plan
from mnarflow.simulation.replicate import run_replicate
from mnarflow.simulation.revisions import revisions_of
from mnarflow.simulation.scenario import Scenario
from mnarflow.simulation.study_file import files_named, read_published, study_from
from mnarflow.simulation.summaries.sample_size import sizes_tried
from mnarflow.simulation.summaries.tables import study_tables
from mnarflow.store.files import write_whole
from mnarflow.store.folder import CHANGES
from mnarflow.store.legacy.files import REPLICATES_SALT
from mnarflow.store.replicates import Batch, batch_files, read_batches, write_batch

_BATCH_SECONDS = 5.0


class StudyRun(Workspace):
    def __init__(self, request: Request) -> None:
        study = study_from(request.sections, request.source, request.folder, request.replicates)
        super().__init__(request, study.cluster)
        self.study = study
        self._read: dict[Path, tuple[list[Path], Batch]] = {}
        self.record.inputs += files_named(request.sections, request.folder)
        self.revisions: dict[str, dict[str, str]] = {}
        with located(request.source):
            check_settings(study.cluster)
            check_memory(study.cluster, self.worker_mb())
            self.published = None if study.published is None else read_published(study.published)
            for scenario in study.scenarios:
                self.revisions[scenario.name] = revisions_of(scenario, reference_plan(scenario))
                goal = [asdict(scenario.goal)] if scenario.goal else []
                key = digest([self._folder(scenario).name, scenario.replicates, *goal])
                self.keys[Step("replicates", scenario.name)] = key[:16]
        figures = None if self.published is None else self.published.to_json()
        tables = self.add(TABLES, list(self.keys.items()), figures)
        self.add(REPORT, tables, study.title, study.shown)

    @property
    def tables(self) -> list[str]:
        """Those that the study calls for. Its data can add `adequacy`."""
        names = ["convergence", "performance", "replicate_fits", "replicate_estimates"]
        if any(scenario.scores is not None for scenario in self.study.scenarios):
            names += ["selection", "replicate_scores"]
        if any(scenario.hypotheses for scenario in self.study.scenarios):
            names += ["power", "replicate_hypotheses"]
        if any(scenario.goal for scenario in self.study.scenarios):
            names.append("sample_size")
        if any(scenario.is_calibration for scenario in self.study.scenarios):
            names += ["calibration", "replicate_ranks"]
        return names if self.published is None else [*names, "published"]

    def outputs(self, step: Step) -> list[str]:
        if step == TABLES:
            return [f"tables/{name}.csv" for name in self.tables]
        return [*REPORT_FILES, CLOSING] if step == REPORT else [f"scenarios/{step.name}.json"]

    def is_whole(self, step: Step) -> bool:
        has_all = step.stage != "replicates" or not self._waiting(
            self._tried(self.study.scenario(step.name))[-1]
        )
        return has_all and super().is_whole(step)

    def by_products(self, step: Step) -> str:
        if step == TABLES:
            return r"tables/(replicate_)?adequacy\.csv"
        figures = r"figures/(performance-\d+|selection|q-drift|calibration)\.svg"
        return figures if step == REPORT else ""

    def estimate(self, step: Step) -> dict[str, int]:
        is_fitting = step.stage == "replicates"
        scenario = self.study.scenario(step.name if is_fitting else None)
        cells = sum(scenario.design.sizes) * len(scenario.design.visits)
        fits = scenario.replicates * (len(scenario.config.models) + len(scenario.comparators))
        minutes = fits * (0.05 + cells / 10_000) if is_fitting else 0
        return {"mem_mb": int(2000 + cells / 200), "runtime": int(15 + minutes)}

    def worker_mb(self) -> int:
        designs = [scenario.design for scenario in self.study.scenarios]
        return WORKER_MB + max(sum(each.sizes) * len(each.visits) for each in designs) // 600

    def _folder(self, scenario: Scenario, before: Collection[str] = ()) -> Path:
        """Where its replicates are kept, or where they were before these revisions."""
        every = self.revisions[scenario.resized_from or scenario.name]
        revisions = sorted(each for each in every.items() if each[0] not in before)
        return self.out / "store" / digest([scenario.key, REPLICATES_SALT, *revisions])[:24]

    def _why_afresh(self, scenario: Scenario) -> str:
        keys = list(self.revisions[scenario.name])
        subsets = (some for size in range(len(keys) + 1) for some in combinations(keys, size))
        since = next((some for some in subsets if self._folder(scenario, some).exists()), ())
        reasons = " and ".join(CHANGES[key] for key in since)
        return reasons and f"its earlier replicates stay in store/ but are not used, as {reasons}"

    def reasons(self) -> list[str]:
        reasons = {scenario.name: self._why_afresh(scenario) for scenario in self.study.scenarios}
        return [f"{name}: {reason}" for name, reason in reasons.items() if reason]

    def _waiting(self, scenario: Scenario) -> list[int]:
        batches = self._batches(scenario)
        done = {number for _, batch in batches for number in batch["fits"]["replicate"]}
        return [number for number in range(1, scenario.replicates + 1) if number not in done]

    def _tried(self, scenario: Scenario) -> list[Scenario]:
        """Itself, or the sizes that its search has tried, of which the last may be unfinished."""

        def rows_of(sized: Scenario) -> pd.DataFrame | None:
            return None if self._waiting(sized) else self._rows([sized])["hypotheses"]

        return sizes_tried(scenario, rows_of)

    def dry_run(self) -> str:
        lines = []
        for scenario in self.study.scenarios:
            waiting = self._waiting(self._tried(scenario)[-1])
            count = f"would run {len(waiting)} of {scenario.replicates} replicates"
            if waiting and scenario.goal:
                count += ", and all for each further size that the search tries"
            words = filter(None, [count, self._why_afresh(scenario)])
            lines.append(f"{scenario.name}: {'; '.join(words)}")
        return "\n".join(lines)

    def work(self, step: Step, say: Say) -> None:
        study = self.study
        if step.stage == "replicates":
            self._finish(study.scenario(step.name), say)
            return
        scenarios = [sized for scenario in study.scenarios for sized in self._tried(scenario)]
        tables = study_tables(self._rows(scenarios), scenarios, self.published)
        if step == TABLES:
            self.publish(step, table_files(tables, self.out, self.tables))
            return
        sizes = {s.name: dict(zip(s.design.arms, s.design.sizes, strict=True)) for s in scenarios}
        asked = [spec for scenario in scenarios for spec in scenario.config.estimands]
        measures = {spec.name: spec.measure for spec in asked if spec.measure}
        results = StudyResults(study.title, sizes, study.shown, tables, measures)
        errors = [(failed, error) for failed, error in self.errors().items() if failed != REPORT]
        failures = [f"{failed} failed: {error}" for failed, error in errors]
        self.publish(step, report_files(study_report(results, failures), self.out))
        self.write_closing(*study_sentences(results))

    def _finish(self, scenario: Scenario, say: Say) -> None:
        while self._waiting((tried := self._tried(scenario))[-1]):
            self._replicates(tried[-1], say)
        batches = (batch for sized in tried for batch in self._batches(sized))
        listing = [path.relative_to(self.out).as_posix() for paths, _ in batches for path in paths]
        write_whole(self.out / "scenarios" / f"{scenario.name}.json", json.dumps(listing))

    def _replicates(self, scenario: Scenario, say: Say) -> None:
        folder, waiting = self._folder(scenario), self._waiting(scenario)
        size = f", with {sum(scenario.design.sizes):,} subjects" if scenario.goal else ""
        say(f"{len(waiting)} of {scenario.replicates} replicates to run{size}")
        began, due, done, each = time.monotonic(), len(waiting), 0, math.inf
        workers = max(self.cluster.threads(), 1)

        def run(numbers: list[int]) -> tuple[int, float]:
            ((files, seconds),) = self.cluster.map(_run_batch, [(scenario, numbers)])
            write_batch(files, folder)
            return len(numbers), seconds

        # No worker waits for another: each batch is handed out as soon as one ends.
        running: set[Future[tuple[int, float]]] = set()
        with ThreadPoolExecutor(workers + 1) as pool:
            while waiting or running:
                while waiting and len(running) <= workers:
                    count = max(int(min(_BATCH_SECONDS / each, len(waiting) / workers)), 1)
                    running.add(pool.submit(run, waiting[:count]))
                    waiting = waiting[count:]
                ended, running = wait(running, return_when=FIRST_COMPLETED)
                for count, seconds in (future.result() for future in ended):
                    done, each = done + count, max(seconds / count, 1e-3)
                left = (time.monotonic() - began) * (due - done) / done
                say(f"{due - done} of {due} to go, about {duration(left)} left")

    def _rows(self, scenarios: Iterable[Scenario]) -> Batch:
        """Every stored replicate that the study asks for."""
        pieces = []
        for scenario in scenarios:
            piece = {}
            batches = [batch for _, batch in self._batches(scenario)]
            for name, table in _joined(batches).items():
                asked = table[table["replicate"] <= scenario.replicates]
                asked = asked.sort_values("replicate", kind="stable")
                piece[name] = asked.assign(scenario=scenario.name)[["scenario", *table]]
            pieces.append(piece)
        return _joined(pieces)

    def _batches(self, scenario: Scenario) -> list[tuple[list[Path], Batch]]:
        return read_batches(self._folder(scenario), self._read)


def _run_batch(scenario: Scenario, numbers: list[int]) -> tuple[dict[str, bytes], float]:
    """The files of some replicates, and the seconds that they took."""
    began = time.monotonic()
    batch = _joined([run_replicate(scenario, number) for number in numbers])
    return batch_files(batch), time.monotonic() - began


def _joined(batches: list[Batch]) -> Batch:
    names = dict.fromkeys(name for batch in batches for name in batch)
    return {
        name: pd.concat([batch[name] for batch in batches if name in batch], ignore_index=True)
        for name in names
    }
