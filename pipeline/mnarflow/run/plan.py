"""The steps of an analysis, and which of them an output folder still needs."""

import sys
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mnarflow.config.load import load_config
from mnarflow.run.checked import check
from mnarflow.run.workspace import REPORT, Step, Workspace
from mnarflow.store.files import file_hash, write_whole
from mnarflow.store.folder import Store

if TYPE_CHECKING:
    from mnarflow.inference.posterior import Fit

_KEPT_BYTES = 200_000_000
_PER_MODEL = ("fit", "integrate", "score")


class Plan(Workspace):
    def __init__(self, config_file: Path, out: Path, cores: int) -> None:
        self.config = config = load_config(config_file)
        super().__init__(out, cores, config.cluster, config.folder)
        self.checked, self.store = check(config), Store(self.out)
        self.jobs, cleaned = self.checked.jobs, self.checked.cleaned
        self.kept: dict[str, Fit] = {}
        panel = cleaned.panel
        labels = [panel.outcome_name, panel.better, panel.event]
        trial = self.add(
            "clean", "all", panel.digest(), labels, cleaned.log.to_json(), cleaned.source
        )
        self.add("patterns", "all", trial)
        for model, job in self.jobs.items():
            fit = self.add("fit", model, job.hash, job.spec.to_dict(), labels)
            self.add("score", model, self.add("integrate", model, fit, asdict(config.scores)))
        self.inputs = [*config.data.files]
        for name, entry in self.checked.entries.items():
            events = [config.folder / entry["events"]] if "events" in entry else []
            self.add(
                "sensitivity",
                name,
                self.keys["fit", entry["model"]],
                entry,
                config.report.get("visit"),
                [*map(file_hash, events)],
            )
            self.inputs += events
        self.maps = [spec for spec in self.checked.analyses.values() if spec.shifts_every_dropout]
        for outcome, model in self.checked.nearest_mar.items() if self.maps else ():
            maps = {spec.name: self.checked.entries[spec.name] for spec in self.maps}
            self.add("implied", outcome, self.keys["fit", model], maps)
        if config.imputation is not None:
            self.add(
                "impute", "all", self.keys["fit", config.imputation["model"]], config.imputation
            )
        self.inputs = list(dict.fromkeys([config_file.absolute(), *self.inputs]))
        self.input_hashes = {path.name: file_hash(path) for path in self.inputs}
        self.add(
            *REPORT, list(self.keys.items()), config.report, cleaned.warnings, self.input_hashes
        )

    def stage(self, name: str) -> Callable[[Any, str], Any]:
        from mnarflow.run.steps import STAGES

        return STAGES[name]

    def classes(self) -> list[type]:
        from mnarflow.run.steps import RECORDED

        return RECORDED

    def model_of(self, step: Step) -> str | None:
        stage, name = step
        if stage == "sensitivity":
            return self.checked.analyses[name].model
        if stage == "implied":
            return self.checked.nearest_mar[name]
        if stage == "impute" and self.config.imputation is not None:
            return str(self.config.imputation["model"])
        return name if stage in _PER_MODEL else None

    def keep(self, model: str, fit: "Fit") -> "Fit":
        """Hold a fit in memory for its later steps, if there is room."""
        held = [fit, *self.kept.values()]
        if sum(group.nbytes for own in held for group in own.groups.values()) < _KEPT_BYTES:
            self.kept[model] = fit
        return fit

    def seal(self, model: str) -> None:
        """Remember the model's file as it is now, so that a replaced one is noticed."""
        write_whole(self._seal_path(model), self._seal(model))

    def _seal_path(self, model: str) -> Path:
        return self.out / ".work" / "sealed" / model

    def _seal(self, model: str) -> str:
        """The first release's seals had no number, so its files are inspected once more."""
        return f"2 {self.jobs[model].hash} {file_hash(self.store.current(model))}"

    def _is_sealed(self, model: str) -> bool:
        path = self._seal_path(model)
        return (
            path.exists()
            and self.store.current(model).exists()
            and path.read_text() == self._seal(model)
        )

    def refits(self) -> dict[str, str]:
        """The models that must be fitted, each with the reason. It changes nothing."""
        unsealed = [job for model, job in self.jobs.items() if not self._is_sealed(model)]
        found = {job.spec.id: self.store.find(job, set(self.jobs)) for job in unsealed}
        return {model: reason for model, (path, reason) in found.items() if path is None}

    def dry_run(self) -> str:
        refits = self.refits()
        lines = [f"would fit {model}: {reason}" for model, reason in refits.items()]
        kept = len(self.jobs) - len(refits)
        lines.append(
            f"{len(refits)} of {len(self.jobs)} models would be fitted, and {kept} reused."
        )
        others = [step for step in self.keys if step[0] != "fit" and not self.is_done(step)]
        if stages := list(dict.fromkeys(stage for stage, _ in others)):
            lines.append(f"These stages would run: {', '.join(stages)}.")
        return "\n".join(lines)

    def reconcile(self) -> None:
        unsealed = {model for model in self.jobs if not self._is_sealed(model)}
        for step in self.keys:
            if self.model_of(step) in unsealed:
                self.forget(step)
        for model in unsealed:
            # A file from a later release stops the run here, before anything is moved.
            self.store.find(self.jobs[model], set(self.jobs))
        owned = {
            "clean": "tables/cleaning.csv",
            "patterns": "tables/patterns.csv",
            "impute": "tables/imputed.csv",
        }
        for stage, name in owned.items():
            if (stage, "all") in self.keys and not (self.out / name).exists():
                self.forget((stage, "all"))
        super().reconcile()

    def begin(self, quiet: bool = False) -> None:
        """Put outdated draws in the store, and bring back any that match."""
        for model, reason in self.refits().items():
            if self.store.current(model).exists():
                print(f"Fitting {model} again: {reason}. Its draws go to store/.", file=sys.stderr)
        super().begin(quiet)
        for model, job in self.jobs.items():
            if not self.is_done(("fit", model)) and not self._is_sealed(model):
                path = self.store.find(job, set(self.jobs))[0]
                if path != self.store.current(model):
                    self.store.set_aside(model)
        for model, job in self.jobs.items():
            if not self.store.current(model).exists() and (
                path := self.store.find(job, set(self.jobs))[0]
            ):
                self.store.bring(path, model)

    def resources(self, stage: str, name: str) -> dict[str, int]:
        model = self.model_of((stage, name))
        job = self.jobs[model] if model else next(iter(self.jobs.values()))
        cells, outcome = job.panel.y.size, job.model.outcome
        weight = outcome.scale.relative_cost * (1 + job.model.is_mnar)
        weight *= (
            job.sampler.min_ess / 1000 * (1 if stage in ("fit", "sensitivity", "implied") else 0.3)
        )
        per_worker = 600 + cells * (400 + 40 * len(outcome.design.names)) / 1e6
        return {"mem_mb": int(3 * per_worker), "runtime": int(10 + weight * cells / 2000)}
