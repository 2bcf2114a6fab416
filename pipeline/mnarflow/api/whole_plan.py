"""A whole analysis plan from Python."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from mnarflow.analysis.responses.registry import describe_trial
from mnarflow.api.arguments import cleaned_frames, warn
from mnarflow.api.computing import results_of_plan
from mnarflow.api.reports import Report, report_of
from mnarflow.config.blind import blinded
from mnarflow.config.endpoints import multiplicity_section
from mnarflow.config.load import Config, endpoint_configs
from mnarflow.config.yaml_file import plain, read_yaml
from mnarflow.core.errors import InputError, located
from mnarflow.core.findings import cautions_of
from mnarflow.plan.hypotheses import testing_of
from mnarflow.plan.plan import Plan
from mnarflow.plan.prepare import prepare, prepare_files
from mnarflow.report.endpoints import EndpointsReport
from mnarflow.results.across import adjusted_across
from mnarflow.results.results import Results
from mnarflow.results.testing.graph import Graph


def run_plan(
    config: str | Path | Mapping[str, Any],
    frame: pd.DataFrame | None = None,
    subjects: pd.DataFrame | None = None,
    *,
    blind: bool = False,
) -> Report:
    """Run a config, given as a file or a mapping, and return its report. Nothing is stored.

    A `frame`, and any `subjects`, stand in for the files that its `data` names. With several
    endpoints the report is their summary.
    """
    if isinstance(config, Mapping):
        sections, folder, source = plain(config, "config"), Path(), "config"
    else:
        sections, folder, source = read_yaml(config), Path(config).absolute().parent, str(config)
    sections = blinded(sections) if blind else sections
    if frame is None and subjects is not None:
        raise InputError(
            "mnarflow.run_plan: `subjects` goes with a `frame`. Pass both, or neither."
        )
    with threadpool_limits(1):
        plans = {
            name: _planned(each, frame, subjects)
            for name, each in endpoint_configs(sections, folder, source).items()
        }
        if "" in plans:
            testing: Graph | str | None = plans[""].graph
        else:
            testing = testing_of(multiplicity_section(sections, source), plans, source)
        results = adjusted_across({name: _results(plan) for name, plan in plans.items()}, testing)
    if "" in results:
        report = report_of(results[""])
    else:
        summary, title = EndpointsReport(results, testing), sections.get("report", {}).get("title")
        sentences = "\n\n".join(summary.sentences())
        report = Report(sentences, summary.cautions(), summary.tables(), summary.document(title))
    warn(cautions_of(report=report.cautions))
    warn(cautions_of(data=[each for plan in plans.values() for each in plan.particulars]))
    return report


def _planned(config: Config, frame: pd.DataFrame | None, subjects: pd.DataFrame | None) -> Plan:
    if config.imputation is not None:
        raise InputError(
            "mnarflow.run_plan exports no sets. Remove `imputation`, and use mnarflow.impute."
        )
    if frame is None:
        return prepare_files(config)
    if config.data.subjects is not None and subjects is None:
        raise InputError("mnarflow.run_plan: the config has data.subjects, so pass `subjects` too.")
    config = replace(config, data=replace(config.data, file=None, dataset=None, subjects=None))
    with located(config.source):
        return prepare(config, cleaned_frames(config, frame, subjects))


def _results(plan: Plan) -> Results:
    return replace(
        results_of_plan(plan),
        facts=describe_trial(*plan.described),
        cleaning=plan.cleaned.log,
        populations={},
        settings=plan.config.report,
    )
