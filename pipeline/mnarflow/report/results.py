"""Everything that the tables and the report are made from, as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from mnarflow.estimands.contrasts import NO_EFFECT
from mnarflow.report.document import Section
from mnarflow.report.model_summary import ModelSummary
from mnarflow.scoring.ranking import rank_models
from mnarflow.sensitivity.result import Analysis, implied_deltas, sensitivity_table


@dataclass(frozen=True, eq=False)
class Results:
    """A whole run. `trial` is None where no subject-level data came with the fits.

    `failures` maps a model or a step to its error. `settings` is the config's `report` section.
    """

    models: Sequence[ModelSummary]
    trial: Section | None = None
    analyses: Sequence[Analysis] = ()
    pooled: pd.DataFrame = field(default_factory=pd.DataFrame)
    cleaning: pd.DataFrame | None = None
    failures: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)

    def without_figures(self) -> "Results":
        """A lighter copy to send to a worker."""
        models = [replace(model, figures=()) for model in self.models]
        return replace(self, models=models, trial=None)

    def joined(self, name: str) -> pd.DataFrame:
        """One of the models' tables, for all models together."""
        return _stacked([model.tables[name] for model in self.models if name in model.tables])

    @cached_property
    def by_id(self) -> dict[str, ModelSummary]:
        return {model.id: model for model in self.models}

    @cached_property
    def primary(self) -> ModelSummary:
        """The model that the config names, or else the first that assumes MAR."""
        first = min(self.models, key=lambda model: model.is_mnar)
        return self.by_id.get(self.settings.get("primary", ""), first)

    @cached_property
    def visit(self) -> str:
        return str(self.settings.get("visit", self.primary.tables["effects"]["visit"].iloc[-1]))

    @cached_property
    def effects(self) -> pd.DataFrame:
        return self.joined("effects")

    @cached_property
    def headline(self) -> pd.DataFrame:
        """Each model's main contrasts at the reported visit; with one arm, its mean."""
        at_visit = self.effects[self.effects["visit"] == self.visit]
        measures = at_visit["model"].map({model.id: model.measure for model in self.models})
        return at_visit[at_visit["measure"] == measures]

    @cached_property
    def scores(self) -> pd.DataFrame:
        table = self.joined("scores")
        return rank_models(table, {m.id: m.attrs for m in self.models}) if len(table) else table

    @cached_property
    def implied(self) -> pd.DataFrame:
        """The delta that each selection model implies, on the map of each delta analysis."""
        means, tables = self.joined("dropout_means"), []
        for analysis in self.analyses if len(means) else ():
            response = self.by_id[analysis.model].attrs["response_hash"]
            alike = [m.id for m in self.models if m.attrs["response_hash"] == response]
            if len(analysis.curve) and analysis.shifts_every_dropout:
                table = implied_deltas(analysis, means[means["model"].isin(alike)])
                sound = [self.by_id[model].converged for model in table.get("model", ())]
                tables.append(table.assign(converged=[own and analysis.converged for own in sound]))
        return _stacked(tables)

    def tables(self) -> dict[str, pd.DataFrame]:
        """By file name. All but the first four are left out when they have no rows."""
        always = {
            "effects": self.effects,
            "parameters": self.joined("parameters"),
            "scores": self.scores,
            "sensitivity": sensitivity_table(self.analyses),
        }
        others = {
            "tipping": _stacked([own.labelled(own.tipping) for own in self.analyses]),
            "implied_selection": _stacked([own.labelled(own.selection) for own in self.analyses]),
            "implied_delta": self.implied,
            "imputation": self.pooled,
            **{name: self.joined(name) for name in ("adequacy", "checks", "pareto_k")},
        }
        return always | {name: table for name, table in others.items() if len(table)}


def side_of_null(rows: pd.DataFrame) -> pd.Series:
    """−1 or 1 where an interval lies wholly below or above no effect, else 0."""
    null = rows["measure"].map(NO_EFFECT).fillna(0.0)
    return (rows["lower"] > null).astype(int) - (rows["upper"] < null).astype(int)


def _stacked(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    filled = [table for table in tables if len(table)]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame()
