"""Where draws live. Every fit is in store/, and a model's two files are hard links to its own.

So the draws are on disk once, and nothing is lost when Snakemake removes an output.
"""

import contextlib
import json
import os
import threading
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from mnarflow.core.errors import InputError
from mnarflow.inference.job import Job
from mnarflow.inference.posterior import Described, Fit
from mnarflow.model.parameters import CLUSTER
from mnarflow.store.files import file_hash, link_whole
from mnarflow.store.legacy.first_fits import shortfall
from mnarflow.store.netcdf import (
    LINK,
    POSTERIOR,
    SUBJECTS,
    FitFiles,
    NewerFormatError,
    is_posterior,
    link_of,
    read_alone,
    read_attrs,
    subjects_path,
    with_subjects,
    write_files,
)
from mnarflow.store.record import Record

CHANGES = {
    "model": "its specification changed",
    "data": "the data that it uses changed",
    "sampler settings": "the sampler settings changed",
    "sampler version": "this mnarflow has a new sampler",
    "default priors": "the default priors of its family changed, so that rare events are covered",
    "zero priors": "the default prior of a zero part's slopes is wider",
    "lag priors": "the default prior of the lag's coefficients is narrower",
    "lag's reach": "a power of the lag above 1 no longer acts past the recorded rates",
    "cluster priors": "the default prior of a transition model's cluster effects is wider",
    "integration of high": "the step of high() is now integrated exactly",
    "wide grid": "AR(1) beside a random intercept, and a count's random slope, are sampled faster",
    "integration": "the grids that sum over latent values are now fitted to each subject",
    "sensitivity analyses": "sensitivity analyses now pool by Rubin's rules in every family",
    "cluster variance": "the variance of a cluster-randomised trial is now bias-reduced",
    "completed sets": "completed sets have a new default regression, variance and number",
    "unequal arms": "arms that differ in size now have their own covariances",
    "withdrawals": "withdrawals from recurrent events now count as dropouts",
    "questions": "responder rules and adjusted conclusions have new definitions",
    "fixed correlations": "a truth's `corr: fixed` now gives the correlations that it states",
}
NEW = "it is new"


