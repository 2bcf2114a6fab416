"""What determines a fit, as one hash, and how its tasks are handed out."""

import hashlib
import json
import threading
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mnarflow.config.spec import BY_REASON, MISSINGNESS_PARTS, ModelSpec, SamplerSpec, recorded
from mnarflow.data.panel import Panel
from mnarflow.model.families.registry import FAMILIES
from mnarflow.model.formula import parse_formula
from mnarflow.model.joint import JointModel, columns_used
from mnarflow.model.own_times.model import model_of
from mnarflow.model.priors import parse_prior

SAMPLER_VERSION = 1
"""Raise it with a change that alters every fit's draws. For some fits only, see `revisions`."""

LENGTHENED, WIDENED = {"tail ESS": "1"}, {"mode search": "2"}
"""These join the ingredients of a fit that drew on for its tails alone, or whose search for modes
changed its first finding. Any other fit has the first release's draws, and keeps its hash."""
ALIGNED = {"mode jumps": "2"}
"""This joins the ingredients of a fit that jumps between modes."""
SPLIT = {"long tail": "1"}
"""And this those of a fit with one mode, whose long tail got an approximation of its own."""


_KEPT_MODELS = 3
_KEPT_SMALL_MODELS, _SMALL_TRIAL_CELLS = 12, 5000
"""The tasks of several fits take turns on a worker, and a small model costs little to hold."""
_local = threading.local()


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def fit_hash(ingredients: dict[str, str]) -> str:
    return digest(ingredients)[:24]


def resolved(spec: ModelSpec) -> dict[str, Any]:
    """The spec without its names and spelling: what the draws depend on."""
    outcome, missingness = recorded(spec.outcome), recorded(spec.missingness)
    for block, formulas in (
        (outcome, ("mean", "random", "zero")),
        (missingness, MISSINGNESS_PARTS),
    ):
        for key in ("name", "grid_point", "by_arm_sizes", "shares_covariance"):
            block.pop(key, None)
        for key, value in block.items():
            if key in BY_REASON and isinstance(value, tuple):
                block[key] = [[reason, parse_formula(text).terms] for reason, text in value]
            elif key in formulas and value is not None:
                block[key] = parse_formula(value).terms
            elif key.endswith("priors"):
                block[key] = {name: parse_prior(text).written() for name, text in value.items()}
            elif isinstance(value, int) and not isinstance(value, bool):
                block[key] = float(value)
    return {"outcome": outcome, "missingness": missingness}


def panel_used(panel: Panel, spec: ModelSpec) -> Panel:
    """The panel with only the columns on which this model depends."""
    outcome, family = spec.outcome, FAMILIES.get(spec.outcome.family)
    groupings = outcome.random_by, outcome.covariance_by
    family_keys = family.keys if family else ()
    uses_cluster = outcome.cluster_effects or "cluster" in groupings
    uses_baseline = "baseline_exposure" in family_keys or not spec.missingness.is_ignorable
    return replace(
        panel.with_covariates(columns_used(spec)),
        cluster=panel.cluster if uses_cluster else None,
        unmodelled_cluster=None if uses_cluster else panel.design_cluster,
        categories=panel.categories if family and family.scale.is_ordinal else None,
        baseline=panel.baseline if uses_baseline else None,
        exposure=panel.exposure if "missed_exposure" in family_keys else None,
        reason=panel.reason if spec.missingness.reasons or panel.follow_up else None,
    )


@dataclass(frozen=True, eq=False)
class Job:
    """A model, its data and its sampler settings. It is all that a worker needs."""

    panel: Panel
    spec: ModelSpec
    sampler: SamplerSpec
    inputs: dict[str, str]
    keep_all: bool = False

    @classmethod
    def of(
        cls, panel: Panel, spec: ModelSpec, sampler: SamplerSpec, keep_all: bool = False
    ) -> "Job":
        panel = panel_used(panel, spec)
        inputs = {
            "model": digest(resolved(spec)),
            "data": panel.digest(),
            "sampler settings": digest(recorded(sampler)),
            "sampler version": str(SAMPLER_VERSION),
        }
        return cls(panel, spec, sampler, inputs, keep_all)

    @cached_property
    def ingredients(self) -> dict[str, str]:
        return self.inputs | self.model.revisions

    @property
    def hash(self) -> str:
        return fit_hash(self.ingredients)

    @property
    def hashes(self) -> list[str]:
        """The hashes that this job's fit may have. Only fitting can tell which."""
        extras = [{}, LENGTHENED, WIDENED, LENGTHENED | WIDENED]
        extras += [extra | more for more in (ALIGNED, SPLIT) for extra in extras]
        return [fit_hash(self.ingredients | extra) for extra in extras]

    @cached_property
    def _model_key(self) -> str:
        """The model's key in the cache. It also covers what the draws do not depend on."""
        return digest([self.inputs, self.panel.facts(), str(self.spec), self.keep_all])

    @property
    def model(self) -> JointModel:
        """The model, built once per thread. Threads share none, as kernels write to it."""
        kept = _local.__dict__.setdefault("models", {})
        key = self._model_key
        kept[key] = kept.pop(key, None) or model_of(self.panel, self.spec, self.keep_all)
        is_small = self.panel.y.size <= _SMALL_TRIAL_CELLS
        for old in list(kept)[: -(_KEPT_SMALL_MODELS if is_small else _KEPT_MODELS)]:
            del kept[old]
        return kept[key]

    def check(self) -> None:
        """Raise an `InputError` if the model does not suit the data."""
        _ = self.model

    def rng(self, *purpose: str | int) -> np.random.Generator:
        """A stream that depends on the seed, the model and the purpose alone."""
        key = digest([self.sampler.seed, self.inputs["model"], purpose])
        return np.random.default_rng(int(key, 16))
