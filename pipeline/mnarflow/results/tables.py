"""The one list of the tables that an analysis or a study can write."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path

import pandas as pd

from mnarflow.core.tasks import MapTasks, run_here
from mnarflow.core.terms import as_configured
from mnarflow.results.analyses import stacked
from mnarflow.results.associations import association_tipping
from mnarflow.results.estimates import EFFECT_COLUMNS, sensitivity_table
from mnarflow.results.long_results import long_results
from mnarflow.results.results import Results
from mnarflow.store.csv_file import csv_bytes

Rows = Callable[[Results], pd.DataFrame]


@dataclass(frozen=True)
class Table:
    """It gets its `header` if it is due but has no rows. One with none is always written."""

    rows: Rows
    header: str = ""
    is_always_due: bool = False
    has_scale: bool = True
    """Whether it holds a number that depends on the outcome's scale."""


def _of_models(name: str) -> Rows:
    return lambda results: results.joined(name)


def _of_reml(field: str) -> Rows:
    return lambda results: stacked(getattr(fit, field) for fit in results.reml)


def _of_analyses(field: str) -> Rows:
    return lambda results: stacked(each.labelled(getattr(each, field)) for each in results.analyses)


def _of_trial(field: str) -> Rows:
    return lambda results: getattr(results.facts, field) if results.facts else pd.DataFrame()


def _described(name: str) -> Rows:
    return lambda results: (
        results.facts.tables.get(name, pd.DataFrame()) if results.facts else pd.DataFrame()
    )


def _unanswered(results: Results) -> pd.DataFrame:
    return results.unanswered.assign(analysis=results.unanswered["analysis"].map(as_configured))


def _hypotheses(results: Results) -> pd.DataFrame:
    return results.across.hypotheses if results.across else pd.DataFrame()


_TIPPING = "analysis arm visit measure setting status value"
OF_ANALYSES = {
    "tipping": Table(_of_analyses("tipping"), f"{_TIPPING} mcse"),
    "tipping_further": Table(_of_analyses("further_tipping"), _TIPPING),
    "implied_selection": Table(
        _of_analyses("selection"), "analysis scenario name mean sd lower upper"
    ),
    "mixture_coefficients": Table(
        _of_analyses("coefficients"), "analysis scenario arm visit measure mean sd"
    ),
    "refit_parameters": Table(
        _of_analyses("parameters"), "analysis scenario set part name mean sd"
    ),
    "events": Table(
        _of_analyses("events"), "analysis subject arm visit reason strategy", has_scale=False
    ),
    "off_treatment": Table(
        _of_analyses("off_treatment"), "analysis arm visit observed imputed", has_scale=False
    ),
}
OF_REML = {
    "reml": Table(_of_reml("table"), "analysis arm visit measure estimate se df lower upper"),
    "reml_fits": Table(_of_reml("fits"), "analysis covariance used reason"),
    "reml_parameters": Table(_of_reml("parameters"), "analysis part name estimate se df p_value"),
    "reml_covariance": Table(
        _of_reml("covariance"), "analysis arm visit other_visit covariance correlation"
    ),
}
TABLES = {
    "estimates": Table(attrgetter("estimates")),
    "analysis_results": Table(long_results),
    "effects": Table(lambda results: results.effects.reindex(columns=EFFECT_COLUMNS)),
    "parameters": Table(_of_models("parameters")),
    "scores": Table(attrgetter("scores")),
    "sensitivity": Table(lambda results: sensitivity_table(results.analyses)),
    **OF_ANALYSES,
    **OF_REML,
    "log_ratios": Table(
        _of_models("log_ratios"), "model arm visit measure mean sd hpd_lower hpd_upper"
    ),
    "skewness": Table(_of_models("skewness"), "model part name skewness", is_always_due=True),
    "dropouts": Table(
        _of_trial("dropouts"),
        "arm subjects dropouts dropout_mean completer_mean difference",
        is_always_due=True,
    ),
    "observed": Table(
        _of_trial("observed"), "arm visit subjects in_trial n mean sd", is_always_due=True
    ),
    "kaplan_meier": Table(_described("kaplan_meier"), "arm time at_risk events censored survival"),
    "medians": Table(_described("medians"), "arm subjects events withdrew median lower upper"),
    "proportional_hazards": Table(_described("proportional_hazards"), "chi_square df p_value"),
    "fitted_survival": Table(_of_models("fitted_survival"), "model arm time survival lower upper"),
    "association_tipping": Table(
        association_tipping, "estimand outcome grid term arm subgroup measure"
    ),
    "unanswered": Table(_unanswered, "estimand analysis reason", has_scale=False),
    "intercurrent_events": Table(
        _of_trial("events"), "event reason arm n arm_size", has_scale=False
    ),
    "values": Table(
        attrgetter("values_used"),
        "estimand arm visit subjects counted set_aside missing died",
        has_scale=False,
    ),
    "hypotheses": Table(_hypotheses, "hypothesis endpoint estimand arm subgroup analysis"),
    "reasons": Table(_of_trial("reasons"), "reason arm n dropouts arm_size", has_scale=False),
    "implied_delta": Table(
        attrgetter("implied"), "analysis model arm visit delta mcse outcome_shift"
    ),
    "imputation": Table(attrgetter("pooled"), "model arm visit measure mean sd lower upper"),
    "adequacy": Table(_of_models("adequacy"), "model method focus q dbar dhat dic_o ess converged"),
    "checks": Table(
        _of_models("checks"),
        "model check arm at observed mean lower upper converged",
        is_always_due=True,
    ),
    "pareto_k": Table(
        _of_models("pareto_k"),
        "model subject score variant log_cpo pareto_k converged",
        is_always_due=True,
    ),
}
ALWAYS_DUE = [name for name, table in TABLES.items() if table.is_always_due or not table.header]
HEADERS = {name: table.header for name, table in TABLES.items() if table.header}
HEADERS["endpoints"] = "endpoint estimand analysis"
for _name in ("convergence", "performance", "selection", "calibration", "published"):
    HEADERS[_name] = "scenario model"
HEADERS["power"] = HEADERS["replicate_hypotheses"] = "scenario hypothesis"
HEADERS["sample_size"] = "search scenario subjects"
for _name in ("fits", "estimates", "scores", "adequacy", "ranks"):
    HEADERS[f"replicate_{_name}"] = "scenario model replicate"


def all_tables(results: Results) -> dict[str, pd.DataFrame]:
    """By file name."""
    tables = {}
    for name, table in TABLES.items():
        if len(rows := table.rows(results)) or not table.header:
            tables[name] = results.with_scale(rows) if table.has_scale else rows
            if results.dummy_arms:
                tables[name] = tables[name].assign(dummy_arms=True)
    return tables


def table_files(
    tables: Mapping[str, pd.DataFrame],
    folder: Path,
    due: Collection[str] = (),
    map_tasks: MapTasks = run_here,
) -> dict[Path, bytes]:
    empty = {name: pd.DataFrame(columns=HEADERS[name].split()) for name in set(due) - set(tables)}
    written = {**tables, **empty}
    contents = map_tasks(csv_bytes, [(table,) for table in written.values()])
    paths = (folder / "tables" / f"{name}.csv" for name in written)
    return dict(zip(paths, contents, strict=True))
