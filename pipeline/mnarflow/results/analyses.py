"""What a model, a REML fit and a sensitivity analysis each give the tables and the report."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.core.findings import Finding, HasFindings
from mnarflow.results.scenarios import Scenario, Setting


@dataclass(frozen=True)
class MethodWords:
    """`assumes` is a clause on the dropouts. `name` is empty for a method that starts from MAR.

    `source` is the paper to cite, and `model` names a method that is a model of its own.
    """

    assumes: str
    name: str = ""
    source: str = ""
    model: str = ""


@dataclass(frozen=True)
class EstimatorWords:
    """Its `variance` as a phrase, the `kind` of variance that is, and a clause on its `steps`."""

    variance: str
    kind: str
    steps: str


RUBIN = EstimatorWords(
    "Rubin's rules",
    "information-anchored (Rubin's rules)",
    "completed data were analysed and pooled by Rubin's rules (Barnard and Rubin 1999)",
)

"""An export of completed sets is pooled so too, whatever the analyses' estimators."""


@dataclass(frozen=True, eq=False)
class ModelAnswers(HasFindings):
    """A model's rows of `estimates.csv`."""

    name: str
    estimates: pd.DataFrame
    findings: Sequence[Finding] = ()


@dataclass(frozen=True, eq=False)
class RemlAnalysis(HasFindings):
    """`table` is by arm and visit, and `estimates` by estimand.

    `fits` has each covariance that was tried. `parameters` and `covariance` are the last one's.
    """

    name: str
    outcome: str
    table: pd.DataFrame
    estimates: pd.DataFrame
    parameters: pd.DataFrame
    covariance: pd.DataFrame
    fits: pd.DataFrame
    findings: Sequence[Finding]
    has_random_effects: bool = field(default=False, kw_only=True)


@dataclass(frozen=True, eq=False)
class Analysis(HasFindings):
    """A sensitivity analysis. `visit` and `measure` are those of the headline effect."""

    name: str
    method: str
    model: str
    visit: str
    measure: str
    words: MethodWords
    converged: bool = True
    findings: Sequence[Finding] = ()

    rows: pd.DataFrame = field(default_factory=pd.DataFrame)
    """By scenario and visit."""
    estimates: pd.DataFrame = field(default_factory=pd.DataFrame)
    """By scenario and estimand. One with no name is at a visit of the analysis's own."""
    variances: pd.DataFrame = field(default_factory=pd.DataFrame)
    """With no delta, each estimand under each estimator at hand."""
    tipping: pd.DataFrame = field(default_factory=pd.DataFrame)
    further_tipping: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The control arm's points where `tipping` lacks them, and where a result turns adverse."""
    selection: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The selection model that each pattern-mixture scenario implies."""
    coefficients: pd.DataFrame = field(default_factory=pd.DataFrame)
    """A pattern mixture's log rates, averaged over the patterns."""
    parameters: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Those of any refits."""
    events: pd.DataFrame = field(default_factory=pd.DataFrame)
    off_treatment: pd.DataFrame = field(default_factory=pd.DataFrame)

    settings: Sequence[Setting] = ()
    """All that its scenarios and tipping points name."""
    units: str = ""
    """Those of a delta."""
    estimator: str = "rubin"
    estimators: Mapping[str, EstimatorWords] = field(default_factory=dict)
    """By name, its own and any other in `variances`. A method that imputes nothing has none."""
    rules: Mapping[str, MethodWords] = field(default_factory=dict)
    """By name, its events' strategies that depart from MAR."""
    assumption: str = ""
    """A hash, which analyses share if they differ only in their estimator and deltas."""
    own_strategies: str = ""
    """A hash of what its own events change in the question, or empty if they only impute."""
    departs_from_mar: bool = False
    is_randomised: bool = True
    arms: Sequence[str] = ()
    """Those that the method applies to. Empty, as for the next two, means all."""
    reasons: Sequence[str] = ()
    """Those whose dropouts take a delta."""
    visits: Sequence[str] = ()
    """Those that take a λ."""
    accumulates: bool = False
    prior: Mapping[str, str] = field(default_factory=dict)
    """By arm, its prior on delta as it was written."""
    prior_correlation: float = 0.0
    covariates: Sequence[str] | None = None
    """Those of its regression, if it lists them."""
    other_dropouts: int = 0
    """The number whom no event lists, and who so follow the method."""
    death_strategy: str | None = None
    """The analysis's own, for any estimand that states none."""
    worst: float | None = None

    @property
    def multiplies(self) -> bool:
        """Whether its scenarios multiply a rate or odds, and so have no delta."""
        return any(setting.kind == "c" for setting in self.settings)

    @property
    def all_points(self) -> pd.DataFrame:
        return stacked([self.tipping, self.further_tipping])

    def setting(self, name: str) -> Setting:
        return next(setting for setting in self.settings if setting.name == name)

    def scenario(self, row: Mapping[Any, Any]) -> Scenario:
        """That of one of its rows."""
        values = {setting: row.get(setting.name, np.nan) for setting in self.settings}
        return Scenario(row["scenario"], {s: at for s, at in values.items() if not pd.isna(at)})

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """One of its tables, with the columns that say where it comes from."""
        labels = {"model": self.model, "method": self.method, "converged": self.converged}
        table = table.assign(analysis=self.name, **labels)
        last = [name for name in ("estimand", "subgroup") if name in table]
        return table[["analysis", *table.columns.drop(["analysis", *last]), *last]]


def stacked(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    filled = [table for table in tables if len(table)]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame()