class Store:
    def __init__(self, out: Path, record: Record) -> None:
        self.out, self.record = out, record
        self._shortfalls: dict[str, str] = {}
        self._is_gathered, self._gathering = False, threading.Lock()

    def current(self, model: str) -> Path:
        return self.out / "models" / model / POSTERIOR

    def files(self, model: str) -> list[Path]:
        return [self.current(model), subjects_path(self.current(model))]

    def checkpoint(self, job: Job) -> Path:
        return self.out / "store" / f"{job.hash}.{job.spec.id}.checkpoint"

    def find(self, job: Job) -> tuple[Path, Fit] | str:
        """A file that holds this job's draws; or, if there is none, why it must be fitted.

        The fit lacks its subjects only if they can be made again from the job.
        """
        path, reason = self.current(job.spec.id), NEW
        if path.exists():
            found = self._inspect(path, job)
            if isinstance(found, Fit):
                return path, found
            reason = found
        store, hashes = self.out / "store", tuple(job.hashes)
        names = os.listdir(store) if store.is_dir() else []
        others = [store / n for n in names if n.startswith(hashes) and n.endswith(".nc")]
        if not self._is_gathered:
            others += self.out.glob(f"models/*/{POSTERIOR}")
        for other in sorted(others):
            try:
                if isinstance(found := self._inspect(other, job), Fit):
                    return other, found
            except NewerFormatError:
                continue
        if self.checkpoint(job).exists():
            reason += ", and it resumes from a checkpoint"
        return reason

    def _inspect(self, path: Path, job: Job) -> Fit | str:
        """The fit in a file if it is this job's, or else the reason that it is not."""
        try:
            attrs = read_attrs(path)
            if attrs.get("fit_hash") not in job.hashes:
                return _difference(attrs, job)
            fit = read_alone(path)
        except NewerFormatError:
            raise
        except InputError:
            return f"its {POSTERIOR} is damaged"
        with contextlib.suppress(InputError):
            fit = with_subjects(fit, path)
        has_clusters = any(part == CLUSTER for part, _ in job.model.parameters.keys)
        if has_clusters and not fit.has_subject_data:
            return f"its cluster effects are in {SUBJECTS}, which is missing or damaged"
        if "tail_ess_share" in fit.attrs:
            return fit
        if job.hash not in self._shortfalls:
            self._shortfalls[job.hash] = shortfall(fit, job)
        return self._shortfalls[job.hash] or fit

    def gather(self, models: Collection[str]) -> None:
        """Link every fit into the store, with whatever lies where these models' files will go."""
        with self._gathering:
            if self._is_gathered:
                return
            fits = filter(is_posterior, self.out.glob(f"models/*/{POSTERIOR}"))
            for path in sorted({*fits, *map(self.current, models)}):
                self._keep(path)
            self._is_gathered = True

    def _name_for(self, attrs: Mapping[str, Any]) -> Path:
        stem = f"{attrs.get('fit_hash')}.{str(attrs.get('content_hash'))[:8]}"
        return self.out / "store" / f"{stem if stem.replace('.', '').isalnum() else 'damaged'}.nc"

    def _keep(self, path: Path) -> None:
        """Give a posterior, and the subjects' file beside it, each a name in the store."""
        beside, stray = subjects_path(path), self.out / "store" / "damaged.nc"
        kept = self._name_for(read_attrs(path)) if is_posterior(path) else stray
        if path.is_file():
            kept = _link(path, kept)
        if beside.is_file():
            belongs = link_of(beside) is not None and link_of(beside) == link_of(path)
            _link(beside, subjects_path(kept) if belongs else stray)

    def publish(self, source: Path, model: str) -> None:
        """Make a stored fit the model's own."""
        sources = (source, subjects_path(source))
        for stored, target in zip(sources, self.files(model), strict=True):
            if not (target.exists() and stored.samefile(target)):
                link_whole(stored, target)

    def add(self, files: FitFiles, model: str) -> None:
        write_files(files, path := self._name_for(files.attrs))
        self.publish(path, model)

    def discard(self, fit: Fit, successor: Described, models: Collection[str]) -> None:
        """Remove draws that are now stored in another form, and a renamed model's copy of them."""
        if (stored := self._name_for(fit.attrs)) != self._name_for(successor.attrs):
            stored.unlink(missing_ok=True)
            subjects_path(stored).unlink(missing_ok=True)
        old = self.current(fit.id)
        if fit.id not in models and old in self.record.paths() and is_posterior(old):
            is_copy = read_attrs(old).get("content_hash") == fit.attrs["content_hash"]
            if is_copy and link_of(subjects_path(old)) == fit.attrs.get(LINK):
                self.record.remove(self.files(fit.id))


def _link(path: Path, name: Path) -> Path:
    """Give a file this name too, or one like it if other contents have that."""
    if name.stem == "damaged" or (name.exists() and not _is_same(path, name)):
        name = name.with_name(f"{name.stem}.{file_hash(path)[:8]}.nc")
    if not name.exists():
        link_whole(path, name)
    return name


def _is_same(path: Path, other: Path) -> bool:
    return path.samefile(other) or file_hash(path) == file_hash(other)


def _difference(attrs: dict[str, Any], job: Job) -> str:
    try:
        stored = json.loads(attrs["fit_ingredients"])
    except (KeyError, ValueError):
        stored = {}
    changed = [key for key, value in job.ingredients.items() if stored.get(key) != value]
    if changed == ["model"] and job.spec.outcome.by_arm_sizes:
        return f"{CHANGES['model']}, perhaps only because {CHANGES['unequal arms']}"
    return " and ".join(CHANGES[key] for key in changed) or "its hash does not match"
