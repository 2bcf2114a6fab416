"""Who is in a simulated trial: arms, visits, covariates, clusters and exposure."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mnarflow.core.arrays import distinct_rows
from mnarflow.core.errors import InputError
from mnarflow.core.types import Floats, Ints
from mnarflow.data.blinding import dealt
from mnarflow.data.panel import Column, Panel
from mnarflow.data.transform import transformed
from mnarflow.simulation.designs.distributions import Distribution


@dataclass(frozen=True)
class Numeric:
    """A numeric covariate. `depends_on` holds link-scale slopes on earlier covariates."""

    distribution: Distribution
    depends_on: Mapping[str, float] = field(default_factory=dict)

    def draw(self, n: int, earlier: Mapping[str, Column], rng: np.random.Generator) -> Column:
        shift = np.zeros(n)
        for name, slope in self.depends_on.items():
            shift += slope * earlier[name].values
        return Column(self.distribution.draw(rng, shift))


@dataclass(frozen=True)
class Factor:
    """A categorical covariate, the reference level first."""

    levels: tuple[str, ...]
    shares: tuple[float, ...]

    def draw(self, n: int, earlier: Mapping[str, Column], rng: np.random.Generator) -> Column:
        shares = np.array(self.shares) / sum(self.shares)
        return Column(rng.choice(len(shares), n, p=shares).astype(float), self.levels)


@dataclass(frozen=True)
class TrialDesign:
    """The `design` section. `covariates` is in an order in which they can be drawn."""

    arms: tuple[str, ...]
    sizes: tuple[int, ...]
    visits: tuple[str, ...]
    times: tuple[float, ...]
    covariates: Mapping[str, Numeric | Factor] = field(default_factory=dict)
    baseline: str | None = None
    exposure: Distribution | None = None
    clusters: int | None = None
    randomise: str = "subjects"
    better: str | None = None
    planned_exposure: float | None = None
    withdrawal: tuple[float, ...] = ()
    """By arm, the share who leave before the `planned_exposure` ends."""
    strata: tuple[str, ...] | None = None
    transform: str | None = None
    outcome: str = "y"
    follow_up: Distribution | float | None = None
    """With one, subjects are measured at their own times, within `jitter` of those planned."""
    jitter: float = 0.0

    @property
    def is_recurrent(self) -> bool:
        return self.planned_exposure is not None

    def draw(self, rng: np.random.Generator) -> Panel:
        """A trial whose outcomes are all still to be drawn."""
        arm = np.repeat(np.arange(len(self.sizes)), self.sizes)
        covariates: dict[str, Column] = {}
        for name, covariate in self.covariates.items():
            covariates[name] = covariate.draw(len(arm), covariates, rng)
        shape, plan = (len(arm), len(self.visits)), self.planned_exposure
        strata = None if self.strata is None else {name: covariates[name] for name in self.strata}
        if strata:
            codes = np.column_stack([column.codes for column in strata.values()])
            arm = dealt(distinct_rows(codes)[1], self.sizes, rng)
        baseline = None if self.baseline is None else covariates[self.baseline].values
        if baseline is not None and self.transform is not None:
            baseline = transformed(
                self.transform, baseline, "its value", lambda _: "design.baseline", []
            )
        return Panel(
            subjects=_labels(len(arm)),
            visits=self.visits,
            times=np.array(self.times, dtype=float),
            y=np.full(shape, np.nan),
            arms=self.arms,
            arm=arm,
            covariates=covariates,
            baseline=baseline,
            cluster=self._clusters(arm),
            exposure=self._draw_exposure(arm, rng),
            planned_exposure=None if plan is None else np.full(len(arm), plan),
            better=self.better,
            strata=strata,
            transform=self.transform,
            outcome_name=self.outcome,
        )

    def _clusters(self, arm: Ints) -> Column | None:
        """Clusters of nearly equal size, each in one arm or else balanced across arms."""
        if self.clusters is None:
            return None
        index = np.arange(len(arm)) % self.clusters
        if self.randomise == "clusters":
            by_arm = np.array_split(np.arange(self.clusters), len(self.arms))
            for k, arm_clusters in enumerate(by_arm):
                index[arm == k] = np.resize(arm_clusters, self.sizes[k])
        return Column(index.astype(float), _labels(self.clusters, prefix="c"))

    def _draw_exposure(self, arm: Ints, rng: np.random.Generator) -> Floats | None:
        if self.planned_exposure is not None:
            hazard = -np.log1p(-np.array(self.withdrawal))[arm]
            stayed = rng.exponential(size=len(arm)) / np.maximum(hazard, 1e-300)
            return self.planned_exposure * np.minimum(stayed, 1)[:, None]
        if self.exposure is None:
            return None
        exposure = self.exposure.draw(rng, np.zeros((len(arm), len(self.visits))))
        if np.any(exposure <= 0):
            raise InputError(
                "design.exposure gave a value of zero or less. "
                "Use a positive distribution, such as uniform(6, 12) or log_normal(0, 0.2)."
            )
        return exposure


@dataclass(frozen=True)
class ResampledDesign:
    """The subjects of a real trial, drawn with replacement within each arm. `y` is still theirs."""

    source: Panel
    sizes: tuple[int, ...]

    @property
    def arms(self) -> tuple[str, ...]:
        return self.source.arms

    @property
    def visits(self) -> tuple[str, ...]:
        return self.source.visits

    @property
    def better(self) -> str | None:
        return self.source.better

    @property
    def is_recurrent(self) -> bool:
        return self.source.planned_exposure is not None

    def draw(self, rng: np.random.Generator) -> Panel:
        chosen = [
            rng.choice(np.flatnonzero(self.source.arm == k), size)
            for k, size in enumerate(self.sizes)
        ]
        panel = self.source.take(np.concatenate(chosen))
        return replace(panel, subjects=_labels(sum(self.sizes)))


AnyDesign = TrialDesign | ResampledDesign


def _labels(count: int, prefix: str = "s") -> tuple[str, ...]:
    """Labels whose order as text is their order as numbers."""
    return tuple(f"{prefix}{k:0{len(str(count))}d}" for k in range(1, count + 1))
