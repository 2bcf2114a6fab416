"""What every family shares: a Gaussian vector with a mean, random effects and cluster effects."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse

from mnarflow.config.spec import OutcomeSpec
from mnarflow.core.arrays import distinct_rows, predictor_scale
from mnarflow.core.errors import InputError, located, suggestion
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.data.panel import NO_ARM, Panel
from mnarflow.data.visits.own_times import at_times
from mnarflow.model.families.constrained import check_constraint, constrain
from mnarflow.model.families.regression import (
    Defaults,
    RegressionDesign,
    add_regression,
    random_design,
    regression_design,
)
from mnarflow.model.families.scales import Scale
from mnarflow.model.formula import Variable, names_in, parse_formula
from mnarflow.model.likelihood.matrices import Matrices, add_random, add_sd
from mnarflow.model.likelihood.protocol import Cells, Completion, Likelihood, Use
from mnarflow.model.likelihood.structures import STRUCTURES, check_times
from mnarflow.model.missingness.rows import Rows
from mnarflow.model.parameters import CLUSTER, Parameter, Parameters, StatedPriors
from mnarflow.model.priors import Prior
from mnarflow.model.redundancy import comparable_visits, redundancy_notes, why_not_compared

LINK_SCALE = 0.5
_FAMILY_KEYS = (
    "covariance_by",
    "zero",
    "zero_priors",
    "df",
    "link",
    "levels",
    "threshold",
    "missed_exposure",
    "rate_per",
    "baseline_exposure",
    "cluster_df",
    "cluster_scale",
    "extrapolate_lag",
    "hazard",
    "knots",
    "hazard_by",
)


class Outcome(ABC):
    """An outcome model on one trial. Making it checks everything and compiles nothing."""

    scale: Scale
    covariances: ClassVar[tuple[str, ...]]
    """The family's structures. The first is its default, and the last that beside `random`."""
    keys: ClassVar[tuple[str, ...]] = ()
    latent_units: str
    source: ClassVar[str]
    """The paper that the report cites for the family."""
    supports_reference_based: ClassVar[bool] = True
    has_reml: ClassVar[bool] = False
    """Whether the outcomes are the Gaussian vector itself, so that REML can fit them."""
    default_priors_version: ClassVar[int] = 1
    """Raise it when `_defaults` changes, so that the fits that use them are redone."""
    has_lag = False
    _subgroup: Bools | None = None
    _measured: "Outcome | None" = None

    def __init__(self, spec: OutcomeSpec, panel: Panel, parameters: Parameters) -> None:
        self.spec, self.parameters = spec, parameters
        self.place = f"outcomes.{spec.name}"
        self.notes: list[str] = []
        self.stated = StatedPriors(spec.priors, f"{self.place}.priors")
        self._refuse_other_families_keys()
        with located(self.place):
            self.panel = panel = self._response(panel)
        self.covariance = self._covariance_name()
        if spec.by_arm_sizes:
            self.notes.append(
                "The arms differ in size, so each has its own covariance. For one in common, write "
                "`covariance_by: none`."
            )
        self.modelled = self._modelled_visits()
        informative = panel.observed & self.modelled
        if not informative.any():
            raise InputError(f"{self.place}: no outcome was observed. Check data.outcome.")
        if spec.constrained:
            with located(f"{self.place}.constrained"):
                self._check_constraint()
        self.offset = self._offset()
        self.defaults = self._defaults(informative)
        self.unknown = np.zeros((len(panel.arms), *panel.y.shape, 0))
        with located(f"{self.place}.mean"):
            mean = self._regression(spec.mean, self._given(), spec.omitted)
        self.formula = mean.formula
        self._add_coefficients(mean)
        self._add_family_parameters()
        self._settle_comparisons()
        self.random = self._add_random_effects()
        self.cluster_first = -1
        if panel.cluster is not None and spec.cluster_effects:
            self._add_cluster_effects()
        self.stated.refuse_unknown()
        self._cells_by_arm: dict[int, Cells] = {}
        self.cells = self._cells(panel)

    @abstractmethod
    def _defaults(self, informative: Bools) -> Defaults: ...

    @abstractmethod
    def _add_family_parameters(self) -> None: ...

    @abstractmethod
    def _residual_covariance(self, values: Floats) -> Floats:
        """The latent vector's covariance without random effects, (draw, matrix, visit, visit)."""

    @abstractmethod
    def likelihood(self, cells: Cells, rows: Rows, use: Use, level: int) -> Likelihood: ...

    @abstractmethod
    def arm_means(self, values: Floats) -> Floats:
        """The standardised marginal mean, (draw, arm, visit); NaN at a visit not modelled."""

    @abstractmethod
    def observe(
        self, values: Floats, latent: Floats, others: Sequence[Floats], uniforms: Floats
    ) -> Floats:
        """Outcomes (draw, cell) from latent values and `other_predictors` of that shape."""

    @abstractmethod
    def simulate(self, values: Floats, rng: np.random.Generator) -> Completion:
        """New outcomes for the same subjects and clusters."""

    @abstractmethod
    def _observation_equations(self) -> list[str]: ...

    @classmethod
    def stand_ins(cls, spec: OutcomeSpec, shape: tuple[int, ...]) -> Floats:
        """Outcomes that the family takes, for a trial that is still to be simulated."""
        return (np.arange(np.prod(shape)).reshape(shape) % 7 < 3) * 1.0

    def numbered(self, y: Floats) -> Floats:
        """Outcomes as a missingness formula reads them."""
        return y

    @property
    def numbered_panel(self) -> Panel:
        baseline = None if self.panel.baseline is None else self.numbered(self.panel.baseline)
        return replace(self.panel, y=self.numbered(self.panel.y), baseline=baseline)

    def arm_summaries(self, values: Floats) -> Floats:
        """What a fit keeps of each arm at each visit: its mean, unless the scale is ordinal."""
        return self.arm_means(values)

    def other_predictors(self, values: Floats, cells: Cells) -> list[Floats]:
        """The linear predictors (draw, subject, visit) besides the latent mean."""
        return []

    def uniforms_behind(
        self, values: Floats, y: Floats, latent: Floats, others: Sequence[Floats], fresh: Floats
    ) -> Floats:
        """Random numbers (draw, cell) that make `observe` give back `y`, from `fresh` ones."""
        return fresh

    @property
    def has_full_matrix(self) -> bool:
        """Whether its likelihood takes the covariance as a whole matrix, and not as a process."""
        return self.covariance in ("unstructured", *STRUCTURES)

    @property
    def delta_unit(self) -> float:
        """The size of a large shift of the latent values."""
        return 1.0

    @property
    def is_filtered(self) -> bool:
        """Whether its likelihood is a forward filter's."""
        return False

    @property
    def has_wide_grid(self) -> bool:
        """Whether the filter has AR(1) beside a random intercept, or a count's random slope.

        Such a gradient is dear, and the fit takes further steps to spare it.
        """
        return False

    @property
    def revisions(self) -> dict[str, str]:
        """What this model uses that has changed since the first release."""
        coefficients = self.parameters.all[self.coefficients]
        if self.default_priors_version == 1 or all(term.stated for term in coefficients):
            return {}
        return {"default priors": str(self.default_priors_version)}

    def fitted(self, values: Floats) -> Floats | None:
        """Each cell's expected outcome, averaged over `values`; None if it can be censored."""
        return self.latent_mean(values.mean(axis=0)[None], self.cells)[0]

    def check_rows(self, rows: Rows) -> None:  # noqa: B027
        """Refuse missingness rows that this model's likelihood cannot take."""

    def derived(self, reported: Floats) -> dict[tuple[str, str], Floats]:
        """Further quantities for the parameter table, by part and name."""
        return {}

    def standardised_residuals(self, values: Floats) -> Floats | None:
        """Residuals that would show a skew, if the family's selection models assume symmetry."""
        return None

    def cautions_at(self, values: Floats) -> list[str]:
        """What a reader must know if these draws (draw, value) are the posterior's."""
        return []

    def _response(self, panel: Panel) -> Panel:
        """The panel with the outcome as this model sees it."""
        return panel

    def _add_coefficients(self, mean: RegressionDesign) -> None:
        self.design = mean.design
        self.coefficients = add_regression(
            "outcome", mean, self.defaults, self.stated, self.parameters
        )

    def _modelled_visits(self) -> Bools:
        return np.ones(len(self.panel.visits), bool)

    def _offset(self) -> Floats:
        return np.zeros(self.panel.y.shape)

    def _given(self) -> Mapping[str, Variable]:
        """Factors of the mean that are not read from the panel."""
        return {}

    def _check_constraint(self) -> None:
        check_constraint(self.spec, self.panel, self.scale.is_linear)
        self.notes.append(
            f"Visit {self.panel.visits[0]} is taken as the baseline, before any treatment, so the "
            "arms have one mean there and their contrast is no estimate."
        )

    def _regression(
        self, text: str, given: Mapping[str, Variable], omitted: Sequence[str] = ()
    ) -> RegressionDesign:
        """The design of the mean, or of a zero part, from its formula."""
        formula = replace(parse_formula(text), omitted=tuple(omitted))
        if self.spec.constrained:
            formula = constrain(formula, self.panel)
        regression = regression_design(formula, self.panel, given, self.modelled)
        if regression.unknown is not None:
            self.unknown = np.concatenate([self.unknown, regression.unknown], axis=-1)
            self.notes += redundancy_notes(regression.dropped, regression.unknown.size > 0)
        return regression

    def _settle_comparisons(self) -> None:
        """Set `compared`, the visits at which the arms' differences can be estimated."""
        panel = self.panel
        # As in SAS and R, a level whose subjects have no outcome is no part of the population.
        as_randomised = self.unknown[panel.arm, np.arange(panel.arm.size)]
        attended = (np.eye(len(panel.arms))[panel.arm].T @ panel.observed > 0)[panel.arm]
        is_unknown = (as_randomised.any(axis=-1) & attended & self.modelled).any(axis=1)
        self._in_population = panel.observed.any(axis=1) | ~is_unknown
        self.compared = self.comparable()
        if not self.compared[int(self.spec.constrained) :].any():
            raise InputError(f"{self.place}.mean: {why_not_compared(panel, None)}.")
        self.notes += [
            f"There is no result at visit {panel.visits[t]}: {why_not_compared(panel, t)}."
            for t in np.flatnonzero(self.modelled & ~self.compared).tolist()
        ]

    def comparable(self) -> Bools:
        """By visit, whether the arms' differences can be estimated in its population."""
        if not self.unknown.size:
            return self.modelled
        subjects = np.array([self.standard_subjects(arm) for arm in range(len(self.panel.arms))])
        return self.modelled & comparable_visits(self.unknown, subjects)

    @property
    def uncompared(self) -> list[str]:
        """The visits whose means the model needs and the data cannot give."""
        return np.array(self.panel.visits)[self.modelled & ~self.compared].tolist()

    def design_on(self, panel: Panel) -> Floats:
        return self.formula.design_on(panel, self._given()).matrix

    def _zero_design(self, panel: Panel) -> Floats:
        return np.zeros((*panel.y.shape, 0))

    def _refuse_other_families_keys(self) -> None:
        for key in _FAMILY_KEYS:
            if getattr(self.spec, key) not in (None, {}) and key not in self.keys:
                raise InputError(
                    f"{self.place}.{key}: the {self.spec.family} family has no `{key}`. Remove it."
                )

    def _covariance_name(self) -> str:
        name, one_visit = self.spec.covariance, len(self.panel.visits) == 1
        if name is None:
            return self.covariances[-1 if self.spec.random or one_visit else 0]
        if name not in self.covariances:
            raise InputError(
                f"{self.place}.covariance: the {self.spec.family} family does not take '{name}'. "
                f"Use one of: {', '.join(self.covariances)}."
            )
        if one_visit and name in ("ar1", "ar2", *STRUCTURES):
            raise InputError(
                f"{self.place}.covariance: {name} needs more than one visit. "
                f"Use {self.covariances[-1]}."
            )
        if name.startswith("spatial_power"):
            with located(f"{self.place}.covariance"):
                check_times(self.panel)
            # Labels such as "Visit 4" give times too, which need not be the real ones.
            times = ", ".join(f"{time:.12g}" for time in self.panel.times)
            self.notes.append(
                f"Spatial power takes the visits' times as {times}, and rho is the correlation "
                "over one unit of them. Other times go under data.times."
            )
        return name

    def _grouping(self, key: str, panel: Panel) -> tuple[Ints, list[str]]:
        """Each subject's group under `covariance_by` or `random_by`, and the groups' suffixes."""
        name = getattr(self.spec, key)
        if name is None:
            return np.zeros(len(panel.subjects), np.int64), [""]
        if name == "arm" and panel.arms != (NO_ARM,):
            return panel.arm, [f"[{arm}]" for arm in panel.arms]
        column = panel.cluster if name == "cluster" else panel.covariates.get(name)
        if column is None or column.values.ndim > 1 or np.isnan(column.values).any():
            raise InputError(
                f"{self.place}.{key}: '{name}' is not a column with one value for every subject. "
                f"{suggestion(name, ['arm', 'cluster', *panel.covariates])}"
            )
        codes, group = np.unique(column.values, return_inverse=True)
        labels = [column.levels[int(c)] if column.levels else f"{c:.12g}" for c in codes]
        return group, [f"[{label}]" for label in labels]

    def _loadings(self, panel: Panel) -> Floats:
        if self.spec.random is None:
            return np.zeros((*panel.y.shape, 0))
        return parse_formula(self.spec.random).design_on(panel).matrix

    def _add_random_effects(self) -> Matrices:
        self.random_terms: tuple[str, ...] = ()
        if self.spec.random is None:
            if self.spec.random_by is not None:
                raise InputError(f"{self.place}.random_by needs random effects. Add `random: 1`.")
            return Matrices.none()
        with located(f"{self.place}.random"):
            design = random_design(parse_formula(self.spec.random), self.panel)
        self.random_terms, loadings = design.names, design.matrix
        if self.covariance == "unstructured" and self.scale.is_linear:
            self.notes.append(
                "An unstructured covariance can absorb the random effects, so the data fix only "
                "their sum and the priors divide it."
            )
        if self.covariance in ("compound_symmetry", "toeplitz") and "Intercept" in design.names:
            self.notes.append(
                f"A {self.covariance} covariance can absorb the random intercept, so the data fix "
                "only their sum and the priors divide it."
            )
        columns = loadings.reshape(-1, len(self.random_terms)).T
        scales = [self.defaults.spread / predictor_scale(column) for column in columns]
        groups = self._grouping("random_by", self.panel)[1]
        return add_random(self.random_terms, scales, groups, self.stated, self.parameters)

    def _cluster_labels(self) -> tuple[Ints, tuple[str, ...]]:
        assert self.panel.cluster is not None and self.panel.cluster.levels is not None
        return self.panel.cluster.values.astype(np.int64), self.panel.cluster.levels

    def _subject_information(self) -> Floats:
        """Roughly, the precision with which each subject measures a shift of all its visits."""
        return (self.panel.dropout_visit > 0) * 1.5 / self.defaults.spread**2

    def _add_cluster_effects(self) -> None:
        cluster, labels = self._cluster_labels()
        self.tau = add_sd(["tau"], self.defaults.spread, self.stated, self.parameters)
        self.cluster_first = len(self.parameters)
        information = np.bincount(cluster, self._subject_information(), minlength=len(labels))
        for label, precision in zip(labels, information, strict=True):
            effect = Parameter(
                CLUSTER, label, Prior("flat"), parent=self.tau, information=precision
            )
            self.parameters.add(effect)

    def _cells(self, panel: Panel) -> Cells:
        count = len(panel.subjects)
        return Cells(
            y=panel.y,
            design=self.design_on(panel),
            offset=self.offset,
            loadings=self._loadings(panel),
            zero_design=self._zero_design(panel),
            cluster=self._cluster_labels()[0] if self.cluster_first >= 0 else np.full(count, -1),
            residual=self._grouping("covariance_by", panel)[0],
            random=self._grouping("random_by", panel)[0],
            baseline=np.zeros(count) if panel.baseline is None else panel.baseline,
            effects=np.full((count, self.random.size), np.nan),
        )

    def cells_under(self, arm: int) -> Cells:
        """The cells as they would be had everyone been randomised to this arm."""
        if arm not in self._cells_by_arm:
            self._cells_by_arm[arm] = self._cells(self.panel.all_in(arm))
        return self._cells_by_arm[arm]

    def standard_population(self, arm: int) -> Cells:
        """The subjects over whom an arm's mean is taken."""
        cells, subjects = self.cells_under(arm), self.standard_subjects(arm)
        return cells if subjects.all() else cells.take(subjects)

    def standard_subjects(self, arm: int) -> Bools:
        subjects = (self.panel.arm == arm) | (self.spec.standardise != "by_arm")
        subjects &= self._in_population
        return subjects if self._subgroup is None else subjects & self._subgroup

    def for_subgroup(self, subjects: Bools) -> Self:
        """The same model, with its arm means taken over these subjects alone."""
        restricted = copy.copy(self)
        restricted._subgroup = subjects
        return restricted

    @property
    def as_measured(self) -> "Outcome":
        """The model on the cells that it is fitted to, which at own times are not its visits."""
        return self._measured or self

    def on(self, panel: Panel) -> Self:
        """A model of own times, with the same parameters, on other cells of the same subjects."""
        moved = copy.copy(self)
        moved._measured, moved.panel, moved._cells_by_arm = self.as_measured, panel, {}
        moved.modelled = moved.compared = np.ones(len(panel.visits), bool)
        moved.offset = np.zeros(panel.y.shape)
        moved.unknown = np.zeros((len(panel.arms), *panel.y.shape, 0))
        moved.cells = moved._cells(panel)
        return moved

    def at_times(self, times: Sequence[float]) -> Self:
        """With these times as its visits, if any are given."""
        return self.on(at_times(self.panel, times)) if times else self

    def simulating(self, cells: Cells) -> "Outcome":
        """The same model, with `simulate` drawing for these cells."""
        changed = copy.copy(self)
        changed.cells = cells
        return changed

    def cluster_positions(self, cluster: Ints, visit: Ints) -> Ints:
        return self.cluster_first + cluster + 0 * visit

    def cluster_variance(self, values: Floats) -> Floats:
        return values[:, self.tau] ** 2 if self.cluster_first >= 0 else np.zeros(len(values))

    def linear_map(self, design: Floats, positions: Ints, weights: Floats) -> Any:
        """The sparse matrix from values to predictors: `design` and one cluster effect per row."""
        row, column = np.nonzero(design)
        entries, column = design[row, column], column + self.coefficients.start
        if self.cluster_first >= 0:
            rows = np.flatnonzero(weights)
            entries = np.concatenate([entries, weights[rows]])
            row, column = np.concatenate([row, rows]), np.concatenate([column, positions[rows]])
        return sparse.csr_array((entries, (row, column)), (len(design), len(self.parameters)))

    def latent_mean(self, values: Floats, cells: Cells) -> Floats:
        """The latent mean (draw, subject, visit), given the cluster effects."""
        mean = np.tensordot(values[:, self.coefficients], cells.design, (1, 2)) + cells.offset
        if self.cluster_first >= 0:
            visits = np.arange(cells.y.shape[1])
            mean += values[:, self.cluster_positions(cells.cluster[:, None], visits)]
        return mean

    def latent_covariance(self, values: Floats, cells: Cells) -> tuple[Floats, Ints]:
        """The distinct matrices (draw, matrix, visit, visit), and which is each subject's."""
        first, kind = distinct_rows(cells.residual, cells.random, cells.loadings)
        loadings = cells.loadings[first]
        effects = self.random.squares(values)[:, cells.random[first]]
        random = loadings @ effects @ loadings.swapaxes(1, 2)
        return self._residual_covariance(values)[:, cells.residual[first]] + random, kind

    def normal_errors(self, values: Floats, errors: Floats, matrix: Floats) -> Floats:
        """Departures (draw, subject, visit) from the latent mean, on their normal scale.

        `matrix` (draw, visit, visit) is their covariance on that scale.
        """
        return errors

    def errors_of_normal(self, values: Floats, normal: Floats, matrix: Floats) -> Floats:
        """The inverse of `normal_errors`."""
        return normal

    def draw_effects(self, values: Floats, rng: np.random.Generator) -> Floats:
        """Random effects (subject, term) from their distribution."""
        groups = range(self.random.first.size)
        factors = np.stack([self.random.factor(values[None], b)[0] for b in groups])
        noise = rng.normal(size=self.cells.effects.shape)
        return np.einsum("nab,nb->na", factors[self.cells.random], noise)

    @property
    def rate_per(self) -> float:
        """The exposure to which arm means refer."""
        return self.spec.rate_per or 1.0

    def baseline_design(self, visit: int, arm: int) -> Floats:
        """The mean's columns at a visit, under one arm, without time-varying covariates."""
        varying = {name for name, column in self.panel.covariates.items() if column.values.ndim > 1}
        kept = [
            not any(varying.intersection(names_in(self.formula.factors[f])) for f in factors)
            for factors in self.design.factors
        ]
        return self.cells_under(arm).design[:, visit, kept]

    def arm_predictors(self, values: Floats) -> Floats:
        """Each arm's linear predictor, averaged over all subjects, (draw, arm, visit)."""
        designs = [self.cells_under(arm).design.mean(axis=0) for arm in range(len(self.panel.arms))]
        return np.tensordot(values[:, self.coefficients], designs, (1, 2))

    def arm_coefficients(self, values: Floats) -> Floats:
        """Each arm's averaged linear predictor less the control's, (draw, arm, visit)."""
        predictors = self.arm_predictors(values)
        return predictors - predictors[:, :1]

    def propagate(self, values: Floats, latent: Floats, shift: Floats, uniforms: Floats) -> Floats:
        """The whole change of the latent values, where a `shift` also acts through a lag."""
        return shift

    def equations(self) -> list[str]:
        lines = [*self._observation_equations(), f"mean of u ~ {self.spec.mean}"]
        if self.spec.constrained:
            lines.append(f"the arms have one mean at visit {self.panel.visits[0]}, the baseline")
        if self.covariance != "none":
            by = f", one per {self.spec.covariance_by}" if self.spec.covariance_by else ""
            lines.append(f"covariance of u: {self.covariance}{by}")
        if self.spec.random:
            by = f", with one covariance per {self.spec.random_by}" if self.spec.random_by else ""
            lines.append(f"subject random effects ~ {self.spec.random}{by}")
        if self.cluster_first >= 0:
            lines.append("u also has a normal effect of its cluster")
        return lines
