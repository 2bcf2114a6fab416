"""A fitted model: what `posterior.nc` holds, in memory."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import xarray as xr

from mnarflow.config.spec import ModelSpec, SamplerSpec
from mnarflow.core.caches import move_library_caches
from mnarflow.core.errors import InputError
from mnarflow.core.types import Floats, Ints
from mnarflow.data.panel import Panel
from mnarflow.data.stored_panel import stored_panel
from mnarflow.inference.job import Job
from mnarflow.model.families.registry import FAMILIES
from mnarflow.model.families.scales import Scale
from mnarflow.model.families.transition import as_drawn
from mnarflow.model.joint import JointModel
from mnarflow.model.parameters import CLUSTER

FORMAT_VERSION = 2
NOT_CONVERGED = "not converged"


@cache
def arviz() -> Any:
    """ArviZ, which is slow to import and so is loaded only when needed."""
    move_library_caches()
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        try:
            import arviz
        except FileNotFoundError:
            # It renames a file of the day's date, which another worker may just have renamed.
            import arviz

    return arviz


def is_arviz_0() -> bool:
    """ArviZ 0.x keeps a fit in its `InferenceData`, and ArviZ 1 in xarray's `DataTree`."""
    return bool(arviz().__version__.startswith("0."))


@dataclass(frozen=True, eq=False)
class Described:
    """What the attributes of a `posterior.nc` say."""

    attrs: Mapping[str, Any]

    @property
    def id(self) -> str:
        return str(self.attrs["model_id"])

    @property
    def spec(self) -> ModelSpec:
        return ModelSpec.from_dict(json.loads(self.attrs["model_spec"]))

    @property
    def converged(self) -> bool:
        return bool(int(self.attrs["converged"]))

    @property
    def is_mnar(self) -> bool:
        return bool(int(self.attrs["is_mnar"]))

    @property
    def has_cluster_effects(self) -> bool:
        names = (row["name"] for row in self.recorded("priors") if row["part"] == "covariance")
        return any(name.partition("[")[0] == "tau" for name in names)

    @property
    def better(self) -> str | None:
        return None if self.attrs["better"] == "unknown" else str(self.attrs["better"])

    @property
    def scale(self) -> Scale:
        return FAMILIES[self.spec.outcome.family].scale

    def listed(self, attribute: str) -> list[Any]:
        return list(json.loads(self.attrs[attribute]))

    def recorded(self, attribute: str) -> list[Any]:
        """The list in an attribute that not every file has, or an empty one."""
        return self.listed(attribute) if attribute in self.attrs else []


@dataclass(frozen=True, eq=False)
class Fit(Described):
    groups: Mapping[str, xr.Dataset]

    @classmethod
    def of(cls, fit: Any) -> "Fit":
        """Convert an ArviZ `InferenceData` or a `DataTree`. A `Fit` is returned as it is."""
        if isinstance(fit, cls):
            return fit
        if "mnarflow_format" not in getattr(fit, "attrs", {}):
            raise InputError("This is not a fit of mnarflow. Pass what mnarflow.fit returned.")
        if isinstance(fit, xr.DataTree):
            groups = {name: node.to_dataset() for name, node in fit.children.items()}
        else:
            groups = {name: fit[name] for name in fit.groups()}
        return cls(dict(fit.attrs), groups)

    def to_inference_data(self) -> Any:
        """The fit in the form that the installed ArviZ takes."""
        if is_arviz_0():
            return arviz().InferenceData(attrs=dict(self.attrs), **self.groups)
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=self.attrs), **self.groups})

    def changed(self, attrs: Mapping[str, Any] | None = None, **groups: xr.Dataset) -> "Fit":
        """A copy with these attributes and groups. Its posterior repeats the former, for ArviZ."""
        attrs, groups = {**self.attrs, **(attrs or {})}, {**self.groups, **groups}
        return Fit(attrs, groups | {"posterior": groups["posterior"].assign_attrs(attrs)})

    def without(self, attribute: str) -> "Fit":
        attrs = {key: value for key, value in self.attrs.items() if key != attribute}
        groups = {**self.groups, "posterior": self.posterior.drop_attrs(deep=False)}
        return Fit(attrs, groups).changed()

    def renamed(self, spec: ModelSpec) -> "Fit":
        return self.changed({"model_id": spec.id, "model_spec": json.dumps(spec.to_dict())})

    def __getstate__(self) -> dict[str, Any]:
        return {"attrs": self.attrs, "groups": self.groups}

    @property
    def posterior(self) -> xr.Dataset:
        return self.groups["posterior"]

    @property
    def level(self) -> int:
        return int(self.attrs["quadrature_level"])

    @property
    def has_subject_data(self) -> bool:
        return "observed_data" in self.groups

    @cached_property
    def panel(self) -> Panel:
        if not self.has_subject_data:
            raise InputError(
                f"The fit of {self.id} has no subject data, which this needs. Put its "
                "subjects.nc beside it, or use a copy from `mnarflow export --subject-data`."
            )
        return stored_panel(self.groups["observed_data"])

    @cached_property
    def job(self) -> Job:
        sampler = SamplerSpec(**json.loads(self.attrs["sampler"]))
        job = Job.of(self.panel, self.spec, sampler, bool(int(self.attrs["keep_all"])))
        if job.spec.outcome.family != "poisson_transition":
            return job
        lacking = job.model.revisions.keys() - self.recorded("fit_ingredients")
        return replace(job, spec=as_drawn(job.spec, lacking))

    @property
    def model(self) -> JointModel:
        return self.job.model

    @cached_property
    def named(self) -> dict[tuple[str, str], Floats]:
        """Each parameter's draws (chain, draw), by part and name."""
        return {
            (part, str(name)): draws
            for part, variable in (self.spec.part_variables | {CLUSTER: CLUSTER}).items()
            if variable in self.posterior
            for name, draws in zip(
                self.posterior[f"{variable}_term"].values,
                np.moveaxis(self.posterior[variable].values, -1, 0),
                strict=True,
            )
        }

    def spaced(self, count: int) -> Ints:
        """About `count` evenly spaced positions, the same in each chain."""
        chains, draws = self.posterior.sizes["chain"], self.posterior.sizes["draw"]
        each = min(max(-(-count // chains), 1), draws)
        return np.arange(each) * draws // each

    def values(self, count: int) -> Floats:
        """The values (draw, value) at `spaced(count)`, chain by chain."""
        kept = self.spaced(count)
        return self.model.values_from({key: d[:, kept].ravel() for key, d in self.named.items()})

    def plug_in(self) -> Floats:
        """The posterior mean, with standard deviations averaged on the log scale."""
        centre = {}
        for parameter in self.model.parameters.all:
            draws = self.named[parameter.part, parameter.name]
            mean = np.exp(np.log(draws).mean()) if parameter.is_scale else draws.mean()
            centre[parameter.part, parameter.name] = mean
        return self.model.values_from(centre)
