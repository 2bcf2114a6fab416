"""Where draws live. The current ones are in models/, and those they replaced in store/."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mnarflow.core.errors import InputError
from mnarflow.inference.job import Job
from mnarflow.store.files import file_hash

if TYPE_CHECKING:
    from mnarflow.inference.posterior import Fit

CHANGES = {
    "model": "its specification changed",
    "data": "the data that it uses changed",
    "sampler settings": "the sampler settings changed",
    "sampler version": "this mnarflow has a new sampler",
    "default priors": "the default priors of its family changed, so that rare events are covered",
    "integration of high": "the step of high() is now integrated exactly",
    "sensitivity analyses": "sensitivity analyses now pool by Rubin's rules in every family",
}


class Store:
    def __init__(self, out: Path) -> None:
        self.out = out
        self._shortfalls: dict[str, str] = {}

    def current(self, model: str) -> Path:
        return self.out / "models" / model / "posterior.nc"

    def checkpoint(self, job: Job) -> Path:
        return self.out / "store" / f"{job.hash}.{job.spec.id}.checkpoint"

    def _inspect(self, path: Path, job: Job) -> "Fit | str":
        """The fit in a file if it is this job's, or else the reason that it is not."""
        from mnarflow.store.netcdf import NewerFormatError, read_attrs, read_fit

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
        if job.hash not in self._shortfalls and "tail_ess_share" not in fit.attrs:
            self._shortfalls[job.hash] = _shortfall(fit, job)
        return fit if "tail_ess_share" in fit.attrs else self._shortfalls[job.hash] or fit

    def _candidates(self, job: Job, taken: set[str]) -> list[Path]:
        """Its own file, earlier ones with its hash, and those of models no longer in the config."""
        others = [p for p in self.out.glob("models/*/posterior.nc") if p.parent.name not in taken]
        earlier = [path for name in job.hashes for path in self.out.glob(f"store/{name}*.nc")]
        return [*sorted(earlier), *sorted(others)]

    def find(self, job: Job, taken: set[str]) -> tuple[Path | None, str]:
        """A file that holds this job's draws; or, if there is none, why it must be fitted."""
        path, reason = self.current(job.spec.id), "it is new"
        if path.exists():
            found = self._inspect(path, job)
            if not isinstance(found, str):
                return path, ""
            reason = found
        for other in self._candidates(job, taken):
            try:
                if not isinstance(self._inspect(other, job), str):
                    return other, ""
            except InputError:
                continue
        return None, reason + ", and it resumes from a checkpoint" * self.checkpoint(job).exists()

    def set_aside(self, model: str) -> None:
        """Move a model's file to the store, under its hash. Nothing is overwritten."""
        from mnarflow.store.netcdf import read_attrs

        path = self.current(model)
        if path.exists():
            try:
                name = str(read_attrs(path).get("fit_hash", ""))
            except InputError:
                name = ""
            name = name if name.isalnum() else "damaged"
            (self.out / "store").mkdir(exist_ok=True)
            path.replace(self.out / "store" / f"{name}.{file_hash(path)[:8]}.nc")

    def bring(self, path: Path, model: str) -> None:
        target = self.current(model)
        target.parent.mkdir(parents=True, exist_ok=True)
        path.replace(target)
        if path.parent.parent.name == "models" and not any(path.parent.iterdir()):
            path.parent.rmdir()


def _shortfall(fit: "Fit", job: Job) -> str:
    """How a fit of the first release falls short of what today's would be, if it does."""
    from mnarflow.inference.mcmc.convergence import tail_share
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
