"""Where draws live. Every fit is in store/, and a model's posterior.nc is a hard link to its own.

So the draws are on disk once, and nothing is lost when Snakemake removes an output.
"""

import contextlib
import json
import threading
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from mnarflow.core.errors import InputError
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.convergence import tail_share
from mnarflow.inference.posterior import Fit
from mnarflow.store.files import file_hash, link_whole, write_whole
from mnarflow.store.netcdf import NewerFormatError, content_hash, read_attrs, read_fit

CHANGES = {
    "model": "its specification changed",
    "data": "the data that it uses changed",
    "sampler settings": "the sampler settings changed",
    "sampler version": "this mnarflow has a new sampler",
    "default priors": "the default priors of its family changed, so that rare events are covered",
    "integration of high": "the step of high() is now integrated exactly",
    "integration": "the grids that sum over latent values are now fitted to each subject",
    "sensitivity analyses": "sensitivity analyses now pool by Rubin's rules in every family",
    "cluster variance": "the variance of a cluster-randomised trial is now bias-reduced",
    "fixed correlations": "a truth's `corr: fixed` now gives the correlations that it states",
}
NEW = "it is new"


class Store:
    def __init__(self, out: Path) -> None:
        self.out = out
        self._shortfalls: dict[str, str] = {}
        self._is_gathered, self._gathering = False, threading.Lock()

    def current(self, model: str) -> Path:
        return self.out / "models" / model / "posterior.nc"

    def checkpoint(self, job: Job) -> Path:
        return self.out / "store" / f"{job.hash}.{job.spec.id}.checkpoint"

    def find(self, job: Job) -> tuple[Path, Fit] | str:
        """A file that holds this job's draws; or, if there is none, why it must be fitted."""
        path, reason = self.current(job.spec.id), NEW
        if path.exists():
            found = self._inspect(path, job)
            if isinstance(found, Fit):
                return path, found
            reason = found
        others = [other for name in job.hashes for other in self.out.glob(f"store/{name}*.nc")]
        if not self._is_gathered:
            others += self.out.glob("models/*/posterior.nc")
        for other in sorted(others):
            try:
                if isinstance(found := self._inspect(other, job), Fit):
                    return other, found
            except NewerFormatError:
                continue
        return reason + ", and it resumes from a checkpoint" * self.checkpoint(job).exists()

    def _inspect(self, path: Path, job: Job) -> Fit | str:
        """The fit in a file if it is this job's, or else the reason that it is not."""
        try:
            attrs = read_attrs(path)
            if attrs.get("fit_hash") not in job.hashes:
                return _difference(attrs, job)
            fit = read_fit(path)
        except NewerFormatError:
            raise
        except InputError:
            return "its posterior.nc is damaged"
        if not fit.has_subject_data:
            return "its posterior.nc has no subject data"
        if "tail_ess_share" in fit.attrs:
            return fit
        if job.hash not in self._shortfalls:
            self._shortfalls[job.hash] = _shortfall(fit, job)
        return self._shortfalls[job.hash] or fit

    def gather(self) -> None:
        """Link every model's file into the store, before any is replaced."""
        with self._gathering:
            for path in () if self._is_gathered else sorted(self.out.glob("models/*/posterior.nc")):
                self._keep(path)
            self._is_gathered = True

    def _name_for(self, attrs: Mapping[str, Any]) -> Path:
        return self.out / "store" / f"{attrs['fit_hash']}.{attrs['content_hash'][:8]}.nc"

    def _keep(self, path: Path) -> None:
        """Give a file a name in the store, unless the same contents have one."""
        try:
            kept = self._name_for(read_attrs(path))
        except (InputError, KeyError):
            kept = None
        if kept is None or not kept.stem.replace(".", "").isalnum() or kept.parent.name != "store":
            kept = self.out / "store" / f"damaged.{file_hash(path)[:8]}.nc"
        if kept.exists() and not kept.samefile(path) and file_hash(kept) != file_hash(path):
            kept = kept.with_name(f"{kept.stem}.{file_hash(path)[:8]}.nc")
        if not kept.exists():
            link_whole(path, kept)

    def publish(self, source: Path, model: str) -> None:
        """Make a stored file the model's own."""
        target = self.current(model)
        if not (target.exists() and source.samefile(target)):
            link_whole(source, target)

    def add(self, fit: Fit, content: bytes, model: str) -> Path:
        """`content` is the fit as a file."""
        path = self._name_for({**fit.attrs, "content_hash": content_hash(fit)})
        write_whole(path, content)
        self.publish(path, model)
        return path

    def discard(self, fit: Fit, models: Collection[str]) -> None:
        """Remove draws that are now stored under new labels, and a renamed model's copy of them."""
        self._name_for(fit.attrs).unlink(missing_ok=True)
        old = self.current(fit.id)
        if fit.id not in models and old in self.out.glob("models/*/posterior.nc"):
            with contextlib.suppress(InputError):
                if read_attrs(old).get("content_hash") == fit.attrs["content_hash"]:
                    old.unlink()


def _shortfall(fit: Fit, job: Job) -> str:
    """How a fit of the first release falls short of what today's would be, if it does."""
    from mnarflow.inference.mcmc.modes import find_modes

    if job.model.weak_coordinates and find_modes(job.model, job.rng("modes")).widened:
        return "today's search finds modes that it missed"
    reported = {str(name): fit.posterior[name].values for name in fit.groups["diagnostics"]}
    is_short = fit.converged and tail_share(reported, job.sampler) < 1
    return "the tails of its draws have too small an ESS" if is_short else ""


def _difference(attrs: dict[str, Any], job: Job) -> str:
    try:
        stored = json.loads(attrs["fit_ingredients"])
    except (KeyError, ValueError):
        stored = {}
    changed = [key for key, value in job.ingredients.items() if stored.get(key) != value]
    return " and ".join(CHANGES[key] for key in changed) or "its hash does not match"
